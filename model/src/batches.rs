//! The recipe for `by`: the groups are solved in batches, each of which shares its messages.

use crate::Result;
use dnewton_interface::findings::Answer;
use dnewton_interface::findings::Findings;
use dnewton_interface::inference::Errors;
use dnewton_interface::inference::{self, Inferred, Totals};
use dnewton_interface::kind::Fit;
use dnewton_interface::recipe::{Resumption, Run};
use dnewton_interface::settings::Settings;
use dnewton_interface::survey::Agreed;
use dnewton_interface::tally::Tally;
use dnewton_interface::yields::Yield;
use dnewton_interface::{groups, site};
use dnewton_solver::Status;
use dnewton_solver::commit::{Estimate, Position};
use dnewton_table::{Level, Table};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The numbers in one message of a batch, roughly. Small batches stay in the processor's caches.
pub(super) const BATCH_NUMBERS: usize = 1 << 14;

const LARGEST_BATCH: usize = 512;

/// The groups that are solved together.
pub(crate) fn batch_len(settings: &Settings, dimension: usize) -> usize {
    let largest = settings.traits.largest_batch.unwrap_or(LARGEST_BATCH);
    (BATCH_NUMBERS / (dimension.pow(2) + 4)).clamp(1, largest)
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

    let table = rows.ok_or_else(site::no_table)?;
    let groups = groups::Grouped::new(&table, settings.by(), labels)?;
    let batch = batch_len(settings, run.shape.dimension());
    let fresh = Resumption::default();
    let run = Run {
        resumption: &fresh,
        ..run
    };
    while done.tally.done < labels.len() {
        let answers = fit
            .solve_groups(run.clone(), groups.batch(done.tally.done, batch))
            .await?;
        let mut estimates = Vec::new();
        for (answer, label) in answers.into_iter().zip(&labels[done.tally.done..]) {
            let residual = answer.verdict.progress.residual;
            done.tally.has_fallen_back |= answer.verdict.has_fallen_back;
            let estimate = estimate(&run, answer, label);
            done.tally.count(&estimate, residual);
            estimates.push(estimate);
        }
        let commit = done.position.commit(estimates);
        run.steps.commit(&done, vec![commit]).await;
    }
    Ok(done
        .tally
        .answer("groups", "no row belongs to a group: check `by`"))
}

/// A series' own columns. Or the intervals of a model in R's notation, then its ratios, then the p of
/// each term with several parameters.
pub(crate) fn derived_names(settings: &Settings, agreed: &Agreed) -> Vec<String> {
    if settings.yields == Yield::Series {
        return Vec::from_iter(
            settings
                .traits
                .series_columns
                .iter()
                .map(|&name| name.to_owned()),
        );
    } else if !settings.traits.has_cells {
        return Vec::new();
    }
    let mut names = Vec::new();
    for name in &agreed.names {
        names.extend(["lower_95", "upper_95"].map(|figure| format!("{name}_{figure}")));
    }
    for k in with_ratios(settings, agreed) {
        let figures = ["ratio", "ratio_lower_95", "ratio_upper_95"];
        names.extend(figures.map(|figure| format!("{}_{figure}", agreed.names[k])));
    }
    names.extend(tested_terms(agreed).map(|term| format!("{term}_p")));
    names
}

fn with_ratios(settings: &Settings, agreed: &Agreed) -> Range<usize> {
    settings
        .traits
        .ratio
        .map_or(0..0, |_| agreed.penalised.clone())
}

fn tested_terms(agreed: &Agreed) -> impl Iterator<Item = &String> {
    agreed
        .terms
        .iter()
        .filter(|term| term.1.len() > 1)
        .map(|term| &term.0)
}

/// In the order of [`derived_names`].
fn derive(run: &Run, x: &[f64], findings: &Findings, errors: Option<&Errors>) -> Vec<Option<f64>> {
    let Inferred {
        inference,
        ratios,
        term_tests,
    } = inference::infer(&run.site.settings, run.agreed, x, findings, errors);
    let interval = |k: usize| {
        inference
            .as_ref()
            .map_or([None; 2], |of| [of.lower_95[k], of.upper_95[k]])
    };
    let mut figures: Vec<Option<f64>> = (0..x.len()).flat_map(interval).collect();
    for k in with_ratios(&run.site.settings, run.agreed) {
        figures.extend(
            ratios
                .iter()
                .flat_map(|of| [of.estimate[k], of.lower_95[k], of.upper_95[k]]),
        );
    }
    let p = |term: &String| Some(term_tests.iter().find(|test| test.term == *term)?.test.p);
    figures.extend(tested_terms(run.agreed).map(p));
    figures
}

fn estimate(
    run: &Run,
    Answer {
        verdict,
        x,
        findings,
    }: Answer,
    label: &[Level],
) -> Estimate {
    let is_converged = verdict.status == Status::Converged;
    let settings = &run.site.settings;
    let errors = inference::errors(settings, &findings, Totals::default());
    Estimate {
        derived: if is_converged && settings.traits.has_cells {
            derive(run, &x, &findings, errors.as_ref().ok())
        } else {
            Vec::new()
        },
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
