//! Who is at risk, who leaves and who has an event, for each group and time.

use crate::survival::grid::at_risk;

/// One row, with its times in steps of the grid.
pub(super) struct Member {
    pub group: usize,
    pub stratum: usize,
    pub entry: f64,
    pub exit: f64,
    pub is_event: bool,
}

/// One group at one time.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub at_risk: usize,
    /// Events included.
    pub exits: usize,
    pub events: usize,
}

const ENTRIES: usize = 0;
const EXITS: usize = 1;
const EVENTS: usize = 2;

/// The entries, exits and events of each of the `cells` at each of the `times`. Those of several
/// sites add up.
pub(super) fn tally(
    members: &[Member],
    times: &[f64],
    cells: usize,
    cell_of: impl Fn(&Member) -> usize,
) -> Vec<f64> {
    let mut all = vec![[0.0; 3]; cells * times.len()];
    for member in members {
        let tallies = &mut all[cell_of(member) * times.len()..];
        let span = at_risk(times, member.entry, member.exit);
        if !span.is_empty() {
            tallies[span.start][ENTRIES] += 1.0;
            tallies[span.end - 1][EXITS] += 1.0;
            tallies[span.end - 1][EVENTS] += f64::from(member.is_event);
        }
    }
    all.into_flattened()
}

/// Each cell's counts at each of the `times`, from what [`tally`] gives.
pub(super) fn accumulate(tallies: &[f64], times: &[f64]) -> Vec<Vec<Counts>> {
    let of_cell = |tallies: &[[f64; 3]]| {
        let (mut counts, mut at_risk) = (Vec::new(), 0.0);
        for tally in tallies {
            at_risk += tally[ENTRIES];
            counts.push(Counts {
                at_risk: at_risk as usize,
                exits: tally[EXITS] as usize,
                events: tally[EVENTS] as usize,
            });
            at_risk -= tally[EXITS];
        }
        counts
    };
    let tallies = tallies.as_chunks().0;
    tallies.chunks(times.len().max(1)).map(of_cell).collect()
}

/// Each group's counts in all `strata` together.
pub(super) fn merge<'a>(mut strata: impl Iterator<Item = &'a [Vec<Counts>]>) -> Vec<Vec<Counts>> {
    let mut merged = strata.next().unwrap_or_default().to_vec();
    for stratum in strata {
        for (sum, counts) in merged.iter_mut().flatten().zip(stratum.iter().flatten()) {
            sum.at_risk += counts.at_risk;
            sum.exits += counts.exits;
            sum.events += counts.events;
        }
    }
    merged
}
