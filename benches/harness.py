"""What the benchmarks share: launching, timing and printing."""

import json
import os
import subprocess
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BINARY = str(Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/dnewton")
SHARED = Path(os.environ.get("DNEWTON_SHARED", ROOT.parent / "shared"))
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none -n 30 --mca pml ob1 --mca btl tcp,self"
    " --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
).split()

Result = dict[str, Any]


def timed(command: list[str], codes: tuple[int, ...] = (0,)) -> tuple[str, float]:
    """The command's output, and its seconds from launch to exit."""
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=1800)
    if done.returncode not in codes:
        raise SystemExit(f"{command} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout, time.perf_counter() - start


def sets(*changes: str) -> list[str]:
    return [word for change in changes for word in ("--set", change)]


def dnewton(*arguments: str, codes: tuple[int, ...] = (0,)) -> tuple[Result, float]:
    output, seconds = timed([BINARY, *arguments, "--json"], codes)
    return json.loads(output), seconds


def rust_bench(name: str, *arguments: str) -> float:
    manifest = str(ROOT / "Cargo.toml")
    command = ["cargo", "bench", "-q", "--manifest-path", manifest, "--bench", name, "--", *arguments]
    return float(timed(command)[0])


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))
