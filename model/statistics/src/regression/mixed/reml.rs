//! Restricted maximum likelihood, which adds ½ ln det M to a linear model's loss. M is the pooled
//! information on the coefficients, and depends on the variances.
//!
//! That term is no sum over sites, but its tangent ½ tr(M₀⁻¹ M) is. The tangent lies above it, so each fit
//! with the tangent at the fit before lowers the restricted loss, until the two fits are the same.

use super::clusters::Clusters;
use super::laplace;
use crate::design::function;
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, difference, dot, triangle_len};
use dnewton_solver::closing::Settled;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Steps;
use dnewton_solver::{Evaluation, Objective};
use std::sync::Arc;

const MAX_FITS: usize = 500;
/// In standard errors: how far the last fit may have moved.
const TOLERANCE: f64 = 1e-7;
/// The step of the differences in the variances' parameters, which are of the order of 1.
const DIFFERENCE: f64 = 1e-4;
/// A variance of 0 is always a stationary point, so no fit starts nearer to it than this.
const LEAST_START: f64 = 0.05;
/// Where the restricted loss keeps less of the tangent's curvature than this, it is flat but for the error of the differences.
const FLAT: f64 = 1e-5;

/// One cluster's weighted products of its effects Z: with themselves, and with each column of X M₀^(−½).
struct Products {
    gram: Symmetric,
    across: Vec<Vec<f64>>,
}

/// This site's part of ½ tr(M₀⁻¹ M): the least loss of each of those columns, taken as residuals.
struct Tangent {
    clusters: Arc<Clusters>,
    products: Vec<Products>,
    /// Of all those columns, weighted.
    squares: f64,
}

impl Tangent {
    /// `factor` is that of M₀.
    fn new(clusters: &Arc<Clusters>, factor: &Cholesky) -> Self {
        let (design, order, width) = (&clusters.data.design, clusters.order, clusters.width());
        let (mut squares, mut whitened) = (0.0, vec![0.0; width]);
        let of_cluster = |members: &Vec<usize>| {
            let (mut gram, mut across) = (Symmetric::zeros(order), vec![vec![0.0; order]; width]);
            for &row in members {
                let (weight, effects) = (design.weight(row), clusters.effects_of(row));
                design.rows.row(row).copy_to(&mut whitened);
                factor.forward(&mut whitened);
                squares += weight * dot(&whitened, &whitened);
                gram.add_outer(weight, effects);
                for (sum, value) in across.iter_mut().zip(&whitened) {
                    add_scaled(sum, weight * value, effects);
                }
            }
            Products { gram, across }
        };
        Self {
            products: clusters.members.iter().map(of_cluster).collect(),
            clusters: clusters.clone(),
            squares,
        }
    }

    /// The value, and the gradient in the variances' parameters. `None` where the loss overflows.
    fn at(&self, x: &[f64]) -> Option<(f64, Vec<f64>)> {
        let (order, variances) = (self.clusters.order, &x[self.clusters.width()..]);
        let precision = self.clusters.residual(x).powi(-2);
        let entry = |a: usize, b: usize| {
            if b <= a {
                variances[triangle_len(a) + b]
            } else {
                0.0
            }
        };
        let columns =
            Vec::from_iter((0..order).map(|b| Vec::from_iter((0..order).map(|a| entry(a, b)))));
        let (mut value, mut gradient) =
            (0.5 * precision * self.squares, vec![0.0; variances.len()]);
        let (mut product, mut modes) = (vec![0.0; order], 0.0);
        for Products { gram, across } in &self.products {
            let factor = Cholesky::of(&Symmetric::from_fn(order, |i, j| {
                gram.multiply(&columns[j], &mut product);
                f64::from(i == j) + precision * dot(&columns[i], &product)
            }))?;
            for across in across {
                let mut u =
                    Vec::from_iter(columns.iter().map(|column| precision * dot(column, across)));
                factor.solve(&mut u);
                let effects = Vec::from_iter(
                    (0..order).map(|a| (0..=a).map(|b| entry(a, b) * u[b]).sum::<f64>()),
                );
                gram.multiply(&effects, &mut product);
                value -= 0.5 * precision * dot(across, &effects);
                modes += dot(&u, &u);
                for a in 0..order {
                    let line = &mut gradient[triangle_len(a)..triangle_len(a + 1)];
                    add_scaled(line, precision * (product[a] - across[a]), &u[..=a]);
                }
            }
        }
        gradient[triangle_len(order)] = modes - 2.0 * value;
        Some((value, gradient))
    }

    fn add_to(&self, x: &[f64], out: &mut Evaluation) -> Option<()> {
        let (width, (value, gradient)) = (self.clusters.width(), self.at(x)?);
        out.value += value;
        add_scaled(&mut out.gradient[width..], 1.0, &gradient);
        for k in (width..x.len()).filter(|_| out.wants_hessian) {
            let [above, below] = beside(x, k).map(|x| self.at(&x));
            let change = difference(&above?.1, &below?.1);
            add_scaled(
                &mut out.hessian.row_mut(k)[width..],
                0.5 / DIFFERENCE,
                &change[..=k - width],
            );
        }
        Some(())
    }
}

fn beside(x: &[f64], k: usize) -> [Vec<f64>; 2] {
    [DIFFERENCE, -DIFFERENCE].map(|change| {
        let mut moved = x.to_vec();
        moved[k] += change;
        moved
    })
}

/// The loss with the tangent at M₀, whose `factor` this is.
fn objective(clusters: &Arc<Clusters>, factor: &Cholesky) -> Box<dyn Objective> {
    let tangent = Tangent::new(clusters, factor);
    function(clusters.dimension(), move |x, out| {
        let done =
            laplace::evaluate(&tangent.clusters, x, out).and_then(|()| tangent.add_to(x, out));
        if done.is_none() {
            out.value = f64::NAN;
        }
    })
}

/// M at `x`.
async fn information(steps: &Steps, clusters: &Clusters, x: &[f64]) -> Symmetric {
    let width = clusters.width();
    let own = laplace::coefficient_information(clusters, x);
    let own = own.unwrap_or_else(|| Symmetric::from_fn(width, |_, _| f64::NAN));
    Symmetric::from_packed(width, &steps.sum(own.packed().to_vec()).await)
}

/// The Hessian of the restricted loss, from that with the tangent: less ½ tr(M⁻¹ M′ M⁻¹ M′) among the
/// variances. `None` if that leaves them undetermined.
async fn curvature(
    steps: &Steps,
    clusters: &Clusters,
    x: &[f64],
    factor: &Cholesky,
    mut hessian: Symmetric,
) -> Option<Symmetric> {
    let (width, mut slopes) = (clusters.width(), Vec::new());
    let variances = Vec::from_iter(width..x.len());
    for &k in &variances {
        let [above, below] = beside(x, k);
        let mut slope = information(steps, clusters, &above).await;
        add_scaled(
            slope.packed_mut(),
            -1.0,
            information(steps, clusters, &below).await.packed(),
        );
        slopes.push(factor.whiten(&slope.scaled(0.5 / DIFFERENCE)));
    }
    let with_tangent = hessian.among(&variances);
    for (a, one) in slopes.iter().enumerate() {
        for (b, other) in slopes[..=a].iter().enumerate() {
            let diagonal: f64 = (0..width).map(|k| one[(k, k)] * other[(k, k)]).sum();
            hessian[(width + a, width + b)] -= dot(one.packed(), other.packed()) - 0.5 * diagonal;
        }
    }
    let is_curved = |a: usize| hessian[(width + a, width + a)] > FLAT * with_tangent[(a, a)];
    (0..variances.len()).all(is_curved).then_some(hessian)
}

/// Goes on from the fit by maximum likelihood. Also gives ln det M. `None` if there is no single maximum.
pub(super) async fn refit(
    steps: &Steps,
    clusters: &Arc<Clusters>,
    shape: &Shape,
    settled: Settled,
) -> Option<(Settled, f64)> {
    let shape = Arc::new(Shape {
        starts_differ: false,
        ..shape.clone()
    });
    let mut x: Vec<f64> = steps.broadcast(0, settled.x).await;
    let mut is_settled = false;
    for _ in 0..MAX_FITS {
        let factor = Cholesky::of(&information(steps, clusters, &x).await)?;
        let mut objective = objective(clusters, &factor);
        if is_settled {
            let hessian = steps.pooled(objective.as_mut(), &x, &shape).await.hessian;
            let information = Some(curvature(steps, clusters, &x, &factor, hessian).await?);
            let accuracy = settled.accuracy;
            return Some((
                Settled {
                    x,
                    information,
                    accuracy,
                },
                factor.ln_determinant(),
            ));
        }
        let mut start = x.clone();
        for a in 1..=clusters.order {
            let diagonal = &mut start[clusters.width() + triangle_len(a) - 1];
            *diagonal = diagonal.abs().max(LEAST_START).copysign(*diagonal);
        }
        let minimum = steps
            .minimize_aside(Task::boxed(objective, start, shape.clone()))
            .await;
        let information = minimum
            .information
            .as_ref()
            .filter(|_| minimum.is_converged())?;
        is_settled =
            information.quadratic_form(&difference(&minimum.x, &x)) < TOLERANCE * TOLERANCE;
        x = minimum.x;
    }
    None
}
