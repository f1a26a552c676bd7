//! The list of kinds, and what each must provide.

use crate::document::Document;
use crate::findings::Answer;
use crate::problem::Common;
use crate::recipe::Run;
use crate::{Agreed, Error, Result, Site, SiteOptions, Summary, Survey, Thresholds};
use crate::{cox, external, formula, range, regression};
use dnewton_solver::Objective;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;

pub(crate) const KINDS: [Kind; 9] = [
    range::SQUARED,
    range::PLAIN,
    regression::LINEAR,
    regression::LOGISTIC,
    regression::POISSON,
    regression::NEGATIVE_BINOMIAL,
    cox::COX,
    formula::FORMULA,
    external::EXTERNAL,
];

#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub name: &'static str,
    /// Its keys under `[problem]`, besides those that every kind has.
    pub keys: &'static [&'static [&'static str]],
    /// It may replace a key that names a file by what the file holds.
    pub read: fn(&mut Document, &Common) -> Result<Box<dyn Model>>,
}

pub fn names() -> [&'static str; KINDS.len()] {
    KINDS.map(|kind| kind.name)
}

/// The columns that a model reads.
#[derive(Default)]
pub(crate) struct Columns {
    pub required: Vec<String>,
    /// Read if the table has them.
    pub optional: Vec<String>,
    /// Those among them that hold codes, to be kept as they were typed.
    pub codes: Vec<String>,
    /// It also reads every other column.
    pub takes_the_rest: bool,
}

/// A node's name and its survey.
pub(crate) type Surveyed<'a> = (&'a str, &'a Survey);

/// One kind with its settings.
pub(crate) trait Model: Send + Sync {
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

    /// Refuses rows of which the model's sums would show too few.
    fn vet(&self, _site: &Site, _table: &Table, _thresholds: &Thresholds) -> Result<()> {
        Ok(())
    }

    /// The places that a site measures from, for a map.
    fn anchors(&self, _site: &SiteOptions, _table: Option<&Table>) -> Vec<[f64; 2]> {
        Vec::new()
    }

    /// One entry per row. `None` for a row with a missing cell.
    fn predict(&self, _x: &[f64], _summary: &Summary, _table: &Table) -> Result<Vec<Option<Prediction>>> {
        Err(Error::new("this kind of problem has no response to predict")
            .remedy("give the folder of a regression or a Cox fit"))
    }
}

/// Where a kind differs from the usual.
#[derive(Clone, Default)]
pub struct Traits {
    /// The columns that name a row's node if the scenario names none.
    pub node_columns: &'static [&'static str],
    /// A column whose rows of one value must all lie at one node.
    pub undivided: Option<String>,
    /// The nodes draw their own rows, and are this many by default.
    pub drawn_nodes: Option<usize>,
    /// The function is the user's own code, which needs no rows and may take any time.
    pub is_foreign: bool,
    /// The answer is a series in time, and `by` tells its subjects apart.
    pub is_series: bool,
    /// What e to the power of a coefficient is called.
    pub ratio: Option<&'static str>,
    /// The cost of a row, beside that of a regression's.
    pub extra_work: usize,
}

/// A site's function, and its own start if it has one.
pub(crate) type SiteFunction = (Box<dyn Objective>, Option<Vec<f64>>);

/// A model as the sites have agreed on it, ready for one site's rows or for one group of them.
pub(crate) trait Fit: Send + Sync {
    /// The function alone, with no step around it.
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction>;

    /// The recipe. Every node must ask for the same steps, so it may branch only on what all know.
    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>>;

    /// The same for a batch of groups.
    fn solve_groups<'a>(&'a self, run: Run<'a>, groups: Vec<Table>) -> Pending<'a, Result<Vec<Answer>>> {
        Box::pin(crate::groups::side_by_side(self, run, groups))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    pub value: f64,
    pub std_err: Option<f64>,
    pub linear_predictor: f64,
    pub interval_95: Option<[f64; 2]>,
}
