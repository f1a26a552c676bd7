//! Laplace's approximation, which is exact for a linear model.
//!
//! The loss of a cluster is its joint loss at the mode plus ½ ln det A, where A is the Hessian in u.
//! Its gradient is exact. The Hessian comes from differences of that, but for a linear model's coefficients.

use super::clusters::{Clusters, Mode, Point};
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Symmetric, add_scaled, dot, triangle_len};

/// The step of the differences that give the Hessian. Their error, its square, is far below what
/// a standard error shows.
const DIFFERENCE: f64 = 1e-4;

/// What each row is multiplied by in the coefficients' gradient, and in their Hessian at fixed effects.
struct RowTerms {
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
}

/// Adds the cluster's loss and its gradient in the variances to `out`.
fn add_cluster(
    point: &Point,
    members: &[usize],
    mode: &Mode,
    terms: &mut RowTerms,
    out: &mut Evaluation,
) {
    let clusters = point.clusters;
    let (order, u) = (clusters.order, &mode.u);
    let inverse = mode.factor.inverse_matrix();
    out.value += mode.value + 0.5 * mode.factor.ln_determinant();

    // How ln det A moves with each predictor, and through those with the mode.
    let (mut pull, mut bends) = (vec![0.0; order], Vec::with_capacity(members.len()));
    let mut explained = 0.0;
    for &row in members {
        let [_, slope, curvature] = point.loss(row, u);
        let leverage = inverse.quadratic_form(point.loading(row));
        let bend = 0.5
            * leverage
            * clusters
                .data
                .family
                .skew(point.predictor(row, u), curvature);
        add_scaled(&mut pull, bend, point.loading(row));
        bends.push(bend);
        explained += curvature * leverage;
        (terms.slopes[row], terms.curvatures[row]) = (slope, curvature);
    }
    mode.factor.solve(&mut pull);

    let (variances, mut solved) = (&mut out.gradient[clusters.width()..], vec![0.0; order]);
    for (&row, bend) in members.iter().zip(bends) {
        let (slope, curvature) = (terms.slopes[row], terms.curvatures[row]);
        let total = slope + bend - curvature * dot(point.loading(row), &pull);
        terms.slopes[row] = total;
        inverse.multiply(point.loading(row), &mut solved);
        for (a, effect) in clusters.effects_of(row).iter().enumerate() {
            for b in 0..=a {
                variances[triangle_len(a) + b] +=
                    effect * (total * u[b] + curvature * solved[b] - slope * pull[b]);
            }
        }
    }
    if clusters.has_residual() {
        let squares = 2.0 * mode.value - dot(u, u);
        variances[triangle_len(order)] += members.len() as f64 - squares - explained;
    }
}

/// The value and the gradient. If `out` wants it, also Σ curvature · row rowᵀ.
fn add_gradient(point: &Point, x: &[f64], modes: &[Mode], out: &mut Evaluation) -> RowTerms {
    let clusters = point.clusters;
    let rows = clusters.data.responses.len();
    let mut terms = RowTerms {
        slopes: vec![0.0; rows],
        curvatures: vec![0.0; rows],
    };
    out.value += clusters.data.constant + rows as f64 * clusters.residual(x).ln();
    for (members, mode) in clusters.members.iter().zip(modes) {
        add_cluster(point, members, mode, &mut terms, out);
    }
    clusters.add_rows(x, &terms.slopes, &terms.curvatures, out);
    terms
}

/// Takes from the coefficients' Hessian what the effects can explain.
fn subtract_explained(point: &Point, modes: &[Mode], curvatures: &[f64], hessian: &mut Symmetric) {
    let clusters = point.clusters;
    let mut explained = Symmetric::zeros(clusters.width());
    for (members, mode) in clusters.members.iter().zip(modes) {
        let mut sums = vec![vec![0.0; clusters.width()]; clusters.order];
        let mut whitened = vec![0.0; clusters.order];
        for &row in members {
            whitened.copy_from_slice(point.loading(row));
            mode.factor.forward(&mut whitened);
            for (sum, loading) in sums.iter_mut().zip(&whitened) {
                clusters
                    .data
                    .design
                    .rows
                    .row(row)
                    .add_to(sum, curvatures[row] * loading);
            }
        }
        for sum in &sums {
            explained.add_outer(1.0, sum);
        }
    }
    add_scaled(hessian.packed_mut(), -1.0, explained.packed());
}

/// A linear model's Hessian in its coefficients alone. `None` where the loss overflows.
pub(super) fn coefficient_information(clusters: &Clusters, x: &[f64]) -> Option<Symmetric> {
    let (point, mut at_x) = (clusters.at(x), Evaluation::new(x.len()));
    let modes = point.modes()?;
    let terms = add_gradient(&point, x, &modes, &mut at_x);
    subtract_explained(&point, &modes, &terms.curvatures, &mut at_x.hessian);
    Some(Symmetric::from_packed(
        clusters.width(),
        at_x.hessian.packed(),
    ))
}

/// A small change of each parameter. That of a coefficient is 0 where this node's column is.
fn differences(clusters: &Clusters, x: &[f64]) -> Vec<f64> {
    let (rows, mut sizes) = (&clusters.data.design.rows, vec![0.0_f64; clusters.width()]);
    for row in 0..rows.len() {
        for (k, value) in rows.row(row).entries() {
            sizes[k] = sizes[k].max(value.abs());
        }
    }
    let coefficients = sizes
        .into_iter()
        .map(|size| if size > 0.0 { 1.0 / size } else { 0.0 });
    let least = 0.01 * clusters.residual(x) / clusters.noise;
    let variances = x[clusters.width()..][..triangle_len(clusters.order)]
        .iter()
        .map(|entry| entry.abs().max(least));
    let scales = coefficients
        .chain(variances)
        .chain(clusters.has_residual().then_some(1.0));
    scales.map(|scale| DIFFERENCE * scale).collect()
}

fn gradient_near(clusters: &Clusters, x: &[f64], near: &[Mode]) -> Option<Vec<f64>> {
    let point = clusters.at(x);
    let modes = clusters
        .members
        .iter()
        .zip(near)
        .map(|(members, near)| point.mode(members, near.u.clone()));
    let mut at_x = Evaluation::new(x.len());
    at_x.wants_hessian = false;
    add_gradient(&point, x, &modes.collect::<Option<Vec<Mode>>>()?, &mut at_x);
    Some(at_x.gradient)
}

/// `None` where the loss overflows.
pub(super) fn evaluate(clusters: &Clusters, x: &[f64], out: &mut Evaluation) -> Option<()> {
    let point = clusters.at(x);
    let modes = point.modes()?;
    let terms = add_gradient(&point, x, &modes, out);
    if !out.wants_hessian {
        return Some(());
    }
    let mut first_differenced = 0;
    if clusters.has_residual() {
        subtract_explained(&point, &modes, &terms.curvatures, &mut out.hessian);
        first_differenced = clusters.width();
    }
    for (k, change) in differences(clusters, x)
        .into_iter()
        .enumerate()
        .skip(first_differenced)
        .filter(|entry| entry.1 > 0.0)
    {
        let [above, below] = [change, -change].map(|change| {
            let mut moved = x.to_vec();
            moved[k] += change;
            gradient_near(clusters, &moved, &modes)
        });
        for (entry, (above, below)) in out
            .hessian
            .row_mut(k)
            .iter_mut()
            .zip(above?.into_iter().zip(below?))
        {
            *entry = (above - below) / (2.0 * change);
        }
    }
    Some(())
}
