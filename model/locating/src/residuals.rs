//! How well each anchor's readings fit the answer, and the notice for those that stand out.

use super::located::AnchorFit;
use dnewton_solver::algebra::{add_scaled, all_finite, largest};
use dnewton_solver::steps::Steps;
use dnewton_table::names::list;
use serde::{Deserialize, Serialize};

/// Telling each node's fit takes a sum as long as the list of nodes.
pub(super) const MAX_TOLD: usize = 256;

/// One node's count of readings, and its sums of anchors, residuals and their squares.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Residuals([f64; 6]);

impl Residuals {
    pub fn add(&mut self, [x, y, z]: [f64; 3], residual: f64) {
        add_scaled(
            &mut self.0,
            1.0,
            &[1.0, x, y, z, residual, residual * residual],
        );
    }

    /// The fit of each of `nodes` that has readings.
    pub async fn gather(
        &self,
        steps: &Steps,
        nodes: &[String],
        dimension: usize,
    ) -> Vec<AnchorFit> {
        if nodes.is_empty() {
            return Vec::new();
        }
        let all = steps.gather(self.0).await;
        let fit = |(node, sums): (&String, [f64; 6])| AnchorFit {
            node: node.clone(),
            position: sums[1..=dimension]
                .iter()
                .map(|sum| sum / sums[0])
                .collect(),
            readings: sums[0] as usize,
            mean_residual: sums[4] / sums[0],
            rms_residual: (sums[5] / sums[0]).sqrt(),
        };
        nodes
            .iter()
            .zip(all)
            .filter(|(_, sums)| sums[0] > 0.0 && all_finite(sums))
            .map(fit)
            .collect()
    }
}

pub(super) const DISAGREE: &str = "disagree with the rest";

/// `misses` holds each such anchor's name and miss.
pub(super) fn disagreement(misses: &[(&str, f64)], others: f64, is_robust: bool) -> String {
    let remedy = if is_robust {
        "The `robust` loss reduces their weight in the fit"
    } else {
        "Check it, or set `robust = \"huber\"` to reduce their weight in the fit"
    };
    let sizes: Vec<String> = misses
        .iter()
        .take(8)
        .map(|(_, miss)| format!("{miss:.3}"))
        .collect();
    format!(
        "the readings of anchor{} {} {DISAGREE}: they miss by {}, and the others by {others:.3}. {remedy}",
        if misses.len() > 1 { "s" } else { "" },
        list(misses.iter().map(|(node, _)| node)),
        sizes.join(", ")
    )
}

/// The lower median of the anchors' misses.
pub(super) fn usual_miss(fits: &[AnchorFit]) -> Option<f64> {
    let mut misses: Vec<f64> = fits.iter().map(|fit| fit.rms_residual).collect();
    misses.sort_by(f64::total_cmp);
    Some(misses[misses.len().checked_sub(1)? / 2])
}

/// All anchors whose misses stand far above the usual ones, and above `floor`. Of the others it
/// tells the worst, so that it vouches for none wrongly.
pub(super) fn worst(fits: &[AnchorFit], floor: f64, is_robust: bool) -> Option<String> {
    let usual = usual_miss(fits)?;
    let stands_out = |fit: &&AnchorFit| {
        let ratio = if fit.readings >= 10 { 3.0 } else { 8.0 };
        fit.rms_residual > floor.max(ratio * usual)
    };
    let (worst, others): (Vec<&AnchorFit>, Vec<&AnchorFit>) = fits.iter().partition(stands_out);
    let worst: Vec<(&str, f64)> = worst
        .iter()
        .map(|fit| (fit.node.as_str(), fit.rms_residual))
        .collect();
    let others = largest(others.iter().map(|fit| fit.rms_residual));
    (!worst.is_empty()).then(|| disagreement(&worst, others, is_robust))
}
