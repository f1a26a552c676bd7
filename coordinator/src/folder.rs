//! A run's folder: `run.json` and `events.jsonl` as it goes, and `result.json` at its end.

use crate::agreement::Agreement;
use crate::plan::Plan;
use crate::result::RunResult;
use dnewton_proto::event::Event;
use dnewton_solver::graph::spectrum::Lambda2;
use dnewton_solver::method::{Algorithm, Mixing, name_of};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

pub const FORMAT: u32 = 1;
pub const DESCRIPTION: &str = "run.json";
pub const EVENTS: &str = "events.jsonl";
pub const RESULT: &str = "result.json";

/// `run.json`: what a report needs besides events and result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub format: u32,
    pub kind: String,
    pub algorithm: String,
    pub step: String,
    pub mixing: String,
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
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Anchor {
    pub node: String,
    pub x: f64,
    pub y: f64,
}

pub struct Folder {
    path: PathBuf,
    description: Description,
    events: BufWriter<File>,
    /// Lines held back until it is known whether they continue the log that is there.
    held: Option<Vec<u8>>,
    error: Option<io::Error>,
}

impl Folder {
    pub fn open(path: &Path, plan: &Plan, anchors: Vec<Anchor>) -> Result<Self, String> {
        let events = fs::create_dir_all(path)
            .and_then(|()| File::options().create(true).append(true).open(path.join(EVENTS)));
        let events = events.map_err(|error| {
            format!("cannot write in {}: {error}. Choose another `--out`", path.display())
        })?;
        let Plan { scenario, names, network, .. } = plan;
        let description = Description {
            format: FORMAT,
            kind: scenario.kind_name().to_owned(),
            algorithm: name_of(&Algorithm::NAMED, scenario.method.algorithm).to_owned(),
            step: scenario.step_name(),
            mixing: name_of(&Mixing::NAMED, scenario.method.mixing).to_owned(),
            tolerance: scenario.method.tolerance,
            nodes: names.clone(),
            links: network.graph.links().collect(),
            diameter: network.diameter,
            lambda2: network.spectrum.lambda2,
            predicted_rounds: None,
            predicted_rate: None,
            anchors,
        };
        Ok(Self {
            path: path.to_owned(),
            description,
            events: BufWriter::new(events),
            held: Some(Vec::new()),
            error: None,
        })
    }

    fn attempt(&mut self, write: impl FnOnce(&mut Self) -> io::Result<()>) {
        if let Err(error) = write(self) {
            self.error.get_or_insert(error);
        }
    }

    /// Takes the folder over. A resumed run adds to the log, and a new one replaces it.
    pub fn claim(&mut self, is_resumed: bool) {
        let Some(held) = self.held.take() else { return };
        self.attempt(|folder| {
            let _ = fs::remove_file(folder.path.join(RESULT));
            if is_resumed {
                drop_torn_line(&folder.path.join(EVENTS))?;
            } else {
                folder.events.get_ref().set_len(0)?;
            }
            folder.events.write_all(&held)?;
            write_json(&folder.path.join(DESCRIPTION), &folder.description)
        });
    }

    pub fn predict(&mut self, agreement: &Agreement) {
        self.description.predicted_rounds = agreement.prediction.rounds;
        self.description.predicted_rate = agreement.prediction.rate;
        self.attempt(|folder| write_json(&folder.path.join(DESCRIPTION), &folder.description));
    }

    pub fn log(&mut self, event: &Event) {
        self.attempt(|folder| {
            let mut line = serde_json::to_vec(&event.line())?;
            line.push(b'\n');
            match &mut folder.held {
                Some(held) => held.write_all(&line),
                None => folder.events.write_all(&line),
            }
        });
    }

    pub fn flush(&mut self) {
        self.attempt(|folder| folder.events.flush());
    }

    /// The error is the first since the folder was opened.
    pub fn finish(mut self, result: &RunResult) -> Result<(), String> {
        // A run that no agent ever joined leaves an earlier one's files as they are.
        if self.held.is_none() || !self.path.join(DESCRIPTION).exists() {
            self.claim(false);
            self.flush();
            self.attempt(|folder| write_json(&folder.path.join(RESULT), result));
        }
        self.error.map_or(Ok(()), |error| {
            Err(format!("cannot write in {}: {error}. Its files are incomplete", self.path.display()))
        })
    }
}

/// A coordinator that was killed may have left half a line.
fn drop_torn_line(path: &Path) -> io::Result<()> {
    use std::os::unix::fs::FileExt;
    let file = File::options().read(true).write(true).open(path)?;
    let length = file.metadata()?.len();
    let start = length.saturating_sub(1 << 16);
    let mut tail = vec![0; (length - start) as usize];
    file.read_exact_at(&mut tail, start)?;
    file.set_len(start + tail.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end as u64 + 1))
}

fn write_json(path: &Path, value: &impl Serialize) -> io::Result<()> {
    let draft = path.with_extension("tmp");
    let mut text = serde_json::to_vec(value)?;
    text.push(b'\n');
    fs::write(&draft, text)?;
    fs::rename(&draft, path)
}
