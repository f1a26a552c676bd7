//! Reads a run's folder into what happened at each node.

use super::sheet::Sheet;
use dnewton_coordinator::folder::{self, DESCRIPTION, Description, EVENTS, RESULT};
use dnewton_coordinator::result::{self, RunResult};
use dnewton_coordinator::{estimates, parameters};
use dnewton_proto::event::{LOG_FORMAT, Line};
use dnewton_table::{Error, Result};
use serde::de::DeserializeOwned;
use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, ErrorKind};
use std::path::Path;
use std::time::SystemTime;

const FAULTS: &[&str] = &[
    "link-down",
    "link-up",
    "refused",
    "restarted",
    "resumed",
    "node-lost",
    "node-joined",
    "failed",
    "events-dropped",
    "notice",
];

#[derive(Default)]
pub struct Node {
    /// By round: residual and step. A replayed round replaces its twin.
    pub rounds: BTreeMap<u64, (f64, f64)>,
    pub bytes: u64,
    /// Seconds that it waited for others, and that others waited for it.
    pub waited: f64,
    pub awaited: f64,
}

pub struct Fault {
    pub seconds: f64,
    pub line: Line,
}

pub struct History {
    pub description: Description,
    /// `None` for a run that is unfinished.
    pub result: Option<RunResult>,
    /// In the order of `description.nodes`.
    pub nodes: Vec<Node>,
    pub faults: Vec<Fault>,
    pub unreadable_lines: usize,
    /// `estimates.csv`, of a run that has many answers.
    pub estimates: Option<Sheet>,
    /// `parameters.csv`, of a result that has indexed parameters.
    pub parameters: Option<Sheet>,
}

fn later_release(path: &Path) -> Error {
    Error::new(format!(
        "{} is from a later release: upgrade dnewton",
        path.display()
    ))
}

pub fn read_json<T: DeserializeOwned>(path: &Path, format: u32) -> Result<Option<T>> {
    if !path.exists() {
        return Ok(None);
    }
    let damaged = |error| {
        Error::new(format!(
            "{} is damaged: {error}. Restore it, or run the scenario again",
            path.display()
        ))
    };
    let value: serde_json::Value =
        serde_json::from_str(&dnewton_table::text::Text::read(path)?.content).map_err(damaged)?;
    if value["format"].as_u64() > Some(format.into()) {
        return Err(later_release(path));
    }
    serde_json::from_value(value).map(Some).map_err(damaged)
}

impl History {
    pub fn read(folder: &Path) -> Result<Self> {
        if folder.join("summary.txt").exists() && !folder.join(DESCRIPTION).exists() {
            return Err(Error::new(format!(
                "{} is a site's own folder, with no log to draw",
                folder.display()
            ))
            .remedy("read its summary.txt, or give the coordinator's `--out` folder"));
        }
        let mut result: Option<RunResult> = read_json(&folder.join(RESULT), result::FORMAT)?;
        if let Some(result) = &mut result {
            result.summary.analyses.upgrade(&result.notices);
        }
        let no_run = || {
            if let Some(result) = &result {
                return Error::new(format!(
                    "the run in {} never began: {}",
                    folder.display(),
                    result.message
                ));
            }
            Error::new(format!(
                "{} holds no {DESCRIPTION}: give the `--out` folder of a run that has begun",
                folder.display()
            ))
        };
        let mut description: Description =
            read_json(&folder.join(DESCRIPTION), folder::FORMAT)?.ok_or_else(no_run)?;
        let count = description.nodes.len();
        description.links.retain(|&(from, to)| from.max(to) < count);
        let nodes = description.nodes.iter().map(|_| Node::default()).collect();
        let mut history = Self {
            description,
            result,
            nodes,
            faults: Vec::new(),
            unreadable_lines: 0,
            estimates: None,
            parameters: None,
        };
        history.estimates = Sheet::read(folder, estimates::FILE, history.by());
        let result = history.result.as_ref();
        let solved = result.filter(|result| result.summary.has_estimates(result.status));
        history.parameters = solved
            .and_then(|result| result.summary.index.clone())
            .and_then(|index| Sheet::read(folder, parameters::FILE, vec![index]));
        history.read_events(&folder.join(EVENTS))?;
        Ok(history)
    }

    fn read_events(&mut self, path: &Path) -> Result<()> {
        let cannot_read = |error| Error::new(format!("cannot read {}: {error}", path.display()));
        let file = match std::fs::File::open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            file => file.map_err(cannot_read)?,
        };
        let places: HashMap<String, usize> =
            self.description.nodes.iter().cloned().zip(0..).collect();
        let place = |name: &Option<String>| places.get(name.as_ref()?).copied();
        // Each epoch counts its rounds and bytes from 0, so later ones are put after earlier ones.
        let mut epochs: Vec<(Option<String>, u64, u64)> = vec![(None, 0, 0); self.nodes.len()];
        let mut first_time = None;
        for text in BufReader::new(file).split(b'\n') {
            let text = text.map_err(cannot_read)?;
            let Ok(line) = serde_json::from_slice::<Line>(
                text.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&text),
            ) else {
                self.unreadable_lines += usize::from(!text.trim_ascii().is_empty());
                continue;
            };
            if line.format > LOG_FORMAT {
                return Err(later_release(path));
            }
            let time = humantime::parse_rfc3339(&line.timestamp).unwrap_or(SystemTime::UNIX_EPOCH);
            let seconds = time
                .duration_since(*first_time.get_or_insert(time))
                .unwrap_or_default()
                .as_secs_f64();
            match (line.event.as_str(), place(&line.node), place(&line.peer)) {
                ("round", Some(index), _) => {
                    let (node, epoch) = (&mut self.nodes[index], &mut epochs[index]);
                    if epoch.0 != line.run {
                        *epoch = (
                            line.run,
                            node.rounds.keys().next_back().copied().unwrap_or(0),
                            node.bytes,
                        );
                    }
                    let round = epoch.1.saturating_add(line.round.unwrap_or(0));
                    node.rounds.insert(
                        round,
                        (line.residual.unwrap_or(1.0), line.step.unwrap_or(0.0)),
                    );
                    node.bytes = node
                        .bytes
                        .max(epoch.2.saturating_add(line.bytes.unwrap_or(0)));
                }
                ("waited", Some(waiter), Some(awaited)) => {
                    self.nodes[waiter].waited += line.seconds.unwrap_or(0.0);
                    self.nodes[awaited].awaited += line.seconds.unwrap_or(0.0);
                }
                // The coordinator's notices are advice, not faults.
                ("notice", None, _) => {}
                (event, ..) if FAULTS.contains(&event) => self.faults.push(Fault { seconds, line }),
                _ => {}
            }
        }
        self.faults.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        Ok(())
    }

    /// Waiting spreads through a network, so the cause is the node that others waited for most
    /// beyond its own waiting.
    pub fn bottleneck(&self) -> Option<usize> {
        let excess = |&index: &usize| self.nodes[index].awaited - self.nodes[index].waited;
        (0..self.nodes.len())
            .filter(|index| excess(index) > 0.0)
            .max_by(|a, b| excess(a).total_cmp(&excess(b)))
    }

    /// A key of `[problem]` whose value is a text.
    pub fn setting(&self, key: &str) -> Option<&str> {
        self.description.problem[key].as_str()
    }

    pub fn is_grid(&self) -> bool {
        self.description.kind == dnewton_model::grid::GRID.name
    }

    pub fn is_series(&self) -> bool {
        self.description.problem["track"].is_object()
    }

    /// Only it has anchors without naming a table.
    pub fn is_case_study(&self) -> bool {
        let about = &self.description;
        let has_only_kind = about
            .problem
            .as_object()
            .is_some_and(|keys| keys.len() == 1);
        has_only_kind && !about.anchors.is_empty()
    }

    /// `None` where it played no part.
    pub fn beta(&self) -> Option<f64> {
        let about = &self.description;
        about.beta.filter(|_| about.mixing != "exact")
    }

    pub fn is_papers_method(&self) -> bool {
        self.is_case_study() || self.beta().is_some()
    }

    pub fn by(&self) -> Vec<String> {
        let by = &self.description.problem["by"];
        by.as_array()
            .map_or(std::slice::from_ref(by), Vec::as_slice)
            .iter()
            .filter_map(|name| Some(name.as_str()?.to_owned()))
            .collect()
    }

    pub fn is_lost(&self, name: &str) -> bool {
        let is_named = |result: &RunResult| {
            let mut lost = result.left_out.iter().chain(&result.failed_node);
            lost.any(|lost| lost == name)
        };
        self.result.as_ref().is_some_and(is_named)
    }
}
