"""A live track under Docker Compose, whose anchors are killed, restarted, added and given wrong clocks."""

import json
import os
import random
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import polars as pl
from harness import BINARY, ROOT, heading, row, timed

SECONDS = 300
PERIOD = 0.2
PLACES = {"a1": (0, 0), "a2": (10, 0), "a3": (10, 8), "a4": (0, 8), "a5": (5, 0), "a6": (5, 8), "a7": (0, 4)}
# The scenario lists these. The last of them comes late, and the others of PLACES have only a key.
LISTED = ["a1", "a2", "a3", "a4", "a5", "a6"]
ENOUGH = 4
SKEWS = [-1_700_000_000_000, -3_000, 4_000, 3_600_000]


def scenario(nodes: list[str]) -> str:
    anchors = ", ".join(f"{name} = {list(place)}" for name, place in PLACES.items())
    return (
        f'[network]\nnodes = {nodes}\n[problem]\nkind = "range"\nanchors = {{ {anchors} }}\nnoise = 0.05\n'
        f'robust = "huber"\n[track]\nperiod = {PERIOD}\n[faults]\non_node_loss = "continue"\nmin_nodes = 5\n'
    )


def write_project(folder: Path) -> None:
    shutil.copytree(ROOT / "deploy/live-track", folder)
    shutil.copy(ROOT / "deploy/pack-with-bash", folder.parent)
    (folder / "scenario.toml").write_text(scenario(LISTED))
    (folder / "all.toml").write_text(scenario(list(PLACES)))
    timed([str(folder / "prepare"), BINARY])
    timed([BINARY, "keys", str(folder / "all.toml"), "--out", str(folder / "image/root/keys")])
    settings = {"DNEWTON_LISTEN": "0.0.0.0:7700", "DNEWTON_COORDINATOR": "coordinator:7700"}
    commands = {"coordinator": "dnewton coordinator /scenario.toml --out /out --key /keys"}
    for name, (x, y) in PLACES.items():
        commands[name] = f"radio {x} {y} /out/{name} | dnewton agent --node {name} --data - --key /keys"
    common = {
        "build": "./image",
        "user": "0",
        "environment": {**settings, "RUST_LOG": "warn", "RADIO_SECONDS": str(2 * SECONDS)},
        "volumes": ["./out:/out"],
    }
    services = {name: {**common, "command": ["bash", "-c", command]} for name, command in commands.items()}
    (folder / "docker-compose.yml").write_text(json.dumps({"services": services}))


class Project:
    def __init__(self, folder: Path) -> None:
        has_plugin = subprocess.run(["docker", "compose", "version"], capture_output=True, check=False)
        program = ["docker", "compose"] if has_plugin.returncode == 0 else ["docker-compose"]
        name = f"dnewton-churn-{os.getpid()}"
        self.command = [*program, "-p", name, "-f", str(folder / "docker-compose.yml")]

    def __call__(self, *arguments: str) -> None:
        timed([*self.command, *arguments])


def disturb(compose: Project, out: Path) -> tuple[list[tuple[float, int]], dict[str, int]]:
    """Returns each start's time with the count that should then be heard, and the count of each event."""
    chance, up, wrong = random.Random(25), set(LISTED[:5]), set[str]()
    starts, counts = [], {"killed": 0, "started": 0, "wrong clocks": 0}
    end = time.time() + SECONDS
    while time.time() < end:
        time.sleep(chance.uniform(2.5, 4))
        name = chance.choice(list(PLACES))
        if name not in up:
            compose("up", "--detach", "--no-deps", name)
            up.add(name)
            starts.append((time.time(), len(up - wrong)))
            counts["started"] += 1
        elif name in wrong:
            (out / name).write_text("0\n")
            wrong.remove(name)
        elif len(up - wrong) > ENOUGH and chance.random() < 0.6:
            compose("kill", name)
            up.remove(name)
            counts["killed"] += 1
        elif len(up - wrong) > ENOUGH:
            (out / name).write_text(f"{chance.choice(SKEWS)}\n")
            wrong.add(name)
            counts["wrong clocks"] += 1
    time.sleep(3)
    return starts, counts


def churn(work: Path) -> None:
    heading("Anchors that come and go", "", "measured")
    write_project(folder := work / "project")
    compose = Project(folder)
    try:
        compose("build")
        compose("up", "--detach", "coordinator", *LISTED[:5])
        starts, counts = disturb(compose, folder / "out")
        ended = time.time()
        rows = pl.read_csv(folder / "out/estimates.csv", ignore_errors=True)
    finally:
        compose("down", "--timeout", "1", "--rmi", "local")
    times, anchors = rows["time"].to_numpy(), rows["anchors"].to_numpy()
    steps = np.diff(np.round(times / PERIOD))
    waits = [
        times[(times > start) & (anchors >= count)].min(initial=np.inf) - start for start, count in starts
    ]
    misses = np.abs(np.hypot(rows["x"] - 5, rows["y"] - 4) - 3)[10:]
    row(f"in {SECONDS} s", ", ".join(f"{count} {event}" for event, count in counts.items()))
    row(
        "rows, missing windows, repeated ones",
        f"{len(times)}, {(steps - 1).clip(0).sum():.0f}, {(steps < 1).sum()}",
    )
    row("the last row's age", f"{ended - times[-1]:.1f} s")
    row(
        "from a container's start to a row with its reading",
        f"{np.median(waits):.2f} s, at most {max(waits):.2f} s",
    )
    row(
        "distance from the tag's circle",
        f"{np.median(misses):.2f} m, at most {np.max(np.asarray(misses)):.2f} m",
    )
