//! The keys that several statistical kinds share.

use dnewton_interface::key::{Form, Key, Type};
use dnewton_interface::keys::{SUBSET, WEIGHT};

/// For a kind whose columns `model` names.
pub(crate) const TERMS: &[Key] = &[MODEL, SUBSET, CATEGORICAL, BASELINE, LEVELS];
/// For a kind that also has a linear predictor.
pub(crate) const PREDICTOR: &[Key] = &[WEIGHT, OFFSET, ERRORS, CLUSTER, PROPENSITY, ESTIMAND];
/// For a kind that can do without `model`.
pub(crate) const COLUMNS: &[Key] = &[RESPONSE, FEATURES, INTERCEPT];

pub(crate) const MODEL: Key = Key::new(
    "problem.model",
    Type::TEXT,
    "The model in R's notation, as below.",
)
.plain();
pub(crate) const CATEGORICAL: Key = Key::new(
    "problem.categorical",
    Type::NAMES,
    "Numeric columns to treat as categories. Columns of words are so already.",
)
.plain();
pub(crate) const BASELINE: Key = Key::new(
    "problem.baseline",
    Type::new(
        Form::Table(&Form::Cell),
        "a table of levels, such as { cp = 4 }",
    ),
    "Each category's reference level.",
)
.default_in_words("the lowest")
.plain();
pub(crate) const LEVELS: Key = Key::new(
    "problem.levels",
    Type::new(
        Form::Table(&Form::CELLS),
        "a table of lists, such as { dose = [\"low\", \"high\"] }",
    ),
    "Each category's levels in order. Others follow them, with a notice.",
)
.plain();

pub(crate) const RESPONSE: Key = Key::new(
    "problem.response",
    Type::TEXT,
    "Instead of `model`: the response's column. In a LIBSVM file it is `label` by default.",
)
.plain();
pub(crate) const FEATURES: Key = Key::new(
    "problem.features",
    Type::NAMES,
    "Instead of `model`: the predictors' columns.",
)
.default_in_words("every other column")
.plain();
pub(crate) const INTERCEPT: Key = Key::new(
    "problem.intercept",
    Type::FLAG,
    "Instead of `model`: whether there is an intercept.",
)
.default("true")
.plain();

pub(crate) const OFFSET: Key = Key::new(
    "problem.offset",
    Type::TEXT,
    "A column added to the linear predictor, such as log exposure.",
);
pub(crate) const ERRORS: Key = Key::new("problem.errors", Type::choice(|| vec!["model", "dispersion", "robust"]),
    "How the [standard errors](#standard-errors) are computed. With `cluster` or `propensity` they are `robust`.").default("model").plain();
pub(crate) const CLUSTER: Key = Key::new(
    "problem.cluster",
    Type::TEXT,
    "The column whose values are the clusters of robust [standard errors](#standard-errors).",
)
.plain();
pub(crate) const PROPENSITY: Key = Key::new("problem.propensity", Type::TEXT,
    "A model of the treatment, such as `arm ~ age + sex`, by which the rows are weighted. See [Analyses](analyses.md).").plain();
pub(crate) const ESTIMAND: Key = Key::new(
    "problem.estimand",
    Type::choice(|| vec!["ate", "att", "ato"]),
    "With `propensity`: the effect among everyone, among the treated, or where the arms overlap.",
)
.default("ate")
.plain();

pub(crate) const EVENT: Key = Key::new("problem.event", Type::new(Form::Cell, "one of the response's values"),
    "The value of a logistic response or of a status that counts as 1. A status other than 0 and 1, 1 and 2, or TRUE and FALSE needs it, and all its other values then count as censored. The summary always names it.")
    .default_in_words("the higher: `yes` over `no`, 2 over 1").plain();
pub(crate) const TIME_STEP: Key = Key::new("problem.time_step", Type::POSITIVE,
    "Times are rounded up to its multiples. Curves and a common baseline hazard need it. See [Analyses](analyses.md).").plain();
pub(crate) const TIMES: Key = Key::new(
    "problem.times",
    Type::new(
        Form::List(&Type::NOT_NEGATIVE.form),
        "a list of times, such as [12, 24]",
    ),
    "The times at which the table reports each curve. See [Analyses](analyses.md#survival).",
)
.default_in_words("every time at which someone leaves")
.plain();
