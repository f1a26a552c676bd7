//! One snapshot of a grid: its voltages by area, and the meters that fit worst.

use crate::display::chart::axis::{Axis, Scale, Tick};
use crate::display::chart::drawing::shortened;
use crate::display::chart::plot::{Frame, Plot, Side};
use crate::display::chart::rows::{Row, RowPlot, marks};
use crate::display::chart::{BLACK_INK, BLUE, GREY, RED, Series, Stroke};
use crate::display::report::buses::{self, Voltage};
use crate::display::report::figure::Figure;
use crate::display::report::history::History;
use crate::display::row;
use dnewton_model::Summary;
use dnewton_model::analyses::{RemovedMeter, Residual};
use dnewton_table::names::natural_order;

/// Up to this many buses, each has a large dot and an error bar.
const FEW_BUSES: usize = 120;
const WIDEST_AREA: f64 = 110.0;
const DRAWN_REMOVALS: usize = 30;

/// The axes of a plot in which each bus stands at its place in the order of the `areas`.
fn axes(areas: &[&[(&str, Voltage)]]) -> Plot {
    let (mut ticks, mut passed) = (Vec::new(), 0.0);
    for buses in areas {
        ticks.push(Tick {
            value: passed + 0.5 * (buses.len() as f64 - 1.0),
            label: shortened(buses[0].0, WIDEST_AREA),
        });
        passed += buses.len() as f64;
    }
    let heights = areas
        .iter()
        .copied()
        .flatten()
        .flat_map(|(_, voltage)| error_bar(voltage));
    let y = Axis::linear("voltage (per unit)", heights);
    // The margin holds the names of the lowest and the highest bus.
    let span = 1.2 * y.span();
    let x = Axis::linear("buses, by area", [0.0, passed - 1.0])
        .padded()
        .with_ticks(ticks);
    Plot::new(Frame::WIDE, x, y.spanning(span))
}

fn error_bar(voltage: &Voltage) -> [f64; 2] {
    [-1.0, 1.0].map(|side| voltage.estimate + side * voltage.std_err.unwrap_or(0.0))
}

pub fn voltages(history: &History) -> Option<Figure> {
    // An earlier release did not store the areas.
    let area = |bus: &String| {
        history
            .description
            .regions
            .get(bus)
            .map_or("", String::as_str)
    };
    let voltages = buses::voltages(history).into_iter();
    let mut buses = Vec::from_iter(voltages.map(|voltage| (area(&voltage.bus), voltage)));
    buses.sort_by(|a, b| natural_order(a.0, b.0));
    let by_voltage = |&a: &usize, &b: &usize| buses[a].1.estimate.total_cmp(&buses[b].1.estimate);
    let extremes = [
        (0..buses.len()).min_by(by_voltage)?,
        (0..buses.len()).max_by(by_voltage)?,
    ];
    let areas = Vec::from_iter(buses.chunk_by(|a, b| a.0 == b.0));
    let has_bars = buses.len() <= FEW_BUSES;
    let point = |place: usize| (place as f64, buses[place].1.estimate);

    let (mut plot, mut first) = (axes(&areas), 0);
    for (colour, area) in areas.iter().enumerate() {
        let places = first..first + area.len();
        first = places.end;
        for place in places.clone().filter(|_| has_bars) {
            let ends = error_bar(&buses[place].1).map(|end| (place as f64, end));
            plot.add(Series::new("", colour, Stroke::Faint, ends.into()));
        }
        let stroke = if has_bars {
            Stroke::Dots
        } else {
            Stroke::Specks
        };
        plot.add(Series::new("", colour, stroke, places.map(point).collect()));
    }
    for (place, side) in extremes.into_iter().zip([Side::Below, Side::Above]) {
        plot.label(point(place), side, &format!("bus {}", buses[place].1.bus));
    }
    let [lowest, highest] = extremes.map(|place| {
        let Voltage { bus, estimate, .. } = &buses[place].1;
        format!("{estimate:.4} at bus {bus}")
    });
    let mut caption = format!("The lowest voltage is {lowest}, and the highest is {highest}.");
    if has_bars && buses.iter().any(|bus| bus.1.std_err.is_some()) {
        caption += " A bar reaches one standard error to each side.";
    }
    let title = match history.is_series() {
        true => "Voltages by area in the last snapshot",
        false => "Voltages by area",
    };
    Some(Figure::new("voltages", title, &caption, &plot.finish()))
}

/// `mark` is the label, the colour and the shape of the meter's point.
fn meter_row(
    name: &str,
    area: &str,
    residual: f64,
    (label, colour, stroke): (&str, usize, Stroke),
) -> Row {
    let size = residual.abs();
    Row::Entry {
        name: name.to_owned(),
        marks: vec![
            marks("", colour, Stroke::Faint, &[0.0, size]),
            marks(label, colour, stroke, &[size]),
        ],
        cells: vec![shortened(area, WIDEST_AREA), format!("{size:.2}")],
    }
}

/// A result names only the meters that were removed and those that fit worst.
pub fn residuals(summary: &Summary) -> Option<Figure> {
    let (limit, removals) = (buses::limit(summary), &summary.analyses.grid.removed_meters);
    let removed = |meter: &RemovedMeter| {
        let mark = ("removed", RED, Stroke::Rings);
        meter_row(&meter.meter, &meter.area, meter.standardised, mark)
    };
    let kept = |(place, fit): (usize, &Residual)| {
        let (label, colour) = match place {
            _ if fit.standardised.abs() <= limit => ("within the limit", BLUE),
            0 => ("looks bad", RED),
            _ => ("above the limit", BLACK_INK),
        };
        let mark = (label, colour, Stroke::Dots);
        Some(meter_row(
            fit.meter.as_ref()?,
            &fit.node,
            fit.standardised,
            mark,
        ))
    };
    let worst = summary.analyses.largest_residuals.iter().enumerate();
    let mut rows = Vec::from_iter(removals.iter().take(DRAWN_REMOVALS).map(removed));
    rows.extend(worst.filter_map(kept));
    if rows.is_empty() {
        return None;
    }
    let plot = RowPlot {
        axis_title: "absolute normalised residual",
        scale: Scale::Linear,
        references: vec![
            RowPlot::origin(0.0),
            marks("", GREY, Stroke::Dashed, &[limit]),
        ],
        columns: row(["area", "residual"]),
        rows,
    };
    let mut caption = format!(
        "If all meters are sound, the largest residual is above {limit:.1}, the dashed line, in at \
         most 1 of 100 snapshots. One bad meter raises the residuals of its neighbours too."
    );
    if !removals.is_empty() {
        caption += " A removed meter has the residual that it had when it was removed.";
    }
    if removals.len() > DRAWN_REMOVALS {
        caption += &format!(" Only the first {DRAWN_REMOVALS} removals are drawn.");
    }
    Some(Figure::new(
        "meters",
        "The meters that fit worst",
        &caption,
        &plot.draw(),
    ))
}
