//! From pooled figures to the rows of the table, less what a policy hides.
//!
//! The Total column is made from what the groups show, so that subtraction gives nothing that they hide.

use super::numbers::Numbers;
use crate::tables::Described;
use dnewton_interface::disclosure::suppress;
use dnewton_interface::findings::finite;

const TOTAL: &str = "Total";

/// One variable's rows for the groups, and for all of them together if there are several.
type Rows = (Vec<Described>, Vec<Described>);

/// The difference of two means, in the standard deviation of their mean variance.
fn standardised([mean, variance]: [f64; 2], [first_mean, first_variance]: [f64; 2]) -> Option<f64> {
    finite((mean - first_mean) / (0.5 * (variance + first_variance)).sqrt())
}

/// All the digits of a mean of whole numbers would tell their count.
fn moments(numbers: &Numbers, hides_count: bool) -> Option<[f64; 2]> {
    let [mean, variance] = numbers.mean_and_variance?;
    let decimals = -(variance.sqrt() / numbers.known as f64).log10().round();
    let rounded = |value: f64| match 10_f64.powf(decimals) {
        scale if hides_count && scale.is_finite() => (value * scale).round() / scale,
        _ => value,
    };
    Some([rounded(mean), rounded(variance.sqrt()).powi(2)])
}

/// `figures` are those of each group, and then of all together if there are several.
pub(super) fn of_numbers(
    variable: &str,
    groups: &[String],
    figures: &[Numbers],
    min_cell: usize,
) -> Rows {
    let (figures, total) = figures.split_at(groups.len());
    let hides_count = |numbers: &Numbers| min_cell > 1 && numbers.missing < min_cell;
    let row = |group: &str, moments: Option<[f64; 2]>, quartiles: Option<[f64; 3]>| Described {
        variable: variable.to_owned(),
        group: group.to_owned(),
        mean: moments.and_then(|[mean, _]| finite(mean)),
        sd: moments.and_then(|[_, variance]| finite(variance.sqrt())),
        q25: quartiles.map(|values| values[0]),
        median: quartiles.map(|values| values[1]),
        q75: quartiles.map(|values| values[2]),
        ..Described::default()
    };
    let shown = |numbers: &Numbers| moments(numbers, hides_count(numbers));
    let of_group = |(index, (group, numbers)): (usize, (&String, &Numbers))| {
        let counts = suppress(&[numbers.known, numbers.missing], min_cell);
        let compared = shown(numbers).zip(shown(&figures[0])).filter(|_| index > 0);
        Described {
            n: counts[0],
            missing: counts[1],
            smd: compared.and_then(|(own, first)| standardised(own, first)),
            ..row(group, shown(numbers), numbers.quartiles)
        }
    };
    let rows: Vec<Described> = groups
        .iter()
        .zip(figures)
        .enumerate()
        .map(of_group)
        .collect();
    let of_all = |numbers: &Numbers| {
        let all_have = |has: fn(&Numbers) -> bool| min_cell <= 1 || figures.iter().all(has);
        let moments = moments(numbers, figures.iter().any(hides_count))
            .filter(|_| all_have(|group| group.mean_and_variance.is_some()));
        let quartiles = numbers
            .quartiles
            .filter(|_| all_have(|group| group.quartiles.is_some()));
        Described {
            n: rows.iter().map(|row| row.n).sum(),
            missing: rows.iter().map(|row| row.missing).sum(),
            ..row(TOTAL, moments, quartiles)
        }
    };
    let total = total.iter().map(of_all).collect();
    (rows, total)
}

/// A category in one group: each level, and last the missing values. `None` is hidden.
pub(super) struct Shown {
    counts: Vec<Option<usize>>,
    weights: Vec<Option<f64>>,
    /// A hidden count of missing values stays among the known values.
    known_weight: f64,
}

impl Shown {
    /// A count that takes in the hidden ones takes in their weight too.
    pub fn new(counts: &[usize], weights: &[f64], min_cell: usize) -> Self {
        let shown = suppress(counts, min_cell);
        let hidden = shown.iter().zip(weights).filter(|cell| cell.0.is_none());
        let hidden: f64 = hidden.map(|cell| cell.1).sum();
        let weight = |place: usize| {
            let has_taken_in = shown[place]? > counts[place];
            Some(weights[place] + if has_taken_in { hidden } else { 0.0 })
        };
        let missing = weight(counts.len() - 1).unwrap_or(0.0);
        Self {
            weights: (0..counts.len()).map(weight).collect(),
            known_weight: weights.iter().sum::<f64>() - missing,
            counts: shown,
        }
    }

    fn total(groups: &[Self]) -> Self {
        let cells = || 0..groups[0].counts.len();
        let count = |cell| {
            groups
                .iter()
                .map(|group| group.counts[cell])
                .sum::<Option<usize>>()
        };
        let weight = |cell| {
            groups
                .iter()
                .map(|group| group.weights[cell])
                .sum::<Option<f64>>()
        };
        Self {
            counts: cells().map(count).collect(),
            weights: cells().map(weight).collect(),
            known_weight: groups.iter().map(|group| group.known_weight).sum(),
        }
    }

    fn share(&self, level: usize) -> Option<f64> {
        finite(self.weights[level]? / self.known_weight)
    }

    fn moments(&self, level: usize) -> Option<[f64; 2]> {
        self.share(level)
            .map(|share| [share, share * (1.0 - share)])
    }
}

/// The last of the `levels` stands for those that no site has named.
pub(super) fn of_category(
    variable: &str,
    groups: &[String],
    levels: &[String],
    shown: &[Shown],
    min_cell: usize,
) -> Rows {
    // Under a policy a level that a site has named has its row, so that 0 and 1 look alike.
    let has_row = |&level: &usize| {
        let is_named = level + 1 < levels.len();
        (is_named && min_cell > 1) || shown.iter().any(|group| group.counts[level] > Some(0))
    };
    let row = |level: usize, group: &str, shown: &Shown| Described {
        variable: variable.to_owned(),
        level: Some(levels[level].clone()),
        group: group.to_owned(),
        n: shown.counts[level],
        missing: shown.counts[levels.len()],
        share: shown.share(level),
        ..Described::default()
    };
    let total = (shown.len() > 1).then(|| Shown::total(shown));
    let (mut rows, mut totals) = (Vec::new(), Vec::new());
    for level in (0..levels.len()).filter(has_row) {
        for (index, (group, own)) in groups.iter().zip(shown).enumerate() {
            let compared = own.moments(level).zip(shown[0].moments(level));
            rows.push(Described {
                smd: compared
                    .filter(|_| index > 0)
                    .and_then(|(own, first)| standardised(own, first)),
                ..row(level, group, own)
            });
        }
        totals.extend(total.iter().map(|total| row(level, TOTAL, total)));
    }
    (rows, totals)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_total_nor_a_weighted_share_gives_a_hidden_count_away() {
        let table = |counts: [usize; 3], weights: [f64; 3]| {
            let shown = [
                Shown::new(&counts, &weights, 3),
                Shown::new(&[5, 5, 0], &[5.0, 5.0, 0.0], 3),
            ];
            let names = ["a", "b"].map(str::to_owned);
            let (rows, totals) = of_category("x", &names, &names, &shown, 3);
            Vec::from_iter(rows.iter().chain(&totals).map(|row| (row.n, row.share)))
        };
        let with_none = table([10, 0, 0], [20.0, 0.0, 0.0]);
        assert_eq!(with_none, table([9, 1, 0], [17.0, 3.0, 0.0]));
        assert_eq!(
            with_none[4..],
            [(Some(15), Some(25.0 / 30.0)), (None, None)]
        );
    }
}
