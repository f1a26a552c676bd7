//! The start: voltages of 1, and the angles at which the least power flows. That is one linear solve,
//! and it gets past any phase shift.

use crate::area::Area;
use crate::gain::{GainPattern, Squares};
use crate::usual_state::branch_angles;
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
        for branch in (0..self.area.buses.len()).flat_map(|bus| branch_angles(self.area, bus, x)) {
            branch.add_to(&mut squares, branch.admittance.sqrt());
        }
        squares.finish();
        Ok(())
    }
}
