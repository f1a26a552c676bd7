"""A pandapower network as a MATPOWER case, and its measurements as meters."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

Network: TypeAlias = Any
# A row of `net.measurement`.
Measurement: TypeAlias = Any

KINDS = {"v": "v", "va": "angle", "p": "p", "q": "q", "i": "i"}
# For each side of an element: which of its branches that is, and which end of the branch.
SIDES = {
    "line": {"from": (0, 0), "to": (0, 1)},
    "trafo": {"hv": (0, 0), "lv": (0, 1)},
    "trafo3w": {"hv": (0, 0), "mv": (1, 1), "lv": (2, 1)},
}
INJECTING = ("load", "sgen", "motor", "storage", "ward", "xward", "asymmetric_load", "asymmetric_sgen")
# These change the network in ways that a MATPOWER case cannot hold.
UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc")
BESIDE_BRANCHES = ("g", "r_asym", "x_asym", "g_asym", "b_asym")
# Columns of MATPOWER's `bus`, from 0.
BUS_TYPE, LOAD = 1, 2
ISOLATED = 4


class Case:
    """pandapower's internal model, where closed switches fuse buses and open ones add some."""

    def __init__(self, net: Network) -> None:
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc

        for element in UNSUPPORTED:
            if element in net and net[element].in_service.any():
                raise InputError(
                    f"the network has a `{element}`, which is not offered: take it out of service"
                )
        self.net = copy.deepcopy(net)
        # A direct-current line's ends count as injections, whatever they are set to.
        self.net.dcline = net.dcline.iloc[:0]
        self._direct_ends = (
            net.dcline.loc[net.dcline.in_service, ["from_bus", "to_bus"]].to_numpy(int).ravel()
        )
        # This sets the options. Its own result lacks what is out of service, and the branches' conductances.
        to_ppc(self.net, init="flat", mode="pf", calculate_voltage_angles=True)
        self.ppc, _ = _pd2ppc(self.net)
        self.numbers = pd.Series(self.net._pd2ppc_lookups["bus"][net.bus.index], index=net.bus.index)
        self.ends = self.ppc["branch"][:, :2].real.astype(int)
        # The case file and all messages name a bus by the network's own index, or by the first of fused ones.
        self.labels = np.arange(len(self.ppc["bus"])) + net.bus.index.max() + 1
        first = self.numbers.drop_duplicates()
        self.labels[first] = first.index

    def _buses_of(self, elements: tuple[str, ...]) -> list[int]:
        own = [self.net[name].bus[self.net[name].in_service] for name in elements]
        return [bus for buses in [*own, self._direct_ends] for bus in buses]

    def text(self, zero_injections: bool) -> str:
        """Without `zero_injections`, only the buses that pandapower has added have one."""
        from pandapower.pypower import idx_brch

        bus, branch = self.ppc["bus"][:, :13].real.copy(), self.ppc["branch"].real
        bus[self.numbers[self._buses_of(INJECTING) if zero_injections else self.numbers.index], LOAD] = 1
        matrices = {"bus": bus, "gen": self.ppc["gen"][:, :8].real.copy(), "branch": branch[:, :13].copy()}
        for name, bus_columns in (("bus", 1), ("gen", 1), ("branch", 2)):
            matrices[name][:, :bus_columns] = self.labels[matrices[name][:, :bus_columns].astype(int)]
        for name in BESIDE_BRANCHES:
            matrices[f"branch_{name}"] = branch[:, [getattr(idx_brch, f"BR_{name.upper()}")]]
        text = f"function mpc = network\nmpc.baseMVA = {float(self.ppc['baseMVA'])!r};\n"
        for name, matrix in matrices.items():
            rows = "\n".join(" ".join(map(repr, row)) for row in matrix.tolist())
            text += f"mpc.{name} = [\n{rows}\n];\n"
        return text

    def areas(self, of_buses: Mapping[int, object]) -> "pd.DataFrame":
        """A bus that pandapower has added goes with a neighbour."""
        areas: dict[int, object] = {}
        for bus, number in self.numbers.items():
            if pd.isna(area := of_buses.get(bus)) and self.ppc["bus"][number, BUS_TYPE] != ISOLATED:
                raise InputError(f"`areas` has no area for bus {bus}: give it one")
            areas.setdefault(number, area)
        for near, far in [*self.ends, *self.ends[:, ::-1]] * 2:
            if far in areas:
                areas.setdefault(near, areas[far])
        return pd.DataFrame({"bus": self.labels[list(areas)], "area": list(areas.values())})

    def branch(self, element: str, index: ArrayLike, side: str) -> tuple[NDArray[np.intp], int]:
        """The rows of the branches at this side of the elements, from 0, and the end of those branches."""
        part, end = SIDES[element][side]
        table = self.net[element]
        first = self.net._pd2ppc_lookups["branch"][element][0] + part * len(table)
        return first + table.index.get_indexer(np.atleast_1d(index)), end

    def _place(self, label: object, measurement: Measurement) -> tuple[int, int | None]:
        element, index, side = measurement.element_type, measurement.element, measurement.side
        if element != "bus" and element not in SIDES:
            raise InputError(f"measurement {label} is on a `{element}`: put it on a bus, line or transformer")
        if index not in self.net[element].index:
            raise InputError(f"measurement {label} is on {element} {index}, which does not exist: correct it")
        if element == "bus":
            return self.numbers[index], None
        for name in SIDES[element]:
            if side in (name, self.net[element].at[index, f"{name}_bus"]):
                (row,), end = self.branch(element, index, name)
                return self.ends[row, end], row + 1
        raise InputError(
            f"measurement {label} has the side {side!r}: choose from {', '.join(SIDES[element])}"
        )

    def _readings(self) -> Iterator[dict[str, Any]]:
        for measurement in self.net.measurement.itertuples():
            label = measurement.Index
            if measurement.measurement_type not in KINDS:
                raise InputError(f"measurement {label} has a type other than {', '.join(KINDS)}: remove it")
            if not measurement.std_dev > 0:
                raise InputError(f"measurement {label} has a `std_dev` that is not positive: correct it")
            bus, branch = self._place(label, measurement)
            is_injection = branch is None and measurement.measurement_type in ("p", "q")
            if not pd.isna(measurement.value):
                yield {
                    "meter": str(label),
                    "kind": KINDS[measurement.measurement_type],
                    "bus": self.labels[bus],
                    "branch": branch,
                    # pandapower counts consumption as positive.
                    "reading": -measurement.value if is_injection else measurement.value,
                    "sigma": measurement.std_dev,
                    "part": measurement.element if is_injection else None,
                }

    def meters(self) -> "pd.DataFrame":
        """Each is named by its index in `net.measurement`. The injections of fused buses are added up."""
        meters = pd.DataFrame(self._readings())
        if meters.empty:
            raise InputError("the network has no measurements: add them with `pandapower.create_measurement`")
        labels = pd.Series(self.labels[self.numbers], index=self.numbers.index)
        is_fused = meters.bus.isin(labels[labels.duplicated()]) & meters.part.notna()
        injecting = labels[self._buses_of((*INJECTING, "gen", "ext_grid"))]
        sums = []
        for (bus, kind), fused in meters[is_fused].groupby(["bus", "kind"]):
            if unmetered := sorted(set(injecting.index[injecting == bus]) - set(fused.part)):
                warnings.warn(
                    f"measurement {', '.join(fused.meter)} is left out, since a closed switch joins its bus "
                    f"to bus {unmetered[0]}, whose `{kind}` is not measured",
                    stacklevel=3,
                )
                continue
            weights = fused.sigma**-2
            variances = 1 / weights.groupby(fused.part).sum()
            reading = ((fused.reading * weights).groupby(fused.part).sum() * variances).sum()
            name, sigma = "+".join(fused.meter), variances.sum() ** 0.5
            sums.append({"meter": name, "kind": kind, "bus": bus, "reading": reading, "sigma": sigma})
        return pd.DataFrame([*meters[~is_fused].to_dict("records"), *sums]).drop(
            columns="part", errors="ignore"
        )
