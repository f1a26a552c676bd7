"""Indexed parameters: a power grid beside Ceres, meshes of two sizes, and sensors that find their places."""

import gzip
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
from harness import ROOT, SHARED, build_with_ceres, dnewton, heading, row, timed, watch

TURNS = 5
METER = (
    "(c*v[bus] + d*v[bus]^2 + v[bus]*v[far]*(g*cos(a[bus]-a[far]) + b*sin(a[bus]-a[far])) - reading) / sigma"
)
AREAS_ACROSS = 4


def scenario(path: Path, edges: Path, **problem: str) -> str:
    keys = "".join(f"{key} = {value}\n" for key, value in problem.items())
    path.write_text(f"[network]\nedges = '{edges}'\n[problem]\nkind = 'formula'\n{keys}")
    return str(path)


def grid(path: Path, data: Path, edges: Path) -> str:
    start, fixed = "{ v = 1, a = 0 }", "{ 'a[0]' = 0 }"
    return scenario(
        path, edges, data=f"'{data}'", node_column="'area'", residual=f"'{METER}'", start=start, fixed=fixed
    )


def measure(work: Path, title: str, study: str) -> float:
    turns = [dnewton("run", study) for _ in range(TURNS)]
    result, seconds = turns[0][0], median(turn[1] for turn in turns)
    peak = max(max(sample.agents, default=0) for sample in watch(work, 0.005, study)[0])
    planned = dnewton("plan", study)[0]
    cut, sent = planned["cuts"][0]["parameters"], f"{result['bytes_sent'] / 1e6:.3g}"
    memory = f"{peak:.0f} ({planned['memory'] / 2**20:.0f})"
    row(
        title,
        len(result["nodes"]),
        f"{len(result['x']):,}",
        cut,
        result["total_rounds"],
        sent,
        memory,
        f"{seconds:.2f}",
    )
    return seconds


def write_mesh(work: Path, side: int) -> str:
    """A square of buses, with both flows metered on each line and the voltage at each bus."""
    random = np.random.default_rng(1)
    down, across = np.divmod(np.arange(side * side), side)
    area = down * AREAS_ACROSS // side * AREAS_ACROSS + across * AREAS_ACROSS // side
    v = 1 + random.normal(0, 0.01, side * side)
    a = 0.2 * np.sin(3 * down / side) + 0.1 * across / side + random.normal(0, 0.01, side * side)
    east, south = np.flatnonzero(across < side - 1), np.flatnonzero(down < side - 1)
    near, far = np.concatenate([east, south]), np.concatenate([east + 1, south + side])
    columns = ["bus", "far", "c", "d", "g", "b"]
    meters = [
        (near, far, 0, 2, -2, 10),
        (near, far, 0, 10, -10, -2),
        (np.arange(side * side), np.arange(side * side), 1, 0, 0, 0),
    ]
    frames = []
    for meter in meters:
        i, j, c, d, g, b = meter
        true = c * v[i] + d * v[i] ** 2 + v[i] * v[j] * (g * np.cos(a[i] - a[j]) + b * np.sin(a[i] - a[j]))
        cells = dict(zip(columns, meter, strict=True))
        frames.append(
            pl.DataFrame({"area": area[i], **cells, "sigma": 0.01, "reading": random.normal(true, 0.01)})
        )
    pl.concat(frames).write_csv(work / f"{side}.csv", float_precision=5)
    borders = {f"{one},{other}\n" for one, other in zip(area[near], area[far], strict=True) if one != other}
    (work / "borders.csv").write_text("from,to\n" + "".join(sorted(borders)))
    return grid(work / f"{side}.toml", work / f"{side}.csv", work / "borders.csv")


def write_sensors(work: Path) -> str:
    pairs, rough = (ROOT / "tests/fixtures/scipy" / name for name in ("pairs.csv", "rough.csv"))
    pl.read_csv(pairs).select(source="node", target="peer").write_csv(work / "links.csv")
    return scenario(
        work / "sensors.toml",
        work / "links.csv",
        data=f"'{pairs}'",
        starts=f"'{rough}'",
        node_column="'node'",
        residual="'sqrt((x[node] - x[peer])^2 + (y[node] - y[peer])^2) - range'",
        fixed="{ 'x[0]' = 10, 'y[0]' = 10, 'x[1]' = 90, 'y[1]' = 10, 'x[2]' = 50, 'y[2]' = 90 }",
    )


def grids(work: Path) -> None:
    given, meters = SHARED / "data/grids", work / "meters.csv"
    meters.write_bytes(gzip.decompress((given / "9241pegase.csv.gz").read_bytes()))
    pegase = grid(work / "pegase.toml", meters, given / "9241pegase.areas.csv")
    titles = (
        "processes",
        "parameters",
        "largest cut",
        "rounds",
        "MB sent",
        "largest agent, MiB (planned)",
        "seconds",
    )
    heading("Elimination", "", *titles)
    measure(work, "PEGASE 9241", pegase)
    seconds = [
        measure(work, f"a mesh of {side} × {side} buses", write_mesh(work, side)) for side in (32, 101, 320)
    ]
    measure(work, "sensors", write_sensors(work))
    growth = " and ".join(f"{larger / smaller:.1f}" for smaller, larger in pairwise(seconds))
    print(f"\nTen times the parameters take {growth} times as long.")

    ceres = build_with_ceres("ceres_grid", work)
    turns = [
        (
            [float(line) for line in timed([ceres, str(meters), str(work / "state")])[0].split()],
            *dnewton("run", pegase),
        )
        for _ in range(TURNS)
    ]
    theirs, ours = np.loadtxt(work / "state").T, turns[0][1]
    errors = [error or 0 for error in ours["std_err"]]
    if not (
        np.allclose(ours["x"], theirs[:2].ravel(), 0, 1e-7)
        and np.allclose(errors, theirs[2:].ravel(), 1e-3, 0)
    ):
        raise SystemExit("the state differs from Ceres's")
    heading("PEGASE 9241 against Ceres", "", "seconds", "dnewton, with errors, against it")
    for title, parts in (("Ceres, with errors", 2), ("Ceres, without", 1)):
        ratio = median(own / sum(peer[:parts]) for peer, _, own in turns)
        row(title, f"{median(sum(turn[0][:parts]) for turn in turns):.2f}", f"{ratio:.2f}")
