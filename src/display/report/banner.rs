//! How far the result can be trusted, below the heading.

use super::buses::{self, ANOTHER_STATE, LOOKS_BAD, Snapshot};
use super::figures::balance::NEGLIGIBLE;
use super::history::History;
use super::markup::{list, paragraph, sentence};
use crate::display::{counted, or_dash, p_value};
use dnewton_coordinator::result::RunResult;
use dnewton_model::analyses::{Analyses, Balance};
use dnewton_solver::Status;
use dnewton_table::names;

#[derive(Clone, Copy)]
enum Standing {
    Sound,
    Warned,
    Unfinished,
    Unsolved,
}

pub(super) struct Banner {
    standing: Standing,
    status: String,
    warnings: Vec<String>,
    message: String,
}

impl Banner {
    pub fn of(history: &History) -> Self {
        let Some(result) = &history.result else {
            return Self::unfinished(history);
        };
        let mut warnings = of_run(history, result);
        warnings.extend(of_study(&result.summary.analyses));
        warnings.extend(of_meters(result));
        warnings.extend(of_snapshots(&buses::snapshots(history)));
        let (standing, words) = match result.status {
            Status::Converged if warnings.is_empty() => (Standing::Sound, "Converged".to_owned()),
            Status::Converged => {
                let count = counted(warnings.len(), ["warning", "warnings"]);
                (Standing::Warned, format!("Converged, with {count}"))
            }
            status if result.summary.has_estimates(status) => {
                (Standing::Warned, format!("Estimated in part ({status})"))
            }
            Status::Failed => (Standing::Unsolved, "The run failed".to_owned()),
            Status::Interrupted => (Standing::Unfinished, "The run was interrupted".to_owned()),
            status if history.estimates.is_some() => (
                Standing::Unsolved,
                format!("Not all estimates were found ({status})"),
            ),
            status => (
                Standing::Unsolved,
                format!("No solution was found ({status})"),
            ),
        };
        Self {
            standing,
            status: words,
            warnings,
            message: sentence(&result.message),
        }
    }

    fn unfinished(history: &History) -> Self {
        let rounds = history.nodes.iter().flat_map(|node| node.rounds.keys());
        Self {
            standing: Standing::Unfinished,
            status: "There is no result yet".to_owned(),
            warnings: Vec::new(),
            message: format!(
                "The run is still going, or its coordinator was killed. Last logged round: {}",
                or_dash(rounds.max())
            ),
        }
    }

    pub fn html(&self) -> String {
        let class = match self.standing {
            Standing::Sound => "sound",
            Standing::Warned => "warned",
            Standing::Unfinished => "unfinished",
            Standing::Unsolved => "unsolved",
        };
        format!(
            "<div class=\"banner {class}\"><p class=\"status\">{}</p>\n{}{}</div>\n",
            self.status,
            list(&self.warnings),
            paragraph(&self.message)
        )
    }
}

fn of_run(history: &History, result: &RunResult) -> Vec<String> {
    let (summary, mut warnings) = (&result.summary, Vec::new());
    if !result.left_out.is_empty() {
        let nodes = names::list(&result.left_out);
        warnings.push(format!("Lost, and left out of the result: {nodes}."));
    }
    let unobservable = buses::unobservable(history);
    if !unobservable.is_empty() {
        let buses = names::list(unobservable);
        warnings.push(format!("Unobservable buses: {buses}."));
    } else if let Some(undetermined) = &summary.undetermined {
        let parameters = names::list(undetermined);
        warnings.push(format!("The data do not determine {parameters}."));
    }
    if !summary.located.alternatives.is_empty() {
        warnings.push("Another position fits the readings about as well.".to_owned());
    }
    if let Some(test) = summary.analyses.chi_square.filter(|test| test.fails()) {
        let p = p_value(Some(test.p));
        warnings.push(format!("The fit fails the χ² test (p {p})."));
    }
    warnings
}

fn of_study(analyses: &Analyses) -> Vec<String> {
    let mut warnings = Vec::new();
    // The last test is the global one.
    let hazards = analyses.proportional_hazards.last();
    if let Some(global) = hazards.filter(|global| global.test.fails()) {
        let p = p_value(Some(global.test.p));
        warnings.push(format!(
            "The model fails the test of proportional hazards (p {p})."
        ));
    }
    let is_unbalanced = |row: &&Balance| row.smd_after.is_some_and(|smd| smd.abs() > NEGLIGIBLE);
    let unbalanced = Vec::from_iter(analyses.balance.iter().filter(is_unbalanced));
    if !unbalanced.is_empty() {
        warnings.push(format!(
            "After weighting, the standardised difference is still above {NEGLIGIBLE} for {}.",
            names::list(unbalanced.iter().map(|row| &row.term))
        ));
    }
    warnings
}

fn of_meters(result: &RunResult) -> Vec<String> {
    let mut warnings = Vec::new();
    let removed = &result.summary.analyses.grid.removed_meters;
    if !removed.is_empty() {
        let meters = names::list(removed.iter().map(|removed| &removed.meter));
        warnings.push(format!("Meters removed as bad: {meters}."));
    }
    if let Some(meter) = buses::bad_meter(&result.summary) {
        warnings.push(format!("Meter {} {LOOKS_BAD}.", names::quote(meter)));
    } else if result.message.contains(LOOKS_BAD) {
        // A site with a policy lists no residual.
        warnings.push(format!("A meter {LOOKS_BAD}."));
    }
    if result.message.contains(ANOTHER_STATE) {
        warnings.push("Another state may fit the meters as well.".to_owned());
    }
    warnings
}

fn of_snapshots(snapshots: &[Snapshot]) -> Vec<String> {
    let warning = |what: &str, applies: fn(&Snapshot) -> bool| {
        let count = snapshots.iter().filter(|&one| applies(one)).count();
        (count > 0).then(|| format!("{what} in {count} of the {} snapshots.", snapshots.len()))
    };
    let warnings = [
        warning("The fit fails the χ² test", |one| one.fails_test()),
        warning("A meter looks bad or was removed", |one| one.has_bad_meter),
        warning("Another state may fit as well", |one| one.is_ambiguous),
        warning("Some buses have no estimate", |one| one.has_gaps),
    ];
    warnings.into_iter().flatten().collect()
}
