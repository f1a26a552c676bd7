//! The problem as an agent learns it, and what the sites share to agree on its parameters.
//! Nothing here is a path or a command: those come only from an agent's own arguments.

use dnewton_solver::objectives::{Family, RangeKind};
use dnewton_table::names::natural_order;
use dnewton_table::{Decimal, Hints};
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub kind: Kind,
    pub node_column: Option<String>,
    pub weight: Option<String>,
    pub l2: f64,
    pub start: Option<Vec<f64>>,
    /// The names that `start` gave, if it was a table.
    pub parameters: Option<Vec<String>>,
    pub header: Option<bool>,
    pub decimal: Option<Decimal>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    /// With a target, a node that has no table draws its row of the paper's case study.
    Range {
        kind: RangeKind,
        target: Option<Vec<f64>>,
    },
    Regression(Regression),
    Formula {
        text: String,
        is_residual: bool,
    },
    External {
        reply_timeout: std::time::Duration,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Regression {
    pub family: Family,
    pub response: Option<String>,
    pub features: Option<Vec<String>>,
    pub categorical: Vec<String>,
    pub offset: Option<String>,
    pub intercept: bool,
}

pub const AXES: [&str; 3] = ["x", "y", "z"];

impl Problem {
    /// The column that names each row's node, if the table has it.
    pub fn node_column(&self) -> Option<&str> {
        self.node_column.as_deref().or(matches!(self.kind, Kind::Range { .. }).then_some("node"))
    }

    pub fn hints(&self) -> Hints {
        let mut expected: Vec<String> =
            self.node_column().into_iter().chain(self.weight.as_deref()).map(Into::into).collect();
        match &self.kind {
            Kind::Range { .. } => {
                expected.extend(AXES.iter().chain(&["range", "squared_range"]).map(|&name| name.into()))
            }
            Kind::Regression(model) => {
                let lists = model.features.iter().flatten().chain(&model.categorical);
                expected.extend(lists.chain(&model.response).chain(&model.offset).cloned());
            }
            Kind::Formula { text, .. } => {
                let formula = dnewton_solver::objectives::formula::Formula::compile(text, self.parameters());
                expected.extend(
                    formula.iter().flat_map(|formula| formula.columns()).map(|column| column.name.clone()),
                );
            }
            Kind::External { .. } => {}
        }
        Hints { expected, header: self.header, decimal: self.decimal }
    }

    pub fn parameters(&self) -> &[String] {
        self.parameters.as_deref().unwrap_or_default()
    }
}

/// A category. `1` and `1.0` are the same one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Level {
    Number(f64),
    Word(String),
}

impl Ord for Level {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => (a + 0.0).total_cmp(&(b + 0.0)),
            (Self::Word(a), Self::Word(b)) => {
                natural_order(&a.to_lowercase(), &b.to_lowercase()).then_with(|| a.cmp(b))
            }
            (Self::Number(_), Self::Word(_)) => Ordering::Less,
            (Self::Word(_), Self::Number(_)) => Ordering::Greater,
        }
    }
}

impl PartialOrd for Level {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Level {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Level {}

impl std::fmt::Display for Level {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(value) => value.fmt(f),
            Self::Word(word) => word.fmt(f),
        }
    }
}

/// What a site tells the coordinator about its rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Survey {
    pub rows_used: usize,
    pub rows_dropped: usize,
    pub features: Vec<Feature>,
    /// A logistic response.
    pub response: Option<Feature>,
    /// A LIBSVM file leaves out the columns that hold only zeros.
    pub is_sparse: bool,
    /// The count of parameters, where the site's table or function decides it.
    pub dimension: Option<usize>,
    pub has_own_start: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Feature {
    pub name: String,
    /// Ascending. `None` for a numeric column.
    pub levels: Option<Vec<Level>>,
    /// For a column that is categorical only by its words: the error to give, with file and
    /// line, should another site hold numbers there.
    pub if_numeric: Option<String>,
}

/// The columns and levels of all sites together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub features: Vec<Feature>,
    /// The level of a logistic response that counts as 1.
    pub positive: Option<Level>,
}

impl Schema {
    /// Each feature with the count of its levels that get no parameter. With no intercept to stand
    /// for its baseline, the first category keeps every level.
    pub fn features_with_baselines(&self, intercept: bool) -> impl Iterator<Item = (&Feature, usize)> {
        let whole = self.features.iter().position(|feature| feature.levels.is_some()).filter(|_| !intercept);
        self.features.iter().enumerate().map(move |(k, feature)| (feature, usize::from(Some(k) != whole)))
    }
}
