//! How long each stage of a recursion takes. Nodes and the planner both
//! derive it from λ2, so every node changes stage in the same round.

use crate::config::LocalSpectrum;
use crate::graph::spectrum::Lambda2;
use crate::method::{Method, Mixing, Order, Step};
use crate::step_size::step_for;
use serde::{Deserialize, Serialize};

/// Chebyshev mixing lowers |λ2| to this. At 0.1 and above, some real tables slow down or fail.
const CHEBYSHEV_LAMBDA2: f64 = 0.01;
/// Newton's method needs about this many iterations even when averaging is perfect.
pub(crate) const NEWTON_ITERATIONS: f64 = 8.0;

/// Under `momentum`: the time constants for which starts that differ are averaged, and those that
/// Newton's steps usually add to the averaging.
const MOMENTUM_AGREEING: f64 = 3.0;
const MOMENTUM_STEPS: f64 = 6.0;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Pace {
    /// Rounds in one iteration.
    pub exchanges: u64,
    /// λ2 of one whole iteration.
    pub lambda2: Lambda2,
    pub offline_step: f64,
    /// Iterations of pure consensus on x, then on the derivatives.
    pub agreeing: u64,
    pub spreading: u64,
    /// Rounds for a vote to reach everyone.
    pub window: u64,
    /// Rounds in which the error should shrink by a factor of e.
    pub time_constant: f64,
    /// The same as a factor per round.
    pub rate: f64,
    /// The rounds that the steps take besides.
    extra_rounds: f64,
}

impl Pace {
    pub fn new(
        method: &Method,
        spectrum: LocalSpectrum,
        diameter: u64,
        starts_differ: bool,
    ) -> Self {
        let LocalSpectrum {
            lambda2,
            interval,
            momentum,
            ..
        } = spectrum;
        let window = diameter.max(1);
        if method.mixing == Mixing::Momentum {
            let time_constant = momentum.time_constant();
            return Self {
                exchanges: 1,
                lambda2,
                offline_step: 1.0,
                agreeing: if starts_differ {
                    (MOMENTUM_AGREEING * time_constant).ceil() as u64
                } else {
                    0
                },
                spreading: 1,
                window,
                time_constant,
                rate: momentum.rate,
                extra_rounds: MOMENTUM_STEPS * time_constant,
            };
        }
        let chebyshev = interval.filter(|_| method.mixing == Mixing::Chebyshev);
        let (exchanges, lambda2) = chebyshev.map_or((1, lambda2), chebyshev_degree);
        let warm_up = match chebyshev {
            Some(_) => window.div_ceil(exchanges),
            None if method.is_guarded() => ((3.0 / lambda2.gap()).ceil() as u64).max(window),
            None => 0,
        };
        let offline_step = step_for(lambda2, 1.0);
        let step = match method.step {
            Step::Fixed(step) if method.algorithm.order != Order::First => step.min(offline_step),
            _ => offline_step,
        };
        Self {
            exchanges,
            lambda2,
            offline_step,
            agreeing: if starts_differ { warm_up } else { 0 },
            spreading: warm_up,
            window,
            time_constant: exchanges as f64 / step,
            rate: (1.0 - step).powf(1.0 / exchanges as f64),
            extra_rounds: 0.0,
        }
    }

    /// The rounds to reach `tolerance` from an error of 1, warm-up and stop included.
    pub fn predicted_rounds(&self, tolerance: f64) -> u64 {
        let exchanges = self.exchanges as f64;
        let shrink = -libm::log1p(-exchanges / self.time_constant);
        let folds = -libm::log(if tolerance > 0.0 {
            tolerance.min(0.1)
        } else {
            1e-8
        });
        let iterations =
            (folds / shrink).max(NEWTON_ITERATIONS) + (self.agreeing + self.spreading) as f64;
        (iterations * exchanges + self.extra_rounds + 1.5 * self.window as f64).ceil() as u64
    }

    /// The limit on rounds where the user gives none.
    pub fn ample_rounds(&self, method: &Method) -> u64 {
        let margin = if method.algorithm.tracks_hessian() {
            12
        } else {
            40
        };
        self.predicted_rounds(method.tolerance)
            .saturating_mul(margin)
            .saturating_add(1000 * self.exchanges)
    }
}

/// The lowest degree whose polynomial is small enough on the interval, and its size there.
fn chebyshev_degree((lowest, highest): (f64, f64)) -> (u64, Lambda2) {
    if highest - lowest < 1e-9 {
        return (1, Lambda2::default());
    }
    let at_one = (2.0 - highest - lowest) / (highest - lowest);
    let (mut degree, mut previous, mut value) = (1, 1.0, at_one);
    while value * CHEBYSHEV_LAMBDA2 < 1.0 {
        (degree, previous, value) = (degree + 1, value, 2.0 * at_one * value - previous);
    }
    (degree, Lambda2::real(1.0 / value))
}
