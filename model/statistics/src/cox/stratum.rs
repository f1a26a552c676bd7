//! Who is at risk at each event time of one stratum.

use crate::survival::grid::{at_risk, distinct};
use std::borrow::Cow;
use std::collections::BinaryHeap;
use std::ops::Range;

/// Risks that differ by e to this power can still be subtracted from each other's sums.
const SAFE_SPREAD: f64 = 14.0;

/// One row: at risk after `entry`, up to and including `exit`.
#[derive(Clone, Copy)]
pub(super) struct Spell {
    pub entry: f64,
    pub exit: f64,
    pub is_event: bool,
    pub stratum: usize,
}

/// One time at which a stratum has events.
#[derive(Clone, Default)]
pub(super) struct Moment {
    pub events: Vec<usize>,
    /// The rows for which this is the last moment at risk, and those for which it is the first.
    pub last_of: Vec<usize>,
    pub first_of: Vec<usize>,
}

#[derive(Clone)]
pub(super) struct Stratum {
    pub moments: Vec<Moment>,
    /// Each row that is ever at risk, the moments at which it is, and whether it ends in an event.
    pub members: Vec<(usize, Range<usize>, bool)>,
}

impl Stratum {
    pub fn new(rows: &[usize], spells: &[Spell]) -> Self {
        let own = rows.iter().map(|&row| spells[row]);
        let times = distinct(own.filter(|spell| spell.is_event).map(|spell| spell.exit));

        let member = |&row: &usize| {
            (
                row,
                at_risk(&times, spells[row].entry, spells[row].exit),
                spells[row].is_event,
            )
        };
        Self::of_members(times.len(), rows.iter().map(member))
    }

    /// Stretches of time in each of which the greatest risk keeps its order of magnitude. Sums over
    /// the whole stratum would lose every other row beside one outlier that comes and goes.
    pub fn pieces(&self, predictors: &[f64]) -> Vec<Cow<'_, Self>> {
        let spread = |(low, high): (f64, f64)| high - low;
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let none = (f64::INFINITY, f64::NEG_INFINITY);
        let whole = spread(
            self.members
                .iter()
                .map(|member| predictors[member.0])
                .fold(none, widen),
        );
        if !whole.is_finite() || whole <= SAFE_SPREAD {
            return vec![Cow::Borrowed(self)];
        }
        let (mut pieces, mut start, mut range) = (Vec::new(), 0, none);
        for (moment, greatest) in self
            .greatest_at_each_moment(predictors)
            .into_iter()
            .enumerate()
        {
            range = widen(range, greatest);
            if spread(range) > SAFE_SPREAD {
                pieces.push(Cow::Owned(self.during(start..moment)));
                (start, range) = (moment, (greatest, greatest));
            }
        }
        pieces.push(if start == 0 {
            Cow::Borrowed(self)
        } else {
            Cow::Owned(self.during(start..self.moments.len()))
        });
        pieces
    }

    fn greatest_at_each_moment(&self, predictors: &[f64]) -> Vec<f64> {
        let mut ranked: Vec<_> = self.members.iter().collect();
        ranked.sort_by(|a, b| predictors[a.0].total_cmp(&predictors[b.0]));
        let mut entering = vec![Vec::new(); self.moments.len()];
        ranked
            .iter()
            .enumerate()
            .for_each(|(rank, member)| entering[member.1.start].push(rank));
        let (mut at_risk, mut greatest) = (BinaryHeap::new(), Vec::new());
        for (moment, ranks) in entering.into_iter().enumerate() {
            at_risk.extend(ranks);
            while at_risk
                .peek()
                .is_some_and(|&rank| ranked[rank].1.end <= moment)
            {
                at_risk.pop();
            }
            greatest.push(
                at_risk
                    .peek()
                    .map_or(0.0, |&rank| predictors[ranked[rank].0]),
            );
        }
        greatest
    }

    fn during(&self, span: Range<usize>) -> Self {
        let clipped = self.members.iter().map(|(row, at_risk, is_event)| {
            let clip = |moment: usize| moment.clamp(span.start, span.end) - span.start;
            (
                *row,
                clip(at_risk.start)..clip(at_risk.end),
                *is_event && at_risk.end <= span.end,
            )
        });
        Self::of_members(span.len(), clipped)
    }

    fn of_members(
        count: usize,
        members: impl Iterator<Item = (usize, Range<usize>, bool)>,
    ) -> Self {
        let members: Vec<_> = members.filter(|member| !member.1.is_empty()).collect();
        let mut moments = vec![Moment::default(); count];
        for (row, at_risk, is_event) in &members {
            moments[at_risk.start].first_of.push(*row);
            moments[at_risk.end - 1].last_of.push(*row);
            moments[at_risk.end - 1]
                .events
                .extend(is_event.then_some(*row));
        }
        Self { moments, members }
    }
}

/// Times that differ only by rounding, as after a subtraction, are tied. The rule is that of R's
/// `aeqSurv`, but for times far from zero, such as timestamps, whose range is their measure.
pub(super) fn merge_near_ties(spells: &mut [Spell]) {
    /// Above the rounding of seconds since 1970, and below a second counted in days. Without it, one
    /// distant time would tie all the others.
    const GREATEST_ROUNDING: f64 = 1e-6;
    let ends = spells.iter().flat_map(|spell| [spell.entry, spell.exit]);
    let times = distinct(ends.filter(|time| time.is_finite()));
    let mean = times.iter().map(|time| time.abs()).sum::<f64>() / times.len() as f64;
    let range = times
        .last()
        .zip(times.first())
        .map_or(0.0, |(last, first)| last - first);
    let last_digits = 4.0 * f64::EPSILON * mean;
    let tolerance = (f64::EPSILON.sqrt() * mean.min(range))
        .min(GREATEST_ROUNDING)
        .max(last_digits);
    let firsts: Vec<f64> = times
        .chunk_by(|earlier, later| later - earlier <= tolerance)
        .map(|tied| tied[0])
        .collect();
    let merged = |time: f64| {
        firsts[..firsts.partition_point(|&first| first <= time)]
            .last()
            .copied()
            .unwrap_or(time)
    };
    for spell in spells.iter_mut().filter(|_| firsts.len() < times.len()) {
        spell.exit = merged(spell.exit);
        spell.entry = merged(spell.entry).min(spell.exit.next_down());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_rounding_ties_two_times() {
        let day = 20_151.4_f64;
        for (times, distinct) in [
            ([0.3, 0.1 + 0.2, 5.0], 2),
            ([2020.3 - 2020.0, 0.3, 5.0], 2),
            ([day, day + 1.0 / 86_400.0, day + 2.0 / 86_400.0], 3),
            ([1.7e9, 1.7e9 + 0.001, 1.7e9 + 60.0], 3),
            ([day, day + 1.0 / 86_400.0, day + 1826.0], 3),
            ([0.0, 1.7e9, 1.7e9 + 1.0], 3),
            ([1.7e9 + 100.3 - 1.7e9, 100.3, 500.0], 2),
            ([1e-9, 2e-9, 3e-9], 3),
            ([day, day.next_up(), day], 1),
        ] {
            let times: [f64; 3] = times;
            let mut spells = times.map(|exit| Spell {
                entry: f64::NEG_INFINITY,
                exit,
                is_event: true,
                stratum: 0,
            });
            merge_near_ties(&mut spells);
            assert_eq!(
                Stratum::new(&[0, 1, 2], &spells).moments.len(),
                distinct,
                "{times:?}"
            );
        }
    }
}
