//! The anchor to blame for a ping that fits badly. A bad anchor pulls a fit towards itself, so its own
//! residual tells little. The ping is solved again without each node in turn.

use super::moments::Moments;
use super::search::{Searched, search};
use crate::left_out::{MAX_LEFT_OUT, exceeds_noise, exceeds_scatter};
use crate::objective::Reading;
use crate::residuals;
use crate::rivals::{Found, Yardstick};
use crate::settings::{Noise, RangeModel, Schema};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;

pub(super) struct Suspect<'a> {
    /// This node's.
    pub readings: &'a [Reading],
    /// Those of all nodes.
    pub count: usize,
    /// The misfit of the best fit to them all.
    pub value: f64,
}

/// The one fit without a node that is clearly the best, if chance would hardly explain its gain.
fn blame<'a>(
    model: &RangeModel,
    suspect: &Suspect,
    fits: &'a [Searched],
) -> Option<(usize, &'a Found)> {
    let best_of = |(node, ping): (usize, &'a Searched)| {
        let found = ping
            .found
            .iter()
            .filter(|found| found.minimum.is_converged());
        let best = found.min_by(|a, b| a.value.total_cmp(&b.value))?;
        (ping.centre.readings < suspect.count).then_some((node, best))
    };
    let mut ranked: Vec<(usize, &Found)> = fits.iter().enumerate().filter_map(best_of).collect();
    ranked.sort_by(|a, b| a.1.value.total_cmp(&b.1.value));
    let &(node, best) = ranked.first()?;
    let (centre, unknowns) = (&fits[node].centre, best.minimum.x.len());
    let freedom = centre
        .readings
        .checked_sub(unknowns)
        .filter(|&freedom| freedom > 0)?;
    let gain = suspect.value - best.value;
    let is_unlikely = if model.noise == Noise::Unknown {
        gain > 0.0 && exceeds_scatter(gain * freedom as f64 / best.value, freedom, suspect.count)
    } else {
        // The misfit is in variances already.
        exceeds_noise(gain, best.value, 1.0)
    };
    let yardstick = Yardstick::new(model, centre, unknowns);
    let has_rival = ranked
        .get(1)
        .is_some_and(|rival| yardstick.is_comparable(best.value, rival.1.value));
    (is_unlikely && !has_rival).then_some((node, best))
}

/// For each suspect: a notice that names the anchor, if one is to blame. Masks rule that out.
pub(super) async fn name_culprits(
    run: &Run<'_>,
    model: &RangeModel,
    schema: &Schema,
    suspects: &[Suspect<'_>],
) -> Vec<Option<String>> {
    let (nodes, own) = (run.steps.nodes, run.steps.index);
    if suspects.is_empty() || schema.nodes.len() != nodes || nodes > MAX_LEFT_OUT {
        return vec![None; suspects.len()];
    }
    let without_each = suspects.iter().flat_map(|suspect| {
        (0..nodes).map(move |node| if node == own { &[] } else { suspect.readings })
    });
    let subsets = Moments::pool(&run.steps, without_each.map(<[_]>::to_vec).collect()).await;
    // One that still has a wild arrival cannot fit, and its search could go on for long.
    let pings: Vec<&[Reading]> = subsets
        .iter()
        .map(|subset| {
            if subset.has_wild_arrival() {
                &[]
            } else {
                &subset.own[..]
            }
        })
        .collect();
    let searched = search(run, model.robust.loss, schema.dimension, &pings).await;
    let blamed: Vec<Option<(usize, &Found)>> = suspects
        .iter()
        .zip(searched.chunks(nodes))
        .map(|(suspect, fits)| blame(model, suspect, fits))
        .collect();

    // The squared misses and the count of the culprit's readings, and then of the others'.
    let mut sums = vec![[[0.0; 2]; 2]; suspects.len()];
    for ((sums, suspect), blamed) in sums.iter_mut().zip(suspects).zip(&blamed) {
        if let Some((node, fit)) = blamed {
            let emission = fit.minimum.x[schema.dimension];
            let misses = suspect
                .readings
                .iter()
                .map(|reading| reading.sight(&fit.x, emission).residual);
            sums[usize::from(*node != own)] = [
                misses.map(|miss| miss * miss).sum(),
                suspect.readings.len() as f64,
            ];
        }
    }
    let sums = run.steps.sum(sums.into_flattened().into_flattened()).await;
    let is_robust = model.robust.loss != Loss::Squared;
    let notice = |(blamed, sums): (&Option<(usize, &Found)>, &[f64])| {
        let (node, fit) = (*blamed)?;
        let [miss, others] = [sums[0] / sums[1], sums[2] / sums[3]].map(f64::sqrt);
        let place: Vec<String> = fit.x.iter().map(|entry| format!("{entry:.3}")).collect();
        Some(format!(
            "{}{}. The others agree on ({})",
            residuals::disagreement(&[(&schema.nodes[node], miss)], others, is_robust),
            if model.noise == Noise::Unknown {
                ", which needs `noise`"
            } else {
                ""
            },
            place.join(", ")
        ))
    };
    blamed.iter().zip(sums.chunks(4)).map(notice).collect()
}
