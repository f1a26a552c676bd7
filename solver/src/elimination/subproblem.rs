//! One node's arithmetic in a sweep: its function at the point, the factor, and the step.

use super::cuts::Cuts;
use super::factor::{Factor, Pivot, System};
use super::messages::{Reduced, StepOrder, Summary};
use super::state::{State, Trial};
use super::structure::Structure;
use crate::algebra::{DoubleDouble, all_finite, difference, dot, largest, unit};
use crate::constraints::Constraints;
use crate::controller::{Matrix, Point, Step, damping_scale};
use crate::error::NodeError;
use crate::error_scale::{parameter_size, what_matters};
use crate::sparse_objective::{Assembly, SparseEvaluation, SparseObjective};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// What stays the same throughout one minimisation.
pub(super) struct Subproblem<'a> {
    pub objective: &'a mut dyn SparseObjective,
    pub cuts: &'a Cuts,
    /// See [`Cuts::interior`].
    pub interior: &'a [usize],
    pub bounds: Constraints,
    pub start: Vec<f64>,
    pub ridge: f64,
    pub rows: usize,
    pub has_gauss_newton: bool,
    pub seed: u64,
}

/// What one sweep has worked out on its way up. The vectors are pooled for each interior parameter.
pub(super) struct Factored {
    pub factor: Factor,
    /// The information's.
    pub diagonal: Vec<f64>,
    pub largest_curvatures: Vec<f64>,
    damping_scales: Vec<f64>,
}

impl Subproblem<'_> {
    /// Fills `own`. Outside its domain the node goes on with no function, so that the sweep can tell the root.
    pub fn evaluate(
        &mut self,
        point: &[f64],
        own: &mut SparseEvaluation,
    ) -> Result<bool, NodeError> {
        let mut is_defined = all_finite(point);
        if is_defined {
            own.compute(self.objective, &point[..self.cuts.own])
                .map_err(NodeError::Objective)?;
            is_defined = own.is_finite();
        }
        if !is_defined {
            let value = if all_finite(point) {
                own.value
            } else {
                f64::NAN
            };
            own.clear(self.cuts.own);
            own.value = value;
        }
        own.gradient.resize(self.cuts.parameters, 0.0);
        if self.ridge > 0.0 && is_defined {
            for &k in self.interior {
                own.value += 0.5 * self.ridge * point[k] * point[k];
                own.gradient[k] += self.ridge * point[k];
                own.add_to_hessian((k, k), self.ridge);
            }
        }
        Ok(is_defined)
    }

    /// Adds the children's messages to the node's `own` function, and eliminates what the structure says.
    pub fn eliminate(
        &self,
        own: &SparseEvaluation,
        structure: &Structure,
        state: &State,
        below: Vec<Reduced>,
    ) -> (Factored, Reduced) {
        let mut diagonal = own.information_diagonal();
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        let mut noise: Vec<f64> = diagonal
            .iter()
            .map(|entry| (3.0 * entry.abs()).sqrt() * random.random_range(-1.0..1.0))
            .collect();
        let mut gradient = own.gradient.clone();
        let mut downhill: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
        for vector in [&mut diagonal, &mut noise, &mut downhill] {
            vector.resize(structure.footprint.parameters, 0.0);
        }
        let mut entries = own.blend(state.matrix.gauss_newton());
        let (mut pivots_below, mut summaries_below) = (Vec::new(), Vec::new());
        for (child, parameters) in below.into_iter().zip(&structure.below) {
            for (place, &k) in parameters.iter().enumerate() {
                diagonal[k] += child.diagonal[place];
                noise[k] += child.noise[place];
                downhill[k] += child.downhill[place];
            }
            for (&k, slope) in parameters.iter().zip(child.gradient) {
                gradient[k] += slope;
            }
            entries.to_mut().extend(child.matrix);
            pivots_below.extend(child.pivots);
            summaries_below.push(child.summary);
        }
        let (x, before) = (state.point(), &state.current.largest_curvatures);
        let largest_curvatures: Vec<f64> = (0..x.len())
            .map(|k| before[k].max(diagonal[k].abs()))
            .collect();
        let scale = |k: usize| {
            let slope = (!self.has_gauss_newton).then_some(gradient[k]);
            damping_scale(largest_curvatures[k], slope, x[k])
        };
        let damping_scales: Vec<f64> = (0..x.len()).map(scale).collect();
        let mut pivots = self.pivots(state, &gradient, &diagonal, &damping_scales);
        pivots.append(&mut pivots_below);
        let mut system = System {
            entries: &entries,
            downhill,
            noise,
            diagonal: &diagonal,
            pivots: &pivots,
        };
        let (factor, matrix) = match state.assembly {
            Assembly::Extended => Factor::new::<DoubleDouble>(structure, &mut system),
            Assembly::Plain | Assembly::RowsAlike => Factor::new::<f64>(structure, &mut system),
        };

        let mut summary = self.summary(own, state, &diagonal, &pivots);
        summary.pivots = factor.pivots;
        summaries_below.iter().for_each(|child| summary.add(child));
        let sent = &structure.remainder.parameters;
        let (cut, beyond) = sent.split_at(self.cuts.above.len());
        let reduced = Reduced {
            pattern: None,
            matrix,
            downhill: among(&system.downhill, sent),
            noise: among(&system.noise, sent),
            diagonal: among(&diagonal, sent),
            gradient: among(&gradient, cut),
            pivots: among(&pivots, beyond),
            summary,
        };
        let factored = Factored {
            factor,
            diagonal,
            largest_curvatures,
            damping_scales,
        };
        (factored, reduced)
    }

    fn pivots(
        &self,
        state: &State,
        gradient: &[f64],
        diagonal: &[f64],
        scales: &[f64],
    ) -> Vec<Pivot> {
        let pivot = |(k, &x): (usize, &f64)| {
            // With its rows scaled alike, the diagonal no longer tells the gradient's rounding.
            let curvature = match state.assembly {
                Assembly::RowsAlike => state.current.largest_curvatures[k],
                Assembly::Plain | Assembly::Extended => diagonal[k],
            };
            if self
                .bounds
                .holds(k, x, gradient[k], curvature, state.matters)
            {
                return Pivot::Held { step: 0.0 };
            }
            let addend = match state.matrix {
                Matrix::Damped(damped) => damped.damping * scales[k],
                Matrix::Shifted(shift) => shift * unit(diagonal[k]).powi(2),
            };
            Pivot::Free { addend }
        };
        let mut pivots: Vec<Pivot> = state.point().iter().enumerate().map(pivot).collect();
        if state.trial.is_none() {
            for &(k, step) in &state.pins {
                pivots[k] = Pivot::Held { step };
            }
        }
        pivots
    }

    fn summary(
        &self,
        own: &SparseEvaluation,
        state: &State,
        diagonal: &[f64],
        pivots: &[Pivot],
    ) -> Summary {
        let in_units = |x: &[f64], k: usize| x[k].abs() * diagonal[k].abs().sqrt();
        let interior = || self.interior.iter().copied();
        let mut summary = Summary {
            has_second_order: own.hessian != own.gauss_newton,
            ..Summary::default()
        };
        summary.arrival.point = Point {
            value: own.value,
            rows: self.rows,
            free: interior()
                .filter(|&k| matches!(pivots[k], Pivot::Free { .. }))
                .count(),
            extent: largest(interior().map(|k| in_units(state.point(), k))),
            start_extent: largest(interior().map(|k| in_units(&self.start, k))),
            squared_length: interior().map(|k| in_units(state.point(), k).powi(2)).sum(),
        };
        if let Some(trial) = &state.trial {
            let way = difference(&trial.point, &state.current.x);
            summary.step = trial.step;
            summary.meets_bound = !trial.clamped.is_empty();
            summary.arrival.slope = dot(&own.gradient, &way)
                - trial
                    .multipliers
                    .added_slope(&state.current.multipliers, own, &way);
            summary.arrival.hessian_curvature = own.quadratic_forms(&way)[0];
        }
        summary
    }

    /// Completes `step`, which is given on the node's message, and returns the trial at its end.
    pub fn solve(
        &self,
        own: &SparseEvaluation,
        structure: &Structure,
        factored: &Factored,
        state: &State,
        order: &StepOrder,
        step: &mut [f64],
    ) -> Trial {
        let (x, from, bounds) = (&state.current.x, &order.from, &self.bounds);
        let matters = what_matters(from.extent, from.start_extent, from.value);
        let (mut summary, mut clamped) = (Step::default(), Vec::new());
        let factor = order.probe.map_or(1.0, |probe| probe.factor());
        let mut adjust = |k: usize, wanted: f64| {
            // The child that has left this parameter here will see to it.
            if k >= x.len() {
                return wanted;
            }
            let size = parameter_size(
                x[k],
                factored.diagonal[k].abs().sqrt(),
                from.extent,
                matters,
            );
            let wanted = order
                .probe
                .map_or(wanted, |probe| probe.change(k, wanted / factor, size));
            summary.size = largest([summary.size, wanted.abs() / size]);
            let allowed = wanted.clamp(bounds.lower[k] - x[k], bounds.upper[k] - x[k]);
            if allowed.abs() < wanted.abs() {
                clamped.push((k, allowed));
            }
            summary.squared_length += factored.damping_scales[k] * allowed * allowed;
            allowed
        };
        for &k in &structure.remainder.parameters[self.cuts.above.len()..] {
            step[k] = adjust(k, step[k]);
        }
        factored.factor.solve(structure, step, factor, adjust);
        let point = bounds.moved(x, &step[..x.len()]);
        let taken = difference(&point, x);
        let [hessian, gauss_newton] = own.quadratic_forms(&taken);
        summary.slope = dot(&own.gradient, &taken);
        summary.hessian_curvature = hessian;
        summary.curvature = hessian + state.matrix.gauss_newton() * (gauss_newton - hessian);
        let multipliers = &state.current.multipliers;
        Trial {
            point,
            multipliers: match order.updates_multipliers {
                true => multipliers.after(own, &taken),
                false => multipliers.clone(),
            },
            step: summary,
            clamped,
        }
    }
}

pub(super) fn among<T: Copy>(vector: &[T], parameters: &[usize]) -> Vec<T> {
    parameters.iter().map(|&k| vector[k]).collect()
}
