//! The χ² test of a fit whose residuals have a known standard deviation.

use crate::inference::{Test, below};
use crate::tables::Field;
use dnewton_solver::Status;
use dnewton_solver::algebra::bisect;
use dnewton_solver::outcome::Verdict;

pub const CHI_SQUARE: Field<Option<Test>> = Field::new("chi_square");

/// A sound fit fails the test this often.
pub const SIGNIFICANCE: f64 = 0.01;

/// The largest normalised residual of `count` sound rows is above this as often as [`SIGNIFICANCE`] at most.
pub fn residual_limit(count: usize) -> f64 {
    /// No count of rows has a limit as high.
    const CEILING: f64 = 40.0;
    bisect(0.0, CEILING, |size| {
        2.0 * below(-size, None) * (count as f64) < SIGNIFICANCE
    })
}

impl Test {
    pub fn fails(&self) -> bool {
        self.p < SIGNIFICANCE
    }

    /// `None` for a fit that passes.
    pub fn warning(&self, advice: &str) -> Option<String> {
        self.fails().then(|| {
            format!(
                "the fit fails the χ² test, with {:.1} on {} degrees of freedom, so do not trust it: {advice}",
                self.statistic, self.degrees_of_freedom
            )
        })
    }
}

/// Puts what a reader must know before trusting the estimates into the first lines of the summary.
pub fn add_warning(verdict: &mut Verdict, warning: &str) {
    let joint = if verdict.status == Status::Converged {
        ", but "
    } else {
        ". Also, "
    };
    verdict.message += &format!("{joint}{warning}");
}
