//! What a run's files say of a grid's buses and meters.

use super::history::History;
use super::sheet::Sheet;
use dnewton_model::Summary;
use dnewton_model::analyses::{SIGNIFICANCE, residual_limit};
use dnewton_model::parameters::split;
use dnewton_solver::Status;
use dnewton_table::Row;
use dnewton_table::names::natural_order;

/// The family of parameters, and the column, that holds the magnitude of the voltage.
const VOLTAGE: &str = "v";

/// The words of a grid's messages for findings that have no field of their own.
pub(super) const LOOKS_BAD: &str = "looks bad";
const WAS_REMOVED: &str = "was removed";
pub(super) const ANOTHER_STATE: &str = "another state may fit";

pub(super) struct Voltage {
    pub bus: String,
    pub estimate: f64,
    pub std_err: Option<f64>,
}

/// One time of a series.
pub(super) struct Snapshot {
    pub time: f64,
    /// The lowest, the mean and the highest. `None` if no bus has an estimate.
    pub voltages: Option<[f64; 3]>,
    pub chi_square_p: Option<f64>,
    pub has_bad_meter: bool,
    /// Another state may fit as well.
    pub is_ambiguous: bool,
    /// Some bus has no estimate.
    pub has_gaps: bool,
}

impl Snapshot {
    pub fn fails_test(&self) -> bool {
        self.chi_square_p.is_some_and(|p| p < SIGNIFICANCE)
    }
}

pub(super) fn count(history: &History) -> usize {
    let Some(result) = history.result.as_ref().filter(|run| !run.names.is_empty()) else {
        return history.description.regions.len();
    };
    let is_voltage = |name: &&String| split(name).0 == VOLTAGE;
    result.names.iter().filter(is_voltage).count()
}

/// Those of a single snapshot whose voltage or angle is not determined.
pub(super) fn unobservable(history: &History) -> Vec<&str> {
    let result = history.result.iter().filter(|_| history.is_grid());
    let names = result.flat_map(|result| result.summary.undetermined.iter().flatten());
    let mut buses = Vec::from_iter(names.filter_map(|name| split(name).1));
    buses.sort_by(|a, b| natural_order(a, b));
    buses.dedup();
    buses
}

/// The size above which a normalised residual is too large to be chance.
pub(super) fn limit(summary: &Summary) -> f64 {
    residual_limit(summary.rows_used.unwrap_or(1))
}

/// Only the worst is called bad, since a bad meter raises the residuals of its neighbours too.
pub(super) fn bad_meter(summary: &Summary) -> Option<&str> {
    let worst = summary.analyses.largest_residuals.first()?;
    let is_bad = worst.standardised.abs() > limit(summary);
    worst.meter.as_deref().filter(|_| is_bad)
}

fn series(history: &History) -> Option<&Sheet> {
    history.estimates.as_ref().filter(|_| history.is_grid())
}

/// Those of a single snapshot, or of the last one of a series.
pub(super) fn voltages(history: &History) -> Vec<Voltage> {
    let single = history.parameters.as_ref().filter(|_| history.is_grid());
    let Some(sheet) = series(history).or(single) else {
        return Vec::new();
    };
    let [time, estimate, std_err] = ["time", VOLTAGE, "v_std_err"].map(|name| sheet.numbers(name));
    let last_time = sheet.table.rows().last().and_then(&time);
    let voltage = |row: Row| {
        Some(Voltage {
            bus: row.text(0).into_owned(),
            estimate: estimate(row)?,
            std_err: std_err(row),
        })
    };
    let last = sheet.table.rows().filter(|&row| time(row) == last_time);
    last.filter_map(voltage).collect()
}

/// Empty unless the run is a grid's series.
pub(super) fn snapshots(history: &History) -> Vec<Snapshot> {
    let Some(sheet) = series(history) else {
        return Vec::new();
    };
    let [time, voltage, p] = ["time", VOLTAGE, "chi_square_p"].map(|name| sheet.numbers(name));
    let [status, message] = ["status", "message"].map(|name| sheet.texts(name));
    let converged = Status::Converged.to_string();
    let snapshot = |rows: &[Row]| {
        let known = Vec::from_iter(rows.iter().filter_map(|&row| voltage(row)));
        let mean = known.iter().sum::<f64>() / known.len() as f64;
        let extremes = [f64::min, f64::max].map(|pick| known.iter().copied().reduce(pick));

        let messages = Vec::from_iter(rows.iter().map(|&row| message(row)));
        let says = |words: &str| messages.iter().any(|message| message.contains(words));
        Some(Snapshot {
            time: time(rows[0])?,
            voltages: (extremes[0].zip(extremes[1])).map(|(low, high)| [low, mean, high]),
            chi_square_p: p(rows[0]),
            has_bad_meter: says(LOOKS_BAD) || says(WAS_REMOVED),
            is_ambiguous: says(ANOTHER_STATE),
            has_gaps: rows.iter().any(|&row| status(row) != converged),
        })
    };
    let rows = Vec::from_iter(sheet.table.rows());
    let each_time = rows.chunk_by(|&a, &b| time(a) == time(b));
    each_time.filter_map(snapshot).collect()
}
