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
    /// The format of the log on stderr. By default, agents and coordinators write text to a terminal
    /// and JSON lines to anything else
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
    /// Check a scenario, and predict the rounds and bytes that each mixing would need
    Plan(plan::Options),
    /// Coordinate agents that you start yourself, and collect their logs and the result
    Coordinator(coordinator::Options),
    /// Run one node, with its own data
    Agent(Box<agent::Options>),
    /// Submit a plan of studies to standing sites, for their stewards to approve
    Submit(submit::Options),
    /// List, approve or revoke the studies at a standing site
    Approve(approve::Options),
    /// Forward traffic between agents that cannot connect to each other
    Relay(relay::Options),
    /// Apply a fitted model to new rows, without a network
    Predict(predict::Options),
    /// Check a study against a site's policy, or derivatives against finite differences
    Check(check::Options),
    /// Compare algorithms, step sizes or mixings on one problem
    Compare(compare::Options),
    /// Repeat the paper's three experiments, and draw its eight plots
    Paper(paper::Options),
    /// Write a run's result as an HTML page, and its figures as SVG files
    Report(report::Options),
    /// Write a Docker Compose project, for one host or several
    Compose(compose::Options),
    /// Make a key for one site or analyst, or all the keys of a run
    Keys(keys::Options),
    /// Write an example scenario and its data, for you to edit
    Init(init::Options),
    /// Print a completion script for a shell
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
