//! Tells a singular Gauss–Newton matrix from one that only rounding makes look so.
//!
//! A few heavy rows make a pivot small beside the terms that cancelled in it, although the problem is
//! well determined. So the rank is judged with the rows scaled alike. If it is then higher, the
//! elimination goes on with twice the digits.

use crate::controller::Pivots;
use crate::sparse_objective::Assembly;
use serde::{Deserialize, Serialize};

/// How often the rank is judged on the way. It is judged once more at the end.
const MAX_JUDGEMENTS: u32 = 2;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Rank {
    /// The flat directions that were found with the rows scaled alike, and with their weights.
    deficiency: usize,
    apparent_deficiency: usize,
    judgements: u32,
    has_judged_at_end: bool,
}

/// The matrix cannot be indefinite, but for rounding.
fn deficiency(pivots: &Pivots) -> usize {
    if pivots.is_indefinite {
        usize::MAX
    } else {
        pivots.flat
    }
}

impl Rank {
    /// For a factorisation of the Gauss–Newton matrix. Returns the assembly with which to repeat it.
    pub fn judge(
        &mut self,
        assembly: Assembly,
        pivots: &Pivots,
        is_at_end: bool,
    ) -> Option<Assembly> {
        let found = deficiency(pivots);
        if assembly == Assembly::RowsAlike {
            self.deficiency = found;
            // At the end, rounding would also blur which parameters move along a flat direction.
            let needs_digits = found < self.apparent_deficiency || self.has_judged_at_end;
            return Some(if needs_digits {
                Assembly::Extended
            } else {
                Assembly::Plain
            });
        } else if assembly == Assembly::Extended && found < self.deficiency {
            // The further digits show only the rounding in the rows' slopes, or the rank has risen since.
            return Some(Assembly::Plain);
        }
        let is_due = match is_at_end {
            true => !std::mem::replace(&mut self.has_judged_at_end, true) && found > 0,
            false => found > self.deficiency && self.judgements < MAX_JUDGEMENTS,
        };
        self.judgements += u32::from(is_due);
        self.apparent_deficiency = found;
        is_due.then_some(Assembly::RowsAlike)
    }

    pub fn awaits_end(&self) -> bool {
        !self.has_judged_at_end
    }

    /// Whether even twice the digits find flat directions that are none.
    pub fn is_lost(&self, assembly: Assembly, pivots: &Pivots) -> bool {
        assembly == Assembly::Extended && deficiency(pivots) > self.deficiency
    }
}

#[cfg(test)]
mod tests {
    use super::Assembly::{Extended, Plain, RowsAlike};
    use super::*;

    fn judged(sweeps: &[(Assembly, usize, bool)]) -> Vec<Option<Assembly>> {
        let mut rank = Rank::default();
        let judge = |&(assembly, flat, is_at_end): &(Assembly, usize, bool)| {
            let pivots = Pivots {
                flat,
                ..Pivots::default()
            };
            rank.judge(assembly, &pivots, is_at_end)
        };
        sweeps.iter().map(judge).collect()
    }

    #[test]
    fn heavy_rows_get_more_digits_at_once_and_an_island_at_the_end() {
        let heavy = [
            (Plain, 2, false),
            (RowsAlike, 1, false),
            (Extended, 1, false),
        ];
        assert_eq!(judged(&heavy), [Some(RowsAlike), Some(Extended), None]);
        let island = [
            (Plain, 1, false),
            (RowsAlike, 1, false),
            (Plain, 1, false),
            (Plain, 1, true),
            (RowsAlike, 1, true),
            (Extended, 1, true),
        ];
        let repeats = [
            Some(RowsAlike),
            Some(Plain),
            None,
            Some(RowsAlike),
            Some(Extended),
            None,
        ];
        assert_eq!(judged(&island), repeats);
    }
}
