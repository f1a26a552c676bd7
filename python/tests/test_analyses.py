"""The analyses of a paper, as frames."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import dnewton

FIXTURES = Path(__file__).parents[2] / "tests/fixtures/r"
ROWS = pd.read_csv(FIXTURES / "outcomes.csv")


def fit(model, rows=ROWS, **keys):
    return dnewton.fit(model, rows, node_column="site", progress=False, **keys)


def test_an_ordered_category_is_an_ordinal_response():
    rows = ROWS.assign(grade=pd.Categorical(ROWS.grade, ["none", "mild", "moderate", "severe"], ordered=True))
    names = fit("grade ~ arm", rows, kind="ordinal").params.index
    assert list(names) == ["arm=drug", "none|mild", "mild|moderate", "moderate|severe"]


def test_incidence_and_totals():
    curves = fit("Surv(days, cause) ~ 1", kind="cumulative-incidence", time_step=1, times=[90]).table
    # Nobody is censored before day 100.
    np.testing.assert_allclose(
        curves.incidence, [((ROWS.days <= 90) & (ROWS.cause == k)).mean() for k in (1, 2)]
    )
    totals = fit("arm ~ decades", kind="describe", derive={"decades": "age / 10"}).totals
    np.testing.assert_allclose(totals[["n", "mean"]], [[len(ROWS), ROWS.age.mean() / 10]])


def test_subgroups_and_validation():
    subgroups = fit("score ~ arm", subgroups=["sex"]).subgroups.set_index("level")
    pooled = smf.ols("score ~ arm * sex", ROWS).fit()
    np.testing.assert_allclose(subgroups.estimate["f"], pooled.params["arm[T.drug]"])
    np.testing.assert_allclose(subgroups.p_interaction, pooled.pvalues["arm[T.drug]:sex[T.m]"])

    validated = fit("relapse ~ age", kind="logistic", validate=True)
    np.testing.assert_allclose(
        validated.validation["brier"], ((validated.predict(ROWS) - ROWS.relapse) ** 2).mean()
    )
    assert list(validated.validation["sites"].site) == ["a", "b", "c", "d"]
    assert validated.validation["calibration"].events.sum() == ROWS.relapse.sum()


def test_each_imputed_parameter_has_its_own_degrees_of_freedom():
    imputed = fit("score ~ arm + log(crp_seen)", impute=10)
    assert imputed.nobs == len(ROWS)
    assert imputed.imputation.fmi["log(crp_seen)"] > imputed.imputation.fmi["arm=drug"]
    np.testing.assert_allclose(imputed.conf_int(0.05 + 1e-12), imputed.conf_int())


def test_absolute_risk_is_that_of_r():
    case = json.loads((FIXTURES / "risks.json").read_text())["plain"]
    result = fit(**case["problem"])
    risks = result.get_prediction(ROWS.head(5), time=360)
    assert result.events == (ROWS.cause == 1).sum()
    for field in ("prediction", "std_err", "lower_95", "upper_95"):
        np.testing.assert_allclose(risks[field], case["risks"]["360"][field], rtol=1e-5)
    assert result.predict(ROWS.head(5), time=360).equals(risks.prediction)
