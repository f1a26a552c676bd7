//! The list of kinds.

use dnewton_interface::kind::Kind;
use dnewton_statistics::{cox, regression};
use dnewton_statistics::{describe, kaplan_meier};
use {dnewton_external as external, dnewton_formula as formula, dnewton_locating as locating};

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
