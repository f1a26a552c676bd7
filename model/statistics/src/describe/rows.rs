//! From pooled figures to the rows of the table, less what a policy hides.

use super::quartiles::Quartiles;
use crate::tables::Described;
use dnewton_interface::disclosure::suppress;
use dnewton_interface::findings::finite;

/// A variable of numbers in one group.
pub(super) struct Numbers {
    pub known: usize,
    pub missing: usize,
    /// `None` where there are too few values to show them.
    pub mean_and_variance: Option<[f64; 2]>,
    pub quartiles: Option<Quartiles>,
}

/// The difference of two means, in the standard deviation of their mean variance.
fn standardised([mean, variance]: [f64; 2], [first_mean, first_variance]: [f64; 2]) -> Option<f64> {
    finite((mean - first_mean) / (0.5 * (variance + first_variance)).sqrt())
}

pub(super) fn of_numbers(
    variable: &str,
    groups: &[String],
    figures: &[Numbers],
    min_cell: usize,
) -> Vec<Described> {
    // The mean of a column that is nearly constant would count its exceptions.
    let moments = |numbers: &Numbers| {
        let counts_few = numbers
            .quartiles
            .is_some_and(|quartiles| min_cell > 1 && quartiles.apart < min_cell);
        let [mean, variance] = numbers.mean_and_variance.filter(|_| !counts_few)?;
        // All the digits of a mean of whole numbers would tell their count.
        let hides_count = min_cell > 1 && numbers.missing < min_cell;
        let decimals = -(variance.sqrt() / numbers.known as f64).log10().round();
        let rounded = |value: f64| match 10_f64.powf(decimals) {
            scale if hides_count && scale.is_finite() => (value * scale).round() / scale,
            _ => value,
        };
        Some([rounded(mean), rounded(variance.sqrt()).powi(2)])
    };
    let row = |(index, (group, numbers)): (usize, (&String, &Numbers))| {
        let counts = suppress(&[numbers.known, numbers.missing], min_cell);
        let quartile = |which: usize| numbers.quartiles.map(|quartiles| quartiles.values[which]);
        let compared = moments(numbers)
            .zip(moments(&figures[0]))
            .filter(|_| index > 0);
        Described {
            variable: variable.to_owned(),
            group: group.clone(),
            n: counts[0],
            missing: counts[1],
            mean: moments(numbers).and_then(|[mean, _]| finite(mean)),
            sd: moments(numbers).and_then(|[_, variance]| finite(variance.sqrt())),
            q25: quartile(0),
            median: quartile(1),
            q75: quartile(2),
            smd: compared.and_then(|(own, first)| standardised(own, first)),
            ..Described::default()
        }
    };
    groups.iter().zip(figures).enumerate().map(row).collect()
}

/// `counts` holds for each group the count of each level, and last that of missing cells.
/// The last of the `levels` stands for those that no site has named.
pub(super) fn of_category(
    variable: &str,
    groups: &[String],
    levels: &[String],
    counts: &[Vec<usize>],
    min_cell: usize,
) -> Vec<Described> {
    let shown: Vec<Vec<Option<usize>>> = counts
        .iter()
        .map(|counts| suppress(counts, min_cell))
        .collect();
    let missing = |group: usize| shown[group][levels.len()];
    // A share is among the known values. A hidden count of missing cells stays among those.
    let share = |group: usize, level: usize| {
        let known = counts[group].iter().sum::<usize>() - missing(group).unwrap_or(0);
        finite(shown[group][level]? as f64 / known as f64)
    };
    // Under a policy a level that a site has named has its row, so that 0 and 1 look alike.
    let has_row = |level: usize| {
        let is_named = level + 1 < levels.len();
        (is_named && min_cell > 1) || shown.iter().any(|counts| counts[level] > Some(0))
    };
    let moments = |group: usize, level: usize| {
        share(group, level).map(|share| [share, share * (1.0 - share)])
    };
    let mut rows = Vec::new();
    for (level, name) in levels
        .iter()
        .enumerate()
        .filter(|&(level, _)| has_row(level))
    {
        for (group, group_name) in groups.iter().enumerate() {
            let compared = moments(group, level)
                .zip(moments(0, level))
                .filter(|_| group > 0);
            rows.push(Described {
                variable: variable.to_owned(),
                level: Some(name.clone()),
                group: group_name.clone(),
                n: shown[group][level],
                missing: missing(group),
                share: share(group, level),
                smd: compared.and_then(|(own, first)| standardised(own, first)),
                ..Described::default()
            });
        }
    }
    rows
}
