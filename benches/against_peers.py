"""dnewton beside the bare loop, MPI, DISROPT and NumPy."""

import json
import sys
import timeit
from collections.abc import Callable
from pathlib import Path
from random import Random
from statistics import median, quantiles

import numpy as np
from harness import BINARY, MPIRUN, ROOT, Array, dnewton, heading, row, rust_bench, sets, timed
from threadpoolctl import threadpool_limits

ROUNDS = 5_000
REPEATS = 5
TURNS = 15
ACCURACY = 1e-6


def rate(work: Path) -> None:
    fixed = sets("method.tolerance=0", f"method.max_rounds={ROUNDS}")
    first, _ = dnewton("run", *fixed, codes=(1,))
    size = [str(ROUNDS), str(round(first["bytes_sent"] / ROUNDS / 60))]
    timed([BINARY, "keys", "--out", str(work / "keys")])
    timed(["mpicc", "-O2", "-o", str(work / "mpi_loop"), str(ROOT / "benches/peers/mpi_loop.c")])

    def ours(*options: str) -> float:
        return float(ROUNDS / dnewton("run", *fixed, *options, codes=(1,))[0]["seconds"]["rounds"])

    contenders: dict[str, Callable[[int], float]] = {
        "dnewton": lambda _: ours(),
        "dnewton with checkpoints": lambda turn: ours("--state", str(work / f"state{turn}")),
        "dnewton with TLS": lambda _: ours("--keys", str(work / "keys")),
        "bare tokio loop": lambda _: rust_bench("bare_loop", *size),
        "C, Open MPI over TCP": lambda _: float(timed([*MPIRUN, str(work / "mpi_loop"), *size])[0]),
    }
    # They take short turns in shuffled order, so that a machine's drifting speed favours none.
    order = Random(1)
    turns = [
        {name: contenders[name](turn) for name in order.sample(list(contenders), len(contenders))}
        for turn in range(TURNS)
    ]
    heading(f"Round rate, {size[1]}-byte frames", "", "rounds/s", "against plain dnewton", "quartiles")
    for name in contenders:
        low, ratio, high = quantiles(turn[name] / turn["dnewton"] for turn in turns)
        row(name, f"{median(turn[name] for turn in turns):.0f}", f"{ratio:.2f}", f"{low:.2f} to {high:.2f}")


def tracking_iterations(hessians: Array, pulls: Array, answer: Array, step: float) -> int:
    """The iterations that DISROPT's recursion needs at this step, worked out in NumPy."""
    limit = 20_000

    def mix(values: Array) -> Array:
        return (values + np.roll(values, 1, axis=0) + np.roll(values, -1, axis=0)) / 3

    x, tracker = np.zeros_like(pulls), -pulls
    for iteration in range(1, limit):
        moved = mix(x) - step * tracker
        x, tracker = moved, mix(tracker) + np.einsum("nij,nj->ni", hessians, moved - x)
        error = np.linalg.norm(x - answer, axis=1).max() / np.linalg.norm(answer)
        if error <= ACCURACY:
            return iteration
        if error > 1e6:
            break
    return limit


def disropt(work: Path) -> None:
    # Independent features of one scale: the kindest case for a first-order method.
    random = np.random.default_rng(1)
    features = random.normal(size=(30, 20, 5))
    responses = features @ random.normal(size=5) + random.normal(size=(30, 20))
    hessians = np.einsum("nri,nrj->nij", features, features)
    pulls = np.einsum("nri,nr->ni", features, responses)
    answer = np.linalg.solve(hessians.sum(0), pulls.sum(0))
    np.savez(work / "quadratic.npz", hessians=hessians, pulls=pulls)
    table = np.column_stack([features.reshape(-1, 5), responses.ravel()])
    np.savetxt(work / "quadratic.csv", table, delimiter=",")
    scenario = work / "quadratic.toml"
    scenario.write_text(
        '[network]\nnodes = 30\n[problem]\nkind = "linear"\ndata = "quadratic.csv"\nresponse = "c6"\n'
        f"intercept = false\n[method]\ntolerance = {ACCURACY}\n"
    )

    def error(points: list[list[float]]) -> str:
        return f"{np.linalg.norm(np.array(points) - answer, axis=1).max() / np.linalg.norm(answer):.1e}"

    steps = np.geomspace(1e-5, 1e-1, 81).tolist()
    iterations, step = min((tracking_iterations(hessians, pulls, answer, step), step) for step in steps)
    driver = [sys.executable, str(ROOT / "benches/peers/disropt_tracking.py"), str(work / "quadratic.npz")]
    output, theirs = timed([*MPIRUN, *driver, str(step), str(iterations)])
    peer = json.loads(output.splitlines()[-1])
    heading("A quadratic to 1e-6, launch to answer", "", "rounds", "error", "seconds", "times sooner")
    spent = f"{theirs:.1f} ({theirs - peer['seconds']:.1f} to start)"
    row(f"DISROPT, step {step:.2g}", iterations, error(peer["x"]), spent, 1)
    for mixing in ("momentum", "neighbors", "chebyshev", "exact"):
        runs = [dnewton("run", str(scenario), *sets(f"method.mixing={mixing}")) for _ in range(REPEATS)]
        result, seconds = runs[0][0], median(run[1] for run in runs)
        reached = error([node["x"] for node in result["nodes"]])
        row(f"dnewton, {mixing}", result["rounds"], reached, f"{seconds:.2f}", f"{theirs / seconds:.0f}")


def kernel(_: Path) -> None:
    heading("The dense kernel", "", "dnewton (s)", "NumPy (s)", "ratio")
    rows, weights = np.random.default_rng(1).normal(size=(100_000, 100)), np.full((100_000, 1), 0.25)
    scaled = np.empty_like(rows)

    def hessian() -> Array:
        # The symmetric product into a buffer that is already there: NumPy's fastest form.
        np.multiply(rows, np.sqrt(weights), out=scaled)
        return scaled.T @ scaled

    with threadpool_limits(1):
        theirs = min(timeit.repeat(hessian, number=1, repeat=7))
    ours = rust_bench("hessian")
    row("Hessian of 100,000 × 100", f"{ours:.4f}", f"{theirs:.4f}", f"{ours / theirs:.2f}")
