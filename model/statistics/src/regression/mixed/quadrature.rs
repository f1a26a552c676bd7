//! Adaptive Gauss–Hermite quadrature, for one effect with the standard deviation σ.
//!
//! With h the joint loss, the nodes stand about its mode, spread by its curvature A there. The gradient
//! is exact, and so follows the nodes as they move. The Hessian is that of the integral, E h'' − Var h'.

use super::super::family;
use super::clusters::{Clusters, Mode, Point};
use crate::design::Chunk;
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Eigen, Symmetric, add_scaled, dot};
use std::sync::LazyLock;

const NODES: usize = 25;

type PerNode = [f64; NODES];

/// For the standard normal density.
struct Rule {
    nodes: PerNode,
    /// Of each weight over the density's own kernel, e^(−z² / 2).
    logarithms: PerNode,
}

/// The nodes are the eigenvalues of the Hermite polynomials' recurrence.
static RULE: LazyLock<Option<Rule>> = LazyLock::new(|| {
    let recurrence = Symmetric::from_fn(
        NODES,
        |i, j| if i == j + 1 { (i as f64).sqrt() } else { 0.0 },
    );
    let eigen = Eigen::of(&recurrence)?;
    let nodes: PerNode = std::array::from_fn(|k| eigen.values[k]);
    let logarithm = |z: f64| {
        let (mut before, mut polynomial, mut squares) = (0.0, 1.0, 0.0);
        for degree in (0..NODES).map(|degree| degree as f64) {
            squares += polynomial * polynomial;
            (before, polynomial) = (
                polynomial,
                (z * polynomial - degree.sqrt() * before) / (degree + 1.0).sqrt(),
            );
        }
        0.5 * z * z - f64::ln(squares)
    };
    Some(Rule {
        nodes,
        logarithms: nodes.map(logarithm),
    })
});

/// A cluster's effect, given its rows.
struct Posterior {
    spread: f64,
    nodes: PerNode,
    shares: PerNode,
    /// The cluster's marginal loss.
    loss: f64,
}

struct Sweep<'a> {
    point: Point<'a>,
    rule: &'a Rule,
    sigma: f64,
    /// One row's losses at all nodes.
    losses: Chunk,
    /// What each row is multiplied by in the coefficients' gradient, and in E h''.
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
}

impl Sweep<'_> {
    /// Fills `losses`, and returns the weight that they lack.
    fn load(&mut self, row: usize, nodes: &PerNode) -> f64 {
        let data = &self.point.clusters.data;
        let (fixed, loading) = (self.point.predictor(row, &[]), self.point.loading(row)[0]);
        let predictors = nodes.map(|u| fixed + loading * u);
        family::losses(
            data.family,
            &[data.responses[row]; NODES],
            &predictors,
            &mut self.losses,
        );
        data.design.weight(row)
    }

    fn posterior(&mut self, members: &[usize], mode: &Mode) -> Posterior {
        let spread = (-0.5 * mode.factor.ln_determinant()).exp();
        let mut nodes = self.rule.nodes.map(|z| mode.u[0] + spread * z);
        let mut joint = nodes.map(|u| 0.5 * u * u);
        for &row in members {
            let weight = self.load(row, &nodes);
            add_scaled(&mut joint, weight, &self.losses.value);
        }
        let mut shares: PerNode =
            std::array::from_fn(|k| (self.rule.logarithms[k] + mode.value - joint[k]).exp());
        let total: f64 = shares.iter().sum();
        for (share, node) in shares.iter_mut().zip(&mut nodes) {
            *share /= total;
            // Its derivatives may overflow, and 0 times those would be no number.
            if *share == 0.0 {
                *node = mode.u[0];
            }
        }
        Posterior {
            spread,
            nodes,
            shares,
            loss: mode.value - (spread * total).ln(),
        }
    }

    /// Adds the derivatives at fixed nodes. Returns the slope of h in u at each node.
    fn add_expectations(
        &mut self,
        members: &[usize],
        posterior: &Posterior,
        out: &mut Evaluation,
    ) -> PerNode {
        let Posterior { nodes, shares, .. } = posterior;
        let clusters = self.point.clusters;
        let (rows, last) = (&clusters.data.design.rows, clusters.width());
        let first_moments: PerNode = std::array::from_fn(|k| shares[k] * nodes[k]);
        let second_moments: PerNode = std::array::from_fn(|k| first_moments[k] * nodes[k]);
        // The gradient of h at each node: in each coefficient, and last in σ.
        let mut scores = vec![[0.0; NODES]; last + 1];
        let mut pulls = [0.0; NODES];
        for &row in members {
            let (weight, effect) = (self.load(row, nodes), clusters.effects_of(row)[0]);
            let Chunk {
                slope, curvature, ..
            } = &self.losses;
            add_scaled(&mut pulls, weight * effect, slope);
            self.slopes[row] = weight * dot(shares, slope);
            if out.wants_hessian {
                self.curvatures[row] = weight * dot(shares, curvature);
                rows.row(row).add_to(
                    out.hessian.row_mut(last),
                    weight * effect * dot(&first_moments, curvature),
                );
                out.hessian[(last, last)] +=
                    weight * effect * effect * dot(&second_moments, curvature);
                for (column, value) in rows.row(row).entries() {
                    add_scaled(&mut scores[column], weight * value, slope);
                }
            }
        }
        scores[last] = std::array::from_fn(|k| pulls[k] * nodes[k]);
        out.gradient[last] += dot(shares, &scores[last]);
        if out.wants_hessian {
            subtract_variance(&mut scores, shares, &mut out.hessian);
        }
        std::array::from_fn(|k| nodes[k] + self.sigma * pulls[k])
    }

    /// Adds to the gradient what comes from the nodes' own movement. It vanishes with the rule's error.
    fn add_movement(
        &mut self,
        members: &[usize],
        mode: &Mode,
        posterior: &Posterior,
        slopes_in_u: &PerNode,
        out: &mut Evaluation,
    ) {
        let (clusters, sigma, u) = (self.point.clusters, self.sigma, mode.u[0]);
        let Posterior { spread, shares, .. } = posterior;
        let derivatives = |row: usize| {
            let [_, slope, curvature] = self.point.loss(row, &mode.u);
            let skew = clusters
                .data
                .family
                .skew(self.point.predictor(row, &mode.u), curvature);
            let effect = clusters.effects_of(row)[0];
            (
                effect,
                [slope * effect, curvature * effect, skew * effect * effect],
            )
        };
        let rows: Vec<(f64, [f64; 3])> = members.iter().copied().map(derivatives).collect();
        let first: f64 = rows.iter().map(|(_, terms)| terms[0]).sum();
        let [second, third] = [1, 2].map(|order| {
            rows.iter()
                .map(|(effect, terms)| effect * terms[order])
                .sum::<f64>()
        });

        let outward: f64 = (0..NODES)
            .map(|k| shares[k] * slopes_in_u[k] * self.rule.nodes[k])
            .sum();
        let per_curvature = -0.5 * spread.powi(3) * (outward - 1.0 / spread);
        let per_mode = dot(shares, slopes_in_u) + per_curvature * sigma.powi(3) * third;
        let per_slope = -per_mode * spread * spread;
        for (&row, (_, terms)) in members.iter().zip(&rows) {
            self.slopes[row] += sigma * (per_slope * terms[1] + per_curvature * sigma * terms[2]);
        }
        out.gradient[clusters.width()] += per_slope * (first + sigma * u * second)
            + per_curvature * sigma * (2.0 * second + sigma * u * third);
    }
}

fn subtract_variance(scores: &mut [PerNode], shares: &PerNode, hessian: &mut Symmetric) {
    let roots = shares.map(f64::sqrt);
    for score in scores.iter_mut() {
        let mean = dot(shares, score);
        *score = std::array::from_fn(|k| roots[k] * (score[k] - mean));
    }
    for (i, score) in scores.iter().enumerate() {
        for (entry, other) in hessian.row_mut(i).iter_mut().zip(&*scores) {
            *entry -= dot(score, other);
        }
    }
}

/// `None` where the loss overflows.
pub(super) fn evaluate(clusters: &Clusters, x: &[f64], out: &mut Evaluation) -> Option<()> {
    let rows = clusters.data.responses.len();
    let mut sweep = Sweep {
        point: clusters.at(x),
        rule: RULE.as_ref()?,
        sigma: x[clusters.width()],
        losses: Chunk::ZERO,
        slopes: vec![0.0; rows],
        curvatures: vec![0.0; rows],
    };
    out.value += clusters.data.constant;
    for (members, mode) in clusters.members.iter().zip(sweep.point.modes()?) {
        let posterior = sweep.posterior(members, &mode);
        out.value += posterior.loss;
        let slopes_in_u = sweep.add_expectations(members, &posterior, out);
        sweep.add_movement(members, &mode, &posterior, &slopes_in_u, out);
    }
    clusters.add_rows(x, &sweep.slopes, &sweep.curvatures, out);
    Some(())
}
