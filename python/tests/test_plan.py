"""A plan is collected in Python, approved once at each site, and run."""

import socket
import subprocess
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import dnewton
from dnewton import _binary
from dnewton._plan import Plan

SITES = ["east", "north", "south"]
AWKWARD = 'a "b" \\ $(c)'


def command(folder, *arguments):
    return subprocess.check_output([_binary.find(), *arguments], cwd=folder, text=True, timeout=60)


@pytest.fixture
def asking(tmp_path):
    """The arguments with which to ask a network. None of its sites is running."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        hub = f"127.0.0.1:{probe.getsockname()[1]}"
    *keys, ann = (
        command(tmp_path, "keys", "--node", name, "--out", f"{name}.pem") for name in [*SITES, "ann"]
    )
    (tmp_path / "network.toml").write_text(
        f"[network]\nnodes = {SITES}\n[keys]\n{''.join(keys)}[analysts]\n{ann}"
    )
    return {"network": tmp_path / "network.toml", "listen": hub, "key": tmp_path / "ann.pem"}


@pytest.fixture
def rows(tmp_path, asking):
    """Starts the sites, and gives their pooled rows."""
    random = np.random.default_rng(1)
    table = pd.DataFrame(random.normal(size=(300, 3)), columns=["y", "x", "secret"])
    table["died"], table["ward"] = random.integers(2, size=300), random.choice([AWKWARD, "other"], 300)
    (tmp_path / "policy.toml").write_text("format = 2\ncolumns = ['y', 'x', 'died', 'ward']\nmasked = true")
    with ExitStack() as running:
        for number, site in enumerate(SITES):
            table.iloc[number :: len(SITES)].to_csv(tmp_path / f"{site}.csv", index=False)
            arguments = (
                f"agent --serve network.toml --studies {site} --policy policy.toml --key {site}.pem "
                f"--node {site} --data {site}.csv --coordinator {asking['listen']}"
            )
            agent = subprocess.Popen(
                [_binary.find(), *arguments.split()], cwd=tmp_path, stderr=subprocess.DEVNULL
            )
            running.enter_context(agent)
            running.callback(agent.kill)
        yield table


def test_one_approval_covers_every_study_of_a_plan(tmp_path, asking, rows):
    plan = Plan("paper", masked=True, wait=60, **asking)
    plan.add("main", "died ~ x", kind="logistic")
    plan.add("one.ward", "y ~ x", subset=f"ward == '{AWKWARD}'")
    assert plan.labels == ["main", "one.ward"]
    assert plan.submit() == dict.fromkeys(SITES, "waiting")
    assert "Study `one.ward`" in command(tmp_path, "approve", "east")

    command(tmp_path, "approve", "east", "paper")
    assert plan.submit() == {"east": "approved", "north": "waiting", "south": "waiting"}
    with pytest.raises(dnewton.InputError, match="nodes `north` and `south` have yet to approve"):
        plan.run("main")
    for site in SITES[1:]:
        command(tmp_path, "approve", site, "paper")

    expected = smf.logit("died ~ x", rows).fit(disp=0).params
    np.testing.assert_allclose(plan.run("main", out=tmp_path / "main").params, expected, rtol=1e-6)
    assert (tmp_path / "main/result.json").exists()
    # The approval is of the study, however it is asked.
    asked = dnewton.fit("died ~ x", kind="logistic", masked=True, **asking)
    np.testing.assert_allclose(asked.params, expected, rtol=1e-6)
    expected = smf.ols("y ~ x", rows[rows.ward == AWKWARD]).fit().params
    np.testing.assert_allclose(plan.run("one.ward").params, expected, rtol=1e-6)


def test_a_refusal_gives_each_sites_reason(asking, rows):
    plan = Plan("paper", masked=True, wait=60, **asking)
    plan.add("nosy", "y ~ secret")
    with pytest.raises(dnewton.InputError, match=r"(?s)`east` refuses.*`nosy`.*`secret`.*`south` refuses"):
        plan.submit()


def test_a_plans_kind_and_model_serve_each_study_that_has_none():
    plan = Plan("paper", network="network.toml", kind="logistic", model="died ~ x")
    plan.add("shared")
    plan.add("own", "y ~ x", kind="linear")
    assert '"kind" = "logistic", "model" = "died ~ x"' in plan._scenarios["shared"]
    assert '"kind" = "linear", "model" = "y ~ x"' in plan._scenarios["own"]


def test_sites_that_are_down_are_named(asking):
    plan = Plan("paper", wait=0.2, **asking)
    plan.add("main", "y ~ x")
    with pytest.raises(dnewton.NodeError, match="waiting for `east`, `north`, `south`"):
        plan.submit()


def test_a_wrong_plan_is_refused_before_anything_is_sent(asking):
    plan = Plan("--help", wait=5, **asking)
    with pytest.raises(dnewton.InputError, match="no studies"):
        plan.submit()
    plan.add("main", "y ~ x")
    for wrong, message in [
        (lambda: plan.add("main", "y ~ 1"), "already has"),
        (lambda: plan.add("../up", "y ~ 1"), "cannot be the label"),
        (lambda: plan.add("y ~ x"), "cannot be the label"),
        (lambda: plan.add("own", "y ~ 1", data=pd.DataFrame()), "leave `data` out"),
        (lambda: plan.add("own", "y ~ 1", network="other.toml"), "leave `network` out"),
        (lambda: plan.run("mian"), "choose from"),
        (plan.submit, "cannot be the name of a plan"),
    ]:
        with pytest.raises(dnewton.InputError, match=message):
            wrong()
    plan = Plan("paper", wait=5, **asking)
    plan.add("typo", "y ~ x", erors="robust")
    with pytest.raises(dnewton.InputError, match=r"^typo\.toml.*Did you mean `errors`"):
        plan.submit()
