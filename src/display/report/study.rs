//! A study's survival curves and its plot of balance.

use super::markup::escape;

use crate::display::chart::{Chart, Series, Stroke};
use dnewton_model::analyses::{Analyses, Balance, CurvePoint, Tabulation, each_curve};

/// With more curves than this, their intervals would hide them.
const WITH_INTERVALS: usize = 3;
/// A chart thins out a longer line, which would slant its steps.
const MOST_STEPS: usize = 290;

fn staircase(curve: &[CurvePoint], share: impl Fn(&CurvePoint) -> Option<f64>) -> Vec<(f64, f64)> {
    let mut corners = vec![(0.0, 1.0)];
    for point in curve
        .chunks(curve.len().div_ceil(MOST_STEPS))
        .filter_map(<[_]>::last)
    {
        let before = corners[corners.len() - 1].1;
        corners.push((point.time, before));
        corners.push((point.time, share(point).unwrap_or(before)));
    }
    corners
}

fn whole_curve(curve: &[CurvePoint], colour: usize, has_intervals: bool) -> Vec<Series> {
    let corners = staircase(curve, |point| Some(point.survival));
    let mut series = vec![Series::new(&curve[0].group, colour, Stroke::Solid, corners)];
    if has_intervals {
        let bounds = [
            staircase(curve, |point| point.lower_95),
            staircase(curve, |point| point.upper_95),
        ];
        series.extend(bounds.map(|corners| Series::new("", colour, Stroke::Faint, corners)));
    }
    series
}

/// Between its rows a joined curve is not known, so no line joins them.
fn joined_curve(curve: &[CurvePoint], colour: usize, has_intervals: bool) -> Vec<Series> {
    let known = curve.iter().map(|point| (point.time, point.survival));
    let mut series = vec![Series::new(
        &curve[0].group,
        colour,
        Stroke::Dots,
        known.collect(),
    )];
    let bar = |point: &CurvePoint| {
        let ends = vec![(point.time, point.lower_95?), (point.time, point.upper_95?)];
        has_intervals.then(|| Series::new("", colour, Stroke::Faint, ends))
    };
    series.extend(curve.iter().filter_map(bar));
    series
}

pub(super) fn curves(analyses: &Analyses) -> String {
    let Some(Tabulation::Curves(points)) = &analyses.table else {
        return String::new();
    };
    let has_intervals = each_curve(points).count() <= WITH_INTERVALS;
    let draw = if analyses.joined_times {
        joined_curve
    } else {
        whole_curve
    };
    let mut series: Vec<Series> = each_curve(points)
        .enumerate()
        .flat_map(|(colour, curve)| draw(curve, colour, has_intervals))
        .collect();
    // Single points, which draw nothing, take the axis from 0 to 1.
    series.extend([0.0, 1.0].map(|share| Series::new("", 0, Stroke::Faint, vec![(0.0, share)])));
    let title = if has_intervals {
        "Survival, with 95% intervals"
    } else {
        "Survival"
    };
    Chart {
        title,
        x_label: "time",
        y_label: "share with no event",
        is_log: false,
        series,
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
