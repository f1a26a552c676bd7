//! What a site tells of its table, and the columns and levels of all sites together.

use dnewton_interface::survey::{Surveyed, decode};
use dnewton_interface::{Error, Result};
use dnewton_table::Level;
use dnewton_table::names::{fold, quote};
use serde::{Deserialize, Serialize};

/// For an error that lists the levels which the sites have named.
pub(super) const RARE_LEVELS: &str =
    "Under its policy, a site names only the levels of which it has `min_cell` patients";

/// What a site tells of its table.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Facts {
    /// The columns that `.` stands for.
    #[serde(rename = "other_columns")]
    pub rest: Vec<String>,
    pub factors: Vec<Factor>,
    pub classes: Option<Classes>,
    /// Its node column, if the terms depend on which one that is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_column: Option<String>,
    /// For a LIBSVM file: whether it has the index 0.
    pub counts_from_zero: Option<bool>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub omits_rare_levels: bool,
    /// For a description or an imputation: the variables that have no value in any row.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub blank: Vec<String>,
    /// For a description: the values of each variable of numbers that has so few that they may be codes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub codes: Vec<Factor>,
}

/// All that a statistical model may tell of a site's table. Whatever else a survey holds is lost
/// when it is read as this.
#[derive(Serialize, Deserialize)]
pub struct DesignFacts {
    #[serde(flatten)]
    outcome: Facts,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    propensity: Option<Facts>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    subgroups: Vec<Facts>,
}

impl DesignFacts {
    /// Each variable of which it names values, with those values.
    pub fn named_values(&self) -> Vec<(&str, &[Level])> {
        let mut named = Vec::new();
        for facts in std::iter::once(&self.outcome)
            .chain(&self.propensity)
            .chain(&self.subgroups)
        {
            let classes = match &facts.classes {
                Some(Classes::Levels(factor)) => Some(factor),
                _ => None,
            };
            for factor in facts.factors.iter().chain(classes).chain(&facts.codes) {
                let entry = (factor.key.as_str(), &factor.levels[..]);
                if !factor.levels.is_empty() && !named.contains(&entry) {
                    named.push(entry);
                }
            }
        }
        named
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Factor {
    pub key: String,
    pub levels: Vec<Level>,
    /// For a column that holds categories only by its words: where the first one stands.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_word: Option<String>,
}

impl Factor {
    pub fn find<'a>(factors: &'a [Self], key: &str) -> Option<&'a Self> {
        factors.iter().find(|factor| factor.key == key)
    }

    /// `None` stands for a site that has numbers in the column.
    pub fn check_words<'a>(
        held: impl Iterator<Item = (&'a str, Option<&'a Self>)> + Clone,
    ) -> Result<()> {
        let first_word = |factor: Option<&'a Self>| factor?.first_word.as_ref();
        match held
            .clone()
            .find_map(|(node, factor)| Some((node, first_word(factor)?)))
        {
            Some((node, place)) if held.clone().any(|(_, factor)| first_word(factor).is_none()) => {
                Err(Error::new(format!(
                    "node {} has words in a column where other nodes have numbers. {place}. Code the column alike at \
                        every site, or if its words and numbers are all different categories, list it under `categorical`",
                    quote(node)
                )))
            }
            _ => Ok(()),
        }
    }
}

impl Facts {
    pub fn class_levels(&self) -> &[Level] {
        match &self.classes {
            Some(Classes::Levels(factor)) => &factor.levels,
            _ => &[],
        }
    }

    pub fn of<'a>(sites: &[Surveyed<'a>]) -> Result<Vec<(&'a str, Self)>> {
        sites
            .iter()
            .map(|&(node, survey)| Ok((node, decode(&survey.facts)?)))
            .collect()
    }

    /// The columns and levels of this site alone.
    pub fn schema(&self) -> Schema {
        Schema {
            rest: self.rest.clone(),
            factors: self.factors.clone(),
            ..Schema::default()
        }
    }

    /// Sites may differ in the case of a column's name.
    pub fn factor(&self, key: &str) -> Option<&Factor> {
        let is_known = || self.rest.is_empty() || self.rest.iter().any(|name| name == key);
        Factor::find(&self.factors, key).or_else(|| {
            if self.factors.is_empty() || is_known() {
                return None;
            }
            self.factors
                .iter()
                .find(|factor| fold(&factor.key) == fold(key))
        })
    }
}

/// One site's values of the response.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Classes {
    Levels(Factor),
    Proportions,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Schema {
    #[serde(rename = "other_columns")]
    pub rest: Vec<String>,
    /// The sites' node column, if the terms depend on which one that is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_column: Option<String>,
    /// Each with its baseline first.
    pub factors: Vec<Factor>,
    /// The response's level that counts as 1.
    pub event: Option<Level>,
    /// All levels of such a response.
    #[serde(default)]
    pub classes: Vec<Level>,
}
