//! The keys that several statistical kinds share.

use dnewton_interface::key::{Form, Key, Type};
use dnewton_interface::keys::{SUBSET, WEIGHT};
use std::ops::Bound::Included;

/// For a kind whose columns `model` names.
pub(crate) const TERMS: &[Key] = &[MODEL, SUBSET, DERIVE, CATEGORICAL, BASELINE, LEVELS];
/// For a kind that also has a linear predictor.
pub(crate) const PREDICTOR: &[Key] = &[
    WEIGHT, OFFSET, ERRORS, CLUSTER, PROPENSITY, ESTIMAND, SUBGROUPS, IMPUTE,
];
/// For a kind that can do without `model`.
pub(crate) const COLUMNS: &[Key] = &[RESPONSE, FEATURES, INTERCEPT];

pub(crate) const MODEL: Key = Key::new(
    "problem.model",
    Type::TEXT,
    "The model in R's notation, as below.",
)
.plain();
pub(crate) const DERIVE: Key = Key::new(
    "problem.derive",
    Type::new(
        Form::Table(&Form::Text),
        "a table of formulas, such as { bmi = \"weight / height^2\" }",
    ),
    "New columns, each computed by a [formula](#formulas). See [Statistical analyses](analyses.md#derived-columns).",
);
pub(crate) const CATEGORICAL: Key = Key::new(
    "problem.categorical",
    Type::NAMES,
    "Numeric columns to treat as categories. Columns of words are always categories.",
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
    "The order of each category's levels. Levels that are not listed come last, with a notice.",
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
    "A model of the treatment, such as `arm ~ age + sex`, by which the rows are weighted. See [Statistical analyses](analyses.md).").plain();
pub(crate) const ESTIMAND: Key = Key::new(
    "problem.estimand",
    Type::choice(|| vec!["ate", "att", "ato"]),
    "With `propensity`: the effect among everyone, among the treated, or where the arms overlap.",
)
.default("ate")
.plain();
pub(crate) const SUBGROUPS: Key = Key::new("problem.subgroups", Type::NAMES,
    "Columns or terms. The result has the effect of the model's first term in each of their levels, and the test of interaction. See [Statistical analyses](analyses.md#subgroups).").plain();
pub(crate) const IMPUTE: Key = Key::new(
    "problem.impute",
    Type::new(
        Form::Whole(Included(2.0), Included(200.0)),
        "a whole number from 2 to 200",
    ),
    "The number of imputations of the predictors' missing values. See [Statistical analyses](analyses.md#multiple-imputation).",
);
pub(crate) const FIRTH: Key = Key::new("problem.firth", Type::FLAG,
    "Whether to apply [Firth's correction](analyses.md#firths-correction), which gives finite estimates under separation.").default("false").plain();
pub(crate) const REML: Key = Key::new("problem.reml", Type::FLAG,
    "Whether [random effects](analyses.md#random-effects) are fitted by restricted maximum likelihood.").default("false").plain();
pub(crate) const VALIDATE: Key = Key::new("problem.validate", Type::FLAG,
    "Whether to report the AUC, the Brier score and the calibration, also with each site left out. See [Statistical analyses](analyses.md#validation).").default("false");

pub(crate) const EVENT: Key = Key::new("problem.event", Type::new(Form::Cell, "one of the response's values"),
    "The value of a logistic response or of a status that counts as 1. A status other than 0 and 1, 1 and 2, or TRUE and FALSE needs it, and all its other values then count as censored. The summary always names it.")
    .default_in_words("the higher: `yes` over `no`, 2 over 1").plain();
pub(crate) const TIME_STEP: Key = Key::new("problem.time_step", Type::POSITIVE,
    "Times are rounded up to its multiples. Curves and a common baseline hazard need it. See [Statistical analyses](analyses.md).").plain();
pub(crate) const TIMES: Key = Key::new(
    "problem.times",
    Type::new(
        Form::List(&Type::NOT_NEGATIVE.form),
        "a list of times, such as [12, 24]",
    ),
    "The times at which the table reports each curve. See [Statistical analyses](analyses.md#survival).",
)
.default_in_words("every time at which someone leaves")
.plain();
