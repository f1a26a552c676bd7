//! The list of kinds.

use crate::interface::kind::Kind;
use crate::statistics::{cox, regression};
use crate::{external, formula, locating};

pub(crate) const KINDS: [Kind; 9] = [
    locating::SQUARED,
    locating::PLAIN,
    regression::LINEAR,
    regression::LOGISTIC,
    regression::POISSON,
    regression::NEGATIVE_BINOMIAL,
    cox::COX,
    formula::FORMULA,
    external::EXTERNAL,
];

pub fn names() -> [&'static str; KINDS.len()] {
    KINDS.map(|kind| kind.name)
}
