//! What each kind must provide.

use super::census::Census;
use super::feed::{self, Feed, Live};
use super::findings::Answer;
use super::groups::Batch;
use super::recipe::Run;
use super::settings::{Common, Traits};
use super::site::Site;
use super::survey::Surveyed;
use super::yields::Yield;
use crate::document::Document;
use crate::key::Key;
use crate::{Agreed, Error, Result, SiteOptions, Survey, Thresholds};
use dnewton_solver::Objective;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use std::sync::Arc;

#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    /// Its keys, besides those that every kind has.
    pub keys: &'static [&'static [Key]],
    /// It may replace a key that names a file by what the file holds.
    pub read: fn(&mut Document, &Common) -> Result<Box<dyn Model>>,
}

/// The columns that a model reads.
#[derive(Default)]
pub struct Columns {
    pub required: Vec<String>,
    /// Read if the table has them.
    pub optional: Vec<String>,
    /// Those among them that hold codes, to be kept as they were typed.
    pub codes: Vec<String>,
    /// It also reads every other column.
    pub takes_the_rest: bool,
    /// Columns that the rest does not include.
    pub left_out: Vec<String>,
}

/// One kind with its settings.
pub trait Model: Send + Sync {
    fn columns(&self) -> Columns;

    /// Checks a site's rows, and tells what the sites must agree on.
    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey>;

    /// `sites` are those that have rows, of all the `nodes`.
    fn agree(&self, common: &Common, sites: &[Surveyed], nodes: &[String]) -> Result<Agreed>;

    /// What the solver should know of the function. Names and constraints are filled in later.
    fn shape(&self, common: &Common) -> Shape;

    fn prepare(&self, site: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>>;

    fn traits(&self) -> Traits {
        Traits::default()
    }

    fn yields(&self, common: &Common) -> Yield {
        Yield::of_groups(&common.by)
    }

    /// Takes the header from live input.
    fn listen(&self, _live: Live) -> Result<Listening> {
        Err(feed::unsupported())
    }

    /// Refuses rows of which the model's sums would show too few.
    fn vet(&self, _site: &Site, _table: &Table, _thresholds: &Thresholds) -> Result<()> {
        Ok(())
    }

    /// `None` for a kind whose terms a policy cannot look into.
    fn design(&self) -> Option<&dyn Countable> {
        None
    }

    /// The places that a site measures from, for a map.
    fn places(&self, _site: &SiteOptions, _table: Option<&Table>) -> Vec<[f64; 2]> {
        Vec::new()
    }

    /// One entry per row. `None` for a row with a missing value.
    fn predict(&self, _fit: &StoredFit, _table: &Table) -> Result<Vec<Option<Prediction>>> {
        Err(
            Error::new("this kind of problem has no response to predict")
                .remedy("give the folder of a fit whose `model` has coefficients"),
        )
    }
}

/// A model that has live input.
pub struct Listening {
    /// There is none if the input is empty.
    pub header: Option<Table>,
    /// It takes the further lines.
    pub feed: Arc<dyn Feed>,
    /// The same model, whose recipe takes its rows from that feed.
    pub model: Arc<dyn Model>,
}

/// A model whose terms a policy can judge, and whose patients it can count.
pub trait Countable: Sync {
    /// The first term that is not plain.
    fn unplain_term(&self) -> Option<String>;

    /// Whether the column serves only to group rows, and no sum shows its values.
    fn only_groups_by(&self, column: &str) -> bool;

    /// Each column whose values it sums, with the power to which a term raises them.
    fn powers(&self) -> Vec<(String, f64)> {
        Vec::new()
    }

    /// A time that it computes, and so may have in other units than the table.
    fn computed_time(&self) -> Option<String>;

    /// The columns that the model cannot read as categories.
    fn numeric_columns(&self, traits: &Traits) -> Vec<String>;

    /// The term by which the sums over all sites would show a patient of this one. Every site must ask.
    fn singles_out<'a>(
        &'a self,
        run: &'a Run<'a>,
        table: &'a Table,
    ) -> Pending<'a, Result<Option<String>>>;

    /// Whether each row has a value for all that the model reads.
    fn usable(&self, site: &Site, table: &Table) -> Result<Vec<bool>>;

    /// By the levels that were `agreed`, or else by the site's own. Also gives the count of parameters.
    fn census(
        &self,
        site: &Site,
        table: &Table,
        agreed: Option<&Agreed>,
        min_cell: usize,
    ) -> Result<(Census, usize)>;
}

/// A site's function, and its own start if it has one.
pub type SiteFunction = (Box<dyn Objective>, Option<Vec<f64>>);

/// A model as the sites have agreed on it, ready for one site's rows or for one group of them.
pub trait Fit: Send + Sync {
    /// The function alone, with no step around it.
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction>;

    /// Under elimination: the entries of the Hessian that the site's function may have.
    fn pattern(&self, _site: &Site, _rows: Option<Table>) -> Result<Vec<[u32; 2]>> {
        Ok(Vec::new())
    }

    /// The recipe. Every node must ask for the same steps, so it may branch only on what all know.
    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>>;

    /// The same for a batch of groups.
    fn solve_groups<'a>(
        &'a self,
        run: Run<'a>,
        groups: Batch<'a>,
    ) -> Pending<'a, Result<Vec<Answer>>> {
        Box::pin(side_by_side(self, run, groups))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    pub value: f64,
    pub std_err: Option<f64>,
    pub linear_predictor: f64,
    pub interval_95: Option<[f64; 2]>,
}

/// What a result holds of a fit, for predictions.
pub struct StoredFit<'a> {
    pub x: &'a [f64],
    pub schema: &'a serde_json::Value,
    pub covariance: Option<&'a [Vec<f64>]>,
    pub covariance_root: Option<&'a [Vec<f64>]>,
    pub freedom: Option<usize>,
    /// With one, the prediction is the risk of an event by then.
    pub horizon: Option<Horizon<'a>>,
}

/// What a fit says of one time, besides its coefficients.
#[derive(Clone, Copy)]
pub struct Horizon<'a> {
    /// That of the risk by then, on the complementary log-log scale.
    pub intercept: f64,
    /// The variance on that scale for a row of `means`, where it does not depend on the coefficients.
    pub variance: Option<f64>,
    pub means: &'a [f64],
}

pub async fn side_by_side<'a>(
    fit: &'a (impl Fit + ?Sized),
    run: Run<'a>,
    groups: Batch<'_>,
) -> Result<Vec<Answer>> {
    let solve = |rows, steps| {
        fit.solve(
            Run {
                steps,
                ..run.clone()
            },
            Some(rows),
        )
    };
    run.steps
        .side_by_side(groups.tables().collect(), solve)
        .await
        .into_iter()
        .collect()
}

/// For a recipe that is more than one minimisation of each site's function.
pub fn no_single_function(what: &str) -> Error {
    Error::new(format!(
        "this command looks at one function, and {what} takes several steps"
    ))
    .remedy("use `dnewton run`")
}
