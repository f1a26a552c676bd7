//! What both forms of Cox's likelihood provide, and the test of proportional hazards.

use crate::design::{Fitter, Likelihood};
use dnewton_interface::inference::Test;
use dnewton_solver::Evaluation;
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, dot};

/// A variance that is left with less than this share of its terms is rounding.
const CANCELLED: f64 = 1e-9;

pub(super) trait Hazards: Likelihood {
    /// The loss with each event time's part multiplied by `emphasis` of that time, which is never negative.
    fn evaluate_over_time(&self, x: &[f64], emphasis: &dyn Fn(f64) -> f64, out: &mut Evaluation);

    /// Each row's part in the coefficients' gradient, one row after the other. `information` is pooled.
    fn scores(&self, x: &[f64], information: &Symmetric) -> Vec<f64>;

    /// What the pooled loss exceeds that of the partial likelihood by.
    fn excess(&self) -> f64 {
        0.0
    }
}

/// The information on the first `width` parameters once the others, whose own block is diagonal, are estimated.
pub(super) fn profile(information: &Symmetric, width: usize) -> Symmetric {
    let mut profiled = Symmetric::from_packed(width, information.packed());
    for k in (width..information.order()).filter(|&k| information[(k, k)] > 0.0) {
        profiled.add_outer(-1.0 / information[(k, k)], &information.row(k)[..width]);
    }
    profiled
}

/// The score of the terms x · g(t), and the information weighted by 1, g and g².
struct Moments {
    score: Vec<f64>,
    plain: Symmetric,
    linear: Symmetric,
    square: Symmetric,
}

/// No emphasis may be negative, so 2g is taken as (g + 1)² − g² − 1.
async fn pool_moments<L: Hazards>(
    fitter: &Fitter<'_, L>,
    x: &[f64],
    g: impl Fn(f64) -> f64 + Sync,
) -> Moments {
    let width = fitter.data.design().rows.width();
    let emphases: [&(dyn Fn(f64) -> f64 + Sync); 3] =
        [&|_| 1.0, &|time| g(time).powi(2), &|time| {
            (g(time) + 1.0).powi(2)
        }];
    let mut own = Vec::new();
    for emphasis in emphases {
        let mut at_x = Evaluation::new(x.len());
        fitter.data.evaluate_over_time(x, emphasis, &mut at_x);
        own.extend(at_x.parts().flatten());
    }
    let pooled = fitter.run.steps.sum(own).await;
    let part = |index: usize| {
        let (gradient, hessian) = pooled[index * pooled.len() / 3..].split_at(x.len());
        (
            &gradient[..width],
            profile(&Symmetric::from_packed(x.len(), hessian), width),
        )
    };
    let [
        (plain_slope, plain),
        (square_slope, square),
        (shifted_slope, shifted),
    ] = [0, 1, 2].map(part);
    Moments {
        score: (0..width)
            .map(|k| 0.5 * (shifted_slope[k] - square_slope[k] - plain_slope[k]))
            .collect(),
        linear: Symmetric::from_fn(width, |i, j| {
            0.5 * (shifted[(i, j)] - square[(i, j)] - plain[(i, j)])
        }),
        plain,
        square,
    }
}

impl Moments {
    /// The score's covariance, given that the coefficients were estimated.
    fn covariance(&self) -> Option<Symmetric> {
        let (factor, width) = (Cholesky::of(&self.plain)?, self.score.len());
        let whitened = |j: usize| {
            let mut column: Vec<f64> = (0..width).map(|i| self.linear[(i, j)]).collect();
            factor.forward(&mut column);
            column
        };
        let columns: Vec<Vec<f64>> = (0..width).map(whitened).collect();
        let mut covariance = self.square.clone();
        let explained = Symmetric::from_fn(width, |i, j| dot(&columns[i], &columns[j]));
        add_scaled(covariance.packed_mut(), -1.0, explained.packed());
        // With one event time nothing is left but rounding.
        let is_left =
            |k: usize| covariance[(k, k)] > CANCELLED * (self.square[(k, k)] + self.plain[(k, k)]);
        (0..width).all(is_left).then_some(covariance)
    }
}

/// The score test of each term's product with time, and last of all together, as in R's `cox.zph`.
pub(super) async fn test_proportionality<L: Hazards>(
    fitter: &Fitter<'_, L>,
    x: &[f64],
    [mean_time, spread]: [f64; 2],
) -> Vec<(String, Test)> {
    // The test is the same on any scale of time, and this one loses no digits.
    let moments = pool_moments(fitter, x, |time| (time - mean_time) / spread).await;
    let Some(covariance) = moments.covariance() else {
        return Vec::new();
    };
    let width = moments.score.len();
    let of_term = |parameters: &[usize]| {
        let axis = |&k: &usize| {
            let (axis, mut image) = (fitter.axis(k), vec![0.0; width]);
            covariance.multiply(&axis, &mut image);
            (axis, image)
        };
        let axes: Vec<(Vec<f64>, Vec<f64>)> = parameters.iter().map(axis).collect();
        let score: Vec<f64> = axes
            .iter()
            .map(|axis| dot(&axis.0, &moments.score))
            .collect();
        Test::of_zero(
            &score,
            &Symmetric::from_fn(axes.len(), |i, j| dot(&axes[i].0, &axes[j].1)),
        )
    };
    let terms = fitter
        .run
        .agreed
        .terms
        .iter()
        .map(|(term, parameters)| (term.as_str(), of_term(parameters)));
    let all = terms.chain([("GLOBAL", Test::of_zero(&moments.score, &covariance))]);
    all.filter_map(|(term, test)| Some((term.to_owned(), test?)))
        .collect()
}

pub(super) fn monotone_likelihood(parameters: &str) -> String {
    format!(
        "monotone likelihood: {parameters} order the events perfectly, as a level with no event does"
    )
}
