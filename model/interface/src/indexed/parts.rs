//! What each node is told of a run's parameters, and how their answers are put together.

use crate::Result;
use crate::findings::{Answer, Findings};
use crate::survey::{Agreed, Part};
use crate::tables::Field;
use dnewton_solver::elimination::Layout;
use dnewton_solver::outcome::Outcome;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::BTreeSet;

pub const LARGEST_RESIDUALS: Field<Vec<Residual>> = Field::new("largest_residuals");

/// One row that fits badly.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Residual {
    pub node: String,
    /// In the file that the row was read from.
    pub line: usize,
    /// Those that it touches.
    pub parameters: Vec<String>,
    pub residual: f64,
    /// Over its own standard error.
    pub standardised: f64,
    /// The row's own name, where it has one.
    #[serde(default)]
    pub meter: Option<String>,
}

impl Residual {
    pub const LISTED: usize = 10;

    pub fn keep_largest(residuals: &mut Vec<Self>) {
        residuals.sort_by(|a, b| b.standardised.abs().total_cmp(&a.standardised.abs()));
        residuals.truncate(Self::LISTED);
    }
}

impl Agreed {
    /// What one node is told.
    pub fn at(&self, layout: Option<&Layout>, node: usize) -> Cow<'_, Self> {
        let Some(layout) = layout else {
            return Cow::Borrowed(self);
        };
        let (cuts, known) = layout.at(node);
        let mut names: Vec<String> = known
            .iter()
            .map(|&parameter| self.names[parameter].clone())
            .collect();
        let passing = names.split_off(cuts.own);
        Cow::Owned(Self {
            index: self.index.clone(),
            part: Some(Part { cuts, passing }),
            min_cell: self.min_cell,
            sites_with_rows: self.sites_with_rows,
            dates: self.dates.clone(),
            notices: self.notices.clone(),
            schema: self.own_schemas.get(node).cloned().unwrap_or_default(),
            ..Self::named(names)
        })
    }

    /// The run's outcome, with the verdict of `worst`, where each node's `outcomes` may cover only its own parameters.
    pub fn whole_outcome<'a>(
        &self,
        worst: &'a Outcome,
        outcomes: &[&Outcome],
    ) -> Result<Cow<'a, Outcome>> {
        if self.index.is_none() || !self.groups.is_empty() {
            return Ok(Cow::Borrowed(worst));
        }
        let places: HashMap<&String, usize> = self.names.iter().zip(0..).collect();
        let mut x = vec![None; self.names.len()];
        let mut variances = vec![None; self.names.len()];
        let (mut held, mut undetermined) = (BTreeSet::new(), BTreeSet::new());
        let mut tables = Vec::new();
        for outcome in outcomes.iter().rev() {
            let own = Findings::of(outcome)?;
            let own_places: Vec<Option<usize>> = outcome
                .names
                .iter()
                .map(|name| places.get(name).copied())
                .collect();
            for (k, place) in own_places.iter().enumerate() {
                let Some(place) = *place else {
                    continue;
                };
                x[place] = outcome.x.get(k).copied();
                variances[place] = own
                    .variances
                    .as_ref()
                    .and_then(|variances| variances.get(k).copied());
            }
            let place = |&k: &usize| *own_places.get(k)?;
            held.extend(own.held.iter().filter_map(place));
            undetermined.extend(own.undetermined.iter().flatten().filter_map(place));
            tables.push(own.tables);
        }
        let mut findings = Findings::of(worst)?;
        findings.variances = variances.into_iter().collect();
        findings.held = held.into_iter().collect();
        findings.undetermined = findings
            .undetermined
            .map(|_| undetermined.into_iter().collect());
        findings.tables.join_shares(tables.into_iter().rev());
        let answer = Answer {
            verdict: worst.verdict.clone(),
            x: x.into_iter().collect::<Option<_>>().unwrap_or_default(),
            findings,
        };
        Ok(Cow::Owned(Outcome {
            discovered: worst.discovered,
            ..answer.into_outcome(&self.names)
        }))
    }
}
