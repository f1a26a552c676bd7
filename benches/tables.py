"""Logistic fits from the CSV file to the answer, beside the tools that one would use on pooled rows."""

import json
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
from glum import GeneralizedLinearRegressor
from harness import BINARY, ROOT, SHARED, Array, Result, dnewton, heading, row, sets, timed, watch
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

SITES = 4
TURNS = 5
# Before each contender. A peer's threads spin for a while, and would take the cores from the next.
PAUSE = 0.5
SHAPES = [(1_000_000, 10), (20_000, 500)]


def write_table(path: Path, rows: int, columns: int, one_matters: bool = False) -> None:
    random = np.random.default_rng(1)
    features = random.normal(size=(rows, columns)).round(5)
    odds = np.exp(
        features[:, 0] if one_matters else features @ random.normal(size=columns) / np.sqrt(columns)
    )
    frame = pl.DataFrame(features, schema=[f"x{column}" for column in range(columns)])
    events = (random.random(rows) < odds / (1 + odds)).astype(int)
    frame.with_columns(y=events).write_csv(path, float_precision=5)


def logistic(path: Path, mixing: str = "") -> list[str]:
    problem = sets("problem.kind=logistic", f"problem.data={path}", "problem.response=y", "method.beta=")
    return problem + sets("network.topology=ring", f"network.nodes={SITES}", f"method.mixing={mixing}")


def glum(features: Array, events: Array) -> Array:
    fit = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-8).fit(features, events)
    return np.array([fit.intercept_, *fit.coef_])


def scikit_learn(solver: str) -> Callable[[Array, Array], Array]:
    def solve(features: Array, events: Array) -> Array:
        fit = LogisticRegression(C=np.inf, solver=solver, tol=1e-8).fit(features, events)
        return np.array([*fit.intercept_, *fit.coef_[0]])

    return solve


PEERS = {
    "glum": glum,
    "scikit-learn, `newton-cholesky`": scikit_learn("newton-cholesky"),
    "scikit-learn, `lbfgs`": scikit_learn("lbfgs"),
}


def pooled(path: Path, solve: Callable[[Array, Array], Array]) -> tuple[Result, float]:
    time.sleep(PAUSE)
    start = time.perf_counter()
    frame = pl.read_csv(path)
    x = solve(frame.drop("y").to_numpy(), frame["y"].to_numpy())
    return {"x": x}, time.perf_counter() - start


def distributed(path: Path, mixing: str = "") -> tuple[Result, float]:
    time.sleep(PAUSE)
    return dnewton("run", *logistic(path, mixing))


def tables(work: Path) -> None:
    heading("From the file to the answer", "table", "", "seconds", "against the fastest peer", "MB sent")
    for (rows, columns), one_matters in product(SHAPES, (False, True)):
        path, title = work / f"{rows}.csv", f"{rows:,} × {columns}{', one matters' * one_matters}"
        write_table(path, rows, columns, one_matters)
        turns = [
            {name: pooled(path, solve) for name, solve in PEERS.items()}
            | {"dnewton": distributed(path)}
            | {f"dnewton, `{name}`": distributed(path, name) for name in ("exact", "momentum")}
            for _ in range(TURNS)
        ]
        seconds = {name: median(turn[name][1] for turn in turns) for name in turns[0]}
        fastest = min(seconds[name] for name in PEERS)
        for name, (result, _) in turns[0].items():
            if not np.allclose(result["x"], turns[0]["glum"][0]["x"], atol=1e-5):
                raise SystemExit(f"the fit of {name} differs from glum's")
            sent = f"{result['bytes_sent'] / 1e6:.3g}" if "bytes_sent" in result else ""
            row(title, name, f"{seconds[name]:.2f}", f"{seconds[name] / fastest:.2f}", sent)


def memory(work: Path) -> None:
    heading("The largest agent", "table", "its numbers (MiB)", "peak (MiB)", "seconds")
    for rows, columns in [(100_000, 10), *SHAPES]:
        write_table(work / "rows.csv", rows, columns)
        arguments = logistic(work / "rows.csv", "exact")
        seconds = median(dnewton("run", *arguments)[1] for _ in range(TURNS))
        peak = max(max(sample.agents, default=0) for sample in watch(work, 0.002, *arguments)[0])
        numbers = 8 * rows * (columns + 1) / SITES / 2**20
        row(f"{rows:,} × {columns}", f"{numbers:.1f}", f"{peak:.1f}", f"{seconds:.2f}")

    write_table(work / "rows.csv", 8_000, 999)
    titles = ("`mixing`", "`--state`", "peak (MiB)", "planned", "on disk (MiB)", "planned")
    heading("1,000 parameters on four nodes", *titles)
    for mixing in ("exact", "momentum"):
        arguments = logistic(work / "rows.csv", mixing)
        planned = dnewton("plan", *arguments)[0]["mixings"][mixing]
        for state in ([], ["--state", str(work / mixing)]):
            samples, _ = watch(work, 0.01, *arguments, *state)
            peak = max(max(sample.agents, default=0) for sample in samples)
            expected = planned["memory_with_state" if state else "memory"] / 2**20
            disk = [
                f"{max(sample.stored for sample in samples) / SITES:.0f}",
                f"{planned['disk'] / 2**20:.0f}",
            ]
            row(f"`{mixing}`", bool(state), f"{peak:.0f}", f"{expected:.0f}", *(disk if state else ["", ""]))


def a9a(_: Path) -> None:
    data = SHARED / "data/regression/a9a"
    sparse, labels = load_svmlight_file(str(data))
    dense, model = sparse.toarray(), LogisticRegression(solver="newton-cholesky", C=1.0, tol=1e-8)
    plain = sets("problem.kind=logistic", f"problem.data={data}", "problem.l2=1", "method.beta=")
    plain += sets("network.topology=ring", "network.nodes=8", "method.mixing=exact")

    def theirs() -> tuple[Result, float]:
        start = time.perf_counter()
        model.fit(dense, labels)
        return {"x": [*model.intercept_, *model.coef_[0]]}, time.perf_counter() - start

    turns = [
        {
            "scikit-learn's fit alone": theirs(),
            "dnewton": dnewton("run", *plain),
            "dnewton, masked": dnewton("run", *plain, *sets("privacy.masked=true")),
        }
        for _ in range(3 * TURNS)
    ]
    heading("a9a on 8 processes", "", "seconds", "against plain dnewton")
    for name, (result, _seconds) in turns[0].items():
        if not np.allclose(result["x"], turns[0]["dnewton"][0]["x"], atol=1e-4):
            raise SystemExit("the fits of a9a differ")
        ratio = median(turn[name][1] / turn["dnewton"][1] for turn in turns)
        row(name, f"{median(turn[name][1] for turn in turns):.3f}", f"{ratio:.2f}")


def evaluations(work: Path) -> None:
    cells = [line.split(",") for line in (SHARED / "data/regression/wdbc.data").read_text().splitlines()]
    rows = sorted(",".join([str(int(label == "M")), *features]) for _, label, *features in cells)
    (work / "wdbc.csv").write_text("\n".join(rows))
    (work / "counts").mkdir()
    problem = sets("problem.kind=external", f"problem.data={work}/wdbc.csv", f"problem.start={[0] * 31}")
    program = [sys.executable, str(ROOT / "benches/counted_logistic.py"), str(work / "counts")]
    output, _ = timed(
        [
            BINARY,
            "run",
            "--json",
            *problem,
            *sets("problem.l2=1", "method.beta=", "network.nodes=30"),
            "--",
            *program,
        ]
    )
    counts = [int(file.read_text()) for file in (work / "counts").iterdir()]
    heading("wdbc, sorted by label, on the paper's ring", "rounds", "evaluations per node", "at most")
    row(json.loads(output)["rounds"], median(counts), max(counts))
