//! `dnewton check`: each node's derivatives against finite differences, or a study against a site's terms.

mod terms;

use super::Exit;
use crate::display::{self, figure};
use crate::local::Local;
use crate::options::{ProgramOptions, ScenarioOptions};
use dnewton_agent::audit::Verified;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::{Discrepancy, check_derivatives};
use dnewton_table::names::{list, quote};

const EXAMPLES: &str = "\
Examples:
  dnewton check study.toml --policy policy.toml --node north --data north.csv
  dnewton check external.toml -- python3 model.py

With --policy, --node or --data it tells what a site would send, and exits with 2 if the site would refuse.
Otherwise it exits with 1 if a derivative is off by over 1e-5. It opens no connection.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    #[command(flatten)]
    site: terms::Options,
    /// Only verify the chain of hashes in this audit file
    #[arg(long, value_name = "FILE", conflicts_with = "site")]
    audit: Option<std::path::PathBuf>,
    #[command(flatten)]
    program: ProgramOptions,
}

pub fn run(options: &Options) -> Exit {
    if let Some(path) = &options.audit {
        let Verified {
            lines,
            unchained,
            torn,
            last_hash,
        } = dnewton_agent::audit::verify(path)?;
        display::say(format_args!(
            "The chain holds over {} lines. The last has the hash {last_hash}.",
            lines - unchained
        ));
        for line in torn {
            display::say(format_args!(
                "Line {line} was cut short, as by a full disk. Only a copy can show that no line is missing just before it."
            ));
        }
        if unchained > 0 {
            display::say(format_args!(
                "The first {unchained} lines have no chain, and only the last of them is covered."
            ));
        }
        return Ok(0);
    } else if options.site.is_given() {
        return terms::run(
            &options.site,
            options.scenario.load()?,
            &options.program.command,
        );
    }
    let local = Local::load(options.scenario.load()?, &options.program.command)?;
    let surveyed = local.survey()?;

    let mut wrong = 0;
    for (index, node) in local.plan.names.iter().enumerate() {
        let mut built = surveyed.own_task(index)?;
        if built.start.is_empty() {
            continue;
        }
        // A start of zeros hides many mistakes, so a point beside it is tried too, if it is in the domain.
        let nudge = |(k, &x): (usize, &f64)| {
            x + 0.01 * (1.0 + 0.3 * (k % 5) as f64) * if x == 0.0 { 1.0 } else { x }
        };
        let beside: Vec<f64> = built.start.iter().enumerate().map(nudge).collect();
        let at_start =
            check_derivatives(built.objective.as_mut(), &built.start).map_err(|error| {
                Failure::of_node(
                    Cause::Input,
                    node,
                    format!("cannot be checked at its start: {error}"),
                )
            })?;
        let checks = [
            ("at the start", Some(at_start)),
            (
                "beside the start",
                check_derivatives(built.objective.as_mut(), &beside).ok(),
            ),
        ];
        let Some((place, check)) = checks
            .into_iter()
            .find_map(|(place, check)| Some((place, check.filter(|check| !check.passed())?)))
        else {
            continue;
        };
        wrong += 1;
        // The Hessian is checked against the gradient, so a wrong gradient spoils both.
        let (
            what,
            Discrepancy {
                entry,
                given,
                estimated,
                ..
            },
        ) = if check.gradient.relative_error > 1e-5 {
            ("gradient", check.gradient)
        } else {
            ("Hessian", check.hessian)
        };
        display::say(format_args!(
            "node {}, {place}: the {what} in {} is {}, and finite differences give {}",
            quote(node),
            list(entry.iter().map(|&k| &built.shape.names[k])),
            figure(given, 7),
            figure(estimated, 7)
        ));
    }
    if wrong == 0 {
        display::say(format_args!(
            "At all {} nodes, gradient and Hessian agree with finite differences to 1e-5.",
            surveyed.sites.len()
        ));
    }
    Ok(u8::from(wrong > 0))
}
