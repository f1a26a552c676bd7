"""Many fixes beside Ceres, a recorded track, and a live one."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from subprocess import DEVNULL, PIPE
from typing import IO

import numpy as np
import polars as pl
from harness import BINARY, SHARED, build_with_ceres, dnewton, heading, mib, row, sets, timed

ANCHORS = np.array([[0, 0], [20, 0], [10, 16], [10, 0], [20, 8], [20, 16], [0, 16], [0, 8]])
FIXES = 20_000
TURNS = 7
PERIOD = 0.01
TIMED_WINDOWS = 3_000
MANY_WINDOWS = 1_000_000


def fixes(work: Path) -> None:
    random = np.random.default_rng(1)
    tags = random.uniform([1, 1], [19, 15], size=(FIXES, 2))
    ranges = np.linalg.norm(tags[:, None] - ANCHORS, axis=2) + random.normal(0, 0.1, (FIXES, len(ANCHORS)))
    fix, node = np.indices(ranges.shape).reshape(2, -1)
    columns = {
        "node": node,
        "fix": fix,
        "x": ANCHORS[node, 0],
        "y": ANCHORS[node, 1],
        "range": ranges.ravel(),
    }
    pl.DataFrame(columns).write_csv(work / "fixes.csv", float_precision=4)
    (work / "fixes.toml").write_text('[problem]\nkind = "range"\ndata = "fixes.csv"\nby = ["fix"]\n')
    ceres = build_with_ceres("ceres_fixes", work)
    turns = [
        (
            float(timed([ceres, str(work / "fixes.csv"), str(work / "ceres.txt")])[0]),
            dnewton("run", str(work / "fixes.toml"), "--out", str(work / "out"))[1],
        )
        for _ in range(TURNS)
    ]
    found = pl.read_csv(work / "out/estimates.csv").select("x", "y").to_numpy()
    if np.abs(found - np.loadtxt(work / "ceres.txt")).max() > 0.01:
        raise SystemExit("the positions differ from those of Ceres")
    theirs, ours = (median(seconds) for seconds in zip(*turns, strict=True))
    row(f"{FIXES:,} fixes on 8 processes", f"{ours:.2f} s, {ours / theirs:.2f} of Ceres's {theirs:.2f} s")


def recording(_: Path) -> None:
    data = SHARED / "data/tracks/lias-fast.csv"
    problem = sets("problem.kind=range", f"problem.data={data}", 'problem.by=["tag"]', "problem.noise=0.1")
    problem += sets("problem.robust=huber", f"track.period={PERIOD}", "track.bias=0.2", "method.beta=")
    problem += sets("network.topology=ring", "network.nodes=")
    turns = [dnewton("run", *problem) for _ in range(TURNS)]
    times = pl.read_csv(data)["time"].to_numpy()
    seconds, length = median(turn[1] for turn in turns), np.ptp(times)
    windows = len(np.unique(times // PERIOD))
    row("lias-fast", f"{seconds:.1f} s for {length:.0f} s, {length / seconds:.1f} times real time")
    # A sweep of a ring of eight is eight hops.
    row("its sweeps per window that has readings", f"{turns[0][0]['total_rounds'] / 8 / windows:.2f}")
    if earlier := os.environ.get("DNEWTON_EARLIER"):
        pairs = [[timed([binary, "run", *problem])[1] for binary in (earlier, BINARY)] for _ in range(TURNS)]
        row("against $DNEWTON_EARLIER", f"{median(old / new for old, new in pairs):.1f} times as fast")


def many_tags(work: Path) -> None:
    """Each tag stands still for 100 windows. The CPU is that of all processes, launch included."""

    def cpu(tags: int) -> float:
        random = np.random.default_rng(1)
        places = random.uniform([1, 1], [19, 15], size=(tags, 2))
        window, tag, node = np.indices((100, tags, len(ANCHORS))).reshape(3, -1)
        ranges = np.linalg.norm(places[tag] - ANCHORS[node], axis=1) + random.normal(0, 0.1, len(tag))
        columns = {"node": node, "tag": tag, "time": 0.1 * window + 0.05, "range": ranges}
        pl.DataFrame({**columns, "x": ANCHORS[node, 0], "y": ANCHORS[node, 1]}).write_csv(work / "tags.csv")
        problem = 'kind = "range"\ndata = "tags.csv"\nby = "tag"\nnoise = 0.1\nrobust = "huber"'
        (work / "tags.toml").write_text(f"[problem]\n{problem}\n[track]\nperiod = 0.1")
        before = os.times()
        dnewton("run", str(work / "tags.toml"))
        after = os.times()
        return after.children_user + after.children_system - before.children_user - before.children_system

    few, many = cpu(200), cpu(2000)
    row("200 and 2,000 tags", f"{few:.1f} and {many:.1f} s of CPU, {many / few:.1f} times as much")


@contextmanager
def live_agents(work: Path, nodes: int, grace: float) -> Iterator[list["subprocess.Popen[str]"]]:
    """One agent per anchor, each reading its stdin. Only the first one's positions are kept."""
    (work / "live.toml").write_text(
        f'[network]\nnodes = {nodes}\n[problem]\nkind = "range"\nnoise = 0.1\nrobust = "huber"\n'
        f"[track]\nperiod = {PERIOD}\ngrace = {grace}\n"
    )
    with ExitStack() as stack, (work / "log").open("w") as log:

        def launch(stdout: int, stderr: IO[str] | int, *arguments: str) -> "subprocess.Popen[str]":
            process = subprocess.Popen(
                [BINARY, *arguments], stdin=PIPE, stdout=stdout, stderr=stderr, text=True
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        options = [str(work / "live.toml"), "--listen", "127.0.0.1:0", "--out", str(work / "live")]
        coordinator = launch(DEVNULL, log, "coordinator", *options)
        while not (work / "log").read_text().endswith("\n"):
            time.sleep(0.01)
        address = json.loads((work / "log").read_text().splitlines()[0])["message"]
        options = ["agent", "--coordinator", address, "--data", "-", "--node"]
        agents = [launch(DEVNULL if node else PIPE, DEVNULL, *options, str(node)) for node in range(nodes)]
        feed(agents, ["time,x,y,range\n"] * len(agents))
        yield agents
        if coordinator.wait() != 0:
            raise SystemExit((work / "log").read_text()[-2000:])


def feed(agents: list["subprocess.Popen[str]"], lines: list[str] | None) -> None:
    """`None` ends the input."""
    for node, agent in enumerate(agents):
        assert agent.stdin is not None
        if lines is None:
            agent.stdin.close()
        else:
            print(lines[node], end="", file=agent.stdin, flush=True)


def readings(windows: range) -> list[str]:
    """Each anchor's rows, of a tag that circles the room."""
    times = (np.array(windows) + 0.5) * PERIOD
    tag = np.column_stack([10 + 5 * np.cos(0.3 * times), 8 + 5 * np.sin(0.3 * times)])
    noise = np.random.default_rng(windows.start).normal(0, 0.1, (len(ANCHORS), len(times)))
    ranges = np.linalg.norm(tag - ANCHORS[:, None], axis=2) + noise
    return [
        "".join(f"{when:.3f},{x},{y},{far:.3f}\n" for when, far in zip(times, own, strict=True))
        for (x, y), own in zip(ANCHORS, ranges, strict=True)
    ]


@contextmanager
def cores_awake() -> Iterator[None]:
    """A loop of the lowest priority on each core. A virtual machine can be slow to wake an idle one."""
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(loop.kill)
            os.sched_setaffinity(loop.pid, {core})
            os.sched_setscheduler(loop.pid, os.SCHED_IDLE, os.sched_param(0))
        yield


def live_delay(work: Path) -> str:
    rows = [readings(range(window, window + 1)) for window in range(TIMED_WINDOWS)]
    closed: list[float] = []
    with live_agents(work, len(ANCHORS), grace=0.1) as agents:

        def radio() -> None:
            start = time.perf_counter() + 1
            for window, lines in enumerate(rows):
                time.sleep(max(0, start + window * PERIOD - time.perf_counter()))
                closed.append(time.perf_counter())
                feed(agents, lines)
            feed(agents, None)

        threading.Thread(target=radio).start()
        printed = [(time.perf_counter(), json.loads(line)) for line in agents[0].stdout or []]
    # The row of the next window closes a window, which is stamped with its end.
    ends = [(when, round(line["time"] / PERIOD)) for when, line in printed if "time" in line]
    delays = [1000 * (when - closed[window]) for when, window in ends if window < TIMED_WINDOWS]
    middle, high = np.percentile(delays, [50, 99])
    return f"{middle:.1f} ms for half, {high:.1f} ms for 99%"


def endurance(work: Path) -> None:
    heading("A long live track on 3 processes", "", "measured")
    peaks = []
    with live_agents(work, 3, grace=1000) as agents:
        positions = iter(agents[0].stdout or [])
        # One batch stays ahead of the positions, so that the agents never wait for rows.
        batch = 200
        feed(agents, readings(range(batch)))
        for first in range(batch, MANY_WINDOWS + batch, batch):
            feed(agents, readings(range(first, first + batch)))
            for _ in range(batch):
                next(positions)
            if first in (MANY_WINDOWS // 10, MANY_WINDOWS):
                peaks.append(max(mib(f"{agent.pid}/status", "VmHWM") for agent in agents))
        feed(agents, None)
        for _ in positions:
            pass
    row("largest agent after 100,000 and 1,000,000 windows", f"{peaks[0]:.1f} and {peaks[1]:.1f} MiB")


def locating(work: Path) -> None:
    heading("Locating", "", "measured")
    fixes(work)
    recording(work)
    many_tags(work)
    row("fed at 100 Hz, from a window's closing", live_delay(work))
    with cores_awake():
        row("the same, with the cores kept awake", live_delay(work))
