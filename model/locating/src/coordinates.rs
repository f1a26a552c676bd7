//! The coordinates that the solver works in. Its tolerance is relative to x, so x should be a few
//! mean ranges: neither a map coordinate nor zero.

use super::Ranges;
use super::global_start::{Centre, Point};
use dnewton_interface::recipe::Run;
use dnewton_solver::Objective;
use dnewton_solver::algebra::add_scaled;
use dnewton_solver::shape::{Shape, Task};
use std::sync::Arc;

pub(super) struct Coordinates {
    origin: Point,
    ranges: Ranges,
    pub shape: Arc<Shape>,
}

impl Coordinates {
    pub fn new(run: &Run, ranges: &Ranges, centre: &Centre) -> Self {
        let (mut origin, mut ranges, mut shape) = ([0.0; 3], ranges.clone(), run.shape.clone());
        // Penalties belong to the user's own origin.
        if run.site.settings.common.penalties.shrinkage().is_none() {
            for (origin, mean) in origin.iter_mut().zip(&centre.point[..ranges.dimension]) {
                *origin = mean - 3.0 * centre.range;
            }
        }
        for reading in Arc::make_mut(&mut ranges.readings) {
            add_scaled(&mut reading.anchor, -1.0, &origin);
        }
        if shape.constraints.is_some()
            && let Some(constraints) = &mut Arc::make_mut(&mut shape).constraints
        {
            add_scaled(&mut constraints.lower, -1.0, &origin);
            add_scaled(&mut constraints.upper, -1.0, &origin);
        }
        if run.agreed.groups.is_empty() {
            run.steps.show_as(Arc::new(move |x| {
                x.iter()
                    .zip(&origin)
                    .map(|(x, origin)| x + origin)
                    .collect()
            }));
        }
        Self {
            origin,
            ranges,
            shape,
        }
    }

    pub fn objective(&self, run: &Run) -> Box<dyn Objective> {
        run.with_ridge(Box::new(self.ranges.clone()))
    }

    pub fn task(&self, run: &Run, start: &Point) -> Task {
        let start = (0..self.ranges.dimension)
            .map(|k| start[k] - self.origin[k])
            .collect();
        Task::boxed(self.objective(run), start, self.shape.clone())
    }

    pub fn leave(&self, x: &[f64], original: &Shape) -> Vec<f64> {
        from_origin(x, &self.origin, original)
    }
}

/// A coordinate on a bound comes back as that bound exactly.
pub(super) fn from_origin(x: &[f64], origin: &Point, original: &Shape) -> Vec<f64> {
    let back = |k: usize| {
        let mut bounds = original
            .constraints
            .iter()
            .flat_map(|constraints| [constraints.lower[k], constraints.upper[k]]);
        bounds
            .find(|bound| bound - origin[k] == x[k])
            .unwrap_or(x[k] + origin[k])
    };
    (0..x.len()).map(back).collect()
}
