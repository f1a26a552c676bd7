//! Positions seen from above: anchors with an estimate or with tracks, or indexed parameters x and y.

use super::network::add_named;
use crate::display::chart::plot::{Frame, Plot, Projection};
use crate::display::chart::{BLACK_INK, BLUE, GREEN, RED, Series, Stroke};
use crate::display::figure;
use crate::display::report::figure::Figure;
use crate::display::report::history::History;
use crate::display::report::sheet::Sheet;
use dnewton_coordinator::result::RunResult;
use dnewton_model::parameters::split;
use dnewton_solver::Status;
use dnewton_table::Row;
use std::collections::BTreeMap;

/// The standard deviations within which 95% of a normal distribution in the plane lie.
const REACH_95: f64 = 2.448;
const ELLIPSE_CORNERS: u32 = 36;
const ELLIPSES_PER_TRACK: usize = 25;
const ELLIPSES_PER_MAP: usize = 300;
const POINTS_PER_TRACK: usize = 3000;
/// More tracks than this are not named.
const NAMED_TRACKS: usize = 16;
const FROM_ERRORS_ALONE: &str = "from the standard errors of x and y alone";

type Point = (f64, f64);

#[derive(Clone, Copy)]
struct Fix {
    point: Point,
    /// xx, xy and yy.
    covariance: Option<[f64; 3]>,
}

impl Fix {
    /// Reads one from each row of a file that has the columns.
    fn reader(sheet: &Sheet) -> impl Fn(Row) -> Option<Self> {
        let [x, y, x_error, y_error] =
            ["x", "y", "x_std_err", "y_std_err"].map(|name| sheet.numbers(name));
        move |row| {
            let errors = x_error(row).zip(y_error(row));
            Some(Self {
                point: (x(row)?, y(row)?),
                covariance: errors.map(|(x, y)| [x * x, 0.0, y * y]),
            })
        }
    }

    fn of_result(result: &RunResult) -> Option<Self> {
        let entry =
            |i: usize, j: usize| result.summary.covariance.as_ref()?.get(i)?.get(j).copied();
        let covariance = || Some([entry(0, 0)?, entry(1, 0)?, entry(1, 1)?]);
        let point = result
            .x
            .first_chunk()
            .filter(|_| result.status == Status::Converged)?;
        Some(Self {
            point: (*point).into(),
            covariance: covariance(),
        })
    }

    /// The outline of its 95% ellipse. Empty where its errors are not known.
    fn ellipse(self) -> Vec<Point> {
        let Some([xx, xy, yy]) = self.covariance else {
            return Vec::new();
        };
        // The Cholesky factor takes a circle to the ellipse.
        let across = xx.sqrt();
        let shear = if across > 0.0 { xy / across } else { 0.0 };
        let up = (yy - shear * shear).max(0.0).sqrt();
        let corner = |step: u32| {
            let (sin, cos) =
                (std::f64::consts::TAU * f64::from(step) / f64::from(ELLIPSE_CORNERS)).sin_cos();
            (
                self.point.0 + REACH_95 * across * cos,
                self.point.1 + REACH_95 * (shear * cos + up * sin),
            )
        };
        (0..ELLIPSE_CORNERS).map(corner).collect()
    }
}

/// At most `most` of them, evenly chosen, and with the last.
fn thinned(fixes: &[Fix], most: usize) -> impl Iterator<Item = &Fix> {
    fixes
        .iter()
        .rev()
        .step_by(fixes.len().div_ceil(most).max(1))
        .rev()
}

fn add_ellipses(plot: &mut Plot, colour: usize, fixes: &[Fix], most: usize) {
    for fix in thinned(fixes, most) {
        plot.add(Series::new("", colour, Stroke::Band, fix.ellipse()));
    }
}

fn around(points: impl Iterator<Item = Point>) -> Plot {
    Plot::with_axes(Projection::to_scale(Frame::TALL, &Vec::from_iter(points)))
}

/// The rows of `estimates.csv`. Those of a series are divided by the columns of `by`.
fn tracks(history: &History) -> BTreeMap<String, Vec<Fix>> {
    let mut tracks = BTreeMap::<String, Vec<Fix>>::new();
    let Some(sheet) = &history.estimates else {
        return tracks;
    };
    let labels = if history.is_series() {
        history.by().len()
    } else {
        0
    };
    let fix = Fix::reader(sheet);
    for (row, fix) in sheet.table.rows().filter_map(|row| Some((row, fix(row)?))) {
        let label = (0..labels.min(sheet.table.width())).map(|column| row.text(column));
        tracks
            .entry(Vec::from_iter(label).join(", "))
            .or_default()
            .push(fix);
    }
    tracks
}

fn add_tracks(plot: &mut Plot, history: &History, tracks: &BTreeMap<String, Vec<Fix>>) {
    for (colour, (label, fixes)) in tracks.iter().enumerate() {
        let ellipses = (ELLIPSES_PER_MAP / tracks.len()).clamp(1, ELLIPSES_PER_TRACK);
        add_ellipses(plot, colour, fixes, ellipses);
        let points = Vec::from_iter(thinned(fixes, POINTS_PER_TRACK).map(|fix| fix.point));
        if !history.is_series() {
            plot.add(Series::new("estimate", colour, Stroke::Specks, points));
            continue;
        }
        let label = if tracks.len() <= NAMED_TRACKS {
            label
        } else {
            ""
        };
        let last = Vec::from_iter(points.last().copied());
        plot.add(Series::new(label, colour, Stroke::Solid, points));
        plot.add(Series::new("", colour, Stroke::Rings, last));
    }
}

fn anchors(history: &History) -> Vec<(&str, Point)> {
    let described = history.description.anchors.iter();
    let mut anchors =
        Vec::from_iter(described.map(|anchor| (anchor.node.as_str(), (anchor.x, anchor.y))));
    if anchors.is_empty() {
        let fits = history
            .result
            .iter()
            .flat_map(|result| &result.summary.located.anchors);
        anchors.extend(fits.filter_map(|fit| {
            Some((fit.node.as_str(), Point::from(*fit.position.first_chunk()?)))
        }));
    }
    anchors
}

/// `None` unless the run has anchors.
pub fn of_positions(history: &History) -> Option<Figure> {
    let anchors = anchors(history);
    if anchors.is_empty() {
        return None;
    }
    let (estimate, tracks) = (
        history.result.as_ref().and_then(Fix::of_result),
        tracks(history),
    );
    let others = history
        .result
        .iter()
        .flat_map(|result| &result.summary.located.alternatives);
    let others =
        Vec::from_iter(others.filter_map(|other| Some(Point::from(*other.x.first_chunk()?))));
    let fixes = tracks
        .values()
        .flatten()
        .chain(&estimate)
        .map(|fix| fix.point);
    let mut plot = around(
        fixes
            .chain(anchors.iter().map(|anchor| anchor.1))
            .chain(others.iter().copied()),
    );
    add_tracks(&mut plot, history, &tracks);
    let (lost, working): (Vec<_>, Vec<_>) = anchors
        .into_iter()
        .partition(|anchor| history.is_lost(anchor.0));
    add_named(&mut plot, "anchor", BLACK_INK, &working);
    add_named(&mut plot, "lost anchor", RED, &lost);
    plot.add(Series::new("also fits", RED, Stroke::Rings, others));
    let caption = match estimate {
        Some(fix) => {
            plot.add(Series::new(
                "95% ellipse",
                GREEN,
                Stroke::Band,
                fix.ellipse(),
            ));
            plot.add(Series::new(
                "estimate",
                GREEN,
                Stroke::Dots,
                vec![fix.point],
            ));
            let [x, y] = [fix.point.0, fix.point.1].map(|value| figure(value, 4));
            format!("The estimate is at ({x}, {y}). Its ellipse may be too small to see.")
        }
        None if tracks.is_empty() => "This run gave no estimate.".to_owned(),
        None if history.is_series() => format!(
            "A ring marks the end of a track. Some positions have their 95% ellipses, {FROM_ERRORS_ALONE}."
        ),
        None => format!("Some estimates have their 95% ellipses, {FROM_ERRORS_ALONE}."),
    };
    Some(Figure::new(
        "map",
        "Map of the anchors and the estimate",
        &caption,
        &plot.finish(),
    ))
}

/// `None` unless each index has an x and a y.
pub fn of_indexed(history: &History) -> Option<Figure> {
    let (sheet, result) = (history.parameters.as_ref()?, history.result.as_ref()?);
    let is_indexed = |family| {
        let mut parts = result.names.iter().map(|name| split(name));
        parts.any(|(own, index)| own == family && index.is_some())
    };
    let fix = Fix::reader(sheet);
    let rows = sheet
        .table
        .rows()
        .filter_map(|row| Some((row.text(0), fix(row)?)));
    let (names, fixes): (Vec<_>, Vec<Fix>) = rows.unzip();
    if fixes.is_empty() || !is_indexed("x") || !is_indexed("y") {
        return None;
    }
    let points = || fixes.iter().map(|fix| fix.point);
    let mut plot = around(points());
    add_ellipses(&mut plot, BLUE, &fixes, ELLIPSES_PER_MAP);
    let named = Vec::from_iter(names.iter().map(|name| &**name).zip(points()));
    add_named(&mut plot, "", BLUE, &named);
    let title = format!("Estimated position of each {}", sheet.table.name(0));
    let which = if fixes.len() > ELLIPSES_PER_MAP {
        "Some"
    } else {
        "The"
    };
    let caption = format!(
        "{which} points have their 95% ellipses, {FROM_ERRORS_ALONE}. These may be too small to see."
    );
    Some(Figure::new("map", &title, &caption, &plot.finish()))
}
