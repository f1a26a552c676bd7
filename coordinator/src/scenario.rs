//! The scenario file: what to solve, on which network, and how.

use crate::address::has_port;
use crate::keys;
use dnewton_model::document::Document;
use dnewton_model::key::Key;
use dnewton_model::keys::DATA;
use dnewton_model::{Error, Problem, Result};
use dnewton_proto::control::Faults;
use dnewton_proto::keys::COORDINATOR;
use dnewton_proto::public_key::{Listed, PublicKey};
use dnewton_solver::graph::{MAX_NODES, PacketLoss, Topology};
use dnewton_solver::method::{Algorithm, Choices, Method, Mixing, Step};
use dnewton_solver::step_size::guaranteed::Bounds;
use dnewton_table::text::Text;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const FORMAT: u64 = 1;

const CASE_STUDY: &str = r#"
[network]
topology = "paper-ring"
[problem]
kind = "squared-range"
[method]
beta = 0.1
"#;

#[derive(Clone, Debug)]
pub enum Source {
    Topology(Topology),
    Edges {
        path: PathBuf,
        directed: Option<bool>,
    },
    Weights(PathBuf),
    /// The kind's own regions, linked where they border on each other.
    Borders,
}

#[derive(Clone, Debug)]
pub enum Nodes {
    Count(usize),
    Names(Vec<String>),
}

#[derive(Clone)]
pub struct Scenario {
    pub seed: u64,
    pub source: Source,
    pub nodes: Option<Nodes>,
    pub packet_loss: PacketLoss,
    pub relay: Option<String>,
    pub keys: Listed,
    pub problem: Problem,
    pub data: Option<PathBuf>,
    pub method: Method,
    /// `step = "optimal"`: whoever holds all the data must work it out, and fix `method.step`.
    pub wants_optimal: bool,
    pub faults: Faults,
    /// A track begins once this many have come.
    pub min_nodes: Option<usize>,
    pub log_every: Option<u64>,
    document: Document,
}

impl Scenario {
    /// With no path, the paper's case study. Each change is `table.key=value`.
    pub fn load(path: Option<&Path>, changes: &[String]) -> Result<Self> {
        match path {
            Some(path) => Self::from_document(document_in(path)?, changes),
            None => Self::parse(
                &Text::decode("the built-in case study", CASE_STUDY.as_bytes())?,
                Path::new(""),
                changes,
            ),
        }
    }

    /// A file that needs only `[network]`, `[keys]` and `[analysts]`. Any problem in it is ignored.
    pub fn load_network(path: &Path, changes: &[String]) -> Result<Self> {
        let mut document = document_in(path)?;
        changes.iter().try_for_each(|change| document.set(change))?;
        // Every scenario has a problem, so the simplest stands in.
        document
            .table
            .retain(|name, _| !["problem", "track", "privacy"].contains(&name));
        Self::from_document(document, &["problem.kind=linear".to_owned()])
    }

    /// The study in `path`, with each key that it lacks taken from the file of a network.
    pub fn load_on(network: &Path, path: &Path, changes: &[String]) -> Result<Self> {
        let network = Self::load_network(network, &[])?;
        let mut document = document_in(path)?;
        for (name, mut shared) in network.to_toml() {
            if let Source::Edges { path, .. } | Source::Weights(path) = &network.source
                && let Some(keys) = shared.as_table_mut().filter(|_| name == "network")
            {
                // The study may lie in another folder.
                let path = std::path::absolute(path).map_err(Error::new)?;
                for (_, file) in keys
                    .iter_mut()
                    .filter(|(key, _)| *key == "edges" || *key == "weights")
                {
                    *file = path.to_string_lossy().as_ref().into();
                }
            }
            match (document.table.get_mut(&name), shared) {
                _ if name == "problem" => {}
                (None, shared) => drop(document.table.insert(name, shared)),
                (Some(toml::Value::Table(own)), toml::Value::Table(shared)) => {
                    for (key, value) in shared {
                        own.entry(key).or_insert(value);
                    }
                }
                _ => {}
            }
        }
        Self::from_document(document, changes)
    }

    pub fn parse(text: &Text, folder: &Path, changes: &[String]) -> Result<Self> {
        Self::from_document(Document::parse(text, Some(folder))?, changes)
    }

    pub fn with(&self, changes: &[String]) -> Result<Self> {
        Self::from_document(self.document.clone(), changes)
    }

    /// The scenario as TOML, changes included.
    pub fn to_toml(&self) -> toml::Table {
        self.document.table.clone()
    }

    fn from_document(mut document: Document, changes: &[String]) -> Result<Self> {
        changes.iter().try_for_each(|change| document.set(change))?;
        if document.or_default::<u64>(&keys::FORMAT)? > FORMAT {
            return Err(document.error("format", "is that of a later release: upgrade dnewton"));
        }
        document.check_keys(&Vec::from_iter(keys::table().iter().map(|row| row.key)))?;
        let seed = document.or_default(&keys::SEED)?;
        let problem = Problem::read(&document)?;
        let (method, wants_optimal) = method(&document, &problem)?;
        let packet_loss = PacketLoss(document.or_default(&keys::PACKET_LOSS)?);
        if problem.is_masked() && !packet_loss.is_none() {
            return Err(document.error(
                keys::PACKET_LOSS.path,
                "cannot be used under masks, which cancel only if every sum arrives: remove it",
            ));
        }
        let continues = document.choice_or_default(&keys::ON_NODE_LOSS, &keys::CONTINUES)?;
        if problem.is_masked() && continues {
            return Err(document.error(
                "faults.on_node_loss",
                "cannot be \"continue\" under masks, since two totals that differ \
                 by one site reveal that site: remove it",
            ));
        }
        if !(problem.is_track() && continues) {
            document.forbid(
                "faults",
                &["min_nodes"],
                "without `[track]` and on_node_loss = \"continue\"",
            )?;
        }
        let address = |value: &toml::Value| {
            value
                .as_str()
                .filter(|text| has_port(text))
                .map(str::to_owned)
        };
        Ok(Self {
            relay: document.read_with(&keys::RELAY, address)?,
            keys: public_keys(&document)?,
            seed,
            packet_loss,
            source: source(&document, &problem)?,
            nodes: nodes(&document)?,
            problem,
            // An empty one tells that each node brings its own.
            data: document
                .path(&DATA)?
                .filter(|_| document.get(DATA.path).and_then(toml::Value::as_str) != Some("")),
            method,
            wants_optimal,
            faults: Faults {
                timeout: document.or_default(&keys::TIMEOUT)?,
                continues,
            },
            min_nodes: document.read(&keys::MIN_NODES)?,
            log_every: document.read(&keys::LOG_EVERY)?,
            document,
        })
    }

    /// Whether nodes may join the run while it goes on.
    pub fn is_open(&self) -> bool {
        self.faults.continues && self.problem.is_track()
    }

    /// Whether each change of its members gives the network new links.
    pub fn is_laid_out_afresh(&self) -> bool {
        self.is_open() && matches!(self.source, Source::Topology(_))
    }

    /// An error about the key `table.key`, with its place.
    pub fn error(&self, path: &str, complaint: impl std::fmt::Display) -> Error {
        self.document.error(path, complaint)
    }

    /// The step rule as the scenario names it.
    pub fn step_name(&self) -> String {
        let step = self.document.get("method.step");
        step.map_or("adaptive".to_owned(), |step| {
            step.as_str()
                .map_or_else(|| step.to_string(), str::to_owned)
        })
    }
}

fn document_in(path: &Path) -> Result<Document> {
    let folder = path.parent().unwrap_or(Path::new(""));
    Document::parse(&Text::read(path)?, Some(folder))
}

fn source(document: &Document, problem: &Problem) -> Result<Source> {
    let topology = document.choice_or_default(&keys::TOPOLOGY, &keys::TOPOLOGIES)?;
    let size = |key| Ok::<_, Error>(document.read::<usize>(key)?.map(|size| size.min(MAX_NODES)));
    let (topology, own_key) = match topology {
        Topology::Grid { .. } => (
            Topology::Grid {
                columns: size(&keys::COLUMNS)?,
            },
            "columns",
        ),
        Topology::RandomRegular { .. } => (
            Topology::RandomRegular {
                degree: size(&keys::DEGREE)?,
            },
            "degree",
        ),
        Topology::Geometric { .. } => (
            Topology::Geometric {
                radius: document.read(&keys::RADIUS)?,
            },
            "radius",
        ),
        other => (other, ""),
    };
    let directed = document.read(&keys::DIRECTED)?;
    let source = match (document.path(&keys::WEIGHTS)?, document.path(&keys::EDGES)?) {
        (Some(path), _) => document
            .forbid("network", &["topology", "edges"], "beside `weights`")
            .map(|()| Source::Weights(path)),
        (_, Some(path)) => document
            .forbid("network", &["topology"], "beside `edges`")
            .map(|()| Source::Edges { path, directed }),
        _ if directed == Some(true) => {
            Err(document.error("network.directed", "applies only to `edges`: remove it"))
        }
        _ if problem.settings.traits.regions.is_some() && !document.has(keys::TOPOLOGY.path) => {
            Ok(Source::Borders)
        }
        _ => Ok(Source::Topology(topology)),
    }?;
    let idle: Vec<&str> = ["columns", "degree", "radius"]
        .into_iter()
        .filter(|key| *key != own_key)
        .collect();
    document
        .forbid("network", &idle, "on this network")
        .map(|()| source)
}

fn nodes(document: &Document) -> Result<Option<Nodes>> {
    const KEY: &str = keys::NODES.path;
    let (nodes, count) = match document.get(KEY) {
        None => return Ok(None),
        Some(toml::Value::Array(names)) => (
            document.read(&keys::NODES)?.map(Nodes::Names),
            names.len() as u64,
        ),
        Some(_) => document
            .read::<u64>(&keys::NODES)?
            .map_or((None, 0), |count| {
                (Some(Nodes::Count(count as usize)), count)
            }),
    };
    match count {
        0 => Err(document.error(KEY, "is empty: name at least one node")),
        _ if count > MAX_NODES as u64 => Err(document.error(
            KEY,
            format!("is over {MAX_NODES}, the limit: use fewer nodes"),
        )),
        _ => Ok(nodes),
    }
}

fn public_keys(document: &Document) -> Result<Listed> {
    let mut seen = Vec::new();
    let mut read = |table: &Key| {
        let mut listed = BTreeMap::new();
        for (name, text) in document.named(table, |value| value.as_str().map(str::to_owned))? {
            let wrong = |complaint| document.error(&format!("{}.{name}", table.path), complaint);
            let key = PublicKey::parse(&text).ok_or_else(|| {
                wrong("is no public key: paste what `dnewton keys --node NAME --out FILE` printed")
            })?;
            if seen.contains(&key) {
                return Err(wrong("is also another's key: each needs its own"));
            }
            seen.push(key);
            listed.insert(name, key);
        }
        Ok(listed)
    };
    let (nodes, mut analysts) = (read(&keys::PUBLIC_KEYS)?, read(&keys::ANALYSTS)?);
    if nodes.is_empty() && !analysts.is_empty() {
        return Err(document.error(
            "analysts",
            "needs the sites' lines under `[keys]`: add them",
        ));
    } else if let Some(&key) = nodes.get(COORDINATOR)
        && analysts.insert(COORDINATOR.to_owned(), key).is_some()
    {
        let complaint = "also stands under `[keys]`: remove one of the two lines";
        return Err(document.error("analysts.coordinator", complaint));
    }
    Ok(Listed { nodes, analysts })
}

fn method(document: &Document, problem: &Problem) -> Result<(Method, bool)> {
    let beta = document.read(&keys::BETA)?;
    let bound = |key: &Key| {
        let bound = document.read(key)?;
        bound.ok_or_else(|| {
            document.error(
                key.path,
                "is missing: step = \"guaranteed\" needs `beta`, `gamma`, `delta` and `start_bound`",
            )
        })
    };
    let rule = document
        .read_with(&keys::STEP, |step| Some(step.as_str().map(str::to_owned)))?
        .flatten();
    let rule = rule.as_deref();
    let step = match rule {
        Some("offline") => Some(Step::Offline),
        Some("guaranteed") => Some(Step::Guaranteed(Bounds {
            beta: bound(&keys::BETA)?,
            gamma: bound(&keys::GAMMA)?,
            delta: bound(&keys::DELTA)?,
            start: bound(&keys::START_BOUND)?,
        })),
        Some(_) => Some(Step::Adaptive),
        None => document.read(&keys::STEP)?.map(Step::Fixed),
    };
    let choices = Choices {
        algorithm: document.choice(&keys::ALGORITHM, &Algorithm::named())?,
        mixing: document.choice(&keys::MIXING, &Mixing::NAMED)?,
        step,
        beta,
        tolerance: document.read(&keys::TOLERANCE)?,
        max_rounds: document.read(&keys::MAX_ROUNDS)?,
        discover: document.choice_or_default(&keys::SPECTRUM, &keys::DISCOVERS)?,
    };
    let method = choices.resolve(problem.own_mixing());
    if problem.is_masked() && method.mixing != Mixing::Exact {
        return Err(document.error(
            "method.mixing",
            "must be \"exact\" under masks, since the recursion's \
             increments show each node's Hessian: remove it",
        ));
    }
    let wants_optimal = rule == Some("optimal");
    if wants_optimal && (method.mixing != Mixing::Neighbors || method.discover) {
        return Err(document.error(
            "method.step",
            "= \"optimal\" is for mixing = \"neighbors\" with a given spectrum: use \"adaptive\"",
        ));
    }
    Ok((method, wants_optimal))
}
