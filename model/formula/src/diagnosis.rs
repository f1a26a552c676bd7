//! Names the rows that keep a sum of squares from having an answer.

use super::fit::{RowAt, Summed};
use dnewton_interface::findings::{Answer, Findings};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_solver::Status;
use dnewton_solver::algebra::Symmetric;
use dnewton_solver::diagnosis::flat_parameters;
use dnewton_solver::outcome::Ending;
use dnewton_table::names::quote;
use serde::{Deserialize, Serialize};

/// The rows that a message names.
const LISTED: usize = 6;
/// A row counts among the heaviest if its slopes are at least this share of the very heaviest one's.
const HEAVY: f64 = 0.01;

/// A row as other nodes may know it.
#[derive(Serialize, Deserialize)]
struct Culprit {
    node: String,
    line: usize,
    /// How much it is to blame.
    size: f64,
}

/// Whether a dense Gauss–Newton matrix has full rank among the `flat` parameters, once the weights
/// are taken out of it.
pub(super) async fn has_full_rank(run: &Run<'_>, rows: &[RowAt], flat: &[usize]) -> bool {
    let mut matrix = Symmetric::zeros(flat.len());
    for row in rows
        .iter()
        .filter(|row| !row.slopes_vanish && row.weight > 0.0)
    {
        let slopes: Vec<f64> = flat.iter().map(|&k| row.slope_in(k)).collect();
        matrix.add_outer(1.0 / row.squared_length(), &slopes);
    }
    let total = run.steps.sum(matrix.packed().to_vec()).await;
    flat_parameters(&Symmetric::from_packed(flat.len(), &total)).is_none()
}

/// `ending` must be of the same kind at every node. `has_roots` says whether the formula takes any.
pub(super) async fn name_rows(
    run: &Run<'_>,
    summed: Summed,
    has_roots: bool,
    ending: &Ending,
    rows: impl Fn() -> Vec<RowAt>,
    answer: &mut Answer,
) {
    let Summed::Residual(loss, scale) = summed else {
        return;
    };
    let is_level = *ending == Ending::Converged || ending.flat_parameters().is_some();
    if has_roots && is_level && reject_cusps(run, &rows(), answer).await {
        return;
    }
    match ending {
        Ending::NotUnique(flat) if loss != Loss::Squared && run.method.may_diagnose => {
            let is_wild = |row: &&RowAt| {
                loss.at(row.residual, scale).curvature <= 0.0
                    && flat.iter().any(|&k| row.slope_in(k) != 0.0)
            };
            let rows = rows();
            let wild = rows
                .iter()
                .filter(is_wild)
                .map(|row| (row.line, row.residual.abs()));
            let listed = list(run, wild.collect(), 0.0).await;
            let (finding, _) = answer.verdict.message.rsplit_once(". ").unwrap_or_default();
            answer.verdict.message = format!(
                "{finding}. The readings there{listed} disagree by more than `robust_scale`, so any value \
                 between them fits as well. Correct or remove the wrong one, or raise `robust_scale`"
            );
        }
        Ending::IllConditioned if run.method.may_diagnose => {
            let rows = rows();
            let lengths = rows
                .iter()
                .map(|row| (row.line, (row.weight * row.squared_length()).sqrt()));
            let listed = list(run, lengths.collect(), HEAVY).await;
            answer.verdict.message = format!(
                "the data determine every parameter, but a few rows{listed} weigh so much more than the \
                 others that rounding hides those. Give these rows a larger sigma or a smaller weight"
            );
        }
        _ => {}
    }
}

/// A residual that is not 0 has no slope at the root of 0, so no derivative can vouch for such a point.
async fn reject_cusps(run: &Run<'_>, rows: &[RowAt], answer: &mut Answer) -> bool {
    let at_cusps = rows
        .iter()
        .filter(|row| row.is_at_cusp && row.residual != 0.0);
    let at_cusps: Vec<(usize, f64)> = at_cusps.map(|row| (row.line, row.residual.abs())).collect();
    if run.sum_array([f64::from(!at_cusps.is_empty())]).await == [0.0] {
        return false;
    }
    let listed = list(run, at_cusps, 0.0).await;
    answer.verdict.status = Status::Stalled;
    answer.verdict.message = format!("x stays where some rows{listed} take {ROOT_OF_ZERO}");
    answer.findings = Findings {
        objective: answer.findings.objective,
        objective_share: answer.findings.objective_share,
        ..Findings::default()
    };
    true
}

pub(super) const ROOT_OF_ZERO: &str = "the square root of 0, which has no slope. Choose starts that keep what \
     stands under `sqrt` above 0, or add a small number there, as in `sqrt(1e-12 + …)`";

/// All nodes' `own` rows of at least this `share` of the largest size, in brackets. Each comes as its
/// line and its size. Masks and a policy let no row be named.
async fn list(run: &Run<'_>, mut own: Vec<(usize, f64)>, share: f64) -> String {
    let site = run.site;
    own.retain(|_| site.options.thresholds.is_none() && !site.settings.is_masked());
    own.sort_by(|a, b| b.1.total_cmp(&a.1));
    let culprit = |&(line, size): &(usize, f64)| Culprit {
        node: site.options.name.clone(),
        line,
        size,
    };
    let own: Vec<Culprit> = own.iter().take(LISTED + 1).map(culprit).collect();
    let mut all: Vec<Culprit> = run.steps.gather(own).await.into_iter().flatten().collect();
    all.sort_by(|a, b| b.size.total_cmp(&a.size));
    let Some(least) = all.first().map(|largest| share * largest.size) else {
        return String::new();
    };
    all.retain(|row| row.size >= least);
    let more = if all.len() > LISTED { ", and more" } else { "" };
    all.truncate(LISTED);
    all.sort_by_key(|row| row.line);
    let name = |row: &Culprit| format!("line {} at node {}", row.line, quote(&row.node));
    format!(
        " ({}{more})",
        Vec::from_iter(all.iter().map(name)).join(", ")
    )
}
