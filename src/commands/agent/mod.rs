//! `dnewton agent`: one node.

mod output;
mod standing;

use super::{Exit, keys};
use crate::display;
use crate::files::{self, stem};
use crate::local::launcher;
use crate::options::{self, ProgramOptions};
use crate::process;
use dnewton_agent::Status;
use dnewton_agent::intake::Data;
use dnewton_agent::pin::{Pin, PinnedNetwork, PinnedStudy};
use dnewton_agent::policy::Policy;
use dnewton_agent::settings::{Key, Settings};
use dnewton_agent::studies::{AUDIT, SiteFiles, Studies};
use dnewton_agent::terms::{Footing, Snapshot, Terms};
use dnewton_coordinator::address::has_port;
use dnewton_coordinator::folder::Locked;
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::{Scenario, Source};
use dnewton_model::Function;
use dnewton_proto::control::Claim;
use dnewton_table::{Error, Result};
use output::Output;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Open MPI, MPICH, Slurm, and a Kubernetes indexed Job.
const RANK_VARIABLES: [&str; 4] = [
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "SLURM_PROCID",
    "JOB_COMPLETION_INDEX",
];

const EXAMPLES: &str = "\
Examples:
  dnewton agent --coordinator 127.0.0.1:7700 --node north --data north.csv
  dnewton agent --coordinator hub:7700 --node north --data north.csv \\
      --listen 0.0.0.0:7701 --key north.pem --state state
  dnewton agent --coordinator hub:7700 --node north --data north.csv --no-listen \\
      --key north.pem --scenario study.toml --policy policy.toml --audit audit.jsonl
  dnewton agent --coordinator hub:7700 --node north --data north.csv --no-listen \\
      --key north.pem --serve network.toml --policy policy.toml --studies studies
  read-ranges | dnewton agent --coordinator 127.0.0.1:7700 --node a1 --data -
  mpirun -n 30 dnewton agent --coordinator 127.0.0.1:7700 --state 'state/{node}'

In paths and in --advertise, {node} stands for the node's name or rank.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The coordinator's address, as HOST:PORT
    #[arg(long, env = "DNEWTON_COORDINATOR", value_name = "ADDR")]
    coordinator: String,
    /// This node's name. By default, the rank from Open MPI, Slurm or Kubernetes selects a node from
    /// the scenario's list
    #[arg(
        long,
        env = "DNEWTON_NODE",
        value_name = "NAME",
        allow_hyphen_values = true
    )]
    node: Option<String>,
    /// This node's table. If it has the scenario's node_column, only this node's rows are used. For
    /// live tracking, give - to read rows from stdin
    #[arg(long, env = "DNEWTON_DATA", value_name = "FILE")]
    data: Option<PathBuf>,
    /// Keep checkpoints in this folder, so that the same command rejoins the run after a crash
    #[arg(long, env = "DNEWTON_STATE", value_name = "DIR")]
    state: Option<PathBuf>,
    /// The address on which to accept neighbours. Any address other than loopback needs --key or
    /// --insecure [default: 127.0.0.1:0]
    #[arg(long, env = "DNEWTON_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    /// Open no port. The agent connects to its neighbours itself, or through the scenario's relay
    #[arg(long, env = "DNEWTON_NO_LISTEN", conflicts_with_all = ["listen", "advertise"])]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    no_listen: bool,
    /// Make every connection through this HTTP proxy: HOST:PORT, or http://USER:PASSWORD@HOST:PORT. Without
    /// --listen, it implies --no-listen
    #[arg(
        long,
        env = "DNEWTON_PROXY",
        value_name = "URL",
        hide_env_values = true
    )]
    proxy: Option<String>,
    /// This site's policy file. The agent refuses any study that breaks it
    #[arg(long, env = "DNEWTON_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Pin this study: refuse any other, and trust the keys that this file lists
    #[arg(long, env = "DNEWTON_SCENARIO", value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// Run as a standing site, which answers one study after another. FILE is the network file, with
    /// [network] and [keys]. This needs a policy of format 2
    #[arg(long, env = "DNEWTON_SERVE", value_name = "FILE", requires_all = ["studies", "policy", "data"])]
    #[arg(conflicts_with_all = ["scenario", "state", "out"])]
    serve: Option<PathBuf>,
    /// With --serve: the folder for waiting studies, approvals, results and, by default, the audit file
    #[arg(long, env = "DNEWTON_STUDIES", value_name = "DIR", requires = "serve")]
    studies: Option<PathBuf>,
    /// Append to this file a record of what the site was asked and what it sent
    #[arg(long, env = "DNEWTON_AUDIT", value_name = "FILE")]
    audit: Option<PathBuf>,
    /// Write this site's own result.json, summary.txt and any estimates.csv to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The address that neighbours should connect to, as HOST or HOST:PORT. The default is the address
    /// from which the coordinator sees this agent connect
    #[arg(long, env = "DNEWTON_ADVERTISE", value_name = "ADDR")]
    advertise: Option<String>,
    /// This node's key file from `dnewton keys`, or the folder that holds it
    #[arg(long, alias = "keys", env = "DNEWTON_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
    /// Allow listening on an address other than loopback without a key. Anyone on the network can then
    /// read the run or take a node's place
    #[arg(long, env = "DNEWTON_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// Refuse to take part with fewer usable rows than this, because the gradient and Hessian of a few
    /// rows can reveal them
    #[arg(
        long,
        env = "DNEWTON_MIN_ROWS",
        value_name = "COUNT",
        default_value_t = 0
    )]
    min_rows: usize,
    /// The number of threads for a large regression. It does not change the result [default: all cores]
    #[arg(long, env = "DNEWTON_THREADS", value_name = "COUNT")]
    threads: Option<usize>,
    /// How long to wait for the coordinator and the other nodes to start [default: 300]
    #[arg(long, env = "DNEWTON_WAIT", value_name = "SECONDS", value_parser = options::seconds)]
    wait: Option<Duration>,
    /// Exit with code 0 however the run ends, so that a supervisor restarts the agent only after a
    /// crash
    #[arg(long)]
    exit_zero: bool,
    /// Started by `dnewton run`
    #[arg(long, hide = true)]
    launched: bool,
    #[command(flatten)]
    program: ProgramOptions,
}

/// The environment variables that stand for an agent's options.
pub fn variables() -> Vec<OsString> {
    let command = <Options as clap::Args>::augment_args(clap::Command::new("agent"));
    let names = command.get_arguments().filter_map(clap::Arg::get_env);
    names.map(OsString::from).collect()
}

pub fn run(options: Options, logs_json: bool) -> Exit {
    crate::allocator::share_freed_memory();
    display::stderr::queue_from_now_on();
    let (claim, label) = claim(options.node.clone())?;
    if !has_port(&options.coordinator) {
        let problem = format!("`--coordinator {}` has no port", options.coordinator);
        return Err(Error::new(problem).remedy("give HOST:PORT").into());
    }
    let node = Node {
        options: &options,
        claim,
        label,
    };
    if let Some(studies) = node.studies()? {
        let served = standing::serve(&studies, || {
            node.settings(Footing::Standing(studies.clone(), node.snapshot()))
        });
        return served.map(|code| if options.exit_zero { 0 } else { code });
    }
    let out = options
        .out
        .as_ref()
        .map(|path| Locked::open(&node.own(path)))
        .transpose()?;
    out.iter().try_for_each(|out| {
        out.set_converged_aside()
            .map_err(|error| out.incomplete(error))
    })?;
    let mut settings = node.settings(if options.launched {
        Footing::Launched
    } else {
        Footing::Once
    })?;
    if options.launched && !follow_parent(&mut settings) {
        return Ok(dnewton_proto::exit_code(Status::Interrupted));
    }
    if options.launched {
        let finished = dnewton_agent::run(settings);
        display::say_json(&serde_json::json!({"message": finished.message}));
        return Ok(finished.exit_code);
    }

    let output = Output::follow(&settings.log, out)?;
    let mut finished = dnewton_agent::run(settings);
    output.finish(&mut finished, logs_json)?;
    Ok(
        if options.exit_zero && finished.status != Status::Interrupted {
            0
        } else {
            finished.exit_code
        },
    )
}

/// The options, as they apply to one node.
struct Node<'a> {
    options: &'a Options,
    claim: Claim,
    label: String,
}

fn fill(path: &Path, name: &str) -> PathBuf {
    path.to_str()
        .map_or(path.to_owned(), |text| text.replace("{node}", name).into())
}

impl Node<'_> {
    fn own(&self, path: &Path) -> PathBuf {
        fill(path, &stem(&self.label))
    }

    /// `None` unless this is a standing site.
    fn studies(&self) -> Result<Option<Studies>> {
        let Options {
            studies: Some(folder),
            policy: Some(policy),
            data: Some(data),
            ..
        } = self.options
        else {
            return Ok(None);
        };
        let absolute =
            |path: PathBuf| match path.exists() {
                true => std::path::absolute(&path).map_err(Error::new),
                false => Err(Error::new(format!("there is no file {}", path.display()))
                    .remedy("check the path")),
            };
        let (policy, data) = (
            absolute(self.own(policy))?,
            absolute(fill(data, &self.label))?,
        );
        Studies::create(
            &self.own(folder),
            &SiteFiles {
                node: self.label.clone(),
                policy,
                data,
                network: (self.options.serve.as_ref())
                    .map(|path| absolute(self.own(path)))
                    .transpose()?,
                audit: (self.options.audit.as_ref())
                    .map(|path| std::path::absolute(self.own(path)).map_err(Error::new))
                    .transpose()?,
            },
        )
        .map(Some)
    }

    fn snapshot(&self) -> Snapshot {
        let terms = [&self.options.serve, &self.options.policy];
        let key = match self.key() {
            Key::File(path) => Some(path),
            _ => None,
        };
        Snapshot::of(
            terms
                .into_iter()
                .flatten()
                .map(|path| self.own(path))
                .chain(key),
        )
    }

    fn pin(&self) -> Result<Option<Pin>> {
        let Some(network) = self.options.serve.as_ref().map(|path| self.own(path)) else {
            let scenario = self
                .options
                .scenario
                .as_ref()
                .map(|path| Scenario::load(Some(&self.own(path)), &[]));
            return scenario.map(|scenario| pin(scenario?)).transpose();
        };
        let pin = pin(Scenario::load_network(&network, &[])?)?;
        match pin.network {
            Some(_) => Ok(Some(Pin { study: None, ..pin })),
            None => Err(Error::new(format!("{} names no nodes", network.display()))
                .remedy("list them as `network.nodes`")),
        }
    }

    fn key(&self) -> Key {
        self.options.key.as_ref().map_or(Key::None, |path| {
            let path = self.own(path);
            let ranked = if let Claim::Rank(rank) = self.claim {
                keys::name_of_rank(&path, rank)
            } else {
                None
            };
            Key::File(files::key_file(
                &path,
                &stem(ranked.as_ref().unwrap_or(&self.label)),
            ))
        })
    }

    fn settings(&self, footing: Footing) -> Result<Settings> {
        let options = self.options;
        let has_no_address = options.listen.is_none() && options.advertise.is_none();
        let is_deaf = options.no_listen || (options.proxy.is_some() && has_no_address);
        let proxy = options.proxy.as_ref().map(|url| {
            url.parse()
                .map_err(|why| Error::new(format!("`--proxy` {why}")))
        });
        let audit = options
            .audit
            .clone()
            .or_else(|| Some(options.studies.as_ref()?.join(AUDIT)));
        let defaults = Settings::new(options.coordinator.clone(), self.claim.clone());
        Ok(Settings {
            data: match options.data.as_deref() {
                None => Data::None,
                Some(path) if path == Path::new("-") => Data::Live,
                Some(path) => Data::File(fill(path, &self.label)),
            },
            function: Function::of(options.program.command.clone()),
            listen: (!is_deaf).then(|| {
                options
                    .listen
                    .clone()
                    .unwrap_or(Settings::LISTEN.to_owned())
            }),
            advertise: options
                .advertise
                .as_ref()
                .map(|address| address.replace("{node}", &self.label)),
            proxy: proxy.transpose()?,
            state: options.state.as_ref().map(|path| self.own(path)),
            key: self.key(),
            insecure: options.insecure,
            terms: Terms {
                policy: options
                    .policy
                    .as_ref()
                    .map(|path| Policy::load(&self.own(path)))
                    .transpose()?,
                pin: self.pin()?,
                min_rows: options.min_rows,
                footing,
            },
            audit: audit.map(|path| self.own(&path)),
            threads: options.threads.unwrap_or_else(process::cores),
            wait: options.wait.unwrap_or(defaults.wait),
            ..defaults
        })
    }
}

fn pin(scenario: Scenario) -> Result<Pin> {
    let Scenario {
        problem,
        method,
        faults,
        relay,
        keys,
        ..
    } = scenario.clone();
    let names_nodes = scenario.nodes.is_some()
        || !keys.is_empty()
        || problem.settings.traits.drawn_nodes.is_some()
        || matches!(
            scenario.source,
            Source::Weights(_) | Source::Edges { .. } | Source::Borders
        );
    // Such a network is laid out afresh over those who are present, and whose keys are trusted.
    let is_fixed = names_nodes && !scenario.is_laid_out_afresh();
    let plan = is_fixed.then(|| Plan::new(scenario, None)).transpose()?;
    let network = plan.map(|plan| PinnedNetwork {
        links: plan.network.graph.links().collect(),
        names: plan.names,
    });
    Ok(Pin {
        study: Some(PinnedStudy {
            problem,
            method,
            continues: faults.continues,
        }),
        relay,
        keys,
        network,
    })
}

/// Takes the rows from `dnewton run`, and stops when that ends. False if it has ended already.
fn follow_parent(settings: &mut Settings) -> bool {
    crate::allocator::keep_freed_memory();
    let Some((share, key)) = launcher::receive_share() else {
        return false;
    };
    let (parent_lives, stop) = tokio::sync::oneshot::channel();
    settings.data = share.map_or(Data::None, Data::Rows);
    settings.stop = Some(stop);
    if let Some(pem) = key {
        settings.key = Key::Pem(pem);
    }
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        drop(parent_lives);
    });
    true
}

fn claim(node: Option<String>) -> Result<(Claim, String)> {
    if let Some(name) = node {
        return Ok((Claim::Name(name.clone()), name));
    }
    let set = RANK_VARIABLES
        .iter()
        .find_map(|variable| Some((variable, std::env::var(variable).ok()?)));
    let (variable, rank) = set.ok_or_else(|| {
        Error::new(format!(
            "give `--node NAME`, or start under a launcher that sets one of {}",
            RANK_VARIABLES.join(", ")
        ))
    })?;
    Ok((
        Claim::Rank(
            rank.parse()
                .map_err(|_| Error::new(format!("{variable} is not a rank: give `--node NAME`")))?,
        ),
        rank,
    ))
}
