"""What the benchmarks share: launching, measuring and printing."""

import contextlib
import json
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
BINARY = str(Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/dnewton")
SHARED = Path(os.environ.get("DNEWTON_SHARED", ROOT.parent / "shared"))
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none -n 30 --mca pml ob1 --mca btl tcp,self"
    " --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
).split()

Result = dict[str, Any]
Array = NDArray[np.float64]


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


def build_with_ceres(name: str, work: Path) -> str:
    program, source = str(work / name), str(ROOT / "benches/peers" / f"{name}.cc")
    timed(["g++", "-O3", "-DNDEBUG", "-I/usr/include/eigen3", "-o", program, source, "-lceres", "-lglog"])
    return program


def rust_bench(name: str, *arguments: str) -> float:
    manifest = str(ROOT / "Cargo.toml")
    command = ["cargo", "bench", "-q", "--manifest-path", manifest, "--bench", name, "--", *arguments]
    return float(timed(command)[0])


@dataclass
class Sample:
    """MiB at one moment."""

    launcher: float
    agents: list[float]
    available: float
    stored: float


def mib(file: str, field: str) -> float:
    try:
        lines = Path(f"/proc/{file}").read_text().splitlines()
    except OSError:
        return 0.0
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), 0.0)


def is_agent(pid: str) -> bool:
    """Until a child has started its program, it shows the memory of the launcher."""
    try:
        return b"--launched" in Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return False


def stored_mib(work: Path) -> float:
    """The size of the checkpoints under `work`."""
    size = 0
    for file in work.glob("*/*/checkpoint*"):
        with contextlib.suppress(FileNotFoundError):
            size += file.stat().st_size
    return size / 2**20


def watch(work: Path, pause: float, *arguments: str) -> tuple[list[Sample], float]:
    """Runs dnewton. Returns samples of each process's peak resident size, and the seconds. It reads /proc."""
    start, samples = time.perf_counter(), []
    with (work / "result.json").open("w") as out:
        run = subprocess.Popen([BINARY, "run", "--json", *arguments], stdout=out, stderr=subprocess.DEVNULL)
        while run.poll() is None:
            agents = filter(is_agent, Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split())
            launcher, *peaks = (mib(f"{pid}/status", "VmHWM") for pid in [str(run.pid), *agents])
            samples.append(Sample(launcher, peaks, mib("meminfo", "MemAvailable"), stored_mib(work)))
            time.sleep(pause)
    if run.returncode not in (0, 1):
        raise SystemExit(json.loads((work / "result.json").read_text())["message"])
    return samples, time.perf_counter() - start


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))
