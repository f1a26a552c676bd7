//! The ROC curve and the calibration plot of a risk model, from its groups of rows by risk.

use crate::display::chart::axis::Axis;
use crate::display::chart::drawing::Align;
use crate::display::chart::plot::{Frame, Plot};
use crate::display::chart::{BLUE, GREY, Series, Stroke};
use crate::display::report::figure::Figure;
use dnewton_model::analyses::{RiskGroup, Validation};

/// The standard errors on either side of a normal estimate that make its 95% interval.
const REACH_95: f64 = 1.959964;

pub fn figures(validation: &Validation) -> Vec<Figure> {
    if validation.calibration.is_empty() {
        return Vec::new();
    }
    Vec::from_iter(roc(validation).into_iter().chain([calibration(validation)]))
}

/// Both axes run from 0 to `end`.
fn square(titles: [&str; 2], end: f64, diagonal: &str) -> Plot {
    let [x, y] = titles.map(|title| Axis::linear(title, [0.0, end]));
    let mut plot = Plot::new(Frame::SQUARE, x, y);
    plot.add(Series::new(
        diagonal,
        GREY,
        Stroke::Dashed,
        vec![(0.0, 0.0), (end, end)],
    ));
    plot
}

/// A threshold between two groups gives an exact point of the curve. The result holds no finer ones.
fn roc(validation: &Validation) -> Option<Figure> {
    let (whole, auc) = (&validation.whole, validation.whole.auc?);
    let (mut points, mut rows, mut events) = (vec![(0.0, 0.0)], 0.0, 0.0);
    for group in validation.calibration.iter().rev() {
        (rows, events) = (rows + group.n as f64, events + group.events as f64);
        let others = whole.n as f64 - whole.events as f64;
        points.push(((rows - events) / others, events / whole.events as f64));
    }
    let mut plot = square(["1 − specificity", "sensitivity"], 1.0, "chance");
    plot.add(Series::new("model", BLUE, Stroke::Solid, points.clone()));
    plot.add(Series::new("", BLUE, Stroke::Dots, points));
    let interval = whole.auc_std_err.map_or(String::new(), |error| {
        let [lower, upper] =
            [-REACH_95, REACH_95].map(|reach| (auc + reach * error).clamp(0.0, 1.0));
        format!(" (95% CI {lower:.3} to {upper:.3})")
    });
    let corner = plot.projection.pixel((0.97, 0.05))?;
    (plot.drawing).text(corner, Align::End, &format!("AUC {auc:.3}{interval}"));
    let caption = format!(
        "The points are the thresholds between {} groups of rows by predicted risk, and straight \
         lines join them. The AUC is that of the whole curve.",
        validation.calibration.len()
    );
    Some(Figure::new(
        "roc",
        "ROC curve on the fitted rows",
        &caption,
        &plot.finish(),
    ))
}

/// Wilson's, of the share of a group that had the event.
fn interval(group: &RiskGroup) -> [f64; 2] {
    let (rows, events, square) = (group.n as f64, group.events as f64, REACH_95 * REACH_95);
    let spread = (events * (rows - events) / rows + 0.25 * square).sqrt();
    [-REACH_95, REACH_95].map(|reach| (events + 0.5 * square + reach * spread) / (rows + square))
}

fn calibration(validation: &Validation) -> Figure {
    /// Keeps the highest point off the edge.
    const HEADROOM: f64 = 1.05;
    let groups = || validation.calibration.iter();
    let highest = groups().map(|group| group.predicted.max(interval(group)[1]));
    let end = (HEADROOM * highest.fold(0.0, f64::max)).min(1.0);
    let mut plot = square(
        ["predicted risk", "observed share with the event"],
        end,
        "perfect calibration",
    );
    for group in groups() {
        let ends = interval(group).map(|end| (group.predicted, end));
        plot.add(Series::new("", BLUE, Stroke::Faint, ends.into()));
    }
    let points = groups().map(|group| (group.predicted, group.events as f64 / group.n as f64));
    plot.add(Series::new(
        "groups by risk",
        BLUE,
        Stroke::Dots,
        points.collect(),
    ));
    let caption = "Each point is a group of rows by predicted risk, with Wilson's 95% interval.";
    Figure::new(
        "calibration",
        "Calibration on the fitted rows",
        caption,
        &plot.finish(),
    )
}
