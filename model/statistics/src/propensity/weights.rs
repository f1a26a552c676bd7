//! From fitted propensities to weights, and how well those balance the arms.

use crate::design::Rows;
use crate::tables::Balance;
use dnewton_interface::findings::finite;
use dnewton_solver::steps::Steps;

/// A weight above this many times its arm's mean is extreme.
const EXTREME: f64 = 10.0;

/// Whom the weighted rows stand for.
#[derive(Clone, Copy)]
pub(super) enum Estimand {
    Everyone,
    Treated,
    /// Those who could well have had either arm.
    Overlap,
}

impl Estimand {
    pub fn weight(self, log_odds: f64, is_treated: bool) -> f64 {
        match (self, is_treated) {
            (Self::Everyone, true) => 1.0 + (-log_odds).exp(),
            (Self::Everyone, false) => 1.0 + log_odds.exp(),
            (Self::Treated, true) => 1.0,
            (Self::Treated, false) => log_odds.exp(),
            (Self::Overlap, true) => 1.0 / (1.0 + log_odds.exp()),
            (Self::Overlap, false) => 1.0 / (1.0 + (-log_odds).exp()),
        }
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::Everyone => "everyone (ATE)",
            Self::Treated => "the treated (ATT)",
            Self::Overlap => "the patients in whom they overlap (ATO)",
        }
    }

    /// The unweighted variance that a difference is measured in.
    fn variance(self, control: f64, treated: f64) -> f64 {
        match self {
            Self::Everyone | Self::Overlap => 0.5 * (control + treated),
            Self::Treated => treated,
        }
    }
}

/// One arm at all sites together.
pub(super) struct Arm {
    pub rows: f64,
    /// The count of equal weights that would give as precise a mean.
    pub effective_rows: f64,
    extreme_weights: f64,
    means: Vec<f64>,
    weighted_means: Vec<f64>,
    variances: Vec<f64>,
}

impl Arm {
    /// `members` are the arm's rows, each with its weight. It takes two sums.
    pub async fn pool(steps: &Steps, design: &Rows, members: &[(usize, f64)]) -> Self {
        let width = design.width();
        let (mut sums, mut weighted_sums) = (vec![0.0; width], vec![0.0; width]);
        let mut sizes = [members.len() as f64, 0.0, 0.0];
        for &(row, weight) in members {
            design.row(row).add_to(&mut sums, 1.0);
            design.row(row).add_to(&mut weighted_sums, weight);
            sizes[1] += weight;
            sizes[2] += weight * weight;
        }
        let pooled = steps
            .sum([&sums[..], &weighted_sums, &sizes].concat())
            .await;
        let [rows, weight, squared_weight] = [0, 1, 2].map(|k| pooled[2 * width + k]);
        let means: Vec<f64> = pooled[..width].iter().map(|sum| sum / rows).collect();

        let (mut squares, mut values) = (vec![0.0; width], vec![0.0; width]);
        for &(row, _) in members {
            design.row(row).copy_to(&mut values);
            for k in 0..width {
                squares[k] += (values[k] - means[k]).powi(2);
            }
        }
        let is_extreme = |member: &&(usize, f64)| member.1 > EXTREME * weight / rows;
        squares.push(members.iter().filter(is_extreme).count() as f64);
        let squares = steps.sum(squares).await;
        Self {
            rows,
            effective_rows: weight * weight / squared_weight,
            extreme_weights: squares[width],
            weighted_means: pooled[width..2 * width]
                .iter()
                .map(|sum| sum / weight)
                .collect(),
            variances: squares[..width]
                .iter()
                .map(|square| square / (rows - 1.0))
                .collect(),
            means,
        }
    }
}

/// For each of the numbered `columns`: treated less control, in standard deviations.
pub(super) fn balance<'a>(
    columns: impl Iterator<Item = (usize, &'a String)>,
    control: &Arm,
    treated: &Arm,
    estimand: Estimand,
) -> Vec<Balance> {
    let of_column = |(k, name): (usize, &String)| {
        let deviation = estimand
            .variance(control.variances[k], treated.variances[k])
            .sqrt();
        Balance {
            term: name.clone(),
            smd_before: finite((treated.means[k] - control.means[k]) / deviation),
            smd_after: finite((treated.weighted_means[k] - control.weighted_means[k]) / deviation),
        }
    };
    columns.map(of_column).collect()
}

pub(super) fn notices(control: &Arm, treated: &Arm, min_cell: usize) -> Vec<String> {
    let mut notices = vec![format!(
        "with their weights, the {} treated rows count as {:.0}, and the {} others as {:.0}. \
         The errors take the weights as known",
        treated.rows, treated.effective_rows, control.rows, control.effective_rows
    )];
    if control.extreme_weights + treated.extreme_weights >= min_cell.max(1) as f64 {
        notices.push(format!(
            "some weights are extreme, over {EXTREME} times their arm's mean, so a few rows with a propensity near \
             0 or 1 sway the answer: narrow the study with `subset`, or simplify `propensity`"
        ));
    }
    notices
}
