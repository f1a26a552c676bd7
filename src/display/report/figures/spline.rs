//! A spline term as a curve with its interval.

use super::effect::Effect;
use crate::display::chart::axis::{Axis, Tick};
use crate::display::chart::plot::{Frame, Plot};
use crate::display::chart::{BLACK_INK, BLUE, Series, Stroke};
use crate::display::report::figure::Figure;
use crate::display::report::history::History;
use crate::display::summary::ResultView;
use dnewton_coordinator::result::RunResult;
use dnewton_model::statistics::design::spline::{self, Coefficients, SplineCurve};
use dnewton_solver::Status;

pub fn curves(history: &History, result: &RunResult) -> Vec<SplineCurve> {
    let summary = &result.summary;
    let fit = Coefficients {
        names: &result.names,
        x: &result.x,
        covariance: summary.covariance.as_deref(),
        freedom: (summary.inference.as_ref()).and_then(|inference| inference.degrees_of_freedom),
    };
    match history.setting("model") {
        Some(model) if result.status == Status::Converged => spline::curves(model, &fit),
        _ => Vec::new(),
    }
}

pub fn figure(curve: &SplineCurve, answer: ResultView) -> Figure {
    let (effect, variable) = (Effect::of(answer.summary, "difference"), &curve.variable);
    let points = || curve.points.iter();
    let line = Vec::from_iter(points().map(|point| (point.at, effect.shown(point.effect))));
    let bounds = [0, 1].map(|side| {
        let ends = points().filter_map(|point| Some((point.at, point.interval_95?[side])));
        Vec::from_iter(ends.map(|(at, end)| (at, effect.shown(end))))
    });
    let heights = line
        .iter()
        .chain(bounds.iter().flatten())
        .map(|point| point.1);
    let mut plot = Plot::new(
        Frame::WIDE,
        Axis::linear(variable, curve.knots.iter().copied()).padded(),
        Axis::new(effect.name(), effect.scale(), heights).padded(),
    );
    let no_effect = Vec::from_iter(curve.knots.iter().map(|&knot| (knot, effect.shown(0.0))));
    plot.add(Series::band("95% confidence interval", BLUE, bounds));
    plot.add(Series::new("", BLACK_INK, Stroke::Faint, no_effect.clone()));
    plot.add(Series::new(effect.name(), BLUE, Stroke::Solid, line));
    plot.add(Series::new("knots", BLACK_INK, Stroke::Specks, no_effect));
    let mut caption = format!(
        "The curve is the {} against {variable} = {}, from a restricted cubic spline. It runs from \
         the first knot to the last.",
        effect.name(),
        Tick::at(curve.reference).label
    );
    if curve.is_in_interaction {
        caption += " It holds where the variables that the spline interacts with are 0 or at their baselines.";
    }
    let (name, title) = (
        format!("spline-{variable}"),
        format!("Effect of {variable}"),
    );
    Figure::new(&name, &title, &caption, &plot.finish())
}
