//! Linear, logistic and Poisson regression.

pub mod elementary;
mod family;
mod firth;
mod mixed;
mod model;
mod objective;
mod recipe;
mod response;
mod validation;

pub use family::Family;
pub(crate) use family::entropy;
pub(crate) use model::read_terms;
pub use objective::Regression;
pub(crate) use recipe::RegressionFit;
pub(crate) use response::Glm;

use crate::keys;
use dnewton_interface::keys::FITTING;
use dnewton_interface::kind::Kind;
use dnewton_interface::robust;
use model::read;

pub const LINEAR: Kind = Kind {
    name: "linear",
    keys: &[
        FITTING,
        keys::TERMS,
        keys::COLUMNS,
        keys::PREDICTOR,
        &robust::KEYS,
        &[keys::REML],
    ],
    read: |document, common| read(document, common, Family::Linear),
};
pub const LOGISTIC: Kind = Kind {
    name: "logistic",
    keys: &[
        FITTING,
        keys::TERMS,
        keys::COLUMNS,
        keys::PREDICTOR,
        &[keys::EVENT, keys::FIRTH, keys::VALIDATE],
    ],
    read: |document, common| read(document, common, Family::Logistic),
};
pub const POISSON: Kind = Kind {
    name: "poisson",
    keys: &[FITTING, keys::TERMS, keys::COLUMNS, keys::PREDICTOR],
    read: |document, common| read(document, common, Family::Poisson),
};
