//! From the solver's Λ to standard deviations, correlations and each cluster's predicted effects.

use super::clusters::Clusters;
use super::effects::Effects;
use crate::tables::RandomEffect;
use dnewton_interface::findings::Answer;
use dnewton_solver::algebra::{Cholesky, Symmetric, dot, norm, triangle_len};

/// Near the cube root of the precision, where a central difference is most accurate.
const RELATIVE_STEP: f64 = 1e-6;
/// A smaller entry of Λ is moved as if it had this size, so that zero moves too.
const LEAST_SIZE: f64 = 1e-3;
/// A correlation beyond this is 1 but for rounding.
const PERFECT_CORRELATION: f64 = 1.0 - 1e-12;

/// The solver's effects are those of the design, whitened by their pooled Gram matrix and scaled by the noise.
pub(super) struct Spread<'a> {
    pub clusters: &'a Clusters,
    pub whitening: &'a Cholesky,
}

impl Spread<'_> {
    /// The rows of M, such that the effects in the user's units are M u.
    fn loadings(&self, variances: &[f64]) -> Vec<Vec<f64>> {
        let order = self.clusters.order;
        let column = |b: usize| {
            let entry = |a: usize| {
                if a < b {
                    0.0
                } else {
                    self.clusters.noise * variances[triangle_len(a) + b]
                }
            };
            let mut column: Vec<f64> = (0..order).map(entry).collect();
            self.whitening.backward(&mut column);
            column
        };
        let columns: Vec<Vec<f64>> = (0..order).map(column).collect();
        (0..order)
            .map(|a| columns.iter().map(|column| column[a]).collect())
            .collect()
    }

    /// In the order of [`Effects::parameters`].
    pub fn parameters(&self, variances: &[f64]) -> Vec<f64> {
        let loadings = self.loadings(variances);
        let mut parameters: Vec<f64> = loadings.iter().map(|row| norm(row)).collect();
        for (i, row) in loadings.iter().enumerate() {
            for j in 0..i {
                let scale = parameters[i] * parameters[j];
                parameters.push(if scale > 0.0 {
                    (dot(row, &loadings[j]) / scale).clamp(-1.0, 1.0)
                } else {
                    0.0
                });
            }
        }
        parameters.extend(
            self.clusters
                .has_residual()
                .then(|| self.clusters.residual(variances)),
        );
        parameters
    }

    /// Row k holds the slopes of parameter k. They are zero on a bound, which it cannot leave.
    fn jacobian(&self, variances: &[f64]) -> Vec<Vec<f64>> {
        let slopes = |k: usize| {
            let change = RELATIVE_STEP * variances[k].abs().max(LEAST_SIZE);
            let [above, below] = [change, -change].map(|change| {
                let mut moved = variances.to_vec();
                moved[k] += change;
                self.parameters(&moved)
            });
            above
                .iter()
                .zip(below)
                .map(|(above, below)| (above - below) / (2.0 * change))
                .collect()
        };
        let columns: Vec<Vec<f64>> = (0..variances.len()).map(slopes).collect();
        (0..variances.len())
            .map(|k| columns.iter().map(|column| column[k]).collect())
            .collect()
    }

    /// Replaces the solver's variances by the user's, with their errors by the delta method.
    pub fn present(&self, answer: &mut Answer) {
        let (width, order) = (self.clusters.width(), self.clusters.order);
        let variances = answer.x.split_off(width);
        let (parameters, jacobian) = (self.parameters(&variances), self.jacobian(&variances));
        let transform = |values: &mut [f64]| {
            let images: Vec<f64> = jacobian
                .iter()
                .map(|slopes| dot(slopes, &values[width..]))
                .collect();
            values[width..].copy_from_slice(&images);
        };
        let findings = &mut answer.findings;
        for column in findings.covariance_root.iter_mut().flatten() {
            transform(column);
        }
        if let Some(covariance) = &mut findings.covariance {
            let size = covariance.order();
            let mut rows: Vec<Vec<f64>> = (0..size)
                .map(|i| (0..size).map(|j| covariance[(i, j)]).collect())
                .collect();
            for _ in 0..2 {
                rows.iter_mut().for_each(|row| transform(row));
                rows = (0..size)
                    .map(|j| rows.iter().map(|row| row[j]).collect())
                    .collect();
            }
            *covariance = Symmetric::from_fn(size, |i, j| rows[i][j]);
        }
        let is_on_bound = |&k: &usize| {
            parameters[k] == 0.0 || (k >= order && parameters[k].abs() > PERFECT_CORRELATION)
        };
        findings.held.retain(|&k| k < width);
        findings.held.extend(
            (0..triangle_len(order))
                .filter(is_on_bound)
                .map(|k| width + k),
        );
        findings.untested = (width..width + parameters.len()).collect();
        answer.x.extend(parameters);
    }

    /// The conditional modes, with their conditional standard deviations. `site` names a node that is one cluster.
    pub fn predict(&self, x: &[f64], effects: &Effects, site: &str) -> Vec<RandomEffect> {
        let loadings = self.loadings(&x[self.clusters.width()..]);
        let names = &self.clusters.data.design.cluster_names;
        let mut predicted = Vec::new();
        for (cluster, mode) in self
            .clusters
            .at(x)
            .modes()
            .unwrap_or_default()
            .iter()
            .enumerate()
        {
            for (loading, (term, _)) in loadings.iter().zip(&effects.columns) {
                let mut whitened = loading.clone();
                mode.factor.forward(&mut whitened);
                predicted.push(RandomEffect {
                    cluster: names.get(cluster).map_or(site, String::as_str).to_owned(),
                    term: term.clone(),
                    estimate: dot(loading, &mode.u),
                    std_err: norm(&whitened),
                });
            }
        }
        predicted
    }
}
