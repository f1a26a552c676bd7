//! The χ² test of a fit whose residuals have a known standard deviation.

use crate::inference::Test;
use crate::tables::Field;
use dnewton_solver::Status;
use dnewton_solver::outcome::Verdict;

pub const CHI_SQUARE: Field<Option<Test>> = Field::new("chi_square");

/// A sound fit fails the test this often.
pub const SIGNIFICANCE: f64 = 0.01;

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
