//! How far the arms differ in each covariate, before and after weighting.

use crate::display::chart::axis::Scale;
use crate::display::chart::rows::{Row, RowPlot, marks};
use crate::display::chart::{BLUE, GREY, RED, Stroke};
use crate::display::report::figure::Figure;
use dnewton_model::analyses::Balance;

/// The usual limit of a standardised difference that does not matter.
pub const NEGLIGIBLE: f64 = 0.1;
/// More rows would not fit a sheet of paper.
const SHOWN: usize = 48;

pub fn figure(balance: &[Balance]) -> Option<Figure> {
    let before = |row: &Balance| row.smd_before.unwrap_or(0.0).abs();
    let mut sorted = Vec::from_iter(balance);
    sorted.sort_by(|a, b| before(b).total_cmp(&before(a)));
    let row = |row: &&Balance| {
        let [before, after] =
            [row.smd_before, row.smd_after].map(|smd| Vec::from_iter(smd.map(f64::abs)));
        Row::Entry {
            name: row.term.clone(),
            marks: vec![
                marks("", GREY, Stroke::Faint, &[&before[..], &after].concat()),
                marks("before weighting", RED, Stroke::Rings, &before),
                marks("after weighting", BLUE, Stroke::Dots, &after),
            ],
            cells: Vec::new(),
        }
    };
    let plot = RowPlot {
        axis_title: "absolute standardised mean difference",
        scale: Scale::Linear,
        references: vec![
            RowPlot::origin(0.0),
            marks("", GREY, Stroke::Dashed, &[NEGLIGIBLE]),
        ],
        columns: Vec::new(),
        rows: sorted.iter().take(SHOWN).map(row).collect(),
    };
    let mut caption =
        format!("A difference below {NEGLIGIBLE}, the dashed line, is usually taken as balanced.");
    if balance.len() > SHOWN {
        caption += &format!(" Only the {SHOWN} covariates that differed most are drawn.");
    }
    (!balance.is_empty()).then(|| {
        Figure::new(
            "balance",
            "Balance of the covariates",
            &caption,
            &plot.draw(),
        )
    })
}
