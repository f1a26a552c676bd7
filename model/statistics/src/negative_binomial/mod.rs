//! Negative binomial regression: counts with the variance μ + α μ².

mod likelihood;
mod recipe;

use crate::design::{CodedTerms, Errors, Outcome, RegressionFamily, Scan, Specification};
use crate::regression::{self, Family, Glm, RegressionFit};
use crate::{keys, variants};
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::keys::FITTING;
use dnewton_interface::kind::{Fit, Kind, Model};
use dnewton_interface::settings::{Common, Traits};
use dnewton_solver::shape::Shape;

pub const KIND: Kind = Kind {
    name: "negative-binomial",
    keys: &[FITTING, keys::TERMS, keys::COLUMNS, keys::PREDICTOR],
    read,
};

/// The model with α = 0, which has the same response and the same mean.
const POISSON: Glm = Glm::plain(Family::Poisson);

struct NegativeBinomial;

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let specification = regression::read_terms(document, common, Family::Poisson)?;
    if specification.named.random.is_some() {
        return Err(document.error(
            "problem.model",
            "has a random effect, which needs kind = \"poisson\" for counts",
        ));
    } else if specification.errors == Errors::Dispersion {
        document.forbid(
            "problem",
            &["errors"],
            "as \"dispersion\" with this `kind`, which estimates its own",
        )?;
    }
    variants::read(document, NegativeBinomial.with_terms(specification))
}

impl RegressionFamily for NegativeBinomial {
    fn survey(&self, scan: &mut Scan) {
        POISSON.survey(scan);
    }

    fn extra_parameters(&self, _: &CodedTerms) -> Result<Vec<String>> {
        Ok(vec!["alpha".to_owned()])
    }

    fn shape(&self, specification: &Specification) -> Shape {
        POISSON.shape(specification)
    }

    fn traits(&self, specification: &Specification) -> Traits {
        POISSON.traits(specification)
    }

    fn mean(&self, predictor: f64) -> [f64; 2] {
        POISSON.mean(predictor)
    }

    fn outcome(&self) -> Outcome {
        Outcome::Count
    }

    fn prepare(&self, coded: CodedTerms) -> Result<Box<dyn Fit>> {
        let poisson = RegressionFit::new(POISSON, coded)?;
        Ok(Box::new(recipe::CountsFit { poisson }))
    }
}
