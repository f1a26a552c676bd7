//! The list of kinds.

use dnewton_interface::kind::Kind;

pub(crate) const KINDS: &[Kind] = &[
    dnewton_locating::SQUARED,
    dnewton_locating::PLAIN,
    dnewton_locating::ARRIVAL,
    dnewton_statistics::regression::LINEAR,
    dnewton_statistics::regression::LOGISTIC,
    dnewton_statistics::regression::POISSON,
    dnewton_statistics::negative_binomial::KIND,
    dnewton_statistics::cox::COX,
    dnewton_statistics::kaplan_meier::KAPLAN_MEIER,
    dnewton_statistics::describe::DESCRIBE,
    dnewton_formula::FORMULA,
    dnewton_external::EXTERNAL,
];

pub fn names() -> [&'static str; KINDS.len()] {
    std::array::from_fn(|place| KINDS[place].name)
}
