//! A study's curves, and its plots of balance and of calibration.

use super::markup::escape;

use crate::display::chart::{Chart, Series, Stroke};
use dnewton_model::analyses::{
    Analyses, Balance, CurvePoint, IncidencePoint, Tabulation, each_curve, each_incidence,
};

/// With more curves than this, their intervals would hide them.
const WITH_INTERVALS: usize = 3;
/// A chart thins out a longer line, which would slant its steps.
const MOST_STEPS: usize = 290;

/// A curve of survival or of incidence.
struct Curve {
    label: String,
    /// Its value at the time 0.
    start: f64,
    /// Each time, with the estimate and its interval.
    points: Vec<(f64, [Option<f64>; 3])>,
}

impl Curve {
    fn staircase(&self, which: usize) -> Vec<(f64, f64)> {
        let mut corners = vec![(0.0, self.start)];
        let stretches = self.points.chunks(self.points.len().div_ceil(MOST_STEPS));
        for &(time, shares) in stretches.filter_map(<[_]>::last) {
            let before = corners[corners.len() - 1].1;
            corners.push((time, before));
            corners.push((time, shares[which].unwrap_or(before)));
        }
        corners
    }

    fn whole(&self, colour: usize, has_intervals: bool) -> Vec<Series> {
        let mut series = vec![Series::new(
            &self.label,
            colour,
            Stroke::Solid,
            self.staircase(0),
        )];
        if has_intervals {
            series.extend(
                [1, 2].map(|bound| Series::new("", colour, Stroke::Faint, self.staircase(bound))),
            );
        }
        series
    }

    /// Between joined or chosen times the curve is not known, so no line joins them.
    fn dotted(&self, colour: usize, has_intervals: bool) -> Vec<Series> {
        let known = self
            .points
            .iter()
            .filter_map(|&(time, [share, ..])| Some((time, share?)));
        let mut series = vec![Series::new(
            &self.label,
            colour,
            Stroke::Dots,
            known.collect(),
        )];
        let bar = |&(time, [_, lower, upper]): &(f64, [Option<f64>; 3])| {
            let ends = vec![(time, lower?), (time, upper?)];
            has_intervals.then(|| Series::new("", colour, Stroke::Faint, ends))
        };
        series.extend(self.points.iter().filter_map(bar));
        series
    }
}

fn survival(curve: &[CurvePoint]) -> Curve {
    let point = |point: &CurvePoint| {
        (
            point.time,
            [Some(point.survival), point.lower_95, point.upper_95],
        )
    };
    Curve {
        label: curve[0].group.clone(),
        start: 1.0,
        points: curve.iter().map(point).collect(),
    }
}

fn incidence(curve: &[IncidencePoint]) -> Curve {
    let point = |point: &IncidencePoint| {
        (
            point.time,
            [Some(point.incidence), point.lower_95, point.upper_95],
        )
    };
    Curve {
        label: format!("{}, cause {}", curve[0].group, curve[0].cause),
        start: 0.0,
        points: curve.iter().map(point).collect(),
    }
}

pub(super) fn curves(analyses: &Analyses) -> String {
    let (curves, title, y_label): (Vec<Curve>, _, _) = match &analyses.table {
        Some(Tabulation::Curves(points)) => (
            each_curve(points).map(survival).collect(),
            "Survival",
            "share with no event",
        ),
        Some(Tabulation::Incidence(points)) => (
            each_incidence(points).map(incidence).collect(),
            "Cumulative incidence",
            "share with the event",
        ),
        _ => return String::new(),
    };
    let has_intervals = curves.len() <= WITH_INTERVALS;
    let draw = match analyses.joined_times || !analyses.times.is_empty() {
        true => Curve::dotted,
        false => Curve::whole,
    };
    let mut series: Vec<Series> = (curves.iter().enumerate())
        .flat_map(|(colour, curve)| draw(curve, colour, has_intervals))
        .collect();
    // Single points, which draw nothing, take the axis from 0 to 1.
    series.extend([0.0, 1.0].map(|share| Series::new("", 0, Stroke::Faint, vec![(0.0, share)])));
    let intervals = if has_intervals {
        ", with 95% intervals"
    } else {
        ""
    };
    Chart {
        title: &format!("{title}{intervals}"),
        x_label: "time",
        y_label,
        is_log: false,
        series,
    }
    .svg()
}

pub(super) fn calibration(analyses: &Analyses) -> String {
    let groups = analyses
        .validation
        .iter()
        .flat_map(|validation| &validation.calibration);
    let points =
        Vec::from_iter(groups.map(|group| (group.predicted, group.events as f64 / group.n as f64)));
    let Some(highest) = points
        .iter()
        .map(|point| point.0.max(point.1))
        .reduce(f64::max)
    else {
        return String::new();
    };
    Chart {
        title: "Calibration on the fitted rows",
        x_label: "predicted risk",
        y_label: "observed share",
        is_log: false,
        series: vec![
            Series::new("groups by risk", 0, Stroke::Dots, points),
            Series::new("", 0, Stroke::Faint, vec![(0.0, 0.0), (highest, highest)]),
        ],
    }
    .svg()
}

pub(super) fn balance(balance: &[Balance]) -> String {
    const LINE: f64 = 22.0;
    const PLOT: [f64; 2] = [220.0, 690.0];
    const SHOWN: usize = 60;
    /// The usual limit of a difference that does not matter.
    const NEGLIGIBLE: f64 = 0.1;
    let sizes = |row: &Balance| [row.smd_before, row.smd_after].map(|smd| smd.unwrap_or(0.0).abs());
    let mut rows: Vec<&Balance> = balance.iter().collect();
    rows.sort_by(|a, b| sizes(b)[0].total_cmp(&sizes(a)[0]));
    rows.truncate(SHOWN);
    if rows.is_empty() {
        return String::new();
    }
    let widest = rows
        .iter()
        .flat_map(|row| sizes(row))
        .fold(2.0 * NEGLIGIBLE, f64::max);
    let across = |size: f64| PLOT[0] + (PLOT[1] - PLOT[0]) * size / widest;
    let bottom = LINE * (rows.len() as f64 + 0.7);
    let mut body = String::new();
    for (size, ink) in [(0.0, "#222"), (NEGLIGIBLE, "#999"), (widest, "#e4e4e4")] {
        let x = across(size);
        body += &format!(
            "<path d=\"M{x:.1} 6V{bottom}\" stroke=\"{ink}\"/><text x=\"{x:.1}\" y=\"{}\">{size:.2}</text>\n",
            bottom + 15.0
        );
    }
    for (place, row) in rows.iter().enumerate() {
        let (y, [before, after]) = (LINE * (place + 1) as f64, sizes(row).map(across));
        let name = escape(&row.term.chars().take(32).collect::<String>());
        body += &format!(
            "<text class=\"term\" x=\"{}\" y=\"{}\">{name}</text><path d=\"M{before:.1} {y}H{after:.1}\" stroke=\"#ccc\"/>\
             <circle cx=\"{before:.1}\" cy=\"{y}\" r=\"4\" fill=\"#fff\" stroke=\"#d55e00\" stroke-width=\"2\"/>\
             <circle cx=\"{after:.1}\" cy=\"{y}\" r=\"4\" fill=\"#0072b2\"/>\n",
            PLOT[0] - 12.0,
            y + 4.0
        );
    }
    format!(
        "<svg class=\"drawing\" role=\"img\" aria-label=\"balance plot\" viewBox=\"0 0 720 {}\">\n{body}\
         <text x=\"{}\" y=\"{}\">absolute standardised difference: ○ before, and ● after weighting</text></svg>\n",
        bottom + 44.0,
        0.5 * (PLOT[0] + PLOT[1]),
        bottom + 34.0
    )
}
