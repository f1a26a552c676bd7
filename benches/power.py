"""`kind = "grid"`: a series beside power-grid-model, and the memory of a long series."""

import gzip
import json
import re
import subprocess
import threading
import time
from pathlib import Path
from statistics import median
from typing import IO, Any

import numpy as np
import polars as pl
from harness import BINARY, ROOT, SHARED, Array, dnewton, heading, mib, row, sets
from numpy.typing import NDArray
from power_grid_model import PowerGridModel, initialize_array

POWER = SHARED / "data/power"
CASE = POWER / "case_ACTIVSg2000.m.gz"
TURNS = 5
SNAPSHOTS = 100
LONG_SERIES = 10_000
# power-grid-model's terminal types.
FROM_END, TO_END, NODE = 0, 1, 9


def matrix(name: str) -> Array:
    text = gzip.decompress(CASE.read_bytes()).decode()
    rows = re.findall(rf"mpc\.{name} = \[(.*?);\s*\];", text, re.S)[0].split(";")
    return np.array([cells.split() for cells in rows], float)


def components(kind: str, first_id: int, count: int, **fields: object) -> NDArray[np.void]:
    array: NDArray[np.void] = initialize_array("input", kind, count)
    array["id"] = first_id + np.arange(count)
    for name, values in fields.items():
        array[name] = values
    return array


def peer_network(meters: pl.DataFrame) -> dict[str, Any]:
    """The case and its meters in volts, ohms and watts. A bus with no appliance is a zero injection there."""
    bus, gen, branch = matrix("bus"), matrix("gen"), matrix("branch")
    numbers, volts = bus[:, 0].astype(int), dict(zip(bus[:, 0], 1e3 * bus[:, 9], strict=True))
    ohms = np.array([volts[far] for far in branch[:, 1]]) ** 2 / 1e8
    v, p, q = (meters.filter(kind=kind).sort("bus", "branch") for kind in "vpq")
    rows, at = p["branch"].fill_null(0).to_numpy(), p["bus"].to_numpy()
    fed = np.union1d(numbers[bus[:, 2:4].any(1)], np.append(gen[gen[:, 7] > 0, 0], at[rows == 0]))
    shunted, bases = bus[bus[:, 4:6].any(1)], np.array([volts[number] for number in v["bus"]])
    admittance = 1e6 / (1e3 * shunted[:, 9]) ** 2
    return {
        "node": components("node", 0, len(bus), id=numbers, u_rated=1e3 * bus[:, 9]),
        "generic_branch": components(
            "generic_branch",
            100_001,
            len(branch),
            from_node=branch[:, 0],
            to_node=branch[:, 1],
            from_status=branch[:, 10],
            to_status=branch[:, 10],
            r1=branch[:, 2] * ohms,
            x1=branch[:, 3] * ohms,
            g1=0,
            b1=branch[:, 4] / ohms,
            k=np.where(branch[:, 8], branch[:, 8], 1),
            theta=np.radians(branch[:, 9]),
        ),
        "shunt": components(
            "shunt",
            200_000,
            len(shunted),
            node=shunted[:, 0],
            status=1,
            g1=shunted[:, 4] * admittance,
            b1=shunted[:, 5] * admittance,
        ),
        "source": components("source", 300_000, 1, node=numbers[bus[:, 1] == 3], status=1, u_ref=1),
        "sym_load": components("sym_load", 400_000, len(fed), node=fed, status=1, type=0),
        "sym_voltage_sensor": components(
            "sym_voltage_sensor",
            500_000,
            len(v),
            measured_object=v["bus"],
            u_measured=v["reading"] * bases,
            u_sigma=v["sigma"] * bases,
        ),
        "sym_power_sensor": components(
            "sym_power_sensor",
            600_000,
            len(p),
            measured_object=np.where(rows, 100_000 + rows, at),
            measured_terminal_type=np.where(
                rows, np.where(branch[rows - 1, 0] == at, FROM_END, TO_END), NODE
            ),
            p_measured=1e6 * p["reading"],
            q_measured=1e6 * q["reading"],
            p_sigma=1e6 * p["sigma"],
            q_sigma=1e6 * q["sigma"],
        ),
    }


def peer_turn(snapshots: list[dict[str, Any]]) -> tuple[float, Array]:
    """The seconds of one estimate on a model that is kept, and the last voltages. Updates are not counted."""
    model, seconds = PowerGridModel(snapshots[0]), []
    for snapshot in snapshots:
        update = {}
        for kind in ("sym_voltage_sensor", "sym_power_sensor"):
            update[kind] = initialize_array("update", kind, len(snapshot[kind]))
            for field in update[kind].dtype.names:
                update[kind][field] = snapshot[kind][field]
        model.update(update_data=update)
        start = time.perf_counter()
        state = model.calculate_state_estimation(
            calculation_method="newton_raphson", output_component_types=["node"]
        )
        seconds.append(time.perf_counter() - start)
    return median(seconds), state["node"]["u_pu"]


def series(work: Path) -> None:
    """Each snapshot has fresh noise, and its powers differ from the last one's by half a percent."""
    meters, random = pl.read_csv(POWER / "case_ACTIVSg2000.meters.csv.gz"), np.random.default_rng(1)

    def snapshot(second: int) -> pl.DataFrame:
        load = np.where(meters["kind"] == "v", 1, 1 + 0.005 * (second % 2))
        readings = random.normal(load * meters["reading"], meters["sigma"]).round(5)
        return meters.with_columns(reading=readings, time=second)

    snapshots = [snapshot(second) for second in range(SNAPSHOTS)]
    pl.concat(snapshots).write_csv(work / "series.csv")
    (work / "s.toml").write_text(
        f"[problem]\nkind = 'grid'\ncase = '{CASE}'\ndata = 'series.csv'\n[track]\nperiod = 1\n"
    )
    networks = [peer_network(snapshot) for snapshot in snapshots[-20:]]

    def ours(has_errors: str) -> float:
        changes = sets(f"problem.standard_errors={has_errors}")
        return (
            float(
                dnewton("run", str(work / "s.toml"), *changes, "--out", str(work / "out"))[0]["seconds"][
                    "rounds"
                ]
            )
            / SNAPSHOTS
        )

    turns = [(ours("true"), ours("false"), *peer_turn(networks)) for _ in range(TURNS)]
    last = pl.read_csv(work / "out/estimates.csv").filter(time=SNAPSHOTS)["v"]
    if not np.allclose(last, turns[0][3], 0, 1e-7):
        raise SystemExit("the voltages differ from power-grid-model's")
    heading("A snapshot of ACTIVSg2000 in a series", "", "ms", "against power-grid-model")
    for place, title in enumerate(("dnewton, with errors", "dnewton, without", "power-grid-model")):
        seconds = [float(turn[place]) for turn in turns]
        row(
            title,
            f"{1e3 * median(seconds):.1f}",
            f"{median(own / turn[2] for own, turn in zip(seconds, turns, strict=True)):.2f}",
        )


def long_series(work: Path) -> None:
    """The example's four areas, on live input."""
    example = ROOT / "examples/grid"
    header, *meters = (example / "meters.csv").read_text().splitlines()
    (work / "live.toml").write_text(
        f"[problem]\nkind = 'grid'\ncase = '{example / 'case.m'}'\n[track]\nperiod = 1\ngrace = 60\n"
    )
    command = [
        BINARY,
        "coordinator",
        str(work / "live.toml"),
        "--listen",
        "127.0.0.1:0",
        "--json",
        "--out",
        str(work / "live"),
    ]
    coordinator = subprocess.Popen(
        [*command, "--log-format", "json"], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    assert coordinator.stderr is not None
    address = json.loads(coordinator.stderr.readline())["message"]
    threading.Thread(target=coordinator.stderr.read, daemon=True).start()

    def feed(area: int, pipe: IO[str]) -> None:
        own = [meter for meter in meters if int(meter.split(",")[2]) // 10 + 1 == area]
        pipe.write(f"{header},time\n")
        for second in range(LONG_SERIES + 2):
            pipe.write("".join(f"{meter},{second}\n" for meter in own))
        pipe.flush()

    agents: list[subprocess.Popen[str]] = []
    for area in range(1, 5):
        command = [BINARY, "agent", "--coordinator", address, "--node", str(area), "--data", "-"]
        output = subprocess.PIPE if area == 1 else subprocess.DEVNULL
        agents.append(
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=subprocess.DEVNULL, text=True
            )
        )
        threading.Thread(target=feed, args=(area, agents[-1].stdin), daemon=True).start()
    heading("Memory of a live series", "snapshots", "largest agent, MiB", "coordinator, MiB")
    for count, _ in enumerate(agents[0].stdout or (), 1):
        done, rest = divmod(count, 20)
        if not rest and done in (LONG_SERIES // 5, LONG_SERIES // 2, LONG_SERIES):
            sizes = [mib(f"{process.pid}/status", "VmRSS") for process in (coordinator, *agents)]
            row(f"{done:,}", f"{max(sizes[1:]):.1f}", f"{sizes[0]:.1f}")
        if not rest and done == LONG_SERIES:
            for pipe in filter(None, (agent.stdin for agent in agents)):
                pipe.close()
    for process in (coordinator, *agents):
        process.wait(60)


def power(work: Path) -> None:
    series(work)
    long_series(work)
