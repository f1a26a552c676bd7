//! A generalised linear model's keys, its checks of the response, and its choice of a recipe.

use super::family::Family;
use super::mixed::{self, Effects};
use super::recipe::RegressionFit;
use super::response::{Estimator, Glm};
use crate::design::{
    Classes, CodedTerms, Errors, Facts, Outcome, RegressionFamily, Response, Role, Scan, Schema,
    Specification,
};
use crate::keys::{FIRTH, REML, VALIDATE};
use crate::variants;
use dnewton_interface::document::Document;
use dnewton_interface::kind::{Fit, Model};
use dnewton_interface::robust::Robust;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::{Agreed, Result};
use dnewton_solver::shape::Shape;

/// No real exposure reaches e¹⁰⁰, so a larger offset is an exposure itself.
const LARGEST_LOG_EXPOSURE: f64 = 100.0;
const TWO_VALUES: &str = "A logistic response has two values, such as 0 and 1: recode it, or choose another `kind`. \
    For grouped rows, give proportions with their counts as `weight`, or `cbind(events, others)` in `model`";

/// The terms, if they have a form that this family can take.
pub(crate) fn read_terms(
    document: &Document,
    common: &Common,
    family: Family,
) -> Result<Specification> {
    let specification = Specification::read(document, common, Role::Regression)?;
    match specification.named.form {
        _ if !specification.named.strata.is_empty() => {
            return Err(document.error(
                "problem.model",
                "has `strata`, which is for kind = \"cox\": write `C(…)`",
            ));
        }
        Response::Survival => {
            return Err(document.error(
                "problem.model",
                "has `Surv`, which needs kind = \"cox\" or \"kaplan-meier\"",
            ));
        }
        Response::Counts if family != Family::Logistic => {
            return Err(document.error(
                "problem.model",
                "has `cbind`, which needs kind = \"logistic\"",
            ));
        }
        Response::Counts => document.forbid("problem", &["event"], "with `cbind`")?,
        Response::Plain => {}
    }
    Ok(specification)
}

pub(super) fn read(document: &Document, common: &Common, family: Family) -> Result<Box<dyn Model>> {
    let mut specification = read_terms(document, common, family)?;
    if specification.named.random.is_some() {
        mixed::check_keys(document)?;
    }
    let estimator = read_estimator(document, &specification)?;
    match estimator {
        Estimator::Robust(..) if !matches!(specification.errors, Errors::Robust { .. }) => {
            document.forbid(
                "problem",
                &["errors"],
                "with `robust`, whose errors are always robust",
            )?;
            specification.errors = Errors::Robust { cluster: None };
        }
        Estimator::Firth => specification.takes_penalty = false,
        _ => {}
    }
    variants::read(
        document,
        Glm { family, estimator }.with_terms(specification),
    )
}

fn read_estimator(document: &Document, specification: &Specification) -> Result<Estimator> {
    let named = &specification.named;
    let forbid = |keys: &[&str], context| document.forbid("problem", keys, context);
    if let Some((loss, scale)) = Robust::read_with_scale(document)? {
        forbid(&["reml"], "with `robust`")?;
        Ok(Estimator::Robust(loss, scale))
    } else if document.or_default(&VALIDATE)? {
        forbid(
            &["propensity", "weight", "by", "subgroups", "impute"],
            "with `validate`",
        )?;
        if named.random.is_some()
            || named.form == Response::Counts
            || document.or_default(&FIRTH)?
        {
            return Err(document.error(
                VALIDATE.path,
                "serves a model of single rows, with no `cbind`, random effect or `firth`: remove one of them",
            ));
        }
        Ok(Estimator::Validated)
    } else if document.or_default(&FIRTH)? {
        let idle = [
            "propensity",
            "errors",
            "cluster",
            "l1",
            "l2",
            "lower",
            "upper",
            "fixed",
        ];
        forbid(&idle, "with `firth`")?;
        if named.random.is_some() {
            forbid(&["firth"], "with a random effect")?;
        }
        Ok(Estimator::Firth)
    } else if document.or_default(&REML)? {
        forbid(&["lower", "upper", "fixed"], "with `reml`")?;
        if named.random.is_none() {
            forbid(&["reml"], "without a random effect")?;
        }
        Ok(Estimator::Reml)
    } else {
        Ok(Estimator::MaximumLikelihood)
    }
}

impl RegressionFamily for Glm {
    fn survey(&self, scan: &mut Scan) {
        let specification = scan.specification;
        if matches!(self.estimator, Estimator::Validated) {
            scan.require_one_row_per_patient();
        }
        if self.family == Family::Logistic && specification.named.form == Response::Plain {
            Classes::survey(scan, specification.event.is_none(), TWO_VALUES);
            scan.remark_on_fractional_weights();
        } else {
            scan.drop_rows(|frame, row| Ok(self.respond(frame, row, None)?.1 == 0.0));
        }
        if self.family == Family::Poisson
            && !scan.frame.offsets.is_empty()
            && scan.faults.is_empty()
        {
            scan.check_rows(
                |frame, row| match frame.offset(row)? > LARGEST_LOG_EXPOSURE {
                    true => Err(frame.offsets[0]
                        .error(row, "is too large for an offset")
                        .remedy("give the logarithm of the exposure")),
                    false => Ok(()),
                },
            );
        }
    }

    fn agree(&self, specification: &Specification, sites: &[(&str, Facts)]) -> Result<Agreed> {
        let mut on_event = Agreed::default();
        let event = self.event(specification, sites, &mut on_event)?;
        let mut agreed = Schema::agree(specification, sites, event)?;
        agreed.remarks.splice(0..0, on_event.remarks);
        agreed.notices.extend(on_event.notices);
        Ok(agreed)
    }

    fn extra_parameters(&self, coded: &CodedTerms) -> Result<Vec<String>> {
        Ok(Effects::of(coded)?.map_or(Vec::new(), |effects| effects.parameters(self.family)))
    }

    fn shape(&self, specification: &Specification) -> Shape {
        self.family.shape(specification.has_intercept())
    }

    fn traits(&self, specification: &Specification) -> Traits {
        Traits {
            has_classes: self.family == Family::Logistic,
            ratio: self.family.ratio(),
            sums_histograms: matches!(self.estimator, Estimator::Validated),
            extra_work: if specification.named.random.is_some() {
                100
            } else {
                0
            },
            ..Traits::default()
        }
    }

    fn mean(&self, predictor: f64) -> [f64; 2] {
        self.family.mean(predictor)
    }

    fn outcome(&self) -> Outcome {
        match self.family {
            Family::Linear => Outcome::Measured,
            Family::Logistic => Outcome::Binary,
            Family::Poisson => Outcome::Count,
        }
    }

    fn prepare(&self, coded: CodedTerms) -> Result<Box<dyn Fit>> {
        Ok(Box::new(RegressionFit::new(*self, coded)?))
    }
}
