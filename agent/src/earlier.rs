//! Whether a study's patients are so nearly an earlier one's that it must wait for the steward.

use crate::cohort::Cohort;
use crate::studies::{Comparison, Studies};
use dnewton_model::EarlierRuns;
use dnewton_table::{Error, Result};
use std::collections::BTreeSet;

pub(crate) struct Earlier {
    studies: Studies,
    study: String,
    cohort: Cohort,
    comparisons: Vec<Comparison>,
    /// An approved study waits no more.
    is_approved: bool,
    share_of_number: u32,
}

impl Earlier {
    pub fn new(studies: &Studies, study: &str, cohort: Cohort, is_approved: bool) -> Result<Self> {
        Ok(Self {
            comparisons: studies.compare(&cohort)?,
            studies: studies.clone(),
            study: study.to_owned(),
            cohort,
            is_approved,
            share_of_number: getrandom::u32().map_err(Error::new)?,
        })
    }

    pub fn numbers(&self) -> Vec<u64> {
        let numbers = self.comparisons.iter().filter_map(|run| run.number);
        Vec::from_iter(BTreeSet::from_iter(numbers))
    }

    /// For a study without masks, in which this site's own sums can be read.
    pub fn must_wait_alone(&self, min_cell: usize) -> bool {
        self.must_wait(&[], &[], min_cell)
    }

    pub fn remember_alone(&self) -> Result<()> {
        self.studies.remember(&self.study, None, &self.cohort)
    }
}

impl EarlierRuns for Earlier {
    fn share_of_number(&self) -> u32 {
        self.share_of_number
    }

    fn differences(&self, runs: &[u64]) -> Vec<usize> {
        let difference = |number: &u64| {
            let known = self
                .comparisons
                .iter()
                .find(|run| run.number == Some(*number));
            // This site may have lost its record, and must not hide a small difference at the others.
            known.map_or(0, |run| run.difference)
        };
        runs.iter().map(difference).collect()
    }

    /// A run that the sites have not compared together is judged by this site's own difference.
    fn must_wait(&self, runs: &[u64], differences: &[usize], min_cell: usize) -> bool {
        let difference = |run: &Comparison| {
            let place = run
                .number
                .and_then(|number| runs.iter().position(|&other| other == number));
            place.map_or(run.difference, |place| differences[place])
        };
        // Sums over just these patients and columns have left before.
        let is_repeat = |run: &Comparison| difference(run) == 0 && run.has_all_columns;
        let is_near = |run: &Comparison| (1..min_cell).contains(&difference(run));
        !self.is_approved
            && !self.comparisons.iter().any(is_repeat)
            && self.comparisons.iter().any(is_near)
    }

    fn remember(&self, number: u64) -> Result<()> {
        self.studies
            .remember(&self.study, Some(number), &self.cohort)
    }
}
