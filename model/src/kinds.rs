//! The list of kinds.

use crate::interface::kind::Kind;
use crate::statistics::{cox, regression};
use crate::statistics::{describe, kaplan_meier};
use crate::{external, formula, locating};

pub(crate) const KINDS: [Kind; 12] = [
    locating::SQUARED,
    locating::PLAIN,
    locating::ARRIVAL,
    regression::LINEAR,
    regression::LOGISTIC,
    regression::POISSON,
    regression::NEGATIVE_BINOMIAL,
    cox::COX,
    kaplan_meier::KAPLAN_MEIER,
    describe::DESCRIBE,
    formula::FORMULA,
    external::EXTERNAL,
];

pub fn names() -> [&'static str; KINDS.len()] {
    KINDS.map(|kind| kind.name)
}
