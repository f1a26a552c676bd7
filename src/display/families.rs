//! Thousands of indexed parameters in a few lines: one for each family.

use super::{figure, or_dash, row, shown};
use dnewton_model::parameters::family_of;

/// Up to this many parameters, each has a line of its own.
pub(super) const LISTED: usize = 60;

fn median(sorted: &[f64]) -> Option<f64> {
    let (below, above) = (
        sorted.get(sorted.len().checked_sub(1)? / 2)?,
        sorted[sorted.len() / 2],
    );
    Some(0.5 * (below + above))
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

/// The header first. `title` heads the families' names. Parameters with no value are left out.
pub(super) fn table(
    title: &str,
    names: &[String],
    x: &[Option<f64>],
    std_err: &[Option<f64>],
) -> Vec<Vec<String>> {
    let mut places: Vec<usize> = (0..names.len().min(x.len()))
        .filter(|&k| x[k].is_some())
        .collect();
    let mut firsts = std::collections::HashMap::new();
    places.sort_by_cached_key(|&k| *firsts.entry(family_of(&names[k])).or_insert(k));
    let line = |members: &[usize]| {
        let values = sorted(members.iter().filter_map(|&k| x[k]));
        let errors = || {
            members
                .iter()
                .filter_map(|&k| Some((k, (*std_err.get(k)?)?)))
        };
        let least_certain = errors().max_by(|a, b| a.1.total_cmp(&b.1));
        row([
            family_of(&names[members[0]]),
            &members.len().to_string(),
            &figure(values[0], 6),
            &shown(median(&values), 6),
            &figure(values[values.len() - 1], 6),
            &shown(median(&sorted(errors().map(|error| error.1))), 3),
            &shown(least_certain.map(|error| error.1), 3),
            &or_dash(least_certain.map(|error| &names[error.0])),
        ])
    };
    let families: Vec<&[usize]> = places
        .chunk_by(|&a, &b| family_of(&names[a]) == family_of(&names[b]))
        .collect();
    let mut rows = vec![row([
        title,
        "count",
        "least",
        "median",
        "greatest",
        "median std. error",
        "largest",
        "at",
    ])];
    rows.extend(families.iter().take(LISTED).map(|members| line(members)));
    if families.len() > LISTED {
        rows.push(vec![format!("and {} more", families.len() - LISTED)]);
    }
    rows
}
