//! The keys of a grid.

use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::key::{Form, Key, Type};

pub(crate) const CASE: Key = Key::new(
    "problem.case",
    Type::new(Form::Either(&[Form::File, Form::Table(&Form::Text)]), Type::FILE.words),
    "A [MATPOWER case file](grids.md#the-case-file), also in gzip. Only the coordinator reads it, and a result holds its digest.",
)
.required();
pub(crate) const AREAS: Key = Key::new(
    "problem.areas",
    Type::FILE,
    "A table with the columns `bus` and `area`. Each area is a node, and by default areas that share a branch are linked.",
)
.default_in_words("the case's own areas");
pub(crate) const ZERO_INJECTIONS: Key = Key::new(
    "problem.zero_injections",
    Type::FLAG,
    "Holds the injection at exactly 0 at each bus that has no load, no generator in service and no injection meter.",
)
.default("true");
pub(crate) const BAD_DATA: Key = Key::new(
    "problem.bad_data",
    Type::POSITIVE,
    "Removes meters, the worst first, while a normalised residual is above this. Without it, bad meters are only named.",
);
pub(crate) const STANDARD_ERRORS: Key = Key::new(
    "problem.standard_errors",
    Type::FLAG,
    "If false, a snapshot is quicker, and has no standard errors and no normalised residuals.",
)
.default("true");
pub(crate) const HOLD: Key = Key::new(
    "track.hold",
    Type::POSITIVE,
    "The number of seconds for which a meter's last reading is still used.",
)
.default_in_words("one window");

/// How each snapshot is estimated.
#[derive(Clone, Copy)]
pub(crate) struct Options {
    pub has_zero_injections: bool,
    pub has_errors: bool,
    pub bad_data: Option<f64>,
}

impl Options {
    pub fn read(document: &Document) -> Result<Self> {
        let has_errors = document.or_default::<bool>(&STANDARD_ERRORS)?;
        if !has_errors {
            document.forbid("problem", &[BAD_DATA.name()], "without standard errors")?;
        }
        Ok(Self {
            has_zero_injections: document.or_default(&ZERO_INJECTIONS)?,
            has_errors,
            bad_data: document.read(&BAD_DATA)?,
        })
    }
}
