"""One table in every form that a user may hold it in, and a caller who is killed."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import dnewton


def fit(model, data, **keys):
    return dnewton.fit(model, data, node_column="site", progress=False, **keys)


def random_table(seed, rows=60):
    random = np.random.default_rng(seed)
    words = random.choice(["low", "a, b", 'say "x"', "Zürich", "65+", "1st"], 3, replace=False)
    frame = pd.DataFrame(
        {
            "site": np.arange(rows) % 3 * 10,
            "x": random.normal(size=rows).round(random.integers(1, 6)) * 10.0 ** random.integers(0, 4),
            "narrow": random.integers(0, 4, rows) / 10,
            "count": random.integers(-5, 2000, rows),
            "flag": random.random(rows) < 0.5,
            "word": random.choice(words, rows),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 9000, rows), unit="h"),
            "stay": pd.to_timedelta(random.integers(1, 9000, rows), unit="min"),
            "y": random.normal(size=rows),
        }
    )
    frame.loc[random.choice(rows, 3), "x"] = np.nan
    return frame


@pytest.mark.parametrize("seed", range(8))
def test_every_format_gives_one_fit(seed, tmp_path):
    frame = random_table(seed)
    narrow = frame.astype({"narrow": "float32"})
    narrow.to_csv(tmp_path / "d.csv")
    narrow.to_csv(tmp_path / "d.csv.gz", sep=";", index=False)
    narrow.set_axis(pd.Index(range(100, 160), name="id")).to_parquet(tmp_path / "d.parquet")
    narrow.to_parquet(tmp_path / "parts", partition_cols=["site"])
    frame.to_excel(tmp_path / "d.xlsx")
    day = pd.Timedelta(days=1)
    plain = frame.assign(
        day=(frame.day - pd.Timestamp(0)) / day, stay=frame.stay / day, over=frame.narrow > 0.1
    )
    theirs = smf.ols("y ~ x + over + count + flag + C(word) + day + stay", plain).fit()
    for data in (narrow, *tmp_path.iterdir()):
        ours = fit("y ~ . - narrow + I(narrow > 0.1)", data)
        assert (ours.nobs, len(ours.params)) == (theirs.nobs, len(theirs.params)), data
        assert ours.llf == pytest.approx(theirs.llf, rel=1e-8), data
        for name in ("x", "count", "day", "stay"):
            assert ours.params[name] == pytest.approx(theirs.params[name], rel=1e-6), (data, name)


def test_no_hidden_column_takes_a_users_name():
    frame = random_table(0).dropna()
    slope = smf.ols("y ~ x", frame).fit().params["x"]
    assert fit("y ~ c1", frame.rename(columns={"x": "C1"})).params.iloc[1] == pytest.approx(slope)
    groups = fit("y ~ x", frame.assign(status=np.where(frame.flag, "u", "v")), by=["status"]).estimates
    assert list(groups["status"]) == ["u", "v"] and set(groups["status_"]) == {"converged"}


def test_free_text_and_arrow_categories_are_taken_as_they_are():
    frame = random_table(1).assign(k=pd.Categorical([3, 3, 1, 1, 2, 2] * 10, [3, 1, 2]))
    frame["note"] = ["ok"] * 59 + ["seen\n" + "BP, " * 20]
    arrow = pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)
    assert list(fit("y ~ x + k", arrow).params.index) == ["intercept", "x", "k=1", "k=2"]


def processes_naming(text):
    def names(path):
        try:
            return text.encode() in path.read_bytes()
        except OSError:
            return False

    return [path for path in Path("/proc").glob("[0-9]*/environ") if names(path)]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_caller_leaves_no_process_and_no_rows(how, tmp_path):
    endless = (
        "import dnewton; dnewton.fit('y ~ 1', {'site': [1, 2, 3], 'y': [1.0, 2.0, 4.0]}, node_column='site', "
        "mixing='neighbors', tolerance=0, max_rounds=10**7)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", endless], env={**os.environ, "TMPDIR": str(tmp_path)}
    ) as caller:
        wait_until(lambda: len(processes_naming(str(tmp_path))) >= 5)
        caller.send_signal(how)
    wait_until(lambda: not processes_naming(str(tmp_path)) and not list(tmp_path.iterdir()))


def test_a_study_comes_back_as_frames():
    rows = pd.read_csv(Path(__file__).parents[2] / "tests/fixtures/r/cohort.csv")
    marked = rows.assign(crp=rows.crp.astype(object).where(rows.crp != 9, "none"))
    table = fit("arm ~ crp + stage", marked, kind="describe", missing={"crp": ["none"]}).table
    known = rows[rows.crp != 9].groupby("arm").crp
    np.testing.assert_allclose(table[table.variable == "crp"][["n", "mean"]], known.agg(["count", "mean"]))

    curves = fit("Surv(days, died) ~ arm", rows, kind="kaplan-meier", time_step=30, subset="age > 50")
    assert curves.table.events.sum() == rows[rows.age > 50].died.sum()
    assert curves.rows_dropped == curves.exclusions[0]["rows"] == (rows.age <= 50).sum()
    assert curves.log_rank["degrees_of_freedom"] == 1

    cox = fit("Surv(days, died) ~ arm + stage", rows, kind="cox", propensity="arm ~ age")
    assert list(cox.proportional_hazards.index) == ["arm", "stage", "GLOBAL"]
    assert list(cox.term_tests.index) == ["stage"]
    assert abs(cox.balance.smd_after["age"]) < 0.1 < cox.balance.smd_before["age"]

    groups = fit("score ~ dose", rows, by="arm").estimates.set_index("arm")
    alone = smf.ols("score ~ dose", rows[rows.arm == "drug"]).fit()
    np.testing.assert_allclose(groups.dose_lower_95["drug"], alone.conf_int()[0]["dose"])


@pytest.mark.parametrize("is_workbook", [False, True])
def test_a_text_with_a_comma_among_numbers_is_named_with_both_readings(is_workbook, tmp_path):
    data = pd.DataFrame({"site": [0, 1] * 3, "x": [5.095, 8.604, 2.153, "7,589", 1.5, 3], "y": range(6)})
    if is_workbook:
        data.to_excel(data := tmp_path / "d.xlsx", index=False)
    with pytest.raises(dnewton.InputError, match=r"line 5: .*7\.589 .*7589"):
        fit("y ~ x", data)


def test_estimates_are_found_by_name_beside_columns_called_status_and_message():
    frame = pd.DataFrame({"site": [0, 1] * 8, "status": ["a"] * 8 + ["b"] * 8, "message": np.arange(16) % 5})
    frame["y"] = np.where(frame.status == "a", 2, 3) * frame.message + np.arange(16) % 3 / 1e6
    estimates = fit("y ~ message", frame, by="status").estimates
    assert (list(estimates.status), list(estimates.status_)) == (["a", "b"], ["converged"] * 2)
    assert list(estimates.message) == pytest.approx([2, 3], abs=1e-5)
    assert all(isinstance(note, str) for note in estimates.message_)
