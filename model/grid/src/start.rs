//! The start: voltages of 1, and the angles at which the least power flows. That is one linear solve,
//! and it gets past any phase shift.

use crate::area::Area;
use crate::gain::{GainPattern, Squares};
use dnewton_solver::{ObjectiveError, SparseEvaluation, SparseObjective};

/// Σ |y| (θ_from − θ_to − shift)² over the branches, of which each end adds its own term.
pub(crate) struct IdleGrid<'a> {
    pub area: &'a Area,
    pub pattern: &'a GainPattern,
}

impl SparseObjective for IdleGrid<'_> {
    fn parameters(&self) -> Vec<String> {
        self.area.parameters()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError> {
        let mut squares = Squares::new(self.area, self.pattern, out);
        for (place, bus) in self.area.buses.iter().enumerate() {
            for (terminal, far) in bus
                .terminals
                .iter()
                .filter_map(|terminal| Some((terminal, terminal.far?)))
            {
                let (weight, far_angle) = (terminal.admittances.mutual.norm().sqrt(), 2 * far + 1);
                let miss = x[bus.parameter(1)] - x[bus.parameter(far_angle)] - terminal.shift;
                squares.add(
                    place,
                    weight * miss,
                    &vec![(1, weight), (far_angle, -weight)],
                );
            }
        }
        squares.finish();
        Ok(())
    }
}
