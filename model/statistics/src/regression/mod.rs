//! Linear, logistic, Poisson and negative binomial regression.

pub mod elementary;
mod family;
mod mixed;
mod negative_binomial;
mod objective;
mod recipe;
mod response;

pub use family::Family;
pub use objective::Regression;

use super::design::{
    self, Classes, Errors, Facts, Fitter, Layout, Response, Scan, Schema, Specification, function,
};
use dnewton_interface::document::Document;
use dnewton_interface::findings::Answer;
use dnewton_interface::kind::no_single_function;
use dnewton_interface::kind::{Columns, Countable, Fit, Kind, Model, Prediction, StoredFit};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::{self, Robust};
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::Surveyed;
use dnewton_interface::{Agreed, Error, Result, Survey, Thresholds};
use dnewton_solver::Objective;
use dnewton_solver::shape::{MAX_DIMENSION, Shape};
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::list;
use mixed::Effects;
use recipe::RegressionFit;
use response::RegressionModel;
use std::sync::Arc;

const KEYS: &[&str] = &["response", "features", "intercept"];

pub const LINEAR: Kind = Kind {
    name: "linear",
    keys: &[KEYS, design::KEYS, robust::KEYS],
    read: |document, common| read(document, common, Family::Linear, false),
};
pub const LOGISTIC: Kind = Kind {
    name: "logistic",
    keys: &[KEYS, design::KEYS, &["event"]],
    read: |document, common| read(document, common, Family::Logistic, false),
};
pub const POISSON: Kind = Kind {
    name: "poisson",
    keys: &[KEYS, design::KEYS],
    read: |document, common| read(document, common, Family::Poisson, false),
};
pub const NEGATIVE_BINOMIAL: Kind = Kind {
    name: "negative-binomial",
    keys: &[KEYS, design::KEYS],
    read: |document, common| read(document, common, Family::Poisson, true),
};

/// No real exposure reaches e¹⁰⁰, so a larger offset is an exposure itself.
const LARGEST_LOG_EXPOSURE: f64 = 100.0;
const TWO_VALUES: &str = "A logistic response has two values, such as 0 and 1: recode it, or choose another `kind`. \
    For grouped rows, give proportions with their counts as `weight`, or `cbind(events, others)` in `model`";

fn read(
    document: &mut Document,
    common: &Common,
    family: Family,
    has_alpha: bool,
) -> Result<Box<dyn Model>> {
    let mut specification = Specification::read(document, common, design::Role::Regression)?;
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
    if specification.named.random.is_some() {
        if has_alpha {
            return Err(document.error(
                "problem.model",
                "has a random effect, which needs kind = \"poisson\" for counts",
            ));
        }
        mixed::check_keys(document)?;
    }
    let robust = Robust::read_with_scale(document)?;
    if has_alpha && specification.errors == Errors::Dispersion {
        document.forbid(
            "problem",
            &["errors"],
            "as \"dispersion\" with this `kind`, which estimates its own",
        )?;
    } else if robust.is_some() && !matches!(specification.errors, Errors::Robust { .. }) {
        document.forbid(
            "problem",
            &["errors"],
            "with `robust`, whose errors are always robust",
        )?;
        specification.errors = Errors::Robust { cluster: None };
    }
    Ok(Box::new(RegressionModel {
        family,
        has_alpha,
        robust,
        specification,
    }))
}

impl RegressionModel {
    /// Those that follow the coefficients.
    fn extra_parameters(&self, effects: Option<&Effects>) -> Vec<String> {
        match effects {
            Some(effects) => effects.parameters(self.family),
            None => Vec::from_iter(self.has_alpha.then(|| "alpha".to_owned())),
        }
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
            scan.remark_on_fractional_weights(&self.specification);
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
        scan.finish()
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let (sites, mut on_event) = (Facts::of(sites)?, Agreed::default());
        let mut agreed = Schema::agree(
            &self.specification,
            &sites,
            self.event(&sites, &mut on_event)?,
        )?;
        agreed.remarks.splice(0..0, on_event.remarks);
        agreed.notices.extend(on_event.notices);
        let extra = self.extra_parameters(
            Effects::of(&Layout::new(&self.specification, &agreed.schema)?)?.as_ref(),
        );
        agreed.names.extend_from_slice(&extra);
        if agreed.names.len() > MAX_DIMENSION {
            let problem = format!(
                "the model has {} parameters with {}, and the limit is {MAX_DIMENSION}",
                agreed.names.len(),
                list(&extra)
            );
            return Err(
                Error::new(problem).remedy(format!("choose fewer in {}", self.specification.key))
            );
        }
        Ok(agreed)
    }

    fn shape(&self, common: &Common) -> Shape {
        self.family.shape(
            self.specification.has_intercept(),
            common.penalties.l2 > 0.0,
        )
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        let effects = Effects::of(&Layout::new(&self.specification, &agreed.schema)?)?;
        let extra = self.extra_parameters(effects.as_ref()).len();
        Ok(Box::new(RegressionFit {
            layout: Layout::agreed(&self.specification, agreed, extra)?,
            effects,
            model: self.clone(),
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            has_cells: true,
            ratio: self.family.ratio(),
            undivided: self.specification.grouping().to_vec(),
            extra_work: if self.specification.named.random.is_some() {
                100
            } else {
                0
            },
            ..Traits::default()
        }
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(&self.specification)
    }

    fn vet(&self, site: &Site, table: &Table, thresholds: &Thresholds) -> Result<()> {
        design::vet(&self.specification, site, table, thresholds)
    }

    fn predict(&self, fit: &StoredFit, table: &Table) -> Result<Vec<Option<Prediction>>> {
        design::predict(&self.specification, fit, table, |predictor| {
            self.family.mean(predictor)
        })
    }
}

impl Fit for RegressionFit {
    fn function(
        &self,
        site: &Site,
        rows: Option<Table>,
    ) -> Result<(Box<dyn Objective>, Option<Vec<f64>>)> {
        if self.effects.is_some() {
            return Err(no_single_function("a fit with random effects"));
        }
        let (data, width) = (self.read(site, rows)?.0, self.layout.coding.width);
        let objective: Box<dyn Objective> = match self.model.robust {
            Some((loss, scale)) => function(width, move |x, out| {
                data.evaluate_robust(loss, scale, x, out)
            }),
            None if self.model.has_alpha => negative_binomial::objective(Arc::new(data)),
            None => Box::new(data),
        };
        Ok((objective, None))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let (mut data, arrangements) = self.read(run.site, rows)?;
            if run.is_as_printed() {
                data.keep_printed_bits();
            }
            if let Some(effects) = &self.effects {
                return mixed::solve(run, &self.model.specification, effects, data, arrangements)
                    .await;
            }
            let mut fitter = Fitter::new(run, &self.model.specification, data);
            Ok(match (fitter.fit().await, self.model.robust) {
                (Err(answer), _) => answer,
                (Ok(fitted), Some((loss, scale))) => {
                    self.refit_robustly(&fitter, fitted, loss, scale).await
                }
                (Ok(fitted), None) if self.model.has_alpha => {
                    negative_binomial::go_on(self, &fitter, fitted).await
                }
                (Ok(fitted), None) => self.conclude(&fitter, fitted, arrangements).await,
            })
        })
    }
}
