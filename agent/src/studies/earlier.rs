//! The patients of the studies that have run here. Two studies whose patients differ by one or two
//! show those by their difference.

use super::folder::{COHORTS, PATIENTS, RUNS, Studies};
use super::request::short_hash;
use super::store;
use crate::cohort::Cohort;
use dnewton_proto::clock;
use dnewton_table::Result;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::{BTreeSet, HashMap};

/// A new study is compared with this many of the latest runs.
const REMEMBERED_RUNS: usize = 2000;

#[derive(Serialize, Deserialize)]
struct Run {
    /// The number by which all its sites know it. `None` if it was not masked.
    number: Option<u64>,
    study: String,
    /// The name of its file among the cohorts.
    cohort: String,
}

/// What a folder holds of a study that ran before cohorts were kept.
#[derive(Deserialize)]
struct Patients {
    digests: BTreeSet<u64>,
}

/// How an earlier run differs from a new study, at this site.
#[derive(Clone)]
pub struct Comparison {
    pub number: Option<u64>,
    /// Its id, where that is known.
    pub study: Option<String>,
    /// In patients.
    pub difference: usize,
    /// Whether it used every column that the new study does.
    pub has_all_columns: bool,
}

impl Studies {
    pub fn compare(&self, cohort: &Cohort) -> Result<Vec<Comparison>> {
        let mut comparisons = Vec::new();
        for path in store::files_in(&self.folder.join(PATIENTS))? {
            let earlier = store::read_or_warn::<Patients>(&path);
            comparisons.extend(earlier.map(|earlier| Comparison {
                number: None,
                study: None,
                difference: cohort.difference_in_patients(&earlier.digests),
                has_all_columns: true,
            }));
        }
        let mut known = HashMap::<String, Option<(usize, bool)>>::new();
        let runs = store::files_in(&self.folder.join(RUNS))?;
        let latest = runs.iter().rev().take(REMEMBERED_RUNS);
        for run in latest.filter_map(|path| store::read_or_warn::<Run>(path)) {
            let compared = known.entry(run.cohort).or_insert_with_key(|name| {
                let earlier: Cohort = store::read_or_warn(&self.file(COHORTS, name))?;
                let has_all_columns = earlier.uses_every_column_of(cohort);
                Some((cohort.difference(&earlier), has_all_columns))
            });
            comparisons.extend(compared.map(|(difference, has_all_columns)| Comparison {
                number: run.number,
                study: Some(run.study),
                difference,
                has_all_columns,
            }));
        }
        Ok(comparisons)
    }

    /// Each once, however many runs have had it.
    pub fn earlier_cohorts(&self) -> Vec<Cohort> {
        self.read_all(COHORTS, &mut Vec::new()).unwrap_or_default()
    }

    pub(crate) fn remember(&self, study: &str, number: Option<u64>, cohort: &Cohort) -> Result<()> {
        let run = Run {
            number,
            study: study.to_owned(),
            cohort: short_hash(&json!(cohort)),
        };
        store::write(&self.file(COHORTS, &run.cohort), cohort)?;
        let time = format!("{:020}", clock::since_1970().as_micros());
        store::write(&self.file(RUNS, &time), &run)
    }
}
