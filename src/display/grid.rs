//! The tables of a grid's state, each with its header first.

use super::{Rows, headed, row, shown};
use dnewton_model::analyses::{BranchFlow, GridTables, RemovedMeter};

const BRANCHES_SHOWN: usize = 5;

pub(super) fn removed_meters(grid: &GridTables) -> Rows {
    let line = |removed: &RemovedMeter| {
        row([
            &removed.meter,
            &removed.area,
            &format!("{:.2}", removed.standardised),
        ])
    };
    headed(
        row(["meters removed, in this order", "area", "standardised"]),
        grid.removed_meters.iter().map(line),
    )
}

/// Only branches that have a rating.
pub(super) fn loaded_branches(grid: &GridTables) -> Rows {
    let rated = grid
        .branches
        .iter()
        .filter_map(|branch| Some((branch.loading?, branch)));
    let mut rated: Vec<(f64, &BranchFlow)> = rated.collect();
    rated.sort_by(|a, b| b.0.total_cmp(&a.0));
    let line = |&(loading, branch): &(f64, &BranchFlow)| {
        row([
            &branch.branch.to_string(),
            &branch.from.to_string(),
            &branch.to.to_string(),
            &shown(branch.p_from, 5),
            &shown(branch.q_from, 5),
            &format!("{loading:.1}%"),
        ])
    };
    headed(
        row([
            "most loaded branches",
            "from",
            "to",
            "MW",
            "MVAr",
            "loading",
        ]),
        rated.iter().take(BRANCHES_SHOWN).map(line),
    )
}
