//! The pooled figures of numbers: sum the values, then their squares about the mean, then narrow in on the quartiles.

use super::quartiles::{Search, narrow_all};
use dnewton_interface::recipe::Run;

/// With fewer values, a quartile would tell the least or the greatest.
const FEWEST_FOR_QUARTILES: usize = 5;

/// A variable of numbers in one group. Its counts are those of all sites.
pub(super) struct Sample {
    pub known: usize,
    pub missing: usize,
    /// This site's values, each with its weight.
    pub own: Vec<(f64, f64)>,
}

/// What may be shown of a sample.
pub(super) struct Numbers {
    pub known: usize,
    pub missing: usize,
    /// `None` where there are too few values to show them.
    pub mean_and_variance: Option<[f64; 2]>,
    pub quartiles: Option<[f64; 3]>,
}

/// A weighted variance is that of `svyvar` in R's survey package.
pub(super) async fn pool(run: &Run<'_>, samples: &[Sample], is_weighted: bool) -> Vec<Numbers> {
    if samples.is_empty() {
        return Vec::new();
    }
    // Under a policy each quarter must hold `min_cell` values. Fewer go into no sum.
    let min_cell = run.agreed.min_cell;
    let fewest = if min_cell > 1 { 4 * min_cell } else { 1 };
    let sum = |sample: &Sample, term: &dyn Fn(f64, f64) -> f64| -> f64 {
        let own = sample.own.iter().filter(|_| sample.known >= fewest);
        own.map(|&(value, weight)| weight * term(value, weight))
            .sum()
    };
    let own = samples.iter().flat_map(|sample| {
        [
            sum(sample, &|value, _| value),
            sum(sample, &|_, _| 1.0),
            sum(sample, &|_, weight| weight),
        ]
    });
    let totals = run.steps.sum(own.collect()).await;
    let totals: &[[f64; 3]] = totals.as_chunks().0;
    let own_squares = samples
        .iter()
        .zip(totals)
        .map(|(sample, [total, weight, _])| {
            sum(sample, &|value, _| (value - total / weight).powi(2))
        });
    let squares = run.steps.sum(own_squares.collect()).await;
    // A weighted table has no quartiles, but a policy needs to know how many values are the median.
    let is_searched = !is_weighted || min_cell > 1;
    let search = |sample: &Sample| {
        let own = Vec::from_iter(sample.own.iter().map(|entry| entry.0));
        (is_searched && sample.known >= fewest.max(FEWEST_FOR_QUARTILES))
            .then(|| Search::new(&own, sample.known))
    };
    let mut searches: Vec<Option<Search>> = samples.iter().map(search).collect();
    narrow_all(&run.steps, searches.iter_mut().flatten().collect()).await;
    let figures = |place: usize| {
        let (Sample { known, missing, .. }, [total, weight, squared_weight]) =
            (&samples[place], totals[place]);
        let quartiles = searches[place].as_ref().map(Search::quartiles);
        // The mean of a column that is nearly constant would count its exceptions, and a mean that a few
        // weights rule would be theirs.
        let shows_few = min_cell > 1
            && (quartiles.is_some_and(|quartiles| quartiles.apart < min_cell)
                || weight * weight < fewest as f64 * squared_weight);
        let variance = || squares[place] * (*known as f64 / weight) / (known - 1) as f64;
        Numbers {
            known: *known,
            missing: *missing,
            mean_and_variance: (*known >= fewest && !shows_few)
                .then(|| [total / weight, variance()]),
            quartiles: quartiles
                .filter(|_| !is_weighted)
                .map(|quartiles| quartiles.values),
        }
    };
    (0..samples.len()).map(figures).collect()
}
