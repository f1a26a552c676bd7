//! The recipe for `by`: the groups are solved in batches, each of which shares its messages.

use crate::Result;
use crate::interface::findings::Answer;
use crate::interface::inference::{self, Totals};
use crate::interface::kind::Fit;
use crate::interface::recipe::{Resumption, Run};
use crate::interface::settings::Settings;
use crate::interface::tally::Tally;
use crate::interface::{groups, site};
use dnewton_solver::Status;
use dnewton_solver::commit::{Estimate, Position};
use dnewton_table::{Level, Table};
use serde::{Deserialize, Serialize};

/// The numbers in one message of a batch, roughly. Small batches stay in the processor's caches.
pub(super) const BATCH_NUMBERS: usize = 1 << 14;

pub(super) const LARGEST_BATCH: usize = 512;

/// An external program is started once for each group of a batch.
pub(super) const FOREIGN_BATCH: usize = 4;

/// The groups that are solved together.
pub(crate) fn batch_len(settings: &Settings, dimension: usize) -> usize {
    if settings.traits.is_foreign {
        FOREIGN_BATCH
    } else {
        (BATCH_NUMBERS / (dimension.pow(2) + 4)).clamp(1, LARGEST_BATCH)
    }
}

#[derive(Serialize, Deserialize)]
struct Done {
    position: Position,
    tally: Tally,
}

pub(crate) async fn solve(fit: &dyn Fit, run: Run<'_>, rows: Option<Table>) -> Result<Answer> {
    let (settings, labels) = (&run.site.settings, &run.agreed.groups);
    // After a loss the groups may be others, so each epoch has a table of its own.
    let start = run.new_table();
    let carried: Option<Done> = run.steps.read_carried(run.carried).await;
    let mut done = match carried.filter(|done| done.position.table == start.table) {
        Some(done) => done,
        None => {
            let mut done = Done {
                position: start,
                tally: Tally::default(),
            };
            let opening = done.position.commit(Vec::new());
            run.steps.commit(&done, vec![opening]).await;
            done
        }
    };

    let tables = groups::split(rows.ok_or_else(site::no_table)?, settings.by(), labels)?;
    let mut tables = tables.into_iter().skip(done.tally.done);
    let batch = batch_len(settings, run.shape.dimension());
    let fresh = Resumption::default();
    let run = Run {
        resumption: &fresh,
        ..run
    };
    while done.tally.done < labels.len() {
        let answers = fit
            .solve_groups(run.clone(), tables.by_ref().take(batch).collect())
            .await?;
        let mut estimates = Vec::new();
        for (answer, label) in answers.into_iter().zip(&labels[done.tally.done..]) {
            let residual = answer.verdict.progress.residual;
            done.tally.has_fallen_back |= answer.verdict.has_fallen_back;
            let estimate = estimate(settings, answer, label);
            done.tally.count(&estimate, residual);
            estimates.push(estimate);
        }
        let commit = done.position.commit(estimates);
        run.steps.commit(&done, vec![commit]).await;
    }
    Ok(done.tally.answer("groups"))
}

fn estimate(
    settings: &Settings,
    Answer {
        verdict,
        x,
        findings,
    }: Answer,
    label: &[Level],
) -> Estimate {
    let is_converged = verdict.status == Status::Converged;
    let errors = inference::errors(settings, &findings, Totals::default());
    Estimate {
        labels: label
            .iter()
            .map(|level| level.as_str().to_owned())
            .collect(),
        time: None,
        status: verdict.status,
        x: if is_converged { x } else { Vec::new() },
        std_err: errors.map(|errors| errors.std_err).unwrap_or_default(),
        message: if is_converged {
            findings.notices.join(". ")
        } else {
            verdict.message
        },
    }
}
