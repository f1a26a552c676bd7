//! The steps of a fit with random effects: count the clusters, fit without the effects, and go on from there.

use super::super::family::Family;
use super::super::objective::Regression;
use super::super::response::Estimator;
use super::clusters::Clusters;
use super::effects::Effects;
use super::spread::Spread;
use super::{labels, laplace, quadrature, reml};
use crate::design::{Fitted, Fitter, Specification, check_bounds, function};
use crate::tables::RANDOM_EFFECTS;
use dnewton_interface::findings::{self, Answer, finite};
use dnewton_interface::recipe::{Run, Settled, value_at};
use dnewton_interface::{Error, Findings, FitFigures, Result};
use dnewton_solver::algebra::{Cholesky, Symmetric, scale, triangle_len};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::shape::Task;
use dnewton_solver::{Objective, Status};
use dnewton_table::names::quote;
use std::sync::Arc;

/// Squared residuals below this share of the response's squares are rounding.
const EXACT_FIT: f64 = 1e-26;
/// In its own standard errors: an entry of Λ that is nearer to zero is on its way there.
const VANISHED_VARIANCE: f64 = 1e-4;
/// Where each diagonal entry of Λ starts, in the unit of the predictor or of the noise.
const FIRST_SPREAD: f64 = 0.6;

/// A fit that fails with less than this share of the noise left was on its way to a residual of zero.
const VANISHED_RESIDUAL: f64 = 1e-4;

fn members(data: &Regression) -> Vec<Vec<usize>> {
    let mut members: Vec<Vec<usize>> = Vec::new();
    for row in 0..data.responses.len() {
        let cluster = data.design.cluster(row);
        members.resize_with(members.len().max(cluster + 1), Vec::new);
        members[cluster].push(row);
    }
    members
}

/// Returns the count of all clusters, unless they cannot show a variance.
async fn count_clusters(
    run: &Run<'_>,
    data: &Regression,
    members: &[Vec<usize>],
    effects: &Effects,
) -> Result<f64> {
    let is_mixed = |rows: &&Vec<usize>| {
        let first = data.responses[rows[0]];
        let is_fraction = data.family == Family::Logistic && data.family.open_way(first) == 0;
        is_fraction || rows.iter().any(|&row| data.responses[row] != first)
    };
    let own = [
        members.len(),
        data.responses.len(),
        members.iter().filter(is_mixed).count().min(1),
    ];
    let [clusters, rows, sites_with_mixed] = run.sum_array(own.map(|count| count as f64)).await;
    let (group, order) = (quote(&effects.group), effects.columns.len() as f64);
    let problem = if clusters < 2.0 {
        format!("{group} makes a single cluster, and a variance between clusters needs several")
    } else if data.family == Family::Linear && clusters * order >= rows {
        format!(
            "the clusters of {group} have no more rows than effects, so those cannot be told from the residual"
        )
    } else if data.family == Family::Logistic && sites_with_mixed == 0.0 {
        format!(
            "no cluster of {group} has both outcomes, so the variance between them has no finite estimate"
        )
    } else if data.family == Family::Linear && sites_with_mixed == 0.0 {
        format!(
            "the response does not vary within any cluster of {group}, so no variance is left for the residual"
        )
    } else {
        return Ok(clusters);
    };
    Err(Error::new(problem).remedy("drop the random effect from `model`, or choose another column"))
}

/// Makes the `values` of the effects orthonormal over all rows, and returns the factor that does.
async fn whiten(run: &Run<'_>, values: &mut [f64], effects: &Effects) -> Result<Cholesky> {
    let order = effects.columns.len();
    let mut gram = Symmetric::zeros(order);
    for row in values.chunks(order) {
        gram.add_outer(1.0, row);
    }
    let pooled = run
        .steps
        .sum([gram.packed(), &[(values.len() / order) as f64]].concat())
        .await;
    let mean = Symmetric::from_packed(order, &pooled).scaled(1.0 / pooled[pooled.len() - 1]);
    let collinear = || {
        Error::new(format!(
            "the random effects of {} are collinear",
            quote(&effects.group)
        ))
        .remedy("drop one")
    };
    let factor = Cholesky::of(&mean).ok_or_else(collinear)?;
    for row in values.chunks_mut(order) {
        factor.forward(row);
    }
    Ok(factor)
}

/// The size of a linear model's residual at `x`, and else 1.
async fn noise(run: &Run<'_>, data: &Regression, x: &[f64]) -> Result<f64> {
    if data.family != Family::Linear {
        return Ok(1.0);
    }
    let own = [
        data.sum_rows(x, |y, predictor| (y - predictor).powi(2)),
        data.sum_responses(|y| y * y),
        data.responses.len() as f64,
    ];
    let [squares, size, rows] = run.sum_array(own).await;
    if squares <= EXACT_FIT * size {
        return Err(Error::new(
            "the terms fit every row exactly, which leaves no variance to divide",
        )
        .remedy("drop the random effect from `model`"));
    }
    Ok((squares / rows).sqrt())
}

fn objective(clusters: &Arc<Clusters>) -> Box<dyn Objective> {
    let clusters = clusters.clone();
    let evaluate = if clusters.order == 1 && !clusters.has_residual() {
        quadrature::evaluate
    } else {
        laplace::evaluate
    };
    function(clusters.dimension(), move |x, out| {
        if evaluate(&clusters, x, out).is_none() {
            out.value = f64::NAN;
        }
    })
}

fn start(clusters: &Clusters, coefficients: &[f64]) -> Vec<f64> {
    let spread = Symmetric::from_fn(
        clusters.order,
        |i, j| if i == j { FIRST_SPREAD } else { 0.0 },
    );
    let mut start = [coefficients, spread.packed()].concat();
    start.extend(clusters.has_residual().then(|| FIRST_SPREAD.ln()));
    start
}

/// Sets to zero each column of Λ that is so within a sliver of its standard error, and holds it there.
fn hold_vanished(
    clusters: &Clusters,
    settled: &mut Settled,
    constraints: &mut Constraints,
) -> bool {
    let Some(information) = &settled.information else {
        return false;
    };
    let mut has_vanished = false;
    for b in 0..clusters.order {
        let column = (b..clusters.order).map(|a| clusters.width() + triangle_len(a) + b);
        if column
            .clone()
            .all(|k| settled.x[k].abs() * information[(k, k)].abs().sqrt() < VANISHED_VARIANCE)
        {
            for k in column {
                settled.x[k] = 0.0;
                (constraints.lower[k], constraints.upper[k]) = (0.0, 0.0);
            }
            has_vanished = true;
        }
    }
    has_vanished
}

/// As in R's `lmer`, a linear model's coefficients take the variances as known. Their expected information is apart.
fn set_variances_apart(information: &mut Symmetric, width: usize, held: &[usize]) {
    let variances: Vec<usize> = (width..information.order()).collect();
    let held_variances: Vec<usize> = held.iter().filter_map(|k| k.checked_sub(width)).collect();
    let covariance = findings::invert(information, held).map(|inverse| inverse.among(&variances));
    let Some(profiled) =
        covariance.and_then(|covariance| findings::invert(&covariance, &held_variances))
    else {
        return;
    };
    for (i, &k) in variances.iter().enumerate() {
        let (across, own) = information.row_mut(k).split_at_mut(width);
        across.fill(0.0);
        own.copy_from_slice(profiled.row(i));
    }
}

/// `arrangements` is the part of a binomial likelihood that no parameter moves, and `restriction` is what REML adds to the loss.
async fn fit_figures(
    run: &Run<'_>,
    clusters: &Arc<Clusters>,
    x: &[f64],
    arrangements: f64,
    restriction: f64,
    held: usize,
) -> Findings {
    let data = &clusters.data;
    let rows = data.responses.len() as f64;
    let (constant, least_loss) = if clusters.has_residual() {
        let weights: f64 = data.design.weights.iter().map(|weight| weight.ln()).sum();
        let constant = 0.5 * (weights - rows * std::f64::consts::TAU.ln());
        (constant, constant)
    } else {
        (
            arrangements,
            data.constant + data.sum_responses(|y| data.family.saturated(y)),
        )
    };
    let own = [
        value_at(objective(clusters).as_mut(), x),
        constant,
        least_loss,
        rows,
    ];
    let [loss, constant, least_loss, rows] = run.sum_array(own).await;
    let loss = loss + restriction;
    Findings {
        objective: finite(loss),
        rows: Some(rows as usize),
        fit: Some(FitFigures::new(
            constant - loss,
            2.0 * (loss - least_loss),
            f64::NAN,
            x.len() - held,
            0,
        )),
        ..Findings::default()
    }
}

pub(in super::super) async fn solve(
    run: Run<'_>,
    specification: &Specification,
    effects: &Effects,
    estimator: Estimator,
    data: Regression,
    arrangements: f64,
) -> Result<Answer> {
    let (shape, width) = (run.shape, data.design.rows.width());
    check_bounds(shape, width, "remove those on `sd` and `cor`")?;
    fit(run, specification, effects, estimator, data, arrangements)
        .await
        .or_else(|error| Answer::refused(shape, error))
}

/// Every node gives the same error, since each follows from pooled sums.
async fn fit(
    run: Run<'_>,
    specification: &Specification,
    effects: &Effects,
    estimator: Estimator,
    data: Regression,
    arrangements: f64,
) -> Result<Answer> {
    let (width, dimension) = (data.design.rows.width(), run.shape.dimension());
    let members = members(&data);
    let count = count_clusters(&run, &data, &members, effects).await?;
    let do_labels_recur = labels::recur(&run, &data.design.cluster_names).await;
    let mut values = effects.values(&data.design.rows);
    let whitening = whiten(&run, &mut values, effects).await?;

    let mut fitter = Fitter::new(run, specification, data);
    let plain: Fitted = match fitter.fit().await {
        Ok(fitted) => fitted,
        Err(answer) => return Ok(answer),
    };
    let run = &fitter.run;
    let noise = noise(run, &fitter.data, &plain.settled.x).await?;
    scale(&mut values, noise);
    let clusters = Arc::new(Clusters {
        data: fitter.data.clone(),
        members,
        order: effects.columns.len(),
        effects: values,
        noise,
    });
    let spread = Spread {
        clusters: &clusters,
        whitening: &whitening,
    };

    let shape = fitter.whole_shape(fitter.constraints());
    let task = Task::boxed(
        objective(&clusters),
        start(&clusters, &plain.settled.x),
        Arc::new(shape.clone()),
    );
    let mut minimum = run.steps.minimize(task).await;
    let Some(mut fitted) = fitter
        .settle(&mut minimum, objective(&clusters), &shape)
        .await
    else {
        let x = run.common_x(&minimum).await;
        let is_exact = clusters.has_residual() && clusters.residual(&x) < VANISHED_RESIDUAL * noise;
        let cause = is_exact.then(|| {
            let message = format!(
                "the terms fit the rows exactly within each cluster of {}, so no variance is left for the \
                 residual: drop the random effect from `model`",
                quote(&effects.group)
            );
            (Status::Diverged, message)
        });
        let mut answer = fitter.failed(&minimum, cause);
        answer.findings = Findings::default();
        let variances = answer.x.split_off(width);
        answer.x.extend(
            spread
                .parameters(&variances)
                .into_iter()
                .map(|value| finite(value).unwrap_or(f64::MAX)),
        );
        return Ok(answer);
    };

    let mut restriction = None;
    if let Estimator::Reml = estimator {
        let undetermined = || {
            let group = quote(&effects.group);
            Error::new(format!(
                "REML finds no single estimate of the variance between the clusters of {group}"
            ))
            .remedy("drop the terms that are constant within them, or remove `reml`")
        };
        let refitted = reml::refit(&run.steps, &clusters, &shape, fitted.settled).await;
        let ln_determinant;
        (fitted.settled, ln_determinant) = refitted.ok_or_else(undetermined)?;
        let ln_determinant = fitter.original_ln_determinant(ln_determinant);
        restriction = Some(0.5 * (ln_determinant - width as f64 * std::f64::consts::TAU.ln()));
    }

    let mut constraints = shape
        .constraints
        .unwrap_or_else(|| Constraints::none(dimension));
    let is_singular = hold_vanished(&clusters, &mut fitted.settled, &mut constraints);
    let held = findings::held(Some(&constraints), &fitted.settled.x);
    if let Some(information) = fitted
        .settled
        .information
        .as_mut()
        .filter(|_| clusters.has_residual())
    {
        set_variances_apart(information, width, &held);
    }
    let held_coefficients = held.iter().filter(|&&k| k < width).count();
    let mut findings = fit_figures(
        run,
        &clusters,
        &fitted.settled.x,
        arrangements,
        restriction.unwrap_or(0.0),
        held_coefficients,
    )
    .await;
    let predicted = spread.predict(&fitted.settled.x, effects, &run.site.options.name);
    findings.private.put(RANDOM_EFFECTS, predicted);
    let group = quote(&effects.group);
    findings.notices.push(format!(
        "the random effects are those of {count} clusters of {group}, each taken to lie within one node. \
         Only its own site sees a cluster's predicted effects"
    ));
    findings.notices.extend(restriction.map(|_| {
        "the fit is by REML, so its log-likelihood and AIC compare only models with the same fixed terms".to_owned()
    }));
    if do_labels_recur {
        findings.notices.push(format!(
            "labels of {group} recur at every site, and each site's count as clusters of their own. If a \
             label means the same everywhere, as a year does, this is another model than the pooled one: \
             make {group} a term instead"
        ));
    }
    if is_singular {
        findings.notices.push(match clusters.order {
            1 => format!("the clusters of {group} differ no more than chance would have it, so their variance is 0"),
            _ => format!("the fit is singular: the clusters of {group} do not vary in all of their effects, so fewer would do"),
        });
    }
    let mut answer = fitter.answer(fitted, Some(&constraints), None, findings);
    spread.present(&mut answer);
    Ok(answer)
}
