//! Anchors, estimates and tracks seen from above, and each anchor's residuals.

use super::drawing::{Canvas, NAMED_NODES, SIZE, dot, picture};
use super::history::History;
use super::markup::{escape, paragraph, table};
use crate::display::{figure, row};
use dnewton_model::Problem;
use dnewton_solver::Status;
use dnewton_table::Row;

/// The standard deviations within which 95% of a normal distribution in the plane lie.
const REACH_95: f64 = 2.448;
const DRAWN_POINTS: usize = 3000;
const ELLIPSES_PER_TRACK: usize = 25;
const COLOURS: [&str; 6] = [
    "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#555",
];

/// A point, and the covariance [xx, xy, yy] around it if that is known.
#[derive(Clone, Copy)]
struct Fix([f64; 2], Option<[f64; 3]>);

/// The rows of `estimates.csv`, by the values in their first `labels` columns.
fn tracks(history: &History, labels: usize) -> Vec<(String, Vec<Fix>)> {
    let Some(table) = &history.estimates else {
        return Vec::new();
    };
    let [x, y, x_error, y_error] =
        ["x", "y", "x_std_err", "y_std_err"].map(|name| table.find(name).ok().flatten());
    let number = |row: Row, column: Option<usize>| row.number(column?).ok()?;
    let mut tracks = std::collections::BTreeMap::<String, Vec<Fix>>::new();
    for row in table.rows() {
        let errors = number(row, x_error)
            .zip(number(row, y_error))
            .map(|(x, y)| [x * x, 0.0, y * y]);
        let label = (0..labels.min(table.width()))
            .map(|column| row.text(column))
            .collect::<Vec<_>>()
            .join(", ");
        tracks.entry(label).or_default().extend(
            number(row, x)
                .zip(number(row, y))
                .map(|(x, y)| Fix([x, y], errors)),
        );
    }
    tracks.into_iter().collect()
}

fn ellipse(frame: &Canvas, Fix(centre, covariance): Fix, colour: &str) -> String {
    let Some([xx, xy, yy]) = covariance else {
        return String::new();
    };
    let (mean, half_gap) = (0.5 * (xx + yy), (0.5 * (xx - yy)).hypot(xy));
    let [long, short] = [mean + half_gap, mean - half_gap]
        .map(|variance| (REACH_95 * variance.max(0.0).sqrt() * frame.scale).min(1e4));
    let ([x, y], angle) = (
        frame.pixel(centre),
        -0.5 * (2.0 * xy).atan2(xx - yy).to_degrees(),
    );
    format!(
        "<ellipse class=\"error\" stroke=\"{colour}\" fill=\"{colour}\" rx=\"{long:.1}\" ry=\"{short:.1}\" transform=\"translate({x:.1} {y:.1}) rotate({angle:.1})\"/>\n"
    )
}

fn evenly(fixes: &[Fix], count: usize) -> impl Iterator<Item = Fix> {
    fixes
        .iter()
        .copied()
        .step_by(fixes.len().div_ceil(count).max(1))
}

fn draw_ellipses(frame: &Canvas, fixes: &[Fix], colour: &str) -> String {
    evenly(fixes, ELLIPSES_PER_TRACK)
        .map(|fix| ellipse(frame, fix, colour))
        .collect()
}

fn draw_points(frame: &Canvas, _label: &str, fixes: &[Fix], colour: &str) -> String {
    let circle = |[x, y]: [f64; 2]| {
        format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.5\" fill=\"{colour}\"/>")
    };
    let circles: String = evenly(fixes, DRAWN_POINTS)
        .map(|fix| circle(frame.pixel(fix.0)))
        .collect();
    draw_ellipses(frame, fixes, colour) + &circles
}

fn draw_path(frame: &Canvas, label: &str, fixes: &[Fix], colour: &str) -> String {
    let mut svg = draw_ellipses(frame, fixes, colour);
    let points = evenly(fixes, DRAWN_POINTS).map(|fix| frame.pixel(fix.0));
    let path: String = points.map(|[x, y]| format!("{x:.1},{y:.1} ")).collect();
    svg += &format!(
        "<polyline class=\"track\" stroke=\"{colour}\" points=\"{path}\"><title>{}</title></polyline>\n",
        escape(label)
    );
    let last = |last: &Fix| {
        format!(
            "<g color=\"{colour}\">{}</g>",
            dot(frame.pixel(last.0), 4.0, "last", label, true)
        )
    };
    svg + &fixes.last().map_or(String::new(), last)
}

/// Empty unless the run located something.
pub(super) fn section(history: &History) -> String {
    let summary = history.result.as_ref().map(|result| &result.summary);
    let mut anchors: Vec<(&String, [f64; 2])> = history
        .description
        .anchors
        .iter()
        .map(|anchor| (&anchor.node, [anchor.x, anchor.y]))
        .collect();
    let fits = summary.map_or(&[][..], |summary| &summary.located.anchors);
    if anchors.is_empty() {
        anchors.extend(
            fits.iter()
                .filter_map(|fit| Some((&fit.node, *fit.position.first_chunk()?))),
        );
    }
    if anchors.is_empty() {
        return String::new();
    }
    // Rows that have a time are joined in its order.
    let problem = Problem::from_json(&history.description.problem).ok();
    let time_column =
        problem.and_then(|problem| problem.estimate_columns(&Default::default()).time);
    let draw = if time_column.is_some() {
        draw_path
    } else {
        draw_points
    };
    let converged = history
        .result
        .as_ref()
        .filter(|result| result.status == Status::Converged);
    let covariance = summary
        .and_then(|summary| summary.covariance.as_ref())
        .and_then(|rows| {
            Some([
                *rows.first()?.first()?,
                *rows.get(1)?.first()?,
                *rows.get(1)?.get(1)?,
            ])
        });
    let estimate = converged.and_then(|result| Some(Fix(*result.x.first_chunk()?, covariance)));
    let others: Vec<[f64; 2]> = summary
        .iter()
        .flat_map(|summary| &summary.located.alternatives)
        .filter_map(|other| other.x.first_chunk().copied())
        .collect();
    let tracks = tracks(history, time_column.unwrap_or(0));
    let fixes = tracks
        .iter()
        .flat_map(|track| &track.1)
        .chain(&estimate)
        .map(|fix| fix.0);
    let frame = Canvas::around(
        &anchors
            .iter()
            .map(|anchor| anchor.1)
            .chain(fixes)
            .chain(others.iter().copied())
            .collect::<Vec<_>>(),
    );
    let mut body: String = tracks
        .iter()
        .zip(COLOURS.iter().cycle())
        .map(|((label, fixes), colour)| draw(&frame, label, fixes, colour))
        .collect();
    let is_small = anchors.len() <= NAMED_NODES;
    for &(node, point) in &anchors {
        body += &dot(
            frame.pixel(point),
            if is_small { 5.0 } else { 2.2 },
            if history.is_lost(node) {
                "lost"
            } else {
                "node"
            },
            node,
            is_small,
        );
    }
    for &point in &others {
        body += &dot(
            frame.pixel(point),
            9.0,
            "alternative",
            "also fits",
            estimate.is_none_or(|fix| {
                (fix.0[0] - point[0]).hypot(fix.0[1] - point[1]) * frame.scale > 40.0
            }),
        );
    }
    if let Some(fix @ Fix([x, y], _)) = estimate {
        body += &(ellipse(&frame, fix, COLOURS[0])
            + &dot(
                frame.pixel(fix.0),
                5.0,
                "estimate",
                &format!("({}, {})", figure(x, 4), figure(y, 4)),
                true,
            ));
    }
    let key = match (estimate, tracks.is_empty()) {
        (Some(_), _) => {
            "Green: the estimate, with its 95% ellipse. Orange rings: other minima that fit about as well."
        }
        (None, false) => {
            "The estimates have some of their 95% ellipses, drawn from the errors in x and y alone."
        }
        (None, true) => "This run gave no estimate.",
    };
    let mut rows = vec![row([
        "anchor",
        "readings",
        "mean residual",
        "root mean square",
    ])];
    rows.extend(fits.iter().map(|fit| {
        vec![
            fit.node.clone(),
            fit.readings.to_string(),
            figure(fit.mean_residual, 3),
            figure(fit.rms_residual, 3),
        ]
    }));
    picture("anchors and estimate", &(body + &scale_bar(&frame)))
        + &paragraph(&format!(
            "Blue: anchors. {key} x runs to the right and y upwards; the bar gives the scale."
        ))
        + &if fits.is_empty() {
            String::new()
        } else {
            table(&rows, "numbers")
                + &paragraph("A residual is the distance to the estimate less the reading.")
        }
}

fn scale_bar(frame: &Canvas) -> String {
    let length = 10f64.powf((200.0 / frame.scale).log10().floor());
    let (pixels, y) = (length * frame.scale, SIZE[1] - 14.0);
    format!(
        "<path d=\"M20 {y}h{pixels:.1}\" stroke=\"#222\" stroke-width=\"2\"/><text x=\"{:.1}\" y=\"{}\">{}</text>\n",
        20.0 + 0.5 * pixels,
        y - 6.0,
        figure(length, 1)
    )
}
