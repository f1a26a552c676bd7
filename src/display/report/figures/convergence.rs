//! The residual and the step of each node, round by round.

use crate::display::chart::{BLUE, Chart, RED, Series, Stroke};
use crate::display::figure;
use crate::display::report::figure::Figure;
use crate::display::report::history::History;

/// More lines than this in one chart show nothing new.
const CHARTED_NODES: usize = 40;
/// More lines than this are drawn faintly.
const FEW_NODES: usize = 4;

/// Empty if no round was logged.
pub fn figures(history: &History) -> Vec<Figure> {
    let last_residual = |index: &usize| {
        history.nodes[*index]
            .rounds
            .values()
            .next_back()
            .map(|last| last.0)
    };
    let mut logged: Vec<usize> = (0..history.nodes.len())
        .filter(|index| last_residual(index).is_some())
        .collect();
    logged.sort_by(|a, b| {
        last_residual(b)
            .unwrap_or(0.0)
            .total_cmp(&last_residual(a).unwrap_or(0.0))
    });
    let Some(worst) = logged.first().map(|&index| &history.nodes[index]) else {
        return Vec::new();
    };
    let charted: Vec<usize> = logged
        .iter()
        .copied()
        .step_by(logged.len().div_ceil(CHARTED_NODES))
        .collect();
    let label = if charted.len() < logged.len() {
        format!(
            "{} of {} nodes, worst included",
            charted.len(),
            logged.len()
        )
    } else {
        "each node".to_owned()
    };
    let lines = |value: fn(&(f64, f64)) -> f64| -> Vec<Series> {
        let line = |(place, &index): (usize, &usize)| {
            let points = history.nodes[index]
                .rounds
                .iter()
                .map(|(&round, logged)| (round as f64, value(logged)));
            Series::new(
                if place == 0 { &label } else { "" },
                BLUE,
                if charted.len() > FEW_NODES {
                    Stroke::Faint
                } else {
                    Stroke::Solid
                },
                points.collect(),
            )
        };
        charted.iter().enumerate().map(line).collect()
    };
    let mut residuals = lines(|logged| logged.0);
    // The prediction begins where the warm-up ends, at the first step.
    let stepping = || worst.rounds.iter().filter(|(_, logged)| logged.1 > 0.0);
    if let (Some(rate), Some((&first, &(residual, _)))) =
        (history.description.predicted_rate, stepping().next())
    {
        let points = stepping()
            .map(|(&round, _)| (round as f64, residual * rate.powf((round - first) as f64)));
        let label = format!("predicted rate {}", figure(rate, 6));
        residuals.push(Series::new(
            &label,
            RED,
            Stroke::Dashed,
            points.take_while(|point| point.1 > f64::EPSILON).collect(),
        ));
    }
    let residual = Chart {
        title: "Residual",
        x_label: "round",
        y_label: "estimated relative error",
        is_log: true,
        series: residuals,
    };
    let step = Chart {
        title: "Step",
        x_label: "round",
        y_label: "step α",
        is_log: false,
        series: lines(|logged| logged.1),
    };
    let captioned =
        |name, chart: Chart, caption| Figure::new(name, chart.title, caption, &chart.drawing());
    vec![
        captioned(
            "convergence",
            residual,
            "The run stops when it is below the tolerance at every node.",
        ),
        captioned(
            "step",
            step,
            "It is the share of the Newton step that a node takes, and is 0 during the warm-up.",
        ),
    ]
}
