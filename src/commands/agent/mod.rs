//! `dnewton agent`: one node.

mod output;

use super::{Exit, keys};
use crate::display;
use crate::files::{self, stem};
use crate::local::{self, launcher};
use crate::options::{self, ProgramOptions};
use dnewton_agent::Status;
use dnewton_agent::intake::{Data, Terms};
use dnewton_agent::pin::{Pin, PinnedNetwork};
use dnewton_agent::policy::Policy;
use dnewton_agent::settings::{Key, Settings};
use dnewton_coordinator::folder::Locked;
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::{Scenario, Source};
use dnewton_model::Function;
use dnewton_proto::control::Claim;
use dnewton_table::{Error, Result};
use output::Output;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Open MPI, Slurm, a Kubernetes indexed Job, and MPICH.
const RANK_VARIABLES: [&str; 4] =
    ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID", "JOB_COMPLETION_INDEX"];

const EXAMPLES: &str = "\
Examples:
  dnewton agent --coordinator 127.0.0.1:7700 --node north --data north.csv
  dnewton agent --coordinator hub:7700 --node north --data north.csv \\
      --listen 0.0.0.0:7701 --key north.pem --state state
  dnewton agent --coordinator hub:7700 --node north --data north.csv --no-listen \\
      --key north.pem --scenario study.toml --policy policy.toml --audit audit.jsonl
  read-ranges | dnewton agent --coordinator 127.0.0.1:7700 --node a1 --data -
  mpirun -n 30 dnewton agent --coordinator 127.0.0.1:7700 --state 'state/{node}'

In paths and in --advertise, {node} stands for the node's name or rank.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The coordinator, as HOST:PORT
    #[arg(long, env = "DNEWTON_COORDINATOR", value_name = "ADDR")]
    coordinator: String,
    /// This node's name. By default, the node at the rank that Open MPI, Slurm or Kubernetes gives
    #[arg(long, env = "DNEWTON_NODE", value_name = "NAME", allow_hyphen_values = true)]
    node: Option<String>,
    /// A table. If it has the scenario's node_column, only this node's rows are kept. - reads a track's
    /// rows from stdin
    #[arg(long, env = "DNEWTON_DATA", value_name = "FILE")]
    data: Option<PathBuf>,
    /// Keep checkpoints here, so that the same command rejoins after a crash
    #[arg(long, env = "DNEWTON_STATE", value_name = "DIR")]
    state: Option<PathBuf>,
    /// Where to accept neighbours. Beyond loopback it needs --key or --insecure [default: 127.0.0.1:0]
    #[arg(long, env = "DNEWTON_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    /// Open no port. Its links are dialled from here, or meet at the scenario's relay
    #[arg(long, env = "DNEWTON_NO_LISTEN", conflicts_with_all = ["listen", "advertise"])]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    no_listen: bool,
    /// Make every connection through this HTTP proxy: HOST:PORT, or http://USER:PASSWORD@HOST:PORT. Without
    /// --listen, it implies --no-listen
    #[arg(long, env = "DNEWTON_PROXY", value_name = "URL", hide_env_values = true)]
    proxy: Option<String>,
    /// This site's terms. A study that breaks them is refused before anything about the rows leaves
    #[arg(long, env = "DNEWTON_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Take part in this study and no other, and trust the keys that it lists
    #[arg(long, env = "DNEWTON_SCENARIO", value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// Append what was asked and what left to this file
    #[arg(long, env = "DNEWTON_AUDIT", value_name = "FILE")]
    audit: Option<PathBuf>,
    /// Keep this site's own result.json and summary.txt here, and any estimates.csv
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Where neighbours should dial, as HOST or HOST:PORT. By default, where the coordinator sees it
    #[arg(long, env = "DNEWTON_ADVERTISE", value_name = "ADDR")]
    advertise: Option<String>,
    /// This node's file from `dnewton keys`, or the folder that holds it
    #[arg(long, alias = "keys", env = "DNEWTON_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
    /// Allow listening beyond loopback with no key
    #[arg(long, env = "DNEWTON_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// Refuse to join with fewer usable rows, since few rows can be read off g and H
    #[arg(long, env = "DNEWTON_MIN_ROWS", value_name = "COUNT", default_value_t = 0)]
    min_rows: usize,
    /// Threads for a large regression. The result does not depend on it [default: all cores]
    #[arg(long, env = "DNEWTON_THREADS", value_name = "COUNT")]
    threads: Option<usize>,
    /// How long to wait for the coordinator and the other nodes [default: 300]
    #[arg(long, env = "DNEWTON_WAIT", value_name = "SECONDS", value_parser = options::seconds)]
    wait: Option<Duration>,
    /// Exit with 0 however the run ends, so that a supervisor restarts only crashes
    #[arg(long)]
    exit_zero: bool,
    /// Started by `dnewton run`
    #[arg(long, hide = true)]
    launched: bool,
    #[command(flatten)]
    program: ProgramOptions,
}

pub fn run(options: Options, logs_json: bool) -> Exit {
    crate::allocator::share_freed_memory();
    display::stderr::queue_from_now_on();
    let (claim, label) = claim(options.node)?;
    options::address(&options.coordinator).map_err(|_| {
        Error::new(format!("`--coordinator {}` has no port", options.coordinator)).remedy("give HOST:PORT")
    })?;
    let fill = |path: PathBuf, with: &str| {
        path.to_str().map_or(path.clone(), |text| text.replace("{node}", with).into())
    };
    let own = |path: PathBuf| fill(path, &stem(&label));
    let key = options.key.map(own).map(|path| {
        let ranked = if let Claim::Rank(rank) = claim { keys::name_of_rank(&path, rank) } else { None };
        files::key_file(&path, &stem(ranked.as_ref().unwrap_or(&label)))
    });
    let out = options.out.map(|path| Locked::open(&own(path))).transpose()?;
    out.iter().try_for_each(|out| out.set_converged_aside().map_err(|error| out.incomplete(error)))?;
    let is_deaf = options.no_listen
        || (options.proxy.is_some() && options.listen.is_none() && options.advertise.is_none());

    let mut settings = Settings {
        data: options.data.map_or(Data::None, |path| {
            if path == Path::new("-") { Data::Live } else { Data::File(fill(path, &label)) }
        }),
        function: Function::of(options.program.command),
        listen: (!is_deaf).then(|| options.listen.unwrap_or(Settings::LISTEN.to_owned())),
        advertise: options.advertise.map(|address| address.replace("{node}", &label)),
        proxy: options
            .proxy
            .map(|url| url.parse().map_err(|why| Error::new(format!("`--proxy` {why}"))))
            .transpose()?,
        state: options.state.map(own),
        key: key.map_or(Key::None, Key::File),
        insecure: options.insecure,
        terms: Terms {
            policy: options.policy.map(|path| Policy::load(&own(path))).transpose()?,
            pin: options.scenario.map(|path| pin(Scenario::load(Some(&own(path)), &[])?)).transpose()?,
            min_rows: options.min_rows,
            is_launched: options.launched,
        },
        audit: options.audit.map(own),
        threads: options.threads.unwrap_or_else(local::cores),

        ..Settings::new(options.coordinator, claim)
    };
    settings.wait = options.wait.unwrap_or(settings.wait);
    if options.launched && !follow_parent(&mut settings) {
        return Ok(dnewton_proto::exit_code(Status::Interrupted));
    }
    if options.launched {
        let finished = dnewton_agent::run(settings);
        display::say_json(&serde_json::json!({"message": finished.message}));
        return Ok(finished.exit_code);
    }

    let output = Output::follow(&settings.log, out).map_err(local::system_failure)?;
    let mut finished = dnewton_agent::run(settings);
    output.finish(&mut finished, logs_json)?;
    Ok(if options.exit_zero && finished.status != Status::Interrupted { 0 } else { finished.exit_code })
}

pub fn pin(scenario: Scenario) -> Result<Pin> {
    let Scenario { problem, method, faults, relay, keys, .. } = scenario.clone();
    let names_nodes = scenario.nodes.is_some()
        || !keys.is_empty()
        || problem.settings.traits.drawn_nodes.is_some()
        || matches!(scenario.source, Source::Weights(_) | Source::Edges { .. });
    let plan = names_nodes.then(|| Plan::new(scenario, None)).transpose()?;
    let network =
        plan.map(|plan| PinnedNetwork { links: plan.network.graph.links().collect(), names: plan.names });
    Ok(Pin { problem, method, continues: faults.continues, relay, keys, network })
}

/// Takes the rows from `dnewton run`, and stops when that ends. False if it has ended already.
fn follow_parent(settings: &mut Settings) -> bool {
    let Some((share, key)) = launcher::receive_share() else { return false };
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
    let set = RANK_VARIABLES.iter().find_map(|variable| Some((variable, std::env::var(variable).ok()?)));
    let (variable, rank) = set.ok_or_else(|| {
        Error::new(format!(
            "give `--node NAME`, or start under a launcher that sets one of {}",
            RANK_VARIABLES.join(", ")
        ))
    })?;
    Ok((
        Claim::Rank(
            rank.parse().map_err(|_| Error::new(format!("{variable} is not a rank: give `--node NAME`")))?,
        ),
        rank,
    ))
}
