//! Aalen and Johansen's estimate of the chance that one cause has struck, with Aalen's variance.

use crate::survival::schedule::Exit;
use dnewton_solver::algebra::add_scaled;

#[derive(Clone, Copy, Default)]
pub(super) struct Estimate {
    pub incidence: f64,
    pub variance: f64,
}

impl Estimate {
    /// On the scale of log(−log), which keeps it between 0 and 1. `None` at those ends.
    pub fn interval(self, reach: f64) -> Option<[f64; 2]> {
        /// A sum of shares that is 1 but for rounding.
        const WHOLE: f64 = 1.0 - 1e-12;
        let incidence = self.incidence;
        let spread = reach * self.variance.sqrt() / (incidence * incidence.ln());
        (incidence > 0.0 && incidence < WHOLE)
            .then(|| [-spread, spread].map(|spread| incidence.powf(spread.exp())))
    }
}

/// The estimate after each of the `exits`.
///
/// An error in the share that had an event at time s moves the incidence F at a later time t by
/// own − (F(t) − F(s)) / S(s), where `own` is 1 for this cause and S is the share still free of all.
pub(super) fn estimate(exits: &[Exit], cause: usize) -> Vec<Estimate> {
    // The variance is a quadratic in F(t), with these coefficients.
    let (mut free, mut incidence, mut sums) = (1.0, 0.0, [0.0; 3]);
    let advance = |exit: &Exit| {
        let (at_risk, own) = (exit.at_risk as f64, exit.events[cause] as f64);
        let (others, each) = (exit.all_events() as f64 - own, free / at_risk);
        incidence += each * own;
        free = each * (at_risk - own - others);
        let slope = if free > 0.0 { 1.0 / free } else { 0.0 };
        for (events, is_own) in [(own, 1.0), (others, 0.0)] {
            let untied = match events > 1.0 {
                true => (at_risk - events) / (at_risk - 1.0),
                false => 1.0,
            };
            let level = is_own + slope * incidence;
            let square = [level * level, -2.0 * level * slope, slope * slope];
            add_scaled(&mut sums, each * each * events * untied, &square);
        }
        Estimate {
            incidence: incidence.min(1.0),
            variance: (sums[0] + incidence * (sums[1] + incidence * sums[2])).max(0.0),
        }
    };
    exits.iter().map(advance).collect()
}
