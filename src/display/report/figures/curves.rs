//! Curves of survival or of cumulative incidence, above their numbers at risk.

use crate::display::chart::axis::{Axis, Tick};
use crate::display::chart::drawing::{Align, Drawing, shortened, widest};
use crate::display::chart::plot::{Frame, Plot};
use crate::display::chart::{INKS, Series, Stroke, ink};
use crate::display::p_value;
use crate::display::report::figure::Figure;
use dnewton_model::analyses::{
    Analyses, CurvePoint, IncidencePoint, Tabulation, each_curve, each_incidence,
};
use dnewton_model::statistics::design::notation;
use dnewton_table::names::natural_order;

/// With more curves than this, their intervals would hide them.
const WITH_INTERVALS: usize = 4;
/// Each colour serves once for a solid line, and once for a dashed one.
const DRAWN_CURVES: usize = 2 * INKS;
const WIDEST_GROUP: f64 = 170.0;
/// From a group's name to the axis. The count at the time 0 stands between them.
const NAME_GAP: f64 = 44.0;
/// The share of the axis between two groups' points at one chosen time, which would hide each other.
const SIDESTEP: f64 = 0.012;

struct Point {
    time: f64,
    at_risk: usize,
    /// The estimate, and the ends of its interval.
    shares: [Option<f64>; 3],
}

struct Curve {
    group: String,
    points: Vec<Point>,
}

/// The times at which a result knows its curves.
#[derive(Clone, Copy)]
enum Times<'a> {
    All,
    Chosen(&'a [f64]),
    /// A policy has joined them into spans.
    Joined,
}

/// The curves of one figure.
struct Panel {
    name: String,
    title: String,
    y_title: &'static str,
    /// Their value at the time 0.
    start: f64,
    curves: Vec<Curve>,
}

impl Curve {
    fn staircase(&self, start: f64, which: usize) -> Vec<(f64, f64)> {
        let (mut corners, mut level) = (vec![(0.0, start)], start);
        for point in &self.points {
            corners.push((point.time, level));
            level = point.shares[which].unwrap_or(level);
            corners.push((point.time, level));
        }
        corners
    }

    /// Between joined or chosen times the curve is not known, so no line joins them.
    fn estimate(&self, times: Times, start: f64, place: usize) -> Series {
        let known = || {
            let points = self.points.iter();
            (points.filter_map(|point| Some((point.time, point.shares[0]?)))).collect()
        };
        let (strokes, points) = match times {
            Times::All => ([Stroke::Solid, Stroke::Dashed], self.staircase(start, 0)),
            Times::Chosen(_) | Times::Joined => ([Stroke::Dots, Stroke::Rings], known()),
        };
        Series::new(&self.group, place, strokes[place / INKS], points)
    }

    fn intervals(&self, times: Times, start: f64, colour: usize) -> Vec<Series> {
        let bar = |point: &Point| {
            let ends = vec![
                (point.time, point.shares[1]?),
                (point.time, point.shares[2]?),
            ];
            Some(Series::new("", colour, Stroke::Faint, ends))
        };
        match times {
            Times::All => vec![Series::band(
                "",
                colour,
                [1, 2].map(|end| self.staircase(start, end)),
            )],
            Times::Chosen(_) | Times::Joined => self.points.iter().filter_map(bar).collect(),
        }
    }

    fn at_risk(&self, times: Times, time: f64) -> String {
        let next = self.points.iter().find(|point| point.time >= time);
        match (times, next) {
            (Times::All, next) => next.map_or(0, |next| next.at_risk).to_string(),
            (Times::Chosen(_), Some(next)) if next.time == time => next.at_risk.to_string(),
            (Times::Joined, Some(next)) if time == 0.0 => next.at_risk.to_string(),
            // A span's row counts those at risk at its start.
            (Times::Joined, Some(next)) => format!("≤{}", next.at_risk),
            _ => "–".to_owned(),
        }
    }
}

fn survival(points: &[CurvePoint]) -> Panel {
    let point = |point: &CurvePoint| Point {
        time: point.time,
        at_risk: point.at_risk,
        shares: [Some(point.survival), point.lower_95, point.upper_95],
    };
    let curve = |points: &[CurvePoint]| Curve {
        group: points[0].group.clone(),
        points: points.iter().map(point).collect(),
    };
    Panel {
        name: "survival".to_owned(),
        title: "Survival".to_owned(),
        y_title: "survival probability",
        start: 1.0,
        curves: each_curve(points).map(curve).collect(),
    }
}

/// A panel for each cause.
fn incidence(points: &[IncidencePoint]) -> Vec<Panel> {
    let point = |point: &IncidencePoint| Point {
        time: point.time,
        at_risk: point.at_risk,
        shares: [Some(point.incidence), point.lower_95, point.upper_95],
    };
    let mut curves = Vec::from_iter(each_incidence(points));
    curves.sort_by(|a, b| natural_order(&a[0].cause, &b[0].cause));
    let curve = |points: &&[IncidencePoint]| Curve {
        group: points[0].group.clone(),
        points: points.iter().map(point).collect(),
    };
    let panel = |curves: &[&[IncidencePoint]]| Panel {
        name: format!("incidence-{}", curves[0][0].cause),
        title: format!("Cumulative incidence of cause {}", curves[0][0].cause),
        y_title: "cumulative incidence",
        start: 0.0,
        curves: curves.iter().map(curve).collect(),
    };
    let causes = curves.chunk_by(|a, b| a[0].cause == b[0].cause);
    causes.map(panel).collect()
}

impl Panel {
    fn drawn(&self) -> &[Curve] {
        &self.curves[..self.curves.len().min(DRAWN_CURVES)]
    }

    fn has_intervals(&self) -> bool {
        self.curves.len() <= WITH_INTERVALS
    }

    fn axes(&self, times: Times, time_title: &str) -> Plot {
        /// Keeps the last step and the highest one off the edges.
        const HEADROOM: f64 = 1.03;
        let points = || self.drawn().iter().flat_map(|curve| &curve.points);
        let ends = points().map(|point| HEADROOM * point.time);
        let mut x = Axis::linear(time_title, ends.chain([0.0]));
        if let Times::Chosen(chosen) = times {
            let tick = |&value: &f64| Tick {
                value,
                ..Tick::at(value)
            };
            x = x.with_ticks(chosen.iter().map(tick).collect());
        }
        let shares = points().flat_map(|point| point.shares).flatten();
        let shares = shares.map(|share| (HEADROOM * share).min(1.0));
        let y = Axis::linear(self.y_title, shares.chain([0.0, self.start]));
        let names = widest(self.drawn().iter().map(|curve| &curve.group)).min(WIDEST_GROUP);
        let frame = Frame {
            left: Frame::WIDE.left.max(names + NAME_GAP),
            ..Frame::WIDE
        };
        Plot::new(frame, x, y)
    }

    fn draw(&self, times: Times, time_title: &str) -> Drawing {
        let mut plot = self.axes(times, time_title);
        let step = match times {
            Times::Chosen(_) => SIDESTEP * plot.projection.x.span(),
            Times::All | Times::Joined => 0.0,
        };
        let mut add = |place: usize, mut series: Series| {
            let shift = step * (place as f64 - 0.5 * (self.drawn().len() as f64 - 1.0));
            series.points.iter_mut().for_each(|point| point.0 += shift);
            plot.add(series);
        };
        let curves = || self.drawn().iter().enumerate();
        for (place, curve) in curves().filter(|_| self.has_intervals()) {
            for interval in curve.intervals(times, self.start, place) {
                add(place, interval);
            }
        }
        for (place, curve) in curves() {
            add(place, curve.estimate(times, self.start, place));
        }
        let ticks = plot.projection.x_ticks();
        let mut drawing = plot.finish();
        let (left, y) = (4.0, drawing.add_line());
        drawing.bold_text([left, y], Align::Start, "Number at risk");
        for (place, curve) in self.drawn().iter().enumerate() {
            let (y, colour) = (drawing.add_line(), format!("fill=\"{}\"", ink(place)));
            let name = shortened(&curve.group, WIDEST_GROUP);
            drawing.styled_text([left, y], Align::Start, &name, &colour);
            for (x, tick) in &ticks {
                drawing.text([*x, y], Align::Middle, &curve.at_risk(times, tick.value));
            }
        }
        drawing
    }

    fn caption(&self, times: Times) -> String {
        let intervals = match times {
            _ if !self.has_intervals() => "The 95% confidence intervals are in table.csv.",
            Times::All => "The bands are pointwise 95% confidence intervals.",
            Times::Chosen(_) | Times::Joined => "The bars are 95% confidence intervals.",
        };
        let known = match times {
            Times::All => "",
            Times::Chosen(_) => {
                " The curves are known only at the chosen times, where the groups stand side by side."
            }
            Times::Joined => {
                " The sites' policies have joined the times, so the curves are known only at the \
                 points, and a number at risk only at the point before."
            }
        };
        let cut = match self.curves.len() > DRAWN_CURVES {
            true => format!(
                " Only the first {DRAWN_CURVES} of {} groups are drawn.",
                self.curves.len()
            ),
            false => String::new(),
        };
        format!("{intervals}{known}{cut}")
    }
}

pub fn figures(analyses: &Analyses, model: Option<&str>) -> Vec<Figure> {
    let panels = match &analyses.table {
        Some(Tabulation::Curves(points)) if !points.is_empty() => vec![survival(points)],
        Some(Tabulation::Incidence(points)) => incidence(points),
        _ => return Vec::new(),
    };
    let times = match &analyses.times[..] {
        [] if analyses.joined_times => Times::Joined,
        [] => Times::All,
        chosen => Times::Chosen(chosen),
    };
    let terms = model.and_then(|model| notation::parse(model, &[]).ok());
    let time_title = terms
        .as_ref()
        .and_then(|terms| terms.exit_time())
        .unwrap_or("time");
    let figure = |panel: &Panel| {
        let mut caption = panel.caption(times);
        if let Some(test) = &analyses.log_rank {
            let p = p_value(Some(test.p));
            caption += &format!(" The p of the log-rank test is {p}.");
        }
        Figure::new(
            &panel.name,
            &panel.title,
            &caption,
            &panel.draw(times, time_title),
        )
    };
    panels.iter().map(figure).collect()
}
