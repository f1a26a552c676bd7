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
    /// Write one self-contained project for each host in this CSV file
    #[arg(long, value_name = "FILE")]
    pub hosts: Option<PathBuf>,
    /// Write one project for each site. A site adds its own table, policy and key, and publishes no
    /// port. You need no table to write the projects
    #[arg(long, requires = "hub", conflicts_with = "hosts")]
    sites: bool,
    /// With --sites: make them standing sites, which answer one study after another. SCENARIO is then
    /// the network file
    #[arg(long, requires = "sites")]
    pub standing: bool,
    /// With --sites: the host of the coordinator and the relay, by the name under which the sites reach
    /// it
    #[arg(long, value_name = "HOST", requires = "sites")]
    pub hub: Option<String>,
    /// The coordinator's port. With --hosts, the nodes use the ports after it
    #[arg(long, default_value_t = 7700, value_parser = clap::value_parser!(u16).range(1..))]
    pub port: u16,
    /// Use this image, whose entry point must be dnewton. By default, the project builds an image from
    /// this binary
    #[arg(long, value_name = "NAME")]
    pub image: Option<String>,
    #[command(flatten)]
    pub program: ProgramOptions,
}
