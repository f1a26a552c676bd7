//! Follows a run: keeps its folder, shows its progress, and prints its result.

use super::{figure, say, say_json, summary, warn};
use dnewton_coordinator::agreement::Agreement;
use dnewton_coordinator::folder::Folder;
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::result::RunResult;
use dnewton_coordinator::server::Watcher;
use dnewton_model::EstimateColumns;
use dnewton_proto::event::{Event, Kind};
use dnewton_solver::Status;
use dnewton_solver::commit::{Commit, Estimate, Gap, Position};
use dnewton_solver::outcome::Progress;
use indicatif::{ProgressBar, ProgressStyle};
use std::io::IsTerminal;
use std::time::{Duration, Instant};

const BAR_STEPS: u64 = 1000;
const ESTIMATES_SHOWN: usize = 12;

pub struct Follower {
    folder: Option<Folder>,
    has_told_resumption: bool,
    is_track: bool,
    prints_json: bool,
    logs_json: bool,
    bar: Option<ProgressBar>,
    /// The furthest round that any node has logged.
    latest: Option<Event>,
    tolerance: f64,
    predicted: Option<u64>,
    /// The first round seen and its time, since a resumed run does not begin at 0.
    first: Option<(u64, Instant)>,
    next_line: Duration,
    /// For a run with many answers: their columns, the first few, and their count.
    columns: Option<EstimateColumns>,
    first_estimates: Vec<Estimate>,
    position: Option<Position>,
}

impl Follower {
    pub fn new(plan: &Plan, folder: Option<Folder>, prints_json: bool, logs_json: bool) -> Self {
        Self {
            folder,
            has_told_resumption: false,
            is_track: plan.scenario.problem.is_track(),
            prints_json,
            logs_json,
            bar: None,
            latest: None,
            tolerance: plan.scenario.method.tolerance,
            predicted: None,
            first: None,
            next_line: Duration::ZERO,
            columns: None,
            first_estimates: Vec::new(),
            position: None,
        }
    }

    fn estimates(&self) -> u64 {
        self.position.map_or(0, |position| position.rows)
    }

    fn estimates_text(&self, result: &RunResult) -> String {
        let Some(columns) = self
            .columns
            .as_ref()
            .filter(|_| !self.first_estimates.is_empty())
        else {
            return String::new();
        };
        let table = super::table(&summary::first_estimates(columns, &self.first_estimates));
        if !result.missing_estimates.is_empty() {
            return table;
        }
        let keeper = if self.folder.is_some() {
            "estimates.csv has"
        } else {
            "`--out DIR` would keep"
        };
        format!(
            "{table}\n{keeper} all {}, with their standard errors",
            self.estimates()
        )
    }

    /// Returns the exit code.
    pub fn finish(self, result: &RunResult) -> u8 {
        let many = self.estimates_text(result);
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
        let written = self.folder.map_or(Ok(()), |folder| folder.finish(result));
        if result.status >= Status::Failed && !self.logs_json {
            warn(format_args!(
                "{}: {}",
                if result.status == Status::Failed {
                    "error"
                } else {
                    "interrupted"
                },
                result.message
            ));
        }
        if self.prints_json {
            say_json(result);
        } else if result.status < Status::Failed {
            say(summary::text(result, many));
        }
        written.map_or_else(
            |message| {
                warn(format_args!("error: {message}"));
                result.exit_code.max(2)
            },
            |()| result.exit_code,
        )
    }

    fn above_bar(&self, print: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }

    /// The rounds still to come: the prediction at first, and later the pace of the residual.
    fn rounds_left(
        &self,
        Progress {
            round, residual, ..
        }: Progress,
    ) -> Option<f64> {
        let by_plan = self.predicted?.saturating_sub(round) as f64;
        if self.tolerance == 0.0 || residual > 1e-2 {
            return Some(by_plan).filter(|&left| left > 0.0);
        }
        Some(
            ((self.tolerance / residual).ln() / self.tolerance.ln()).clamp(0.0, 1.0)
                * self.predicted? as f64,
        )
    }
}

impl Watcher for Follower {
    fn claim(&mut self, resumed: Option<u64>) {
        self.folder
            .iter_mut()
            .for_each(|folder| folder.claim(resumed));
        // Until `begin` there are no columns, and after it every agent is in the run.
        if resumed.is_some()
            && self.columns.is_none()
            && !std::mem::replace(&mut self.has_told_resumption, true)
        {
            self.event(
                &Event::saying(Kind::Notice, "the agents are resuming an earlier run"),
                true,
            );
        }
    }

    fn begin(&mut self, plan: &Plan, agreement: &Agreement) {
        self.folder
            .iter_mut()
            .for_each(|folder| folder.begin(agreement));
        self.predicted = agreement.whole_run.and_then(|whole| whole.rounds);
        self.latest = None;
        self.first = None;
        self.columns = Some(plan.scenario.problem.estimate_columns(&agreement.agreed));

        for notice in agreement
            .agreed
            .notices
            .iter()
            .cloned()
            .chain(agreement.advice(plan))
        {
            self.event(&Event::saying(Kind::Notice, notice), true);
        }
        if self.bar.is_none() && !self.logs_json && std::io::stderr().is_terminal() {
            let style = ProgressStyle::with_template("{bar:24} {msg}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            self.bar = Some(ProgressBar::new(BAR_STEPS).with_style(style));
        }
    }

    fn event(&mut self, event: &Event, is_own: bool) {
        self.folder.iter_mut().for_each(|folder| folder.log(event));
        let round = |event: &Event| event.progress.map(|progress| progress.round);
        match (event.kind, &event.message) {
            (Kind::Round, _) if round(event) > self.latest.as_ref().and_then(round) => {
                self.first = self
                    .first
                    .or(round(event).map(|round| (round, Instant::now())));
                self.latest = Some(event.clone());
            }
            // A live track's anchors tell of their own troubles.
            _ if !is_own && (event.kind != Kind::Notice || !self.is_track) => {}
            (Kind::Notice, Some(message)) if !self.logs_json => {
                self.above_bar(|| warn(format_args!("note: {message}")))
            }
            (Kind::Finished | Kind::Failed, _) if !self.logs_json => {}
            _ => self.above_bar(|| event.emit()),
        }
    }

    fn commit(&mut self, commit: &Commit) {
        if let (Some(folder), Some(columns)) = (&mut self.folder, &self.columns) {
            folder.estimates.add(columns, commit);
        }
        let Some(addition) = commit.add_to(&mut self.position) else {
            return;
        };
        if addition.replaces {
            self.first_estimates.clear();
        }
        let room = ESTIMATES_SHOWN - self.first_estimates.len();
        self.first_estimates
            .extend(addition.estimates.iter().take(room).cloned());
    }

    fn written(&mut self) -> Option<Position> {
        self.folder
            .as_mut()
            .map_or(self.position, |folder| folder.estimates.synced())
    }

    fn close_estimates(&mut self, end: Option<Position>) -> Vec<Gap> {
        self.folder
            .as_mut()
            .map(|folder| folder.close_estimates(end))
            .unwrap_or_default()
    }

    fn tick(&mut self) {
        if let Some(notice) = self.folder.as_mut().and_then(Folder::flush) {
            self.event(&notice, true);
        }
        let (
            Some(
                latest @ Event {
                    progress: Some(progress),
                    ..
                },
            ),
            Some((first, since)),
        ) = (&self.latest, self.first)
        else {
            return;
        };
        let (left, elapsed) = (self.rounds_left(*progress), since.elapsed());
        let mut line = format!(
            "round {}, residual {:.1e}",
            progress.round, progress.residual
        );
        if self.estimates() > 0 {
            line = format!("{} estimates", self.estimates());
        }
        if let Some(left) = left.filter(|_| progress.round > first && elapsed.as_millis() > 50) {
            line += &format!(
                ", about {} s left",
                figure(
                    (left * elapsed.as_secs_f64() / (progress.round - first) as f64).max(0.1),
                    2
                )
            );
        }
        if let Some(bar) = &self.bar {
            let done = left.map_or(0.0, |left| {
                progress.round as f64 / (progress.round as f64 + left)
            });
            bar.set_position(((done * BAR_STEPS as f64) as u64).max(bar.position()));
            bar.set_message(line);
        } else if elapsed >= self.next_line {
            self.next_line =
                elapsed + elapsed.clamp(Duration::from_secs(1), Duration::from_secs(10));
            if self.logs_json {
                latest.emit()
            } else {
                warn(line)
            }
        }
    }
}
