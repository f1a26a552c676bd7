//! Who is at risk, who leaves and who has an event, for each group and time.

use super::grid::at_risk;

/// One row, with its times in steps of the grid.
pub(crate) struct Member {
    pub group: usize,
    pub stratum: usize,
    pub entry: f64,
    pub exit: f64,
    /// The place of its event among the causes. `None` if it is censored.
    pub cause: Option<usize>,
    pub weight: f64,
}

/// One group at one time: its rows, or their weights.
#[derive(Clone)]
pub(crate) struct Counts {
    pub at_risk: f64,
    /// Events included.
    pub exits: f64,
    /// Of each cause.
    pub events: Vec<f64>,
}

impl Counts {
    pub fn all_events(&self) -> f64 {
        self.events.iter().sum()
    }
}

const ENTRIES: usize = 0;
const EXITS: usize = 1;
const FIRST_CAUSE: usize = 2;

/// The layout of the tallies, which add up over sites.
#[derive(Clone, Copy)]
pub(crate) struct Tally<'a> {
    /// In steps of the grid.
    pub times: &'a [f64],
    pub cells: usize,
    pub causes: usize,
}

impl Tally<'_> {
    /// The entries, exits and events of each cell at each time. `place` gives a row's cell, and what it counts as.
    pub fn of(self, members: &[Member], place: impl Fn(&Member) -> (usize, f64)) -> Vec<f64> {
        let width = FIRST_CAUSE + self.causes;
        let mut all = vec![0.0; width * self.cells * self.times.len()];
        for member in members {
            let (cell, amount) = place(member);
            let tallies = &mut all[width * cell * self.times.len()..];
            let span = at_risk(self.times, member.entry, member.exit);
            if !span.is_empty() {
                let last = width * (span.end - 1);
                tallies[width * span.start + ENTRIES] += amount;
                tallies[last + EXITS] += amount;
                if let Some(cause) = member.cause {
                    tallies[last + FIRST_CAUSE + cause] += amount;
                }
            }
        }
        all
    }

    /// Each cell's counts at each time, from what [`Tally::of`] gives.
    pub fn accumulate(self, tallies: &[f64]) -> Vec<Vec<Counts>> {
        let width = FIRST_CAUSE + self.causes;
        let of_cell = |tallies: &[f64]| {
            // From the last time backwards, so that a few late weights are no difference of large sums.
            let (mut counts, mut at_risk) = (Vec::new(), 0.0);
            for tally in tallies.chunks(width).rev() {
                at_risk += tally[EXITS];
                counts.push(Counts {
                    at_risk,
                    exits: tally[EXITS],
                    events: tally[FIRST_CAUSE..].to_vec(),
                });
                at_risk -= tally[ENTRIES];
            }
            counts.reverse();
            counts
        };
        let cells = tallies.chunks(width * self.times.len().max(1));
        cells.map(of_cell).collect()
    }
}

/// Each group's counts in all `strata` together.
pub(crate) fn merge<'a>(mut strata: impl Iterator<Item = &'a [Vec<Counts>]>) -> Vec<Vec<Counts>> {
    let mut merged = strata.next().unwrap_or_default().to_vec();
    for stratum in strata {
        for (sum, counts) in merged.iter_mut().flatten().zip(stratum.iter().flatten()) {
            sum.at_risk += counts.at_risk;
            sum.exits += counts.exits;
            dnewton_solver::algebra::add_scaled(&mut sum.events, 1.0, &counts.events);
        }
    }
    merged
}
