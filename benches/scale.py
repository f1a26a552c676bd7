"""Start-up, memory, and growth with the nodes and the rows. It reads Linux's /proc."""

import json
import subprocess
import time
from pathlib import Path
from statistics import median

import numpy as np
from harness import BINARY, SHARED, dnewton, heading, row, sets


def resident_mib(pid: int | str, field: str) -> float:
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return 0.0
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), 0.0)


def watch(work: Path, pause: float, *arguments: str) -> tuple[list[list[float]], float]:
    """Runs dnewton. Returns samples of the peak MiB of it and of each agent, and its seconds."""
    start, samples = time.perf_counter(), []
    with (work / "result.json").open("w") as out:
        run = subprocess.Popen([BINARY, "run", "--json", *arguments], stdout=out, stderr=subprocess.DEVNULL)
        while run.poll() is None:
            agents = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
            samples.append([resident_mib(pid, "VmHWM") for pid in [str(run.pid), *agents]])
            time.sleep(pause)
    if run.returncode not in (0, 1):
        raise SystemExit(json.loads((work / "result.json").read_text())["message"])
    return samples, time.perf_counter() - start


def scale(work: Path) -> None:
    heading("Scale", "", "measured")
    startup = median(dnewton("run")[0]["seconds"]["startup"] for _ in range(5))
    row("case study: launch to assignment", f"{startup:.3f} s")

    samples, _ = watch(work, 0.5, *sets("method.tolerance=0", "method.max_rounds=100000"))
    agents = [max(sample[1:]) for sample in samples if len(sample) == 31]
    early, late = agents[len(agents) // 10], max(agents)
    row("largest agent after 10,000 and 100,000 rounds", f"{early:.1f} and {late:.1f} MiB")

    kdl = sets(f"network.edges={SHARED}/data/graphs/kdl.csv", "method.mixing=exact")
    samples, seconds = watch(work, 0.05, *kdl)
    # An agent that a sample missed counts as much as the largest one seen.
    largest = max(size for sample in samples for size in sample[1:])
    total = max(sample[0] for sample in samples) + 754 * largest
    row("Kdl, 754 processes, `exact`", f"{seconds:.1f} s, at most {total / 1024:.2f} GiB")

    _, seconds = dnewton("plan", *sets("network.topology=geometric", "network.nodes=10000"))
    row("`plan` on a geometric graph of 10,000", f"{seconds:.1f} s")

    costs = []
    for count in (100_000, 1_000_000):
        table = np.random.default_rng(1).normal(size=(count, 11))
        np.savetxt(work / "rows.csv", table, delimiter=",", fmt="%.5f")
        problem = sets("problem.kind=linear", f"problem.data={work}/rows.csv", "problem.response=c1")
        samples, seconds = watch(work, 0.005, *problem, *sets("network.nodes=4", "method.beta="))
        costs.append((seconds, max(map(sum, samples))))
    (small_s, small_mib), (large_s, large_mib) = costs
    growth = f"{large_s / small_s:.1f} times the time, {large_mib / small_mib:.1f} times the memory"
    row("1,000,000 rows against 100,000", f"{growth} ({large_s:.1f} s, {large_mib:.0f} MiB)")
