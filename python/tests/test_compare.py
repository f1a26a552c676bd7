import numpy as np
import pytest

import dnewton


def test_compare_gives_the_curves_of_the_case_study_under_loss(tmp_path):
    curves = dnewton.compare(
        algorithms=["newton"],
        mixings=["momentum", "neighbors", "exact"],
        topology="ring",
        nodes=6,
        beta=None,
        packet_loss=0.2,
        out=tmp_path,
    )
    assert list(curves.columns) == ["variant", "round", "error", "disagreement", "bytes"]
    last = curves.groupby("variant").error.last()
    assert last["newton, momentum"] < 1e-8 and last["newton, adaptive"] > 1e-5
    assert [variant["status"] == "converged" for variant in curves.attrs["variants"]] == [True, False]
    assert "packet_loss" in curves.attrs["skipped"][0]
    assert (tmp_path / "compare-bytes.svg").exists()


def test_compare_takes_functions():
    centres = np.array([[0.0, 0.0], [3.0, 0.0], [0.0, 6.0]])
    functions = [lambda x, c=c: ((x - c) @ (x - c), 2 * (x - c), 2 * np.eye(2)) for c in centres]
    curves = dnewton.compare(functions, [(0, 1), (1, 2)], [5, 5], algorithms="ra-nrc", steps=[0.2, 0.4])
    np.testing.assert_allclose(curves.attrs["minimiser"], centres.mean(axis=0))
    assert list(curves.groupby("variant").error.last() < 1e-7) == [True, True]
    with pytest.raises(dnewton.InputError, match="graph"):
        dnewton.compare(functions)


def test_compare_takes_a_scenario_and_names_a_wrong_key():
    scenario = {"network": {"nodes": 4}, "problem": {"kind": "squared-range"}}
    assert set(dnewton.compare(scenario, mixings=["exact"]).variant) == {"newton, exact"}
    with pytest.raises(dnewton.InputError, match="packet_loss"):
        dnewton.compare(scenario, packet_loss=2)
