//! The rows of each class in bins of their predicted risk. The bins of several sites add up.

use crate::regression::family::Family;
use crate::tables::RiskGroup;
use dnewton_interface::findings::finite;
use dnewton_solver::algebra::add_scaled;

/// Rows in one bin count as tied. That moves the AUC by far less than 1e-3.
const BINS: usize = 4096;
/// The calibration table has at most this many groups of equal size.
const GROUPS: usize = 10;

/// Where each linear predictor is counted.
pub(super) struct Bins {
    centre: f64,
    spread: f64,
    /// Where the parts of each bin begin, and where the last ends.
    starts: Vec<usize>,
}

impl Bins {
    /// They spread predictors with this centre and mean distance from it about evenly.
    pub fn new(centre: f64, spread: f64) -> Self {
        Self {
            centre,
            spread: spread.max(f64::MIN_POSITIVE),
            starts: (0..=BINS).collect(),
        }
    }

    /// Divides the bins that hold both classes. Among few rows, one false tie would show in the AUC.
    pub fn divided(self, histogram: &Histogram) -> Self {
        let is_mixed = |bin: &[f64; 3]| bin[0] > 0.0 && bin[1] > 0.0;
        let parts = BINS
            / histogram
                .0
                .iter()
                .filter(|bin| is_mixed(bin))
                .count()
                .max(1);
        let mut starts = vec![0];
        for (place, bin) in histogram.0.iter().enumerate() {
            starts.push(starts[place] + if is_mixed(bin) { parts } else { 1 });
        }
        Self { starts, ..self }
    }

    fn place(&self, predictor: f64) -> usize {
        // Its long tails keep far predictors apart.
        let distance = (predictor - self.centre) / self.spread;
        let position = BINS as f64 * (0.5 + 0.5 * distance / (1.0 + distance.abs()));
        let bin = (position as usize).min(BINS - 1);
        let (first, end) = (self.starts[bin], self.starts[bin + 1]);
        (first + ((position - bin as f64) * (end - first) as f64) as usize).min(end - 1)
    }
}

/// In each bin: the rows without the event, those with it, and the sum of their risks.
pub(super) struct Histogram(Vec<[f64; 3]>);

pub(super) fn risk(predictor: f64) -> f64 {
    Family::Logistic.mean(predictor)[0]
}

impl Histogram {
    pub fn new(predictors: &[f64], outcomes: &[f64], bins: &Bins) -> Self {
        let mut sums = vec![[0.0; 3]; bins.starts[BINS]];
        for (&predictor, &outcome) in predictors.iter().zip(outcomes) {
            let row = [1.0 - outcome, outcome, risk(predictor)];
            add_scaled(&mut sums[bins.place(predictor)], 1.0, &row);
        }
        Self(sums)
    }

    pub fn to_vec(&self) -> Vec<f64> {
        self.0.concat()
    }

    pub fn from_sum(sum: &[f64]) -> Self {
        Self(sum.as_chunks().0.to_vec())
    }

    /// The rows without the event, and those with it.
    pub fn classes(&self) -> [f64; 2] {
        [0, 1].map(|class| self.0.iter().map(|bin| bin[class]).sum())
    }

    /// Whether the predicted risks differ at all.
    pub fn has_spread(&self) -> bool {
        self.0.iter().filter(|bin| bin[0] + bin[1] > 0.0).count() > 1
    }

    /// The area under the ROC curve, and its standard error by DeLong's method. `None` with one class.
    pub fn auc(&self) -> [Option<f64>; 2] {
        let totals = self.classes();
        // For each class: the sums of the share of the other class that is below a row, and of its square.
        let (mut below, mut moments) = ([0.0; 2], [[0.0; 2]; 2]);
        for bin in &self.0 {
            for (class, other) in [(0, 1), (1, 0)] {
                let share = (below[other] + 0.5 * bin[other]) / totals[other];
                add_scaled(
                    &mut moments[class],
                    bin[class] / totals[class],
                    &[share, share * share],
                );
            }
            add_scaled(&mut below, 1.0, &bin[..2]);
        }
        let variance = |class: usize| {
            let [mean, square] = moments[class];
            (square - mean * mean).abs() / (totals[class] - 1.0)
        };
        [moments[1][0], (variance(0) + variance(1)).sqrt()].map(finite)
    }

    /// Tenths of the rows by risk, joined until each has `least` rows of either class.
    pub fn calibration(&self, least: usize) -> Vec<RiskGroup> {
        let totals = self.classes();
        let (rows, least) = (totals[0] + totals[1], least as f64);
        let (mut groups, mut open, mut passed) = (Vec::new(), [0.0; 3], [0.0; 2]);
        let tenth = |rows_passed: f64| (GROUPS as f64 * rows_passed / rows).floor();
        for bin in &self.0 {
            add_scaled(&mut open, 1.0, bin);
            add_scaled(&mut passed, 1.0, &bin[..2]);
            let (size, so_far) = (open[0] + open[1], passed[0] + passed[1]);
            let leaves_enough = so_far == rows || (0..2).all(|k| totals[k] - passed[k] >= least);
            if tenth(so_far) > tenth(so_far - size)
                && open[0].min(open[1]) >= least
                && leaves_enough
            {
                groups.push(RiskGroup {
                    n: size as usize,
                    events: open[1] as usize,
                    predicted: open[2] / size,
                });
                open = [0.0; 3];
            }
        }
        groups
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn divided_bins_tell_near_predictors_apart() {
        let (predictors, outcomes) = ([0.30001, 0.30002, 2.0], [0.0, 1.0, 1.0]);
        let bins = Bins::new(0.0, 1.0);
        let coarse = Histogram::new(&predictors, &outcomes, &bins);
        let fine = Histogram::new(&predictors, &outcomes, &bins.divided(&coarse));
        assert_eq!([coarse.auc()[0], fine.auc()[0]], [Some(0.75), Some(1.0)]);
    }

    #[test]
    fn a_tie_counts_half_and_one_class_has_no_auc() {
        let auc = |outcomes: &[f64]| {
            Histogram::new(&[-1.0, 0.0, 0.0, 1.0], outcomes, &Bins::new(0.0, 1.0)).auc()[0]
        };
        assert_eq!(auc(&[0.0, 0.0, 1.0, 1.0]), Some(0.875));
        assert_eq!(auc(&[1.0; 4]), None);
        assert_eq!(auc(&[0.0; 4]), None);
    }

    #[test]
    fn groups_are_joined_until_both_classes_have_enough() {
        let predictors = Vec::from_iter((0..100).map(|k| f64::from(k) / 50.0 - 1.0));
        let outcomes = Vec::from_iter((0..100).map(|k| f64::from(k % 10 == 0)));
        let sizes = |least| {
            let groups =
                Histogram::new(&predictors, &outcomes, &Bins::new(0.0, 1.0)).calibration(least);
            Vec::from_iter(groups.iter().map(|group| (group.n, group.events)))
        };
        assert_eq!(sizes(0), [(10, 1); 10]);
        assert_eq!(sizes(3), [(21, 3), (30, 3), (49, 4)]);
    }
}
