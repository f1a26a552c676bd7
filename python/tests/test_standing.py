"""Four sites that are launched once, and asked from one Python session."""

import itertools
import socket
import subprocess
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import dnewton
from dnewton import _binary

SITES = ["east", "north", "south", "west"]
TERMS = ["a", "b", "c", "d", "e", "f"]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def test_standing_sites_answer_forty_studies_through_kills(tmp_path):
    random = np.random.default_rng(1)
    tables = {site: pd.DataFrame(random.normal(size=(60, 7)), columns=["y", *TERMS]) for site in SITES}
    hub, relay = free_address(), free_address()

    def key(name):
        command = [_binary.find(), "keys", "--node", name, "--out", f"{name}.pem"]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    keys = "".join(map(key, [*SITES, "coordinator"]))
    (tmp_path / "network.toml").write_text(f"[network]\nnodes = {SITES}\nrelay = '{relay}'\n[keys]\n{keys}")
    (tmp_path / "policy.toml").write_text(f"format = 2\ncolumns = {['y', *TERMS]}\napproval = 'policy'")
    commands = {"relay": f"relay --listen {relay}"} | {
        site: f"agent --serve network.toml --studies {site} --policy policy.toml --key {site}.pem "
        f"--node {site} --data {site}.csv --no-listen --coordinator {hub}"
        for site in SITES
    }
    asking = {"network": tmp_path / "network.toml", "listen": hub, "key": tmp_path / "coordinator.pem"}
    models = ["y ~ " + " + ".join(terms) for n in (1, 2, 3) for terms in itertools.combinations(TERMS, n)]
    with ExitStack() as running:

        def start(name):
            command = [_binary.find(), *commands[name].split()]
            process = running.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            running.callback(process.kill)
            return process

        for site, table in tables.items():
            table.to_csv(tmp_path / f"{site}.csv", index=False)
        processes = {name: start(name) for name in commands}
        for number, model in enumerate(models[:40]):
            if victim := {10: "north", 20: "relay"}.get(number):
                processes[victim].kill()
                processes[victim].wait()
                processes[victim] = start(victim)
            elif number == 30:
                tables["west"] = tables["west"].head(40)
                tables["west"].to_csv(tmp_path / "west.csv", index=False)
            ours = dnewton.fit(model, masked=True, progress=False, **asking)
            theirs = smf.ols(model, pd.concat(tables.values())).fit()
            np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-6)
        with pytest.raises(dnewton.InputError, match="`east`.* have yet to approve"):
            dnewton.fit("y ~ I(a * b)", masked=True, **asking)
