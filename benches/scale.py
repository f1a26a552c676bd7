"""Start-up, and memory over many rounds and many nodes."""

from pathlib import Path
from statistics import median

from harness import SHARED, Sample, dnewton, heading, row, sets, watch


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
