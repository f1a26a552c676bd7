//! Columns that two sites cannot have coded alike, such as sex as 1 and 2 beside 0 and 1.

use crate::design::{Factor, Facts, Scan, Variable};
use dnewton_interface::Result;
use dnewton_table::Level;
use dnewton_table::names::{list, quote};
use std::collections::BTreeSet;

/// A column with more values than this is taken for a measurement, or for names of the site's own.
const MOST_CODES: usize = 6;

/// The values of each column of numbers that has only a few whole ones. None that is rare is named.
pub(super) fn survey(scan: &Scan) -> Result<Vec<Factor>> {
    let least = scan
        .site
        .options
        .thresholds
        .map_or(0, |thresholds| thresholds.min_cell)
        .max(2);
    let mut codes = Vec::new();
    for mut reader in scan
        .frame
        .variables
        .iter()
        .filter(|reader| reader.column().is_some())
        .cloned()
    {
        let key = reader.variable.key.clone();
        if Factor::find(&scan.facts.factors, &key).is_some() {
            continue;
        }
        // Under a policy, a few rows with odd values must not decide whether codes are named.
        let odd_rows = scan.site.pooled_thresholds().map_or(0, |_| least - 1);
        let Some(mut levels) = scan.levels(&mut reader, MOST_CODES + odd_rows)? else {
            continue;
        };
        let is_whole = |level: &Level| level.number().is_some_and(|value| value.fract() == 0.0);
        let fractions = levels.iter().filter(|(level, _)| !is_whole(level));
        let fractions: usize = fractions.map(|(_, tally)| tally.0).sum();
        levels.retain(|_, tally| tally.0 >= least);
        if fractions <= odd_rows && levels.len() <= MOST_CODES {
            codes.push(Factor {
                key,
                levels: levels.into_keys().collect(),
                first_word: None,
            });
        }
    }
    Ok(codes)
}

/// Names two sites that each have a value which the other lacks, where no site has the values of both.
pub(super) fn remark(variable: &Variable, sites: &[(&str, Facts)]) -> Option<String> {
    let mut codings: Vec<(&str, BTreeSet<&Level>)> = Vec::new();
    for (node, facts) in sites.iter().filter(|_| variable.expression.is_none()) {
        let Some(factor) = facts
            .factor(&variable.key)
            .or(Factor::find(&facts.codes, &variable.key))
        else {
            if facts.blank.contains(&variable.key) {
                continue;
            }
            // This site has many values, so they are no codes.
            return None;
        };
        let values: BTreeSet<&Level> = factor.levels.iter().collect();
        if (2..=MOST_CODES).contains(&values.len()) && codings.iter().all(|known| known.1 != values)
        {
            codings.push((node, values));
        }
    }
    let is_outdone = |values: &BTreeSet<&Level>| {
        codings
            .iter()
            .any(|other| other.1 != *values && other.1.is_superset(values))
    };
    let mut rivals = codings.iter().filter(|coding| !is_outdone(&coding.1));
    let (one, other) = (rivals.next()?, rivals.next()?);
    let spell = |values: &BTreeSet<&Level>| list(values.iter().map(|level| level.as_str()));
    Some(format!(
        "column {} holds {} at node {}, and {} at node {}: check that they code it alike",
        quote(&variable.name),
        spell(&one.1),
        quote(one.0),
        spell(&other.1),
        quote(other.0)
    ))
}
