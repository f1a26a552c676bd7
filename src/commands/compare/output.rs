//! A comparison as a table, JSON, CSV and a plot.

use crate::display::chart::{Chart, Series, Stroke};
use crate::display::{self, figure, or_dash, row};
use crate::files;
use crate::local::study::Sample;
use dnewton_table::Result;
use serde::Serialize;
use std::path::Path;

impl Variant {
    fn label(&self) -> String {
        match self.mixing {
            mixing @ ("exact" | "momentum") => format!("{}, {mixing}", self.algorithm),
            "neighbors" => format!("{}, {}", self.algorithm, self.step),
            mixing => format!("{}, {}, {mixing}", self.algorithm, self.step),
        }
    }
}

pub(super) fn text(comparison: &Comparison) -> String {
    let mut rows = vec![row([
        "variant",
        "step",
        "outcome",
        "rounds",
        "to tolerance",
        "error",
        "bytes",
        "seconds",
        "rate",
    ])];
    rows.extend(comparison.variants.iter().map(|variant| {
        vec![
            variant.label(),
            figure(variant.last_step, 4),
            variant.status.to_string(),
            variant.rounds.to_string(),
            or_dash(variant.rounds_to_tolerance),
            format!("{:.1e}", variant.error),
            display::bytes(variant.bytes),
            format!("{:.3}", variant.seconds),
            or_dash(variant.rate.map(|rate| figure(rate, 6))),
        ]
    }));
    display::table(&rows)
        + &comparison
            .skipped
            .iter()
            .map(|reason| format!("\nskipped: {reason}"))
            .collect::<String>()
}

fn curves(comparison: &Comparison) -> csv::Result<Vec<u8>> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(["variant", "round", "error", "disagreement", "bytes"])?;
    for variant in &comparison.variants {
        let label = variant.label();
        for Sample {
            round,
            error,
            disagreement,
            bytes,
        } in &variant.curve
        {
            csv.serialize((&label, round, error, disagreement, bytes))?;
        }
    }
    Ok(csv.into_inner().map_err(|error| error.into_error())?)
}

pub(super) fn write(folder: &Path, comparison: &Comparison) -> Result<()> {
    files::write(
        &folder.join("compare.json"),
        serde_json::to_vec_pretty(comparison).map_err(dnewton_table::Error::new)?,
    )?;
    let mut csv = csv::Writer::from_writer(Vec::new());
    comparison
        .variants
        .iter()
        .try_for_each(|variant| csv.serialize(variant))
        .map_err(dnewton_table::Error::new)?;
    files::write(
        &folder.join("compare.csv"),
        csv.into_inner().map_err(dnewton_table::Error::new)?,
    )?;

    files::write(
        &folder.join("curves.csv"),
        curves(comparison).map_err(dnewton_table::Error::new)?,
    )?;

    let by_round = chart(comparison, "round", |sample| sample.round as f64);
    files::write(&folder.join("compare.svg"), by_round.svg())?;
    let by_bytes = chart(comparison, "bytes sent by all nodes", |sample| {
        sample.bytes as f64
    });
    files::write(&folder.join("compare-bytes.svg"), by_bytes.svg_with_log_x())
}

/// Each variant's error against what it has spent.
fn chart<'a>(comparison: &Comparison, x_label: &'a str, spent: fn(&Sample) -> f64) -> Chart<'a> {
    // A variant that never arrives would squeeze the others into a corner.
    let to_tolerance = |variant: &Variant| {
        let round = variant.rounds_to_tolerance?;
        variant
            .curve
            .iter()
            .find(|sample| sample.round >= round)
            .map(spent)
    };
    let most = comparison
        .variants
        .iter()
        .filter_map(to_tolerance)
        .reduce(f64::max);
    let horizon = most.map_or(f64::MAX, |most| 1.2 * most.max(10.0));
    let series = |(index, variant): (usize, &Variant)| {
        let points = variant
            .curve
            .iter()
            .map(|sample| (spent(sample), sample.error.clamp(1e-12, 1e4)))
            .take_while(|point| point.0 <= horizon);
        let stroke = if index < 8 {
            Stroke::Solid
        } else {
            Stroke::Dashed
        };
        Series::new(&variant.label(), index, stroke, points.collect())
    };
    Chart {
        title: "Distance from the solution",
        x_label,
        y_label: "worst node's relative error",
        is_log: true,
        series: comparison.variants.iter().enumerate().map(series).collect(),
    }
}

#[derive(Serialize)]
pub(super) struct Variant {
    pub algorithm: &'static str,
    /// The rule's name, or `swept`.
    pub step: String,
    pub mixing: &'static str,
    pub status: dnewton_solver::Status,
    pub rounds: u64,
    /// From this round on, every node's true relative error is within the tolerance.
    pub rounds_to_tolerance: Option<u64>,
    pub bytes: u64,
    pub seconds: f64,
    pub rate: Option<f64>,
    pub error: f64,
    pub last_step: f64,
    pub message: String,
    #[serde(skip)]
    pub curve: Vec<Sample>,
}

#[derive(Serialize)]
pub(super) struct Comparison {
    pub format: u32,
    pub minimiser: Vec<f64>,
    pub variants: Vec<Variant>,
    /// Why other combinations did not run.
    pub skipped: Vec<String>,
}
