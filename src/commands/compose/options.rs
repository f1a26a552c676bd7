//! The arguments of `dnewton compose`.

use crate::options::{ProgramOptions, ScenarioOptions};
use std::path::PathBuf;

pub(super) const EXAMPLES: &str = "\
Examples:
  dnewton compose fit.toml --out project && cd project
  docker compose up -d && exit $(docker wait $(docker compose ps -aq coordinator))
  dnewton compose fit.toml --hosts hosts.csv --out projects
  dnewton compose study.toml --sites --hub hub.example --out projects

hosts.csv has the columns node and host, and optionally port. A row for the node `coordinator`
places the coordinator; without one it shares the first row's host.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    pub scenario: ScenarioOptions,
    /// The folder to write. It must be new or empty
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Write one self-contained folder per host
    #[arg(long, value_name = "FILE")]
    pub hosts: Option<PathBuf>,
    /// Write a folder for each site, which brings its own table, policy and key and publishes no port.
    /// It needs no table here
    #[arg(long, requires = "hub", conflicts_with = "hosts")]
    sites: bool,
    /// With --sites: sites that answer study after study on the scenario's network
    #[arg(long, requires = "sites")]
    pub standing: bool,
    /// With --sites: the host of the coordinator and the relay, as the sites know it
    #[arg(long, value_name = "HOST", requires = "sites")]
    pub hub: Option<String>,
    /// The coordinator's port. With --hosts, nodes take the ports after it
    #[arg(long, default_value_t = 7700, value_parser = clap::value_parser!(u16).range(1..))]
    pub port: u16,
    /// Use this image, whose entry point is dnewton. By default the project builds one from this binary
    #[arg(long, value_name = "NAME")]
    pub image: Option<String>,
    #[command(flatten)]
    pub program: ProgramOptions,
}
