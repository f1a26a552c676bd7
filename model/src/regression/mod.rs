//! Linear, logistic, Poisson and negative binomial regression.

pub mod elementary;
mod family;
mod negative_binomial;
mod objective;
mod recipe;

pub use family::Family;
pub use objective::Regression;

use crate::design::{
    self, Classes, Errors, Facts, Frame, Layout, Outcomes, Response, Scan, Schema, Specification,
};
use crate::document::Document;
use crate::kinds::{Columns, Fit, Kind, Model, Prediction, Surveyed, Traits};
use crate::problem::Common;
use crate::robust::{self, Loss, Robust};
use crate::{Agreed, Error, Result, Site, Summary, Survey, Thresholds, site};
use dnewton_solver::shape::Shape;
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row, Table};

const KEYS: &[&str] = &["response", "features", "intercept"];

pub(crate) const LINEAR: Kind = Kind {
    name: "linear",
    keys: &[KEYS, design::KEYS, robust::KEYS],
    read: |document, common| read(document, common, Family::Linear, false),
};
pub(crate) const LOGISTIC: Kind = Kind {
    name: "logistic",
    keys: &[KEYS, design::KEYS, &["event"]],
    read: |document, common| read(document, common, Family::Logistic, false),
};
pub(crate) const POISSON: Kind = Kind {
    name: "poisson",
    keys: &[KEYS, design::KEYS],
    read: |document, common| read(document, common, Family::Poisson, false),
};
pub(crate) const NEGATIVE_BINOMIAL: Kind = Kind {
    name: "negative-binomial",
    keys: &[KEYS, design::KEYS],
    read: |document, common| read(document, common, Family::Poisson, true),
};

/// No real exposure reaches e¹⁰⁰, so a larger offset is an exposure itself.
const LARGEST_LOG_EXPOSURE: f64 = 100.0;
const TWO_VALUES: &str = "A logistic response has two values, such as 0 and 1: recode it, or choose another `kind`. \
    For grouped rows, give proportions with their counts as `weight`, or `cbind(events, others)` in `model`";

#[derive(Clone)]
struct RegressionModel {
    family: Family,
    /// The counts are negative binomial, and the last parameter is their dispersion.
    has_alpha: bool,
    robust: Option<(Loss, f64)>,
    specification: Specification,
}

fn read(document: &mut Document, common: &Common, family: Family, has_alpha: bool) -> Result<Box<dyn Model>> {
    let mut specification = Specification::read(document, common, false)?;
    match specification.named.form {
        _ if !specification.named.strata.is_empty() => {
            return Err(
                document.error("problem.model", "has `strata`, which is for kind = \"cox\": write `C(…)`")
            );
        }
        Response::Survival => {
            return Err(document.error("problem.model", "has `Surv`, which needs kind = \"cox\""));
        }
        Response::Counts if family != Family::Logistic => {
            return Err(document.error("problem.model", "has `cbind`, which needs kind = \"logistic\""));
        }
        Response::Counts => document.forbid("problem", &["event"], "with `cbind`")?,
        Response::Plain => {}
    }
    let robust = Robust::read_with_scale(document)?;
    if has_alpha && specification.errors == Errors::Dispersion {
        document.forbid(
            "problem",
            &["errors"],
            "as \"dispersion\" with this `kind`, which estimates its own",
        )?;
    } else if robust.is_some() && !matches!(specification.errors, Errors::Robust { .. }) {
        document.forbid("problem", &["errors"], "with `robust`, whose errors are always robust")?;
        specification.errors = Errors::Robust { cluster: None };
    }
    Ok(Box::new(RegressionModel { family, has_alpha, robust, specification }))
}

impl RegressionModel {
    /// A row's response and its count of trials.
    fn respond(&self, frame: &mut Frame, row: Row, event: Option<&Level>) -> Result<(f64, f64)> {
        let count = |reader: &mut design::Reader, advice: &str| match reader.number(row)? {
            ..0.0 => Err(reader.error(row, "is negative, and this response is a count").remedy(advice)),
            count => Ok(count),
        };
        match (&mut frame.response[..], event) {
            ([events, others], _) => {
                let (events, others) = (count(events, "correct it")?, count(others, "correct it")?);
                Ok((events / (events + others), events + others))
            }
            ([response], Some(event)) => Ok((response.indicator(row, event)?, 1.0)),
            ([response], None) if self.family == Family::Poisson => {
                Ok((count(response, "correct it, or use kind = \"linear\"")?, 1.0))
            }
            (response, _) => Ok((response[0].number(row)?, 1.0)),
        }
    }

    /// The level that counts as 1, with a remark and a notice on it.
    fn event(&self, sites: &[(&str, Facts)], agreed: &mut Agreed) -> Result<Option<Level>> {
        let outcomes =
            Outcomes::pool(sites.iter().filter_map(|(node, facts)| Some((*node, facts.classes.as_ref()?))))?;
        if outcomes.are_proportions() || outcomes.levels.is_empty() {
            return Ok(None);
        }
        let event = outcomes.event(self.specification.event.as_ref())?;
        let Some(other) = outcomes.levels.iter().find(|level| **level != event) else {
            let problem = format!(
                "the response {} is {} in every row, so there is nothing to predict",
                outcomes.name,
                quote(event.as_str())
            );
            return Err(Error::new(problem).remedy("check `response`"));
        };
        agreed.remarks.push(format!(
            "the model predicts that the response is {}, and not {}; `event` chooses",
            quote(event.as_str()),
            quote(other.as_str())
        ));
        for (level, nodes) in outcomes
            .levels
            .iter()
            .map(|level| (level, outcomes.nodes_with_only(level)))
            .filter(|entry| !entry.1.is_empty())
        {
            agreed.notices.push(format!(
                "these nodes see one class only, {}, so check that they code {} as the others do: {}",
                quote(level.as_str()),
                outcomes.name,
                list(nodes)
            ));
        }
        Ok(Some(event))
    }
}

impl Model for RegressionModel {
    fn columns(&self) -> Columns {
        self.specification.columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let mut scan = Scan::new(&self.specification, site, site::require(table)?)?;
        if self.family == Family::Logistic && self.specification.named.form == Response::Plain {
            Classes::survey(&mut scan, self.specification.event.is_none(), TWO_VALUES);
        } else {
            scan.drop_rows(|frame, row| Ok(self.respond(frame, row, None)?.1 == 0.0));
        }
        if self.family == Family::Poisson && !scan.frame.offsets.is_empty() && scan.faults.is_empty() {
            scan.check_rows(|frame, row| match frame.offset(row)? > LARGEST_LOG_EXPOSURE {
                true => Err(frame.offsets[0]
                    .error(row, "is too large for an offset")
                    .remedy("give the logarithm of the exposure")),
                false => Ok(()),
            });
        }
        scan.finish()
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let (sites, mut on_event) = (Facts::of(sites)?, Agreed::default());
        let mut agreed = Schema::agree(&self.specification, &sites, self.event(&sites, &mut on_event)?)?;
        agreed.remarks.splice(0..0, on_event.remarks);
        agreed.notices.extend(on_event.notices);
        agreed.names.extend(self.has_alpha.then(|| "alpha".to_owned()));
        Ok(agreed)
    }

    fn shape(&self, common: &Common) -> Shape {
        self.family.shape(self.specification.has_intercept(), common.penalties.l2 > 0.0)
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(recipe::RegressionFit {
            layout: Layout::agreed(&self.specification, agreed, self.has_alpha.into())?,
            model: self.clone(),
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            ratio: self.family.ratio(),
            undivided: self.specification.cluster().cloned(),
            ..Traits::default()
        }
    }

    fn vet(&self, site: &Site, table: &Table, thresholds: &Thresholds) -> Result<()> {
        design::vet(&self.specification, site, table, thresholds)
    }

    fn predict(&self, x: &[f64], summary: &Summary, table: &Table) -> Result<Vec<Option<Prediction>>> {
        design::predict(&self.specification, x, summary, table, |predictor| self.family.mean(predictor))
    }
}
