"""A small masked study on four standing sites beside `dnewton run`, and an agent's memory."""

import statistics
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from harness import BINARY, dnewton, heading, mib, row, timed

SITES = ["a", "b", "c", "d"]
# Below the ports that the system hands out, since it is free between two studies.
HUB = "127.0.0.1:7711"
STUDIES = 1000
STUDY = """
[problem]
kind = "linear"
model = "y ~ x"
data = "rows.csv"
node_column = "site"
[privacy]
masked = true
"""
POLICY = f"""
format = 2
columns = ["x", "y"]
node_column = "site"
approval = "policy"
studies_per_day = {STUDIES}
"""


def write_files(work: Path) -> None:
    values = np.random.default_rng(1).normal(size=(400, 2))
    lines = [f"{SITES[number % 4]},{x},{y}" for number, (x, y) in enumerate(values)]
    (work / "rows.csv").write_text("\n".join(["site,x,y", *lines]))
    names = [*SITES, "coordinator"]
    keys = [timed([BINARY, "keys", "--node", name, "--out", str(work / f"{name}.pem")])[0] for name in names]
    network = f"[network]\nnodes = {SITES}\n[keys]\n{''.join(keys)}"
    (work / "network.toml").write_text(network)
    (work / "study.toml").write_text(network + STUDY)
    (work / "local.toml").write_text(STUDY)
    (work / "policy.toml").write_text(POLICY)


def standing(work: Path) -> None:
    write_files(work)

    ask = ["coordinator", str(work / "study.toml"), "--listen", HUB, "--key", str(work / "coordinator.pem")]
    asked, local, sizes = [], [], []
    with ExitStack() as running:
        for site in SITES:
            options = (
                f"--serve network.toml --studies {site} --policy policy.toml --key {site}.pem --node {site}"
            )
            command = [BINARY, "agent", *options.split(), "--data", "rows.csv", "--coordinator", HUB]
            agent = running.enter_context(subprocess.Popen(command, cwd=work, stderr=subprocess.DEVNULL))
            running.callback(agent.terminate)
        for number in range(STUDIES):
            asked.append(dnewton(*ask)[1])
            sizes.append(mib(f"{agent.pid}/status", "VmRSS"))
            if number % 20 == 0:
                local.append(dnewton("run", str(work / "local.toml"))[1])
    seconds, local_seconds = statistics.median(asked), statistics.median(local)
    heading("Standing sites", "seconds", "against `run`", "MiB after 100", f"after {STUDIES}")
    row(f"{seconds:.3f}", f"{seconds / local_seconds:.2f}", f"{sizes[99]:.1f}", f"{sizes[-1]:.1f}")
