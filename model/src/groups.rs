//! `by`: one problem for each value of some columns, solved side by side in the same messages.

use crate::findings::Answer;
use crate::kinds::{Fit, Surveyed};
use crate::recipe::{Resumption, Run};
use crate::{Error, Problem, Result, Site, Survey, Totals, columns, site, summary};
use dnewton_solver::Status;
use dnewton_solver::outcome::{Estimate, Progress, Verdict};
use dnewton_table::names::list;
use dnewton_table::{Level, Row, Table};
use serde::{Deserialize, Serialize};

const MAX_GROUPS: usize = 1_000_000;
/// The numbers in one message of a batch, roughly. Small batches stay in the processor's caches.
const BATCH_NUMBERS: usize = 1 << 14;
const LARGEST_BATCH: usize = 512;
/// An external program is started once for each group of a batch.
const FOREIGN_BATCH: usize = 4;

pub(crate) fn by_columns(table: &Table, by: &[String]) -> Result<Vec<usize>> {
    columns::require_all(table, by.iter().map(String::as_str))
}

/// `None` if one of the cells is missing.
pub(crate) fn label(row: Row, columns: &[usize]) -> Option<Vec<Level>> {
    columns.iter().map(|&column| row.level(column)).collect()
}

/// The table's groups, ascending.
pub(crate) fn labels(table: &Table, by: &[String]) -> Result<Vec<Vec<Level>>> {
    let columns = by_columns(table, by)?;
    Ok(sorted(table.rows().filter_map(|row| label(row, &columns)).collect()))
}

fn sorted(mut labels: Vec<Vec<Level>>) -> Vec<Vec<Level>> {
    labels.dedup();
    labels.sort();
    labels.dedup();
    labels
}

pub(crate) fn survey(site: &Site, table: &Table, survey: &mut Survey) -> Result<()> {
    let by = site.problem.by();
    if by.is_empty() || site.problem.traits.is_series {
        return Ok(());
    }
    survey.groups = labels(table, by)?;
    if site.problem.is_masked() {
        // A site with no usable row in a group does not help to hide the others' sums.
        let groups = split(table.clone(), by, &survey.groups)?;
        let is_empty =
            |rows: &Table| site.problem.model.survey(site, Some(rows)).is_ok_and(|own| !own.has_rows);
        let empty = survey.groups.iter().zip(&groups).filter(|(_, rows)| is_empty(rows));
        survey.empty_groups = empty.map(|(label, _)| label.clone()).collect();
    }
    let columns = by_columns(table, by)?;
    let is_unlabelled =
        |row: &Row| columns.iter().any(|&column| row.cell(column) == dnewton_table::Cell::Missing);
    if let unlabelled @ 1.. = table.rows().filter(is_unlabelled).count() {
        survey.notices.push(format!(
            "{} rows belong to no group, because their {} is missing",
            site.count_of(unlabelled),
            list(by)
        ));
    }
    Ok(())
}

pub(crate) fn unite(sites: &[Surveyed]) -> Result<Vec<Vec<Level>>> {
    let mut lists: Vec<&Vec<Vec<Level>>> = sites.iter().map(|site| &site.1.groups).collect();
    lists.dedup();
    let labels = sorted(lists.into_iter().flatten().cloned().collect());
    match labels.len() {
        0..=MAX_GROUPS => Ok(labels),
        count => Err(Error::new(format!("`by` gives {count} groups, and the limit is {MAX_GROUPS}"))
            .remedy("split the run")),
    }
}

/// The one of all ascending `labels` that the fewest sites have, and how many those are.
pub(crate) fn rarest<'a>(sites: &[Surveyed], labels: &'a [Vec<Level>]) -> Option<(&'a [Level], usize)> {
    let mut holders = vec![0; labels.len()];
    for (_, survey) in sites {
        let mut own = survey.groups.iter().peekable();
        for (label, holders) in labels.iter().zip(&mut holders) {
            *holders += usize::from(
                own.next_if_eq(&label).is_some() && survey.empty_groups.binary_search(label).is_err(),
            );
        }
    }
    labels.iter().map(Vec::as_slice).zip(holders).min_by_key(|(_, holders)| *holders)
}

/// One table for each of the ascending `labels`.
pub(crate) fn split(table: Table, by: &[String], labels: &[Vec<Level>]) -> Result<Vec<Table>> {
    let columns = by_columns(&table, by)?;
    let mut last = 0;
    Ok(table.deal(labels.len(), |row| {
        let label = label(row, &columns)?;
        // Rows tend to come in the order of their groups.
        last = (last..last + 2)
            .find(|&near| labels.get(near) == Some(&label))
            .or_else(|| labels.binary_search(&label).ok())?;
        Some(last)
    }))
}

/// How many of a run's problems are done.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub done: usize,
    failed: usize,
    remarked: usize,
    first_failure: Option<(Status, String)>,
    residual: f64,
}

impl Tally {
    pub fn count(&mut self, estimate: &Estimate, residual: f64) {
        self.done += 1;
        if estimate.status == Status::Converged {
            self.remarked += usize::from(!estimate.message.is_empty());
            self.residual = self.residual.max(residual);
            return;
        }
        self.failed += 1;
        let which = estimate.labels.iter().cloned().chain(estimate.time.map(|time| time.to_string()));
        self.first_failure
            .get_or_insert_with(|| (estimate.status, format!("{}: {}", list(which), estimate.message)));
    }

    /// `what` is the plural for the problems.
    pub fn answer(self, what: &str) -> Answer {
        let Self { done, failed, remarked, .. } = self;
        let (status, message) = match self.first_failure {
            None if done == 0 => (
                Status::Stalled,
                format!(
                    "there are no {what} with enough readings: check `by`, that times are in seconds, \
                     and that more anchors than dimensions are heard"
                ),
            ),
            None => (Status::Converged, format!("all {done} {what} converged")),
            Some((status, first)) => {
                (status, format!("{failed} of {done} {what} have no solution. The first is {first}"))
            }
        };
        let mut answer = Answer::bare(
            Verdict { status, message, progress: Progress { residual: self.residual, ..Progress::START } },
            Vec::new(),
        );
        answer.findings.notices.extend((remarked > 0).then(|| {
            format!("{remarked} of the {what} have a note, in the `message` column of estimates.csv")
        }));
        answer
    }
}

/// The groups that are solved together.
pub(crate) fn batch_len(problem: &Problem, dimension: usize) -> usize {
    if problem.traits.is_foreign {
        FOREIGN_BATCH
    } else {
        (BATCH_NUMBERS / (dimension.pow(2) + 4)).clamp(1, LARGEST_BATCH)
    }
}

pub(crate) async fn side_by_side<'a>(
    fit: &'a (impl Fit + ?Sized),
    run: Run<'a>,
    groups: Vec<Table>,
) -> Result<Vec<Answer>> {
    let solve = |rows, steps| fit.solve(Run { steps, ..run.clone() }, Some(rows));
    run.steps.side_by_side(groups, solve).await.into_iter().collect()
}

pub(crate) async fn solve(fit: &dyn Fit, run: Run<'_>, rows: Option<Table>) -> Result<Answer> {
    let (problem, labels) = (&run.site.problem, &run.agreed.groups);
    // After a loss the groups may be others, so the survivors begin again.
    let mut tally: Tally = serde_json::from_slice(run.carried).unwrap_or_default();
    let mut tables =
        split(rows.ok_or_else(site::no_table)?, problem.by(), labels)?.into_iter().skip(tally.done);
    let batch = batch_len(problem, run.shape.dimension());
    let fresh = Resumption::default();
    let run = Run { resumption: &fresh, ..run };
    while tally.done < labels.len() {
        let first = tally.done;
        let answers = fit.solve_groups(run.clone(), tables.by_ref().take(batch).collect()).await?;
        let mut estimates = Vec::new();
        for (Answer { verdict, x, findings }, label) in answers.into_iter().zip(&labels[first..]) {
            let is_converged = verdict.status == Status::Converged;
            let estimate = Estimate {
                commit: first as i64,
                labels: label.iter().map(|level| level.as_str().to_owned()).collect(),
                time: None,
                status: verdict.status,
                x: if is_converged { x } else { Vec::new() },
                std_err: summary::errors(problem, &findings, Totals::default())
                    .map(|errors| errors.std_err)
                    .unwrap_or_default(),
                message: if is_converged { findings.notices.join(". ") } else { verdict.message },
            };
            tally.count(&estimate, verdict.progress.residual);
            estimates.push(estimate);
        }
        run.steps.commit(serde_json::to_vec(&tally).unwrap_or_default(), estimates).await;
    }
    Ok(tally.answer("groups"))
}
