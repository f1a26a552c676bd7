"""Start-up, memory, and growth with the nodes and the rows. It reads Linux's /proc."""

import json
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from harness import BINARY, SHARED, dnewton, heading, row, sets


@dataclass
class Sample:
    """MiB at one moment."""

    launcher: float
    agents: list[float]
    available: float


def mib(file: str, field: str) -> float:
    try:
        lines = Path(f"/proc/{file}").read_text().splitlines()
    except OSError:
        return 0.0
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), 0.0)


def watch(work: Path, pause: float, *arguments: str) -> tuple[list[Sample], float]:
    """Runs dnewton. Returns samples of each process's peak resident size, and the seconds."""
    start, samples = time.perf_counter(), []
    with (work / "result.json").open("w") as out:
        run = subprocess.Popen([BINARY, "run", "--json", *arguments], stdout=out, stderr=subprocess.DEVNULL)
        while run.poll() is None:
            agents = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
            launcher, *peaks = (mib(f"{pid}/status", "VmHWM") for pid in [str(run.pid), *agents])
            samples.append(Sample(launcher, peaks, mib("meminfo", "MemAvailable")))
            time.sleep(pause)
    if run.returncode not in (0, 1):
        raise SystemExit(json.loads((work / "result.json").read_text())["message"])
    return samples, time.perf_counter() - start


def resident_sum(samples: list[Sample]) -> float:
    return max(sample.launcher + sum(sample.agents) for sample in samples)


def scale(work: Path) -> None:
    heading("Scale", "", "measured")
    startup = median(dnewton("run")[0]["seconds"]["startup"] for _ in range(5))
    row("case study: launch to assignment", f"{startup:.3f} s")

    samples, _ = watch(work, 0.5, *sets("method.tolerance=0", "method.max_rounds=100000"))
    agents = [max(sample.agents) for sample in samples if len(sample.agents) == 30]
    early, late = agents[len(agents) // 10], max(agents)
    row("largest agent after 10,000 and 100,000 rounds", f"{early:.1f} and {late:.1f} MiB")

    kdl = sets(f"network.edges={SHARED}/data/graphs/kdl.csv", "method.mixing=exact")
    samples, seconds = watch(work, 0.05, *kdl)
    # Resident sizes count the shared program text once per process; the machine's own count does not.
    taken = samples[0].available - min(sample.available for sample in samples)
    memory = f"{taken / 1024:.2f} GiB taken, resident sizes adding to {resident_sum(samples) / 1024:.1f} GiB"
    row("Kdl, 754 processes, `exact`", f"{seconds:.1f} s, {memory}")

    _, seconds = dnewton("plan", *sets("network.topology=geometric", "network.nodes=10000"))
    row("`plan` on a geometric graph of 10,000", f"{seconds:.1f} s")

    costs = []
    for count in (100_000, 1_000_000):
        table = np.random.default_rng(1).normal(size=(count, 11))
        np.savetxt(work / "rows.csv", table, delimiter=",", fmt="%.5f")
        problem = sets("problem.kind=linear", f"problem.data={work}/rows.csv", "problem.response=c1")
        samples, seconds = watch(work, 0.005, *problem, *sets("network.nodes=4", "method.beta="))
        costs.append((seconds, resident_sum(samples)))
    (small_s, small_mib), (large_s, large_mib) = costs
    growth = f"{large_s / small_s:.1f} times the time, {large_mib / small_mib:.1f} times the memory"
    row("1,000,000 rows against 100,000", f"{growth} ({large_s:.1f} s, {large_mib:.0f} MiB)")
