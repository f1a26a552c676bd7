//! A run's folder: `run.json` and `events.jsonl` as it goes, and `result.json` at its end.

use crate::agreement::Agreement;
use crate::branches;
use crate::durable;
use crate::estimates::{self, EstimatesFile};
use crate::event_log::EventLog;
use crate::parameters;
use crate::plan::Plan;
use crate::result::RunResult;
use crate::tabulation;
use dnewton_model::Summary;
use dnewton_model::{Error, Result};
use dnewton_proto::event::{Event, Kind, run_name};
use dnewton_solver::Status;
use dnewton_solver::commit::{Gap, Position};
use dnewton_solver::graph::spectrum::Lambda2;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

pub const FORMAT: u32 = 1;
pub const DESCRIPTION: &str = "run.json";
pub const EVENTS: &str = "events.jsonl";
pub const RESULT: &str = "result.json";
/// Where a converged run's files go when another takes their place.
const PREVIOUS: &str = "previous";

/// `run.json`: what a report needs besides events and result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub format: u32,
    /// When the run began, in UTC.
    #[serde(default)]
    pub date: Option<String>,
    /// The scenario's `[problem]`.
    #[serde(default)]
    pub problem: serde_json::Value,
    pub kind: String,
    pub algorithm: String,
    pub step: String,
    pub mixing: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub beta: Option<f64>,
    pub tolerance: f64,
    pub nodes: Vec<String>,
    /// `[from, to]` as places in `nodes`.
    pub links: Vec<(usize, usize)>,
    pub diameter: u64,
    pub lambda2: Lambda2,
    pub predicted_rounds: Option<u64>,
    pub predicted_rate: Option<f64>,
    /// For the range kinds, where the whole table was at hand.
    pub anchors: Vec<Anchor>,
    /// For a grid: the area of each bus.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub regions: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Anchor {
    pub node: String,
    pub x: f64,
    pub y: f64,
}

#[derive(Deserialize)]
struct Ended {
    status: Status,
    #[serde(default)]
    table: Option<serde::de::IgnoredAny>,
    #[serde(default)]
    index: Option<serde::de::IgnoredAny>,
    #[serde(default)]
    branches: Option<serde::de::IgnoredAny>,
    #[serde(default)]
    undetermined: Option<serde::de::IgnoredAny>,
    run: Option<String>,
}

/// A folder that this process alone writes in.
pub struct Locked {
    path: PathBuf,
    _lock: File,
}

fn cannot_write(path: &Path, error: io::Error, remedy: &str) -> Error {
    Error::new(format!(
        "cannot write in {}: {error}. {remedy}",
        path.display()
    ))
}

impl Locked {
    pub fn open(path: &Path) -> Result<Self> {
        let unusable = |error| cannot_write(path, error, "Choose another `--out`");
        let handle = fs::create_dir_all(path)
            .and_then(|()| File::open(path))
            .map_err(unusable)?;
        if let Err(fs::TryLockError::WouldBlock) = handle.try_lock() {
            return Err(
                Error::new(format!("another run is writing in {}", path.display()))
                    .remedy("wait for it, or choose another `--out`"),
            );
        }
        let probe = path.join("result.tmp");
        File::create(&probe)
            .and_then(|_| fs::remove_file(&probe))
            .map_err(unusable)?;
        Ok(Self {
            path: path.to_owned(),
            _lock: handle,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The result that the folder holds, if it is of a run that converged in all that its data determine.
    fn converged(&self) -> Option<Ended> {
        let ended: Ended = serde_json::from_slice(&fs::read(self.path.join(RESULT)).ok()?).ok()?;
        (ended.status == Status::Converged || ended.undetermined.is_some()).then_some(ended)
    }

    /// An earlier `converged` must not pass for this run's, and must not be lost.
    pub fn set_converged_aside(&self) -> io::Result<()> {
        let Some(ended) = self.converged() else {
            return Ok(());
        };
        // A file of that name is the user's own, unless the result has a table.
        let table = ended.table.map(|_| tabulation::FILE);
        let parameters = ended.index.map(|_| parameters::FILE);
        let previous = self.path.join(PREVIOUS);
        fs::create_dir_all(&previous)?;
        estimates::set_aside(&previous)?;
        for name in [
            DESCRIPTION,
            EVENTS,
            estimates::FILE,
            estimates::ORIGIN,
            "report.html",
            "summary.txt",
        ]
        .into_iter()
        .chain(table)
        .chain(parameters)
        .chain(ended.branches.map(|_| branches::FILE))
        .chain([RESULT])
        {
            let _ = fs::remove_file(previous.join(name));
            if self.path.join(name).exists() {
                fs::rename(self.path.join(name), previous.join(name))?;
            }
        }
        Ok(())
    }

    /// Whole or not at all, and on the disk before it returns.
    pub fn write(&self, name: &str, content: &[u8]) -> io::Result<()> {
        durable::replace(&self.path, name, content)
    }

    pub fn write_json(&self, name: &str, value: &impl Serialize) -> io::Result<()> {
        let mut text = serde_json::to_vec(value)?;
        text.push(b'\n');
        self.write(name, &text)
    }

    /// It comes before the result, which vouches for it.
    pub fn write_table(&self, summary: &Summary) -> io::Result<()> {
        match &summary.analyses.table {
            Some(table) => self.write(tabulation::FILE, &tabulation::encode(table)?),
            None => Ok(()),
        }
    }

    /// The same for indexed parameters, of a run that has estimates.
    pub fn write_parameters(
        &self,
        status: Status,
        names: &[String],
        x: &[f64],
        summary: &Summary,
    ) -> io::Result<()> {
        let Some(index) = summary
            .index
            .as_ref()
            .filter(|_| summary.has_estimates(status) && !x.is_empty())
        else {
            return Ok(());
        };
        if let flows @ [_, ..] = &summary.analyses.grid.branches[..] {
            self.write(branches::FILE, &branches::encode(flows)?)?;
        }
        self.write(
            parameters::FILE,
            &parameters::encode(index, names, x, summary)?,
        )
    }

    /// For a run that never began. An unfinished one keeps its log, to go on with.
    pub fn refuse(&self, result: &RunResult) -> io::Result<()> {
        self.set_converged_aside()?;
        self.write_json(RESULT, result)
    }

    pub fn incomplete(&self, error: io::Error) -> Error {
        cannot_write(&self.path, error, "Its files are incomplete")
    }
}

/// Tells once that a folder cannot be written, and once that it can again.
#[derive(Default)]
pub struct Outage(bool);

impl Outage {
    /// The notice that is due after an attempt to write.
    pub fn notice(&mut self, folder: &Path, error: Option<&io::Error>) -> Option<Event> {
        let folder = folder.display();
        let message = match (std::mem::replace(&mut self.0, error.is_some()), error) {
            (false, Some(error)) => format!(
                "cannot write in {folder}: {error}. Make room there. The run goes on, and holds its rows in memory meanwhile"
            ),
            (true, None) => format!("{folder} can be written again, and has caught up"),
            _ => return None,
        };
        Some(Event::saying(Kind::Notice, message))
    }
}

/// What a run makes of the files that it finds.
#[derive(Clone, Copy, PartialEq)]
enum Claim {
    /// It begins its own log, and moves earlier rows aside.
    New,
    /// It adds to them.
    Resumed,
    /// It gives its result again, which stays in place unless it now ends otherwise.
    Repeat,
}

pub struct Folder {
    locked: Locked,
    description: Description,
    is_described: bool,
    /// An anchor that was started afresh may come before those that are still in that track.
    may_hold_running_track: bool,
    /// `None` until the agents have shown it.
    claim: Option<Claim>,
    events: EventLog,
    pub estimates: EstimatesFile,
    outage: Outage,
    /// The first error in closing the folder.
    error: Option<io::Error>,
}

impl Folder {
    pub fn new(locked: Locked, plan: &Plan, anchors: Vec<Anchor>) -> Self {
        let Plan {
            scenario,
            names,
            network,
            ..
        } = plan;
        let regions = scenario.problem.settings.traits.regions.iter();
        let regions = regions.flat_map(|regions| {
            let members = regions.of_values.iter();
            members
                .map(|(value, &region)| (value.as_str().to_owned(), regions.names[region].clone()))
        });
        let description = Description {
            format: FORMAT,
            date: Some(dnewton_proto::clock::timestamp()),
            problem: scenario.problem.to_json(),
            kind: scenario.problem.kind.to_owned(),
            algorithm: scenario.method.algorithm.name.to_owned(),
            step: scenario.step_name(),
            mixing: scenario.method.mixing.name().to_owned(),
            beta: scenario.method.beta,
            tolerance: scenario.method.tolerance,
            nodes: names.clone(),
            links: network.graph.links().collect(),
            diameter: network.diameter,
            lambda2: network.spectrum.lambda2,
            predicted_rounds: None,
            predicted_rate: None,
            anchors,
            regions: regions.collect(),
        };
        Self {
            estimates: EstimatesFile::new(locked.path()),
            may_hold_running_track: scenario.problem.is_track()
                && locked.path.join(estimates::FILE).exists()
                && locked.converged().is_none(),
            locked,
            description,
            events: EventLog::default(),
            claim: None,
            is_described: false,
            outage: Outage::default(),
            error: None,
        }
    }

    fn attempt(&mut self, write: impl FnOnce(&mut Self) -> io::Result<()>) {
        if let Err(error) = write(self) {
            self.error.get_or_insert(error);
        }
    }

    /// An agent has come, which is new or in the run of this id.
    pub fn claim(&mut self, resumed: Option<u64>) {
        let converged = || self.locked.converged().and_then(|ended| ended.run);
        let claim = match resumed {
            _ if self.claim.is_some() => return,
            None if self.may_hold_running_track => return,
            None => Claim::New,
            Some(run) if converged() == Some(run_name(run)) => Claim::Repeat,
            Some(_) => Claim::Resumed,
        };
        self.claim = Some(claim);
        // The next flush tries again, and reports a failure.
        let _ = self.catch_up();
    }

    /// For each epoch.
    pub fn begin(&mut self, agreement: &Agreement) {
        self.claim.get_or_insert(Claim::New);
        self.description.mixing = agreement.method.mixing.name().to_owned();
        self.description.predicted_rounds = agreement.prediction.rounds;
        self.description.predicted_rate = agreement.whole_run.and_then(|whole| whole.rate);
        self.is_described = false;
        let _ = self.catch_up();
    }

    /// Writes whatever is due, apart from the estimates.
    fn catch_up(&mut self) -> io::Result<()> {
        let Some(claim) = self.claim else {
            return Ok(());
        };
        if !self.events.is_open() {
            self.take_over(claim)?;
        }
        if !self.is_described {
            self.locked.write_json(DESCRIPTION, &self.description)?;
            self.is_described = true;
        }
        self.events.flush()
    }

    fn take_over(&mut self, claim: Claim) -> io::Result<()> {
        let path = |name: &str| self.locked.path.join(name);
        if claim != Claim::Repeat {
            self.locked.set_converged_aside()?;
            let _ = fs::remove_file(path(RESULT));
        }
        if claim == Claim::New {
            self.estimates.set_aside()?;
            for stale in [EVENTS, "report.html"] {
                let _ = fs::remove_file(path(stale));
            }
        }
        self.events.open(&path(EVENTS))
    }

    pub fn log(&mut self, event: &Event) {
        self.events.push(event);
    }

    /// Returns the rows that `estimates.csv` lacks of a table that goes up to `end`.
    pub fn close_estimates(&mut self, end: Option<Position>) -> Vec<Gap> {
        let (gaps, error) = self.estimates.close(end);
        self.error = self.error.take().or(error);
        gaps
    }

    /// Returns a notice when writing has begun to fail, or works again.
    pub fn flush(&mut self) -> Option<Event> {
        let logged = self.catch_up();
        let error = self.estimates.retry().err().or(logged.as_ref().err());
        self.outage.notice(&self.locked.path, error)
    }

    /// An error if any file is left incomplete.
    pub fn finish(mut self, result: &RunResult) -> Result<()> {
        if self.claim != Some(Claim::Repeat) || !result.summary.has_estimates(result.status) {
            self.attempt(|folder| folder.locked.set_converged_aside());
        }
        // A run that never began leaves an unfinished one's log and rows as they are.
        if !self.locked.path.join(DESCRIPTION).exists() {
            self.claim.get_or_insert(Claim::New);
        }
        self.attempt(|folder| folder.catch_up().and_then(|()| folder.events.sync()));
        self.attempt(|folder| folder.locked.write_table(&result.summary));
        self.attempt(|folder| {
            folder
                .locked
                .write_parameters(result.status, &result.names, &result.x, &result.summary)
        });
        self.attempt(|folder| folder.locked.write_json(RESULT, result));
        self.error
            .map_or(Ok(()), |error| Err(self.locked.incomplete(error)))
    }
}
