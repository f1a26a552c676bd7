//! The keys that turn one regression into several fits.

use crate::design::RegressionModel;
use crate::keys::{IMPUTE, SUBGROUPS};
use crate::{imputation, subgroups};
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::kind::Model;

pub(crate) fn read(document: &Document, model: RegressionModel) -> Result<Box<dyn Model>> {
    if document.has(IMPUTE.path) {
        imputation::read(document, model)
    } else if document.has(SUBGROUPS.path) {
        subgroups::read(document, model)
    } else {
        Ok(Box::new(model))
    }
}
