"""`estimate`: the state of a pandapower network."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from . import _files
from ._api import solve
from ._errors import ConvergenceError
from ._files import FilePath
from ._pandapower import SIDES, Case, Network
from ._result import Result
from ._scenario import arrange, write_scenario
from ._workspace import workspace

COLUMNS = {"v": "vm_pu", "angle": "va_degree", "p": "p_mw", "q": "q_mvar"}


@dataclass(frozen=True)
class Estimate:
    """The frames have pandapower's indices, units and signs. What the meters leave open is NaN."""

    bus: "pd.DataFrame"
    line: "pd.DataFrame"
    trafo: "pd.DataFrame"
    trafo3w: "pd.DataFrame"
    removed_meters: "pd.DataFrame"
    result: Result


def estimate(
    net: Network,
    areas: "Mapping[int, object] | pd.Series | str | None" = None,
    *,
    zero_injections: bool = True,
    out: FilePath | None = None,
    progress: bool = True,
    **keys: Any,
) -> Estimate:
    """Estimates the state from `net.measurement`, with one process for each area. `net` stays as it is.

    `areas` gives each bus's area, or names a column of `net.bus`. By default there is one.
    `keys` are the scenario's, such as `bad_data=4`.
    """
    case = Case(net)
    if areas is None:
        areas = dict.fromkeys(net.bus.index, "all")
    with workspace() as space:
        files = {"case": space.path / "case.m", "areas": space.path / "areas"}
        files["case"].write_text(case.text(zero_injections), encoding="utf-8")
        _files.write_table(case.areas(net.bus[areas] if isinstance(areas, str) else areas), files["areas"])
        scenario = write_scenario(
            arrange({"kind": "grid", "data": case.meters(), **files, **keys}), space.path
        )
        try:
            result = solve(["run", str(scenario)], space, out, progress)
        except ConvergenceError as error:
            if error.result is None or error.result.undetermined is None:
                raise
            result = error.result
    flows = pd.DataFrame(result.raw["branches"]).astype(float)
    return Estimate(
        bus=buses(case, result),
        **{element: branches(case, flows, element) for element in SIDES},
        removed_meters=pd.DataFrame(result.raw["removed_meters"], columns=["meter", "area", "standardised"]),
        result=result,
    )


def buses(case: Case, result: Result) -> "pd.DataFrame":
    """Of buses that closed switches have fused, the first has the injection of them all."""
    labels = case.labels[case.numbers]
    injections = pd.DataFrame(result.raw["injections"]).set_index("bus").astype(float).reindex(labels)
    injections[case.numbers.duplicated().to_numpy()] = float("nan")
    values, errors = {}, {}
    for family, column in COLUMNS.items():
        if family in injections:
            value, error = -injections[family], injections[f"{family}_std_err"]
        else:
            names = [f"{family}[{label}]" for label in labels]
            value, error = result.params.reindex(names), result.bse.reindex(names)
        values[column], errors[f"{column}_std_err"] = value.to_numpy(), error.to_numpy()
    return pd.DataFrame({**values, **errors}, index=case.numbers.index)


def branches(case: Case, flows: "pd.DataFrame", element: str) -> "pd.DataFrame":
    frame = pd.DataFrame(index=case.net[element].index)
    for side in SIDES[element] if len(frame) else ():
        rows, end = case.branch(element, frame.index, side)
        for kind, unit in (("p", "mw"), ("q", "mvar")):
            frame[f"{kind}_{side}_{unit}"] = flows[f"{kind}_{('from', 'to')[end]}"].to_numpy()[rows]
    return frame
