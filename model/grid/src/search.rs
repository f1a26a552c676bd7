//! Finds the state for one set of meters. One fit usually does. Few meters or a gross error call for more.

use crate::estimator::Estimator;
use crate::meter::Meter;
use crate::misfit::Order;
use crate::snapshot::{Snapshot, WarmStart};

/// An implausible state is preferred only if its sum of squares is lower by this much, which chance would not explain.
const CLEARLY_BETTER: f64 = 10.0;
/// A mean squared residual above this shows that some meters contradict each other.
const CONTRADICTION: f64 = 10.0;

pub(crate) async fn find_state(
    estimator: &mut Estimator<'_>,
    meters: &[Meter],
    start: Option<WarmStart>,
) -> Snapshot {
    estimator.prepare(meters).await;
    let count = Some(estimator.inventory.meters);
    if let Some(start) = start.clone().filter(|start| start.too_few_meters == count) {
        let propped = estimator.fit_with_pseudomeasurements(meters, start).await;
        if is_partial(&propped) {
            return propped;
        }
    }
    let start = match start {
        Some(start) => estimator.whole_step(meters, start).await,
        None => estimator.cold_start(meters).await,
    };
    let first = estimator.fit(meters, start, Order::GaussNewton).await;
    if first.is_plausible() || first.is_cut_short(estimator.run) {
        return first;
    }
    let start = estimator.careful_start(meters).await;
    let mut best = better(
        first,
        estimator.fit(meters, start.clone(), Order::Newton).await,
    );
    if best.is_plausible() {
        return best;
    }
    let propped = estimator.fit_with_pseudomeasurements(meters, start).await;
    let do_meters_agree = propped.check.squares <= CONTRADICTION * propped.check.meters as f64;
    if is_partial(&propped) {
        best = better(best, propped);
    }
    if !best.has_estimates() {
        best.check.suspects = match do_meters_agree {
            true => Vec::new(),
            false => estimator.check_linearised(meters).await.suspects,
        };
    }
    best
}

/// Pseudo-measurements that hold no bus would only have bent the estimate.
fn is_partial(propped: &Snapshot) -> bool {
    propped.is_plausible() && !propped.check.unobservable.is_empty()
}

fn better(earlier: Snapshot, later: Snapshot) -> Snapshot {
    let cost = |snapshot: &Snapshot| match (snapshot.is_plausible(), snapshot.has_estimates()) {
        (true, _) => snapshot.check.squares,
        (_, true) => snapshot.check.squares + CLEARLY_BETTER,
        _ => f64::INFINITY,
    };
    if cost(&earlier) < cost(&later) {
        earlier
    } else {
        later
    }
}
