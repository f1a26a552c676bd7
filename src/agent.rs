//! `dnewton agent`: one node.

use crate::cli::{self, ProgramOptions};
use crate::files::stem;
use crate::local::{self, launcher};
use crate::{Exit, display, keys};
use dnewton_agent::Status;
use dnewton_agent::settings::{Data, Settings};
use dnewton_agent::site::Function;
use dnewton_proto::control::Claim;
use std::path::PathBuf;
use std::time::Duration;

/// Open MPI, Slurm, a Kubernetes indexed Job, and MPICH.
const RANK_VARIABLES: [&str; 4] =
    ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID", "JOB_COMPLETION_INDEX"];

const EXAMPLES: &str = "\
Examples:
  dnewton agent --coordinator 127.0.0.1:7700 --node north --data north.csv
  dnewton agent --coordinator hub:7700 --node north --data north.csv \\
      --listen 0.0.0.0:7701 --key north.pem --state state
  mpirun -n 30 dnewton agent --coordinator 127.0.0.1:7700 --state 'state/{node}'

In --data, --state, --key and --advertise, {node} stands for the node's name or rank.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The coordinator, as HOST:PORT
    #[arg(long, env = "DNEWTON_COORDINATOR", value_name = "ADDR")]
    coordinator: String,
    /// This node's name. By default, the node at the rank that Open MPI, Slurm or Kubernetes gives
    #[arg(long, env = "DNEWTON_NODE", value_name = "NAME", allow_hyphen_values = true)]
    node: Option<String>,
    /// A table. If it has the scenario's node_column, only this node's rows are kept
    #[arg(long, env = "DNEWTON_DATA", value_name = "FILE")]
    data: Option<PathBuf>,
    /// Keep checkpoints here, so that the same command rejoins after a crash
    #[arg(long, env = "DNEWTON_STATE", value_name = "DIR")]
    state: Option<PathBuf>,
    /// Where to accept neighbours. Beyond loopback it needs --key or --insecure
    #[arg(long, env = "DNEWTON_LISTEN", value_name = "ADDR", default_value = Settings::LISTEN)]
    listen: String,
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
    #[arg(long, env = "DNEWTON_WAIT", value_name = "SECONDS", value_parser = cli::seconds)]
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

pub fn run(options: Options) -> Exit {
    let (claim, label) = claim(options.node)?;
    if options.coordinator.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err()) {
        return Err(format!("`--coordinator {}` has no port: give HOST:PORT", options.coordinator).into());
    }
    let fill = |path: PathBuf, with: &str| {
        path.to_str().map_or(path.clone(), |text| text.replace("{node}", with).into())
    };
    let mut settings = Settings::new(options.coordinator, claim);
    settings.data = options.data.map_or(Data::None, |path| Data::File(fill(path, &label)));
    settings.state = options.state.map(|path| fill(path, &stem(&label)));
    settings.key = options.key.map(|path| keys::file(&fill(path, &stem(&label)), &stem(&label)));
    settings.advertise = options.advertise.map(|address| address.replace("{node}", &label));
    settings.function = Function::of(options.program.command);
    (settings.listen, settings.insecure, settings.min_rows) =
        (options.listen, options.insecure, options.min_rows);
    settings.threads = options.threads.unwrap_or_else(local::cores);
    settings.wait = options.wait.unwrap_or(settings.wait);
    if options.launched {
        let Ok(share) = launcher::receive_share() else {
            return Ok(dnewton_proto::exit_code(Status::Interrupted));
        };
        let (parent_lives, stop) = tokio::sync::oneshot::channel();
        (settings.data, settings.stop) = (share.map_or(Data::None, Data::Rows), Some(stop));
        std::thread::spawn(move || {
            let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            drop(parent_lives);
        });
    }
    let finished = settings.run();
    display::say_json(&finished);
    Ok(if options.exit_zero && finished.status != Status::Interrupted { 0 } else { finished.exit_code })
}

fn claim(node: Option<String>) -> Result<(Claim, String), String> {
    if let Some(name) = node {
        return Ok((Claim::Name(name.clone()), name));
    }
    let set = RANK_VARIABLES.iter().find_map(|variable| Some((variable, std::env::var(variable).ok()?)));
    let (variable, rank) = set.ok_or_else(|| {
        format!(
            "give `--node NAME`, or start under a launcher that sets one of {}",
            RANK_VARIABLES.join(", ")
        )
    })?;
    Ok((
        Claim::Rank(rank.parse().map_err(|_| format!("{variable} is not a rank: give `--node NAME`"))?),
        rank,
    ))
}
