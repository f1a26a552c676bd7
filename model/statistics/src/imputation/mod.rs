//! `impute`: multiple imputation of the predictors' missing values, by chained equations.
//!
//! The model of each incomplete predictor is fitted to the rows of all sites. Its coefficients are drawn
//! from a stream that all sites share, and the cells from a stream that each site keeps. The imputed
//! cells reach the model of the outcome as further columns of its table, and never leave the site.

mod chain;
mod conditional;
mod draws;
mod gaps;
mod model;
mod outcome;
mod recipe;
mod rubin;
mod targets;

use crate::design::RegressionModel;
use crate::keys::IMPUTE;
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::kind::Model;

pub(crate) fn read(document: &Document, mut complete: RegressionModel) -> Result<Box<dyn Model>> {
    let idle = ["by", "subgroups", "propensity", "l1", "l2"];
    document.forbid("problem", &idle, "with `impute`")?;
    complete.specification.takes_penalty = false;
    let mut with_gaps = complete.clone();
    with_gaps.specification.keeps_gaps = true;
    Ok(Box::new(model::ImputedModel {
        complete,
        with_gaps,
        imputations: document.or_default(&IMPUTE)?,
    }))
}
