//! What each site reports of its rows, and what all sites then agree on.

use crate::kinds::Surveyed;
use crate::{Error, Problem, Result, groups};
use dnewton_solver::shape::{MAX_DIMENSION, Shape};
use dnewton_table::Level;
use dnewton_table::names::{fold, list, quote};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::ops::Range;

/// Two sites can always subtract their own sums from the total.
const SITES_FOR_MASKS: usize = 3;

/// All that leaves a site before the first step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    pub has_rows: bool,
    /// Withheld under masks.
    pub rows: Option<RowCounts>,
    /// The values of the `by` columns.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<Vec<Level>>,
    /// Under masks: those among them with no usable row.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub empty_groups: Vec<Vec<Level>>,
    /// The columns in use that hold dates.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dates: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<String>,
    /// The kind's own part.
    pub facts: Value,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RowCounts {
    pub used: usize,
    pub dropped: usize,
    /// The columns that have missing cells, and how many.
    pub missing: Vec<(String, usize)>,
}

/// The model that all sites fit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Agreed {
    pub names: Vec<String>,
    /// The parameters that `l1` and `l2` apply to.
    pub penalised: Range<usize>,
    pub starts_differ: bool,
    /// With `by`, in the group that has the fewest.
    pub sites_with_rows: usize,
    pub groups: Vec<Vec<Level>>,
    /// The columns in use that hold dates.
    #[serde(default)]
    pub dates: Vec<String>,
    /// What is probably a mistake.
    pub notices: Vec<String>,
    /// What a reader needs to understand the estimates.
    pub remarks: Vec<String>,
    /// The kind's own part.
    pub schema: Value,
}

pub(crate) fn encode(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

pub(crate) fn decode<T: DeserializeOwned>(value: &Value) -> Result<T> {
    T::deserialize(value).map_err(unreadable)
}

fn unreadable(error: serde_json::Error) -> Error {
    Error::new(format!("the description of the model is malformed ({error})"))
        .remedy("run one release everywhere")
}

impl Survey {
    pub(crate) fn new(rows: RowCounts, facts: &impl Serialize) -> Self {
        Self { has_rows: rows.used > 0, rows: Some(rows), facts: encode(facts), ..Self::default() }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub fn from_json(text: &str) -> Result<Self> {
        serde_json::from_str(text).map_err(unreadable)
    }
}

impl Agreed {
    pub(crate) fn named(names: Vec<String>) -> Self {
        Self { penalised: 0..names.len(), names, ..Self::default() }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub fn from_json(text: &str) -> Result<Self> {
        let agreed: Self = serde_json::from_str(text).map_err(unreadable)?;
        match (1..=MAX_DIMENSION).contains(&agreed.names.len())
            && agreed.names.get(agreed.penalised.clone()).is_some()
        {
            true => Ok(agreed),
            false => Err(Error::new("the coordinator sent a model with no parameters, or too many")),
        }
    }
}

impl Problem {
    /// `surveys` is in the order of `nodes`.
    pub fn agree(&self, nodes: &[String], surveys: &[&Survey]) -> Result<Agreed> {
        let all = nodes.iter().map(String::as_str).zip(surveys.iter().copied());
        let (sites, idle): (Vec<Surveyed>, Vec<Surveyed>) =
            all.clone().partition(|(_, survey)| survey.has_rows);
        if sites.is_empty() {
            return Err(no_rows(surveys));
        }
        self.check_site_count(sites.len())?;
        let mut agreed = self.model.agree(&self.common, &sites, nodes)?;
        agreed.sites_with_rows = sites.len();
        agreed.dates = shared_dates(&sites)?;
        agreed.groups = groups::unite(&sites)?;
        if let Some((label, holders)) = groups::rarest(&sites, &agreed.groups) {
            agreed.sites_with_rows = holders;
            self.check_site_count(holders).map_err(|error| {
                let label = list(label.iter().map(Level::as_str));
                error.detail(format!("That is in the group {label} of `by`: merge groups, or drop its rows"))
            })?;
        }
        if let Some(start) = self
            .common
            .start
            .as_ref()
            .filter(|start| start.len() != agreed.names.len() && !self.traits.is_series)
        {
            let complaint = format!(
                "has {} numbers, and the problem has {} parameters: {}",
                start.len(),
                agreed.names.len(),
                list(&agreed.names)
            );
            return Err(self.document.error("problem.start", complaint));
        }
        self.shape(&agreed)?;
        agreed.notices.extend(gather_notices(all));
        if !idle.is_empty() {
            agreed.notices.push(format!(
                "these nodes have no rows, and only relay: {}",
                list(idle.iter().map(|site| site.0))
            ));
        }
        Ok(agreed)
    }

    pub(crate) fn check_site_count(&self, sites: usize) -> Result<()> {
        if self.common.is_masked && sites < SITES_FOR_MASKS {
            let complaint = format!(
                "needs three sites with rows, and this study has {sites}: with fewer, \
                 the total shows a site's own sums"
            );
            return Err(self.document.error("privacy.masked", complaint));
        }
        Ok(())
    }

    pub fn shape(&self, agreed: &Agreed) -> Result<Shape> {
        Ok(Shape {
            names: agreed.names.clone(),
            starts_differ: agreed.starts_differ,
            may_fail_alone: self.has_many_answers(),
            constraints: self.common.penalties.constraints(
                &self.document,
                &agreed.names,
                agreed.penalised.clone(),
            )?,
            ..self.model.shape(&self.common)
        })
    }
}

/// A number in place of a date may be a spreadsheet's serial or 20240315, and is rarely days since 1970.
fn shared_dates(sites: &[Surveyed]) -> Result<Vec<String>> {
    let lacks = |survey: &Survey, column: &str| survey.dates.iter().all(|own| fold(own) != fold(column));
    let first = sites[0];
    for (dated, numbered) in sites.iter().flat_map(|&other| [(first, other), (other, first)]) {
        if let Some(column) = dated.1.dates.iter().find(|column| lacks(numbered.1, column)) {
            let (column, dated, numbered) = (quote(column), quote(dated.0), quote(numbered.0));
            return Err(Error::new(format!(
                "column {column} holds dates at node {dated}, and numbers at node {numbered}"
            ))
            .remedy("write ISO dates, such as 2024-03-15, at every site"));
        }
    }
    Ok(first.1.dates.clone())
}

fn no_rows(surveys: &[&Survey]) -> Error {
    let counts = || surveys.iter().filter_map(|survey| survey.rows.as_ref());
    let dropped: usize = counts().map(|rows| rows.dropped).sum();
    let is_empty = |rows: &'_ RowCounts| {
        rows.missing.iter().find(|column| column.1 == rows.dropped).map(|column| column.0.clone())
    };
    let culprit =
        counts().find_map(is_empty).map_or(String::new(), |name| format!(", such as {}", quote(&name)));
    let notice = surveys
        .iter()
        .find_map(|survey| survey.notices.last())
        .map_or(String::new(), |notice| format!(". Note: {notice}"));
    Error::new(format!("no node has a usable row ({dropped} were dropped)")).remedy(format!(
        "check `data` and `node_column`, and look for a column in use that is empty{culprit}{notice}"
    ))
}

/// Each notice once, with its nodes unless all give it.
fn gather_notices<'a>(sites: impl ExactSizeIterator<Item = Surveyed<'a>>) -> Vec<String> {
    const SHOWN: usize = 20;
    let count = sites.len();
    let mut notices: Vec<(&String, Vec<&str>)> = Vec::new();
    for (node, survey) in sites {
        for notice in &survey.notices {
            match notices.iter().position(|known| known.0 == notice) {
                Some(place) => notices[place].1.push(node),
                None if notices.len() < SHOWN => notices.push((notice, vec![node])),
                None => {}
            }
        }
    }
    let word = |(notice, nodes): (&String, Vec<&str>)| {
        if nodes.len() == count { notice.clone() } else { format!("at {}: {notice}", list(nodes)) }
    };
    notices.into_iter().map(word).collect()
}

/// The count of parameters, where each site's table or function decides it.
pub(crate) fn common_dimension(dimensions: &[(&str, usize)]) -> Result<usize> {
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
        None => {
            Err(Error::new(format!("a function must have from 1 to {MAX_DIMENSION} parameters, the limit")))
        }
    }
}
