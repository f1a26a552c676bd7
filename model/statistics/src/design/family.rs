//! What a family of regressions must provide. All the rest of its [`Model`] is the same for every family.

use super::facts::{Facts, Schema};
use super::matrix::CodedTerms;
use super::predict::predict;
use super::scan::Scan;
use super::specification::Specification;
use super::vet::vet;
use dnewton_interface::kind::{Columns, Countable, Fit, Model, Prediction, StoredFit};
use dnewton_interface::settings::{Common, Traits, Undivided};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::Surveyed;
use dnewton_interface::{Agreed, Error, Result, Survey, Thresholds};
use dnewton_solver::shape::{MAX_DIMENSION, Shape};
use dnewton_table::Table;
use dnewton_table::names::list;
use std::sync::Arc;

const DIVIDED_CLUSTER: &str = "a cluster must lie within one node, so choose another `cluster`, random effect or \
    `node_column`. If each node numbers its own clusters, write a random effect as in `(1 | site:id)`, or give \
    `cluster` a column of ids that no two nodes share";

/// What a table of patients and events can count of a response.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    /// It has no events.
    Measured,
    Count,
    /// Each patient has the event or not.
    Binary,
}

pub(crate) trait RegressionFamily: Send + Sync + 'static {
    /// Checks a site's response, and notes in the scan what the sites must agree on.
    fn survey(&self, scan: &mut Scan);

    /// The coefficients and the levels of all sites.
    fn agree(&self, specification: &Specification, sites: &[(&str, Facts)]) -> Result<Agreed> {
        Schema::agree(specification, sites, None)
    }

    /// The parameters that follow the coefficients.
    fn extra_parameters(&self, _layout: &CodedTerms) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// What the solver should know of the likelihood with no penalty.
    fn shape(&self, specification: &Specification) -> Shape;

    fn traits(&self, specification: &Specification) -> Traits;

    fn outcome(&self) -> Outcome;

    /// The prediction, and its slope in the linear predictor.
    fn mean(&self, predictor: f64) -> [f64; 2];

    fn prepare(&self, coded: CodedTerms) -> Result<Box<dyn Fit>>;

    fn with_terms(self, specification: Specification) -> RegressionModel
    where
        Self: Sized,
    {
        RegressionModel {
            family: Arc::new(self),
            specification,
        }
    }
}

#[derive(Clone)]
pub(crate) struct RegressionModel {
    pub family: Arc<dyn RegressionFamily>,
    pub specification: Specification,
}

impl RegressionModel {
    pub fn agree_on(&self, sites: &[(&str, Facts)]) -> Result<Agreed> {
        let specification = &self.specification;
        let mut agreed = self.family.agree(specification, sites)?;
        let extra = self
            .family
            .extra_parameters(&CodedTerms::new(specification, &agreed.schema)?)?;
        agreed.names.extend_from_slice(&extra);
        if agreed.names.len() > MAX_DIMENSION {
            let problem = format!(
                "the model has {} parameters with {}, and the limit is {MAX_DIMENSION}",
                agreed.names.len(),
                list(&extra)
            );
            return Err(
                Error::new(problem).remedy(format!("choose fewer in {}", specification.key))
            );
        }
        Ok(agreed)
    }
}

impl Model for RegressionModel {
    fn columns(&self) -> Columns {
        self.specification.columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let mut scan = Scan::new(&self.specification, site, site::require(table)?)?;
        self.family.survey(&mut scan);
        scan.finish()
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        self.agree_on(&Facts::of(sites)?)
    }

    fn shape(&self, common: &Common) -> Shape {
        let mut shape = self.family.shape(&self.specification);
        // A penalised fit cannot run off.
        shape.collapse_ratio.take_if(|_| common.penalties.l2 > 0.0);
        shape
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        let coded = CodedTerms::new(&self.specification, &agreed.schema)?;
        coded.check_parameters(agreed, self.family.extra_parameters(&coded)?.len())?;
        self.family.prepare(coded)
    }

    fn traits(&self) -> Traits {
        Traits {
            has_cells: true,
            undivided: Undivided {
                columns: self.specification.grouping().to_vec(),
                remedy: DIVIDED_CLUSTER,
            },
            ..self.family.traits(&self.specification)
        }
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(&self.specification)
    }

    fn vet(&self, site: &Site, table: &Table, thresholds: &Thresholds) -> Result<()> {
        vet(&self.specification, site, table, thresholds)
    }

    fn predict(&self, fit: &StoredFit, table: &Table) -> Result<Vec<Option<Prediction>>> {
        predict(&self.specification, fit, table, |predictor| {
            self.family.mean(predictor)
        })
    }
}
