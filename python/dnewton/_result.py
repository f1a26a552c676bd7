"""A run's result, in the shapes that statsmodels has."""

import html
import io
import json
import os
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _binary, _files
from ._errors import InputError
from ._workspace import workspace

HISTORY = ["node", "round", "residual", "step", "bytes", "objective", "x"]


class Summary(str):
    """Text that a prompt or a notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def read_texts(table: str) -> "pd.DataFrame":
    return pd.read_csv(io.StringIO(table), dtype=object, na_filter=False)


def as_floats(texts: "pd.Series") -> "pd.Series":
    """To the bit, which not every pandas does by itself."""
    return pd.Series([float(text or "nan") for text in texts], dtype=float)


def unguarded(texts: "pd.Series") -> "pd.Series":
    """The file guards a spreadsheet against texts that look like formulas."""
    return texts.str.replace(r"^'(?=[=+\-@\t\r])", "", regex=True)


def own_column(name: str, taken: set[str]) -> str:
    """A column of `estimates.csv` makes way for a label or a parameter of its name."""
    while name in taken:
        name += "_"
    return name


def as_labels(texts: "pd.Series") -> "pd.Series":
    """Numbers, if that loses no spelling."""
    labels = unguarded(texts)
    numbers = pd.to_numeric(labels, errors="coerce")
    return numbers if numbers.notna().all() and (numbers.astype(str) == labels).all() else labels


def as_frame(rows: list[dict[str, Any]] | None) -> "pd.DataFrame | None":
    """A figure that is null becomes NaN."""
    if not rows:
        return None
    frame = pd.DataFrame(rows)
    figures = frame.columns.difference(["variable", "level", "group"])
    return frame.astype({name: float for name in figures if frame[name].isna().any()})


def read_rounds(path: Path, run: str | None) -> list[str]:
    """The lines that log a round of this run. They are parsed only if somebody asks."""
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return [line for line in lines if '"event":"round"' in line and f'"run":"{run}"' in line]


class Result:
    """`raw` holds all of `result.json`. With `by` or a track, `estimates` has one row for each answer."""

    def __init__(self, folder: Path, text: str) -> None:
        self.raw: dict[str, Any] = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        self.status: str = self.raw["status"]
        self.message: str = self.raw["message"]
        self.notices: list[str] = self.raw["notices"]
        self.rounds: int = self.raw["rounds"]
        self.x: NDArray[np.float64] = np.array(self.raw["x"], dtype=float)
        self.objective: float | None = self.raw["objective"]
        self.nobs: int | None = self.raw["rows_used"]
        self.events: int | None = self.raw.get("events")
        self.rows_dropped: int | None = self.raw.get("rows_dropped")
        self.exclusions: list[dict[str, Any]] = self.raw.get("exclusions", [])
        self.log_rank: dict[str, float] | None = self.raw.get("log_rank")
        self.chi_square: dict[str, float] | None = self.raw.get("chi_square")
        self.undetermined: list[str] | None = self.raw.get("undetermined")
        fit = self.raw["fit"] or {}
        self.llf: float | None = fit.get("log_likelihood")
        self.deviance: float | None = fit.get("deviance")
        self.null_deviance: float | None = fit.get("null_deviance")
        self.aic: float | None = fit.get("aic")
        self.rsquared: float | None = fit.get("r_squared")
        self.estimates = self._read_estimates(folder / "estimates.csv")
        self.total_rounds: int | None = self.raw.get("total_rounds")
        self.mixing: str | None = self.raw.get("mixing")
        self._events = read_rounds(folder / "events.jsonl", self.raw["run"])
        self._text = text.strip() or f"{self.status}: {self.message}"

    def _read_estimates(self, path: Path) -> "pd.DataFrame | None":
        problem = self.raw["problem"] or {}
        by = "bus" if problem.get("kind") == "grid" and "track" in problem else problem.get("by") or []
        if not path.exists() or not (by or "track" in problem):
            return None
        frame = read_texts(path.read_text(encoding="utf-8"))
        labels = [by] if isinstance(by, str) else by
        frame.columns = unguarded(frame.columns.to_series()).tolist()
        texts = [own_column(name, {*labels, *self.raw["names"]}) for name in ("status", "message")]
        for name in frame.columns:
            if name in labels:
                frame[name] = as_labels(frame[name])
            elif name not in texts:
                frame[name] = as_floats(frame[name])
        return frame

    def _series(self, values: list[float | None] | None) -> "pd.Series":
        return pd.Series(values or np.nan, index=self.raw["names"], dtype=float)

    def _inference(self, field: str) -> "pd.Series":
        return self._series((self.raw["inference"] or {}).get(field))

    @property
    def history(self) -> "pd.DataFrame":
        """One row for each node and logged round. `log={"every": 1}` logs them all.

        `x` is the node's point, and `objective` is its own function there.
        """
        events = pd.DataFrame(map(json.loads, self._events), columns=HISTORY)
        events["x"] = events["x"].map(np.array, na_action="ignore")
        return events.sort_values(["round", "node"], ignore_index=True)

    def _by_term(self, field: str) -> "pd.DataFrame | None":
        rows = self.raw.get(field)
        return pd.DataFrame(rows).set_index("term") if rows else None

    @property
    def table(self) -> "pd.DataFrame | None":
        """A description or curves, as in `table.csv`. NaN where a policy hides a figure."""
        return as_frame(self.raw.get("table"))

    @property
    def totals(self) -> "pd.DataFrame | None":
        """The Total column of a description that has several groups."""
        return as_frame(self.raw.get("totals"))

    @property
    def subgroups(self) -> "pd.DataFrame | None":
        """The coefficient of the model's first term in each subgroup, and the test of interaction."""
        return as_frame(self.raw.get("subgroups"))

    @property
    def validation(self) -> dict[str, Any] | None:
        """`auc`, `brier` and the rest, with `calibration` and `sites` as frames."""
        if not (figures := self.raw.get("validation")):
            return None
        return {**figures, **{name: as_frame(figures[name]) for name in ("calibration", "sites")}}

    @property
    def imputation(self) -> "pd.DataFrame | None":
        """With `impute`: each parameter's fraction of missing information, and its degrees of freedom."""
        return self._by_term("imputation")

    @property
    def medians(self) -> "pd.DataFrame | None":
        """Each curve's median survival time with its interval. NaN where the curve does not fall so far."""
        rows = self.raw.get("medians")
        return pd.DataFrame(rows).set_index("group").astype(float) if rows else None

    @property
    def term_tests(self) -> "pd.DataFrame | None":
        """The Wald test of each term that has several parameters."""
        return self._by_term("term_tests")

    @property
    def proportional_hazards(self) -> "pd.DataFrame | None":
        return self._by_term("proportional_hazards")

    @property
    def balance(self) -> "pd.DataFrame | None":
        """With `propensity`: each standardised difference between the arms, before and after weighting."""
        return self._by_term("balance")

    @property
    def largest_residuals(self) -> "pd.DataFrame | None":
        """With indexed parameters: the rows that fit worst."""
        rows = self.raw.get("largest_residuals")
        return pd.DataFrame(rows) if rows else None

    @property
    def params(self) -> "pd.Series":
        """NaN where the data do not determine one."""
        params = self._series(self.raw["x"])
        return params.mask(params.index.isin(self.undetermined or []))

    @property
    def bse(self) -> "pd.Series":
        """Standard errors. NaN where they do not apply."""
        return self._series(self.raw["std_err"])

    @property
    def tvalues(self) -> "pd.Series":
        return self._inference("statistic")

    @property
    def pvalues(self) -> "pd.Series":
        return self._inference("p")

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """The bounds, in columns 0 and 1. Under a t test, any level but 95% needs SciPy."""
        if alpha == 0.05:
            return pd.DataFrame({0: self._inference("lower_95"), 1: self._inference("upper_95")})
        reach = NormalDist().inv_cdf(1 - alpha / 2)
        if freedom := (self.raw["inference"] or {}).get("degrees_of_freedom"):
            from scipy.stats import t

            own = self.imputation
            reach = t.ppf(1 - alpha / 2, freedom if own is None else own["degrees_of_freedom"])
        return pd.DataFrame({0: self.params - reach * self.bse, 1: self.params + reach * self.bse})

    def cov_params(self) -> "pd.DataFrame":
        names = self.raw["names"]
        return pd.DataFrame(self.raw["covariance"] or np.nan, index=names, columns=names, dtype=float)

    def get_prediction(self, data: _files.Frame, time: float | None = None) -> "pd.DataFrame":
        """Each row's prediction, with its standard error and interval. `data` is a frame or a path.

        With `time`, which must be among the `times` of a Cox fit, it is the risk of an event by then.
        """
        with workspace() as space:
            folder, name, fit = space.path, str(space.path), self.raw
            if isinstance(data, str | os.PathLike):
                path, options = Path(data), []
                # How a frame was written out says nothing of the user's own file.
                if fit["problem"].get("data") == "frame":
                    kept = {
                        key: value for key, value in fit["problem"].items() if key not in _files.TABLE_KEYS
                    }
                    fit = {**fit, "problem": kept}
            else:
                _files.write_table(data, path := folder / "frame")
                fit = {**fit, "problem": {**fit["problem"], **_files.TABLE_KEYS}}
                options = ["--decimal", "."]
            if time is not None:
                options.append(f"--time={time}")
            (folder / "result.json").write_text(json.dumps(fit), encoding="utf-8")
            code, printed, log = _binary.call(
                ["predict", name, "--data", str(path.absolute()), *options], space
            )
        if code != 0:
            raise InputError(space.without_path(log.strip().removeprefix("error: ")))
        frame = read_texts(printed).drop(columns="line").apply(as_floats)
        return frame.set_axis(data.index) if isinstance(data, pd.DataFrame) else frame

    def predict(self, data: _files.Frame, time: float | None = None) -> "pd.Series":
        """Each row's mean, probability, rate, hazard ratio, or risk by `time`. NaN for a missing value."""
        return self.get_prediction(data, time)["prediction"]

    def summary(self) -> Summary:
        """What `dnewton run` prints."""
        return Summary(self._text)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._text)}</pre>"
