//! The command line. Each subcommand's own options stand in its module.

use crate::commands::{
    agent, approve, check, compare, compose, coordinator, init, keys, paper, plan, predict, relay,
    report, run, submit,
};
use crate::display::logging::LogFormat;
use clap::{Parser, Subcommand};

const EXAMPLES: &str = "\
Examples:
  dnewton run                               the paper's case study, on 30 processes
  dnewton init regression                   write an example to edit
  dnewton run regression.toml --out out     solve it, and keep the result and the log
  dnewton report out                        draw that run as one HTML page

Exit codes: 0 converged, 1 ran without converging, 2 bad input, 3 a node or link failed, 130 interrupted.";

#[derive(Parser)]
#[command(name = "dnewton", version, about, after_help = EXAMPLES, arg_required_else_help = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// The form of the log on stderr. By default, agents and coordinators write JSON unless on a terminal
    #[arg(
        long,
        global = true,
        env = "DNEWTON_LOG_FORMAT",
        value_name = "FORM",
        display_order = 100
    )]
    pub log_format: Option<LogFormat>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a scenario on this machine, with one process per node
    Run(run::Options),
    /// Check a scenario, and predict its rounds and bytes under each mixing
    Plan(plan::Options),
    /// Bootstrap agents that you start yourself, and collect their logs and result
    Coordinator(coordinator::Options),
    /// Be one node of a run
    Agent(Box<agent::Options>),
    /// Hand a plan of studies to the stewards of standing sites
    Submit(submit::Options),
    /// List, approve or revoke the studies that wait at a standing site
    Approve(approve::Options),
    /// Join the links of agents that cannot dial each other
    Relay(relay::Options),
    /// Apply a finished fit to new rows, with no network
    Predict(predict::Options),
    /// Hold a study to a site's policy, or each node's derivatives to finite differences
    Check(check::Options),
    /// Put algorithms, steps or mixings side by side on one problem
    Compare(compare::Options),
    /// Rerun the paper's three experiments, and draw its eight panels
    Paper(paper::Options),
    /// Draw a run's folder as one offline HTML page
    Report(report::Options),
    /// Write a Docker Compose project, for one host or several
    Compose(compose::Options),
    /// Make a site's own key, or all keys of a run
    Keys(keys::Options),
    /// Write an example scenario and its data, to edit
    Init(init::Options),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(dnewton completions bash)")]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    pub fn wants_json(&self) -> bool {
        match self {
            Self::Run(options) => options.output.json,
            Self::Coordinator(options) => options.output.json,
            Self::Plan(options) => options.json,
            Self::Compare(options) => options.json,
            _ => false,
        }
    }
}
