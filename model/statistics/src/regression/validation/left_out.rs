//! The model fitted again without each site in turn.

use crate::design::{Fitter, Specification, function, vet};
use crate::regression::objective::Regression;
use dnewton_interface::census::Census;
use dnewton_interface::kind::Countable;
use dnewton_interface::recipe::Run;
use dnewton_interface::{Result, Thresholds};
use dnewton_solver::outcome::Minimum;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::{Pending, Steps};
use dnewton_table::Table;
use std::sync::Arc;

/// The fits differ by one site's own sums. So each site must pass its policy as in a run without masks,
/// and the other sites must pass without it. Nobody learns which site has failed.
pub(super) async fn is_allowed(
    run: &Run<'_>,
    specification: &Specification,
    table: &Table,
) -> Result<bool> {
    let Some(thresholds) = run.agreed.pooled_thresholds else {
        return Ok(true);
    };
    let min_cell = thresholds.min_cell;
    let (own, parameters) = specification.census(run.site, table, Some(run.agreed), min_cell)?;
    let mut others = run.steps.sum(own.to_vec()).await;
    dnewton_solver::algebra::add_scaled(&mut others, -1.0, &own.to_vec());
    let passes = |census: &Census, thresholds: &Thresholds| {
        census.broken_rule(thresholds, parameters).is_none()
    };
    let is_safe = own.sites == 0.0
        || (passes(&own, &thresholds)
            && passes(&own.with_sum(&others), &thresholds)
            && vet(specification, run.site, table, &thresholds).is_ok());
    Ok(run.sum_array([f64::from(!is_safe)]).await == [0.0])
}

/// Minimises each task by `exact` mixing, in the same messages.
pub(super) async fn minimize_each(steps: &Steps, tasks: Vec<Task>) -> Vec<Minimum> {
    let minimize = |task, steps: Steps| -> Pending<Minimum> {
        Box::pin(async move { steps.minimize_aside(task).await })
    };
    steps.side_by_side(tasks, minimize).await
}

/// For each of the `sites`: the coefficients from the others' rows, if those have a fit.
pub(super) async fn refit(
    fitter: &Fitter<'_, Regression>,
    x: &[f64],
    sites: &[usize],
) -> Vec<Option<Vec<f64>>> {
    let steps = &fitter.run.steps;
    let shape = Arc::new(Shape {
        may_fail_alone: true,
        can_change_basis: false,
        starts_differ: false,
        ..fitter.shape.clone()
    });
    let task = |&site: &usize| {
        let objective = match site == steps.index {
            true => fitter.ridge.clone().around(function(x.len(), |_, _| {})),
            false => fitter.objective(),
        };
        Task::boxed(objective, x.to_vec(), shape.clone())
    };
    let minima = minimize_each(steps, sites.iter().map(task).collect()).await;
    let found = |minimum: Minimum| minimum.is_converged().then_some(minimum.x);
    minima.into_iter().map(found).collect()
}
