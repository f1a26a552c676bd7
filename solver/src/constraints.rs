//! Bounds and an L1 penalty, and the Newton step that respects them.

use crate::algebra::{Cholesky, Symmetric, add_scaled, difference};

/// Each pass frees or fixes at least one parameter, and a warm start needs one or two.
const PASSES_PER_PARAMETER: usize = 10;

/// A slope below this share of what matters is rounding, and presses on no bound.
const LEAST_PRESSURE: f64 = 1e-12;

/// One entry per parameter.
#[derive(Clone, Debug, PartialEq)]
pub struct Constraints {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The weight of |x| in the sum over all nodes.
    pub l1: Vec<f64>,
}

/// gᵀ(u − y) + ½ (u − y)ᵀ B (u − y) + share · Σ l1 |u|
pub struct Quadratic<'a> {
    pub curvature: &'a Symmetric,
    pub gradient: &'a [f64],
    pub around: &'a [f64],
    /// 1 for pooled derivatives, and 1 / nodes for their mean.
    pub share: f64,
}

impl Constraints {
    pub fn none(dimension: usize) -> Self {
        Self {
            lower: vec![f64::NEG_INFINITY; dimension],
            upper: vec![f64::INFINITY; dimension],
            l1: vec![0.0; dimension],
        }
    }

    /// Drops the last parameters, or adds free ones.
    pub fn resize(&mut self, dimension: usize) {
        self.lower.resize(dimension, f64::NEG_INFINITY);
        self.upper.resize(dimension, f64::INFINITY);
        self.l1.resize(dimension, 0.0);
    }

    pub fn concerns(&self, k: usize) -> bool {
        self.lower[k].is_finite() || self.upper[k].is_finite() || self.l1[k] > 0.0
    }

    pub(crate) fn holding_all_but(&self, loose: &[usize], x: &[f64]) -> Self {
        let mut held = self.clone();
        for k in (0..x.len()).filter(|k| !loose.contains(k)) {
            held.lower[k] = x[k];
            held.upper[k] = x[k];
        }
        held
    }

    pub fn clamp(&self, x: &mut [f64]) {
        for ((x, &lower), &upper) in x.iter_mut().zip(&self.lower).zip(&self.upper) {
            *x = x.clamp(lower, upper);
        }
    }

    /// x + `step`. A parameter that goes as far as a bound lands on it, whatever the rounding.
    pub(crate) fn moved(&self, x: &[f64], step: &[f64]) -> Vec<f64> {
        let moved = |k: usize| match step[k] {
            step if step <= self.lower[k] - x[k] => self.lower[k],
            step if step >= self.upper[k] - x[k] => self.upper[k],
            step => (x[k] + step).clamp(self.lower[k], self.upper[k]),
        };
        (0..step.len()).map(moved).collect()
    }

    pub fn penalty(&self, x: &[f64]) -> f64 {
        x.iter()
            .zip(&self.l1)
            .map(|(x, weight)| weight * x.abs())
            .sum()
    }

    /// The penalty at `to`, less that at `from`. It keeps its digits where the two are close.
    pub(crate) fn penalty_change(&self, from: &[f64], to: &[f64]) -> f64 {
        (0..from.len())
            .map(|k| self.l1[k] * (to[k].abs() - from[k].abs()))
            .sum()
    }

    /// `gradient`, with the slope of the penalty at `x`.
    pub(crate) fn with_penalty_slope(&self, gradient: &[f64], x: &[f64]) -> Vec<f64> {
        (0..x.len())
            .map(|k| gradient[k] + self.l1[k].copysign(x[k]))
            .collect()
    }

    /// Whether a bound holds parameter `k` at `x`. It does only if `slope` presses on it, for a bound
    /// that nothing presses on determines nothing. `matters` is the size of the whole problem, in
    /// units in which every curvature is 1.
    pub(crate) fn holds(&self, k: usize, x: f64, slope: f64, curvature: f64, matters: f64) -> bool {
        let rounding = LEAST_PRESSURE * matters * curvature.abs().sqrt();
        match (x <= self.lower[k], x >= self.upper[k]) {
            (true, true) => true,
            (true, false) => slope > rounding,
            (false, true) => slope < -rounding,
            (false, false) => false,
        }
    }

    /// The parameters that no bound [holds](Self::holds).
    pub(crate) fn loose(
        &self,
        x: &[f64],
        slope: &[f64],
        curvature: &Symmetric,
        matters: f64,
    ) -> Vec<usize> {
        (0..x.len())
            .filter(|&k| !self.holds(k, x[k], slope[k], curvature[(k, k)], matters))
            .collect()
    }

    /// The parameters along which `model` must curve upwards, for `u` to be its only minimiser.
    pub(crate) fn free_at_minimum(&self, model: &Quadratic, u: &[f64], matters: f64) -> Vec<usize> {
        let mut slope = model.slope(u);
        for (k, slope) in slope.iter_mut().enumerate() {
            *slope += model.share * self.l1[k].copysign(u[k]);
        }
        let mut free = self.loose(u, &slope, model.curvature, matters);
        free.retain(|&k| u[k] != 0.0 || self.l1[k] == 0.0);
        free
    }

    /// The parameters that are neither on a bound nor at the zero of their penalty.
    pub fn free(&self, x: &[f64]) -> Vec<usize> {
        let is_free = |&k: &usize| {
            self.lower[k] < x[k] && x[k] < self.upper[k] && (x[k] != 0.0 || self.l1[k] == 0.0)
        };
        (0..x.len()).filter(is_free).collect()
    }

    /// Moves `u` to the minimiser of `model` within the bounds, whose zeros are exact. Coordinate
    /// descent finds the free parameters, and a solve on those copes with unscaled columns.
    pub fn minimize(&self, model: &Quadratic, u: &mut [f64]) {
        self.clamp(u);
        let mut solved_for = None;
        for _ in 0..PASSES_PER_PARAMETER * (u.len() + 2) {
            let before = u.to_vec();
            let mut slope = model.slope(u);
            self.descend(model, u, &mut slope);
            let free = self.free(u);
            let has_same_signs = free
                .iter()
                .all(|&k| self.l1[k] == 0.0 || before[k] * u[k] > 0.0);
            if has_same_signs && solved_for.as_ref() == Some(&free) {
                return;
            }
            solved_for = self.solve_free(model, u, free);
        }
    }

    fn descend(&self, model: &Quadratic, u: &mut [f64], slope: &mut [f64]) {
        for k in (0..u.len()).filter(|&k| model.curvature[(k, k)] > 0.0) {
            let bend = model.curvature[(k, k)];
            let (target, shrinkage) = (u[k] - slope[k] / bend, model.share * self.l1[k] / bend);
            let shrunk = if target.abs() <= shrinkage {
                0.0
            } else {
                target - shrinkage.copysign(target)
            };
            let next = shrunk.clamp(self.lower[k], self.upper[k]);
            for (j, slope) in slope.iter_mut().enumerate() {
                *slope += (next - u[k]) * model.curvature[(j, k)];
            }
            u[k] = next;
        }
    }

    /// Newton steps on the free parameters, fixing each that meets a bound or a zero on the way.
    /// Returns those that stay free.
    fn solve_free(
        &self,
        model: &Quadratic,
        u: &mut [f64],
        mut free: Vec<usize>,
    ) -> Option<Vec<usize>> {
        loop {
            let slope = model.slope(u);
            let mut step: Vec<f64> = free
                .iter()
                .map(|&k| -slope[k] - model.share * self.l1[k] * u[k].signum())
                .collect();
            Cholesky::of(&model.curvature.among(&free))?.solve(&mut step);
            let obstacle =
                |k: usize, step: f64| match (self.l1[k] > 0.0 && u[k] * step < 0.0, step < 0.0) {
                    (true, _) => 0f64.clamp(self.lower[k], self.upper[k]),
                    (false, true) => self.lower[k],
                    (false, false) => self.upper[k],
                };
            let reaches = free.iter().zip(&step).map(|(&k, &step)| {
                (
                    ((obstacle(k, step) - u[k]) / step).abs(),
                    k,
                    obstacle(k, step),
                )
            });
            let first = reaches
                .filter(|reach| reach.0 < 1.0)
                .min_by(|a, b| a.0.total_cmp(&b.0));
            for (&k, step) in free.iter().zip(&step) {
                u[k] += first.map_or(1.0, |first| first.0) * step;
            }
            self.clamp(u);
            let Some((_, blocked, place)) = first else {
                return Some(free);
            };
            u[blocked] = place;
            free.retain(|&k| k != blocked);
        }
    }
}

impl Quadratic<'_> {
    fn slope(&self, u: &[f64]) -> Vec<f64> {
        let offset = difference(u, self.around);
        let mut slope = vec![0.0; u.len()];
        self.curvature.multiply(&offset, &mut slope);
        add_scaled(&mut slope, 1.0, self.gradient);
        slope
    }
}
