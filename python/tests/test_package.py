"""Run against the installed wheel. The heart table comes from ../shared, or from $DNEWTON_SHARED."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.optimize
import scipy.sparse
import statsmodels.formula.api as smf

import dnewton

ROOT = Path(__file__).parents[2]
HEART = Path(os.environ.get("DNEWTON_SHARED", ROOT.parent / "shared")) / "data/regression/heart4_complete.csv"


def test_each_keyword_goes_to_its_table():
    keys = {"relay": "hub:1", "columns": {"x": "east"}, "period": 1, "seed": 2, "nodes": 3, "unknown": 4}
    assert dnewton._api.arrange(keys) == {
        "seed": 2,
        "network": {"relay": "hub:1", "nodes": 3},
        "problem": {"columns": {"x": "east"}, "unknown": 4},
        "track": {"period": 1},
    }


def test_a_fit_matches_statsmodels():
    heart, model = pd.read_csv(HEART), "disease ~ age + sex + oldpeak + C(cp)"
    theirs = smf.logit(model, heart).fit(disp=0, tol=1e-12)
    order = [0, 4, 5, 6, 1, 2, 3]
    for data in (heart, pl.read_csv(HEART), HEART):
        ours = dnewton.fit(model, data=data, node_column="site", kind="logistic")
        for field in ("params", "bse", "pvalues"):
            np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field).iloc[order], rtol=1e-6)
        np.testing.assert_allclose(ours.predict(data), theirs.predict(heart), rtol=1e-7)
    for alpha in (0.05, 0.1):
        np.testing.assert_allclose(ours.conf_int(alpha), theirs.conf_int(alpha).iloc[order], rtol=1e-6)
    np.testing.assert_allclose(ours.cov_params(), theirs.cov_params().iloc[order, order], rtol=1e-6)
    assert (ours.llf, ours.nobs) == (pytest.approx(theirs.llf), len(heart))
    assert "odds ratio" in ours.summary() and "std. error" in ours._repr_html_()


def test_a_frame_arrives_without_loss():
    # A row that a group has to itself is fitted exactly.
    values = [0.1 + 0.2, -1 / 3, 5e-101, 1.234, 123456789.12345679]
    frame = pd.DataFrame({"y": values, "id": ["NA", ".", "007", "7", '=a,"b"']})
    found = dnewton.fit("y ~ 1", frame, by=["id"], nodes=1).estimates
    assert dict(zip(found["id"], found["intercept"], strict=True)) == dict(
        zip(frame["id"], values, strict=True)
    )

    dose = ["low", "high", "mid", "low", "high", "mid", None, "low"]
    days = pd.to_datetime("2024-03-01") + pd.to_timedelta([0, 1, 5, 2, 9, 4, 3, 7], unit="D")
    y = [1.0, 6.5, 5.5, 2.0, 10.5, 5.0, 99.0, None]
    levels = ["low", "mid", "high"]
    frames = [
        pd.DataFrame({"y": pd.array(y, dtype="Float64"), "dose": pd.Categorical(dose, levels), "day": days}),
        pl.DataFrame({"y": y, "dose": pl.Series(dose, dtype=pl.Enum(levels)), "day": list(days.date)}),
    ]
    for frame in frames:
        result = dnewton.fit("y ~ dose + day", frame, nodes=2)
        assert list(result.params.index) == ["intercept", "dose=mid", "dose=high", "day"] and result.nobs == 6
        np.testing.assert_allclose(result.params.iloc[1:], [2, 5, 0.5], rtol=1e-8)
        assert list(result.predict(frame).isna()) == [False] * 6 + [True, False]


def test_one_table_gives_the_same_fit_in_every_format(tmp_path):
    table = pd.read_csv(HEART)[["site", "disease", "age", "oldpeak", "cp"]]
    table["seen"] = pd.to_datetime("2020-01-01") + pd.to_timedelta(np.arange(len(table)) * 7 % 400, unit="D")
    table["cp"] = table["cp"].map({1: "typical", 2: "atypical", 3: "other, mild", 4: "none"})
    table.loc[3, "oldpeak"] = np.nan
    table.index = table.index[::-1]
    table.to_csv(tmp_path / "t.csv", index=False)
    table.to_csv(tmp_path / "t.csv.gz", index=False)
    table.to_parquet(tmp_path / "pandas.parquet", index=True)
    table.astype({"age": "float16"}).to_parquet(tmp_path / "lz4.parquet", index=False, compression="lz4")
    table.to_parquet(tmp_path / "brotli.parquet", compression="brotli")
    pl.read_csv(tmp_path / "t.csv", try_parse_dates=True).write_parquet(tmp_path / "polars.parquet")
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        table.head(100).to_excel(book, sheet_name="draft", index=False)
        table.to_excel(book, sheet_name="patients", index=False, startrow=2)
        book.book.active = 1
        book.sheets["draft"].sheet_state = "hidden"
        book.sheets["patients"]["A1"] = "Heart disease, four hospitals"
        book.sheets["patients"].insert_rows(50)
        table.head(400).to_excel(book, sheet_name="first", index=False)

    def fit(file, **keys):
        return dnewton.fit("disease ~ .", tmp_path / file, node_column="site", kind="logistic", **keys)

    expected = fit("t.csv").params
    assert "seen" in expected.index
    for file in ("t.csv.gz", "pandas.parquet", "polars.parquet", "lz4.parquet", "t.xlsx"):
        assert fit(file).params.equals(expected), file
        (tmp_path / "cut").write_bytes((tmp_path / file).read_bytes()[:-40])
        with pytest.raises(dnewton.InputError, match="cut short or damaged"):
            fit("cut")
    assert fit("t.xlsx", sheet="first").nobs == 399
    with pytest.raises(dnewton.InputError, match="Did you mean `first`"):
        fit("t.xlsx", sheet="frist")
    with pytest.raises(dnewton.InputError, match="save it with snappy"):
        fit("brotli.parquet")


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_a_duration_in_parquet_counts_as_days(tmp_path, unit):
    hours = np.array([12, 24, 60, 96])
    table = pd.DataFrame({"stay": pd.to_timedelta(hours, unit="h").as_unit(unit), "y": 1 + hours / 8})
    table.to_parquet(tmp_path / "pandas.parquet")
    pl.from_pandas(table).write_parquet(tmp_path / "polars.parquet")
    for data in (table, tmp_path / "pandas.parquet", tmp_path / "polars.parquet"):
        np.testing.assert_allclose(dnewton.fit("y ~ stay", data, nodes=2).params, [1, 3], rtol=1e-8)


def test_a_frames_marks_and_a_files_own_notation_are_kept_apart(tmp_path):
    frame = pd.DataFrame({"x": [1, 2, "?", 4], "y": [2.0, 4, 9, 8], "note": ["a\0b", "", "", ""]})
    result = dnewton.fit("y ~ x", frame, nodes=2, missing=["?"])
    np.testing.assert_allclose(result.params, [0, 2], atol=1e-7)
    (tmp_path / "new.csv").write_text("id;x\n1;1,250\n2;NA\n")
    np.testing.assert_allclose(result.predict(tmp_path / "new.csv"), [2.5, np.nan], rtol=1e-7)
    new = pl.DataFrame({"x": [3.0]})
    for lazy_or_arrow in (new.lazy(), new.to_arrow()):
        np.testing.assert_allclose(result.predict(lazy_or_arrow), [6], rtol=1e-7)


def test_a_category_in_parquet_gets_a_notice_and_a_graph_may_be_in_gzip(tmp_path):
    table = pd.DataFrame({"y": [1, 2, 5, 2, 3, 7], "g": pd.Categorical(["10", "20", "50"] * 2)})
    table.to_parquet(tmp_path / "t.parquet")
    nx.write_edgelist(nx.grid_2d_graph(2, 2), tmp_path / "grid.gz")
    result = dnewton.fit("y ~ g", tmp_path / "t.parquet", edges=tmp_path / "grid.gz").raw
    assert "marks `g` as categories" in str(result["notices"])
    assert [node["name"] for node in result["nodes"]] == ["(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)"]


def test_an_oversized_file_is_refused_under_a_cap_on_memory(tmp_path):
    import gzip
    import zipfile

    (tmp_path / "t.gz").write_bytes(gzip.compress(b"x,y\n") + gzip.compress(b"1,2\n" * 2**22) * 200)
    pl.select(x=pl.repeat(1, 10**8, dtype=pl.Int8), y=pl.repeat(2, 10**8, dtype=pl.Int8)).write_parquet(
        tmp_path / "t.parquet"
    )
    with (
        zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/sharedStrings.xml", "w") as part,
    ):
        for _ in range(40):
            part.write(b" " * 2**24)
    for file in ("t.gz", "t.parquet", "t.xlsx"):
        (tmp_path / "s.toml").write_text(f'[problem]\nkind = "linear"\nmodel = "y ~ x"\ndata = "{file}"')
        done = subprocess.run(
            "ulimit -v 300000; dnewton run s.toml", shell=True, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 2 and "the limit" in done.stderr, done


def test_lambdas_on_the_karate_club_match_scipy():
    graph, random = nx.karate_club_graph(), np.random.default_rng(1)
    functions = [
        lambda x, a=a, c=c: (
            np.exp(a @ x) + (x - c) @ (x - c),
            np.exp(a @ x) * a + 2 * (x - c),
            np.exp(a @ x) * np.outer(a, a) + 2 * np.eye(3),
        )
        for a, c in random.normal(size=(34, 2, 3))
    ]

    def total(part):
        return lambda x: sum(function(x)[part] for function in functions)

    expected = scipy.optimize.root(total(1), np.zeros(3), jac=total(2), tol=1e-13).x
    np.testing.assert_allclose(dnewton.minimize(functions, graph, [0, 0, 0]).x, expected, atol=1e-7, rtol=0)


def test_each_kind_of_failure_has_its_own_exception():
    def bowl(x):
        print("a function may print")
        return x @ x, 2 * x, [[2.0]]

    def broken(x):
        return 1 / 0

    with pytest.raises(dnewton.NodeError, match=r"(?s)node `b <&>`.*Traceback.*in broken.*ZeroDivisionError"):
        dnewton.minimize({"a": bowl, "b <&>": broken}, [("a", "b <&>")], [1.0])
    with pytest.raises(dnewton.InputError, match="not connected"):
        dnewton.minimize([bowl] * 3, [(0, 1)], [1.0])
    frame = pd.DataFrame({"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]})
    with pytest.raises(dnewton.InputError, match="frame has no column `z`"):
        dnewton.fit("y ~ z", frame, nodes=2)
    with pytest.raises(dnewton.ConvergenceError, match="separation") as raised:
        dnewton.fit("y ~ x", frame, kind="logistic", nodes=2)
    assert raised.value.result.status == "diverged"


def test_a_track_comes_back_as_a_frame():
    estimates = dnewton.run(ROOT / "examples/tracking/tracking.toml").estimates
    cart = estimates[estimates["tag"] == "cart"].iloc[10:]
    assert len(estimates) == 300 and np.abs(cart["x"] - 6 - 4 * np.cos(0.4 * cart["time"])).max() < 0.3


def test_progress_shows_and_an_interrupt_leaves_no_process(tmp_path):
    scenario = {
        "network": {"nodes": 3},
        "problem": {"kind": "squared-range"},
        "method": {"tolerance": 0, "max_rounds": 10**12},
    }
    script = f"import dnewton; dnewton.run({scenario!r}, out='out')"
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.PIPE) as python:
        assert python.stderr.read(6) == b"\rround"
        python.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in python.stderr.read()
    pids = set(re.findall(r'"pid":(\d+)', (tmp_path / "out/events.jsonl").read_text()))
    assert len(pids) == 3 and not any(Path(f"/proc/{pid}").exists() for pid in pids)


CENTRES = [np.array([k, 2e-3 * k]) for k in range(4)]
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]


def hyperbola(centre, numpy=np):
    return lambda x: numpy.sum(numpy.sqrt(1 + ((x - centre) / numpy.array([1, 1e-3])) ** 2))


def with_gradient(centre):
    def function(x):
        offset = (x - centre) / [1, 1e-3]
        return np.sqrt(1 + offset**2).sum(), offset / np.sqrt(1 + offset**2) / [1, 1e-3]

    return function


@pytest.mark.parametrize("make", [hyperbola, with_gradient])
def test_minimize_supplies_the_derivatives_that_a_function_lacks(make):
    result = dnewton.minimize([make(centre) for centre in CENTRES], RING, [5, 0], log={"every": 1})
    np.testing.assert_allclose(result.x, [1.5, 3e-3], rtol=1e-7)
    assert result.mixing == "momentum" and result.total_rounds > result.rounds
    history = result.history
    assert list(history[history.node == "2"]["round"]) == list(range(1, result.rounds + 1))
    assert history.residual.iloc[-1] < 1e-8 and history.groupby("node").bytes.is_monotonic_increasing.all()
    last = history.groupby("node").last()
    np.testing.assert_allclose(np.stack(last.x), [result.x] * len(CENTRES), rtol=1e-6)
    assert last.objective.sum() == pytest.approx(result.objective, rel=1e-6)


def test_minimize_differentiates_with_jax_on_request():
    import jax.numpy

    functions = [hyperbola(centre, jax.numpy) for centre in CENTRES]
    result = dnewton.minimize(functions, RING, [5, 0], derivatives="jax")
    np.testing.assert_allclose(result.x, [1.5, 3e-3], rtol=1e-9)


def test_minimize_takes_a_weight_matrix_and_a_start_for_each_node():
    weights = 0.5 * np.eye(4) + 0.5 * np.roll(np.eye(4), 1, axis=1)
    functions = [with_gradient(centre) for centre in CENTRES]
    for starts in (CENTRES, dict(enumerate(CENTRES))):
        result = dnewton.minimize(functions, weights, starts)
        np.testing.assert_allclose(result.x, [1.5, 3e-3], rtol=1e-7)
        assert result.raw["lambda2"] == pytest.approx({"re": 0.5, "im": 0.5})
    # After one round of the paper's warm-up, each node is still at its own start.
    with pytest.raises(dnewton.ConvergenceError) as cut_short:
        dnewton.minimize(functions, weights, CENTRES, max_rounds=1)
    np.testing.assert_array_equal([node["x"] for node in cut_short.value.result.raw["nodes"]], CENTRES)


def test_a_matrix_is_one_start_for_a_function_of_all_its_entries():
    functions = [lambda x, c=c: ((x - c) @ (x - c), 2 * (x - c), 2 * np.eye(4)) for c in (1, 3)]
    np.testing.assert_allclose(dnewton.minimize(functions, [(0, 1)], np.zeros((2, 2))).x, [2] * 4)


def test_functions_that_touch_few_of_many_parameters():
    import scipy.sparse
    import scipy.sparse.linalg

    # A noisy signal of 3,000 points, smoothed by three nodes that share their ends.
    signal = np.sin(np.arange(3001) / 50) + np.random.default_rng(1).normal(size=3001)
    touches = [list(range(first, first + 1001)) for first in (0, 1000, 2000)]
    differences = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(1000, 1001))
    hessian = scipy.sparse.eye_array(1001) + 100 * differences.T @ differences

    def stretch(own):
        return lambda x: (x @ hessian @ x / 2 - own @ x, hessian @ x - own, hessian)

    functions = [stretch(signal[places]) for places in touches]
    result = dnewton.minimize(functions, [(0, 1), (1, 2)], np.zeros(3001), touches=touches)
    picks = [scipy.sparse.eye_array(3001, format="csr")[places] for places in touches]
    pooled = sum(pick.T @ hessian @ pick for pick in picks)
    expected = scipy.sparse.linalg.spsolve(pooled.tocsc(), sum(pick.T @ pick @ signal for pick in picks))
    np.testing.assert_allclose(result.x, expected, atol=1e-10)
    np.testing.assert_allclose(result.bse, np.sqrt(np.diag(np.linalg.inv(pooled.toarray()))), rtol=1e-8)
    with pytest.raises(dnewton.InputError, match=r"no function touches x\[3001\]"):
        dnewton.minimize(functions, [(0, 1), (1, 2)], np.zeros(3002), touches=touches)


def test_indexed_parameters_come_from_frames():
    pairs = pd.DataFrame({"node": ["a", "b", "b"], "peer": ["b", "c", "a"], "rise": [1.0, 2.0, -2.0]})
    problem = {"residual": "h[peer] - h[node] - rise", "fixed": {"h[a]": 0}}
    rough = pd.DataFrame({"node": ["a", "b", "c"], "h": [0, 1, 2]})
    result = dnewton.fit(data=pairs, node_column="node", kind="formula", starts=rough, **problem)
    assert result.params.to_dict() == pytest.approx({"h[a]": 0, "h[b]": 1.5, "h[c]": 3.5})
    assert len(result.largest_residuals) == 2


def test_jax_functions_keep_double_precision_and_may_branch():
    import jax.numpy as jnp

    def smooth(x):
        return jnp.sum(jnp.exp(x) - jnp.array([2.0, 3, 4]) * x)

    def branching(x):
        return jnp.sum((x - 1) ** 2) if x[0] > -5 else jnp.sum(x**4)

    for function, derivatives, x in ((smooth, "differences", np.log([2, 3, 4])), (branching, "jax", 1)):
        result = dnewton.minimize(
            [function] * 2, [(0, 1)], [0, 0, 0], derivatives=derivatives, progress=False
        )
        assert result.x == pytest.approx(x, rel=1e-7)


def test_a_sparse_hessian_is_symmetric_or_one_triangle():
    hessian, slopes = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 2]]), np.array([1.0, 2, 3])

    def solve(given):
        functions = [lambda x: (x @ hessian @ x / 2 - slopes @ x, hessian @ x - slopes, given)] * 2
        return dnewton.minimize(functions, [(0, 1)], [0, 0, 0], touches=[[0, 1, 2]] * 2, progress=False)

    for form in (scipy.sparse.csr_array, scipy.sparse.triu, scipy.sparse.tril):
        assert solve(form(hessian)).bse.to_numpy() == pytest.approx(
            np.diag(np.linalg.inv(2 * hessian)) ** 0.5
        )
    with pytest.raises(dnewton.NodeError, match="not symmetric"):
        solve(scipy.sparse.csr_array(hessian + np.triu(hessian, 1)))
