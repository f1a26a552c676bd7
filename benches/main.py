"""Runs the named benchmarks, or all of them, and prints Markdown tables."""

import sys
import tempfile
from pathlib import Path

from against_peers import disropt, kernel, rate
from churn import churn
from grids import grids
from imputation import imputation
from latency import latency
from locating import endurance, locating
from mixed import mixed
from power import power
from scale import scale
from standing import standing
from tables import a9a, evaluations, memory, tables

ALL = (
    tables,
    memory,
    a9a,
    evaluations,
    kernel,
    mixed,
    imputation,
    grids,
    power,
    locating,
    churn,
    rate,
    scale,
    latency,
    disropt,
    standing,
    endurance,
)
BENCHMARKS = {benchmark.__name__: benchmark for benchmark in ALL}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(BENCHMARKS)
    if not set(chosen) <= set(BENCHMARKS):
        raise SystemExit(f"choose from {', '.join(BENCHMARKS)}")
    for name in chosen:
        with tempfile.TemporaryDirectory() as work:
            BENCHMARKS[name](Path(work))
