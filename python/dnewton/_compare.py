"""`compare`: several methods on one problem, as a frame of their errors over the rounds."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from . import _binary
from ._errors import InputError
from ._files import FilePath
from ._minimize import Functions, Graph, Starts, write_problem
from ._scenario import arrange, changes, write_scenario
from ._workspace import workspace


def compare(
    problem: FilePath | Mapping[str, Any] | Functions | None = None,
    graph: Graph = None,
    x0: Starts | None = None,
    *,
    algorithms: Sequence[str] = (),
    steps: Sequence[str | float] = (),
    mixings: Sequence[str] = (),
    derivatives: Literal["differences", "jax"] = "differences",
    command: Sequence[str] = (),
    out: FilePath | None = None,
    **keys: Any,
) -> "pd.DataFrame":
    """Runs each combination of `algorithms`, `steps` and `mixings`, or with none of them every method.

    `problem` is a scenario as `run` takes it, or functions with `graph` and `x0` as `minimize` takes
    them. Without it, the problem is the paper's case study. `keys` are the scenario's, such as
    `packet_loss=0.1`; one that is None is removed. `out` keeps the tables and the plots.

    The frame has a row for each `variant` and `round`, with the worst node's relative `error`, the
    `disagreement` and the `bytes` so far. Its `attrs` hold `variants`, `minimiser` and `skipped`.
    """
    lists = {"algorithms": algorithms, "steps": steps, "mixings": mixings}
    options = [f"--{name}={listed(values)}" for name, values in lists.items() if len(values)]
    with workspace() as space:
        scenario: Any = problem
        if graph is not None and x0 is not None:
            scenario, command = write_problem(scenario, graph, x0, None, derivatives, keys, space.path)
        elif graph is not None or x0 is not None or not is_scenario(problem):
            raise InputError("functions need both a `graph` and an `x0`")
        else:
            removed = arrange({key: "" for key, value in keys.items() if value is None})
            options += [f"--set={change}" for change in changes(arrange(keys))]
            options += ["--set=" + change.removesuffix('""') for change in changes(removed)]
        if isinstance(scenario, Mapping):
            scenario = write_scenario(scenario, space.path)
        if scenario is not None:
            options.append(str(Path(scenario).absolute()))
        folder = Path(out).absolute() if out else space.path / "out"
        code, printed, log = _binary.call(
            ["compare", "--json", "--out", str(folder), *options, "--", *command], space
        )
        if code != 0:
            raise _binary.failure(code, _binary.complaint(log), space)
        curves = pd.read_csv(folder / "curves.csv", float_precision="round_trip")
    summary = json.loads(printed)
    curves.attrs = {field: summary[field] for field in ("variants", "minimiser", "skipped")}
    return curves


def listed(values: Sequence[object]) -> str:
    return values if isinstance(values, str) else ",".join(map(str, values))


def is_scenario(problem: object) -> bool:
    if isinstance(problem, Mapping):
        return not any(map(callable, problem.values()))
    return problem is None or isinstance(problem, str | os.PathLike)
