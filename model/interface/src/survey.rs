//! What each site reports of its rows, and what all sites then agree on.

use super::disclosure::Thresholds;
use super::groups::Spelled;
pub use crate::columns::RowCounts;
use crate::{Error, Result};
use dnewton_solver::elimination::Cuts;
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::Level;
use dnewton_table::names::quote;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::ops::Range;

/// All that leaves a site before the first step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    pub has_rows: bool,
    /// Withheld under masks.
    pub rows: Option<RowCounts>,
    /// The values of the `by` columns.
    #[serde(default, skip_serializing_if = "Spelled::is_empty")]
    pub groups: Spelled,
    /// Under masks: those among them with no usable row.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub empty_groups: Vec<Vec<Level>>,
    /// The columns in use that hold dates.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dates: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<String>,
    /// What it asks of a masked count over all sites. It has then named only its commoner levels.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pooled_thresholds: Option<Thresholds>,
    /// The least count that its policy lets a result show.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_cell: Option<usize>,
    /// The numbers of the masked runs that a standing site remembers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier_runs: Vec<u64>,
    /// The kind's own part.
    pub facts: Value,
}

/// The model that all sites fit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Agreed {
    /// Empty for a recipe that has no parameters.
    pub names: Vec<String>,
    /// The terms of a model in R's notation, each with its parameters.
    #[serde(default)]
    pub terms: Vec<(String, Vec<usize>)>,
    /// The least count that a result may show, by the strictest policy.
    #[serde(default)]
    pub min_cell: usize,
    /// The parameters that `l1` and `l2` apply to.
    pub penalised: Range<usize>,
    pub starts_differ: bool,
    /// With `by`, in the group that has the fewest.
    pub sites_with_rows: usize,
    /// Sites whose rows add nothing to any sum. They hide no other's, and are not among those above.
    #[serde(default)]
    pub silent_sites: usize,
    /// The strictest that any site asks of a masked count.
    #[serde(default)]
    pub pooled_thresholds: Option<Thresholds>,
    /// Those that any site remembers, ascending.
    #[serde(default)]
    pub earlier_runs: Vec<u64>,
    pub groups: Vec<Vec<Level>>,
    /// The columns in use that hold dates.
    #[serde(default)]
    pub dates: Vec<String>,
    /// What the parameters' index is called, if they have one.
    #[serde(default)]
    pub index: Option<String>,
    /// Then also the places in `names` that each node touches. No node is told of the others'.
    #[serde(skip)]
    pub touched: Vec<Vec<usize>>,
    /// Then also what each node is told as its `schema`, where that differs between them.
    #[serde(skip)]
    pub own_schemas: Vec<Value>,
    /// Under elimination each node is told its own, and `names` holds only what it touches.
    #[serde(default)]
    pub part: Option<Part>,
    /// What is probably a mistake.
    pub notices: Vec<String>,
    /// What a reader needs to understand the estimates.
    pub remarks: Vec<String>,
    /// The kind's own part.
    pub schema: Value,
}

/// One node's place in the elimination.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub cuts: Cuts,
    /// The parameters of those cuts that it does not touch.
    pub passing: Vec<String>,
}

pub fn encode(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

pub fn decode<T: DeserializeOwned>(value: &Value) -> Result<T> {
    T::deserialize(value).map_err(unreadable)
}

fn unreadable(error: serde_json::Error) -> Error {
    Error::new(format!(
        "the description of the model is malformed ({error})"
    ))
    .remedy("run one release everywhere")
}

impl Survey {
    pub fn new(rows: RowCounts, facts: &impl Serialize) -> Self {
        Self {
            has_rows: rows.used > 0,
            rows: Some(rows),
            facts: encode(facts),
            ..Self::default()
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub fn from_json(text: &str) -> Result<Self> {
        serde_json::from_str(text).map_err(unreadable)
    }
}

impl Agreed {
    pub fn named(names: Vec<String>) -> Self {
        Self {
            penalised: 0..names.len(),
            names,
            ..Self::default()
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// The count of the parameters that every node holds.
    pub fn common_dimension(&self) -> usize {
        if self.part.is_some() {
            0
        } else {
            self.names.len()
        }
    }

    pub fn from_json(text: &str) -> Result<Self> {
        let agreed: Self = serde_json::from_str(text).map_err(unreadable)?;
        let mut of_terms = agreed.terms.iter().flat_map(|term| &term.1);
        let own = agreed.names.len();
        let fits = match &agreed.part {
            Some(Part { cuts, passing }) => {
                cuts.are_sound() && (cuts.own, cuts.parameters) == (own, own + passing.len())
            }
            None => own <= MAX_DIMENSION,
        };
        match fits
            && of_terms.all(|&k| k < agreed.names.len())
            && agreed.names.get(agreed.penalised.clone()).is_some()
        {
            true => Ok(agreed),
            false => Err(Error::new(
                "the coordinator sent a model with too many parameters",
            )),
        }
    }
}

/// The count of parameters, where each site's table or function decides it.
pub fn common_dimension(dimensions: &[(&str, usize)]) -> Result<usize> {
    let (first, dimension) = dimensions[0];
    match dimensions.iter().find(|other| other.1 != dimension) {
        Some((other, differing)) => {
            let (first, other) = (quote(first), quote(other));
            Err(Error::new(format!(
                "node {first} has {dimension} coordinates or parameters, and node {other} has {differing}"
            ))
            .remedy("make them agree"))
        }
        None if (1..=MAX_DIMENSION).contains(&dimension) => Ok(dimension),
        None => Err(Error::new(format!(
            "a function must have from 1 to {MAX_DIMENSION} parameters, the limit"
        ))),
    }
}

/// A node's name and its survey.
pub type Surveyed<'a> = (&'a str, &'a Survey);
