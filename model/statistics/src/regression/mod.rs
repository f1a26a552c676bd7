//! Linear, logistic and Poisson regression.

pub mod elementary;
mod family;
mod mixed;
mod model;
mod objective;
mod recipe;
mod response;

pub use family::Family;
pub(crate) use family::entropy;
pub(crate) use model::read_terms;
pub use objective::Regression;
pub(crate) use recipe::RegressionFit;
pub(crate) use response::Glm;

use super::design;
use dnewton_interface::kind::Kind;
use dnewton_interface::robust;
use model::read;

pub(crate) const KEYS: &[&str] = &["response", "features", "intercept"];

pub const LINEAR: Kind = Kind {
    name: "linear",
    keys: &[KEYS, design::KEYS, robust::KEYS],
    read: |document, common| read(document, common, Family::Linear),
};
pub const LOGISTIC: Kind = Kind {
    name: "logistic",
    keys: &[KEYS, design::KEYS, &["event"]],
    read: |document, common| read(document, common, Family::Logistic),
};
pub const POISSON: Kind = Kind {
    name: "poisson",
    keys: &[KEYS, design::KEYS],
    read: |document, common| read(document, common, Family::Poisson),
};
