//! For a data steward: whether a site would take part in a study, and what it would send.

use crate::commands::Exit;
use crate::{display, local, process};
use dnewton_agent::intake::{Data, Intake, Loaded};
use dnewton_agent::policy::Policy;
use dnewton_agent::terms::{Footing, Terms};
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::Scenario;
use dnewton_model::{Function, Survey};
use dnewton_table::names::{list, quote};
use std::path::PathBuf;

#[derive(clap::Args)]
#[group(id = "site")]
pub struct Options {
    /// The site's policy file
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// The site's name in the scenario [default: each node in turn]
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    node: Option<String>,
    /// The site's own table [default: the scenario's table]
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// Check the study as if the steward had pinned or approved it, so that it need not be plain
    #[arg(long, requires = "policy")]
    pinned: bool,
}

impl Options {
    pub fn is_given(&self) -> bool {
        self.policy.is_some() || self.node.is_some() || self.data.is_some()
    }
}

pub fn run(options: &Options, scenario: Scenario, command: &[String]) -> Exit {
    let terms = Terms {
        policy: options.policy.as_deref().map(Policy::load).transpose()?,
        footing: if options.pinned {
            Footing::Rehearsal
        } else {
            Footing::Once
        },
        ..Terms::default()
    };
    let (plan, mut shares) = match &options.data {
        Some(_) => (local::plan_without_rows(scenario)?, Vec::new()),
        None => local::Local::load(scenario, command).map(|local| (local.plan, local.shares))?,
    };
    let chosen = options
        .node
        .as_ref()
        .map(|name| plan.index_of(name))
        .transpose()?;
    // As a site is told it, with no path.
    let asked = dnewton_model::Problem::parse(&plan.scenario.problem.text())?;
    let mut refused = false;
    for index in (0..plan.names.len()).filter(|&index| chosen.is_none_or(|chosen| chosen == index))
    {
        let has_own_rows = plan.scenario.problem.settings.node_column().is_some()
            || chosen.is_some() && options.data.is_some();
        let data = match options.data.as_ref().or(plan
            .scenario
            .data
            .as_ref()
            .filter(|_| has_own_rows))
        {
            Some(path) => Data::File(path.clone()),
            None => shares
                .get_mut(index)
                .and_then(Option::take)
                .map_or(Data::None, Data::Rows),
        };
        let intake = Intake {
            data,
            function: Function::of(command.to_vec()),
            threads: process::cores(),
            is_durable: false,
        };
        let name = quote(&plan.names[index]);
        let admission = plan.admission(index);
        let request = terms.request(&admission, &asked, None);
        let loaded = intake.load(&admission, &asked, request, &terms);
        match loaded.and_then(Loaded::without_deferred_fault) {
            Ok(loaded) => {
                let sent = disclosure(&plan, index, &loaded.survey);
                display::say(format_args!("Node {name} passes.\n{sent}\n"));
                for notice in &loaded.own_notices {
                    display::say(format_args!("Only its own log would say: {notice}\n"));
                }
            }
            Err(declined) => {
                refused = true;
                let told = terms.gate().refusal(&plan.names[index], &declined);
                display::say(format_args!(
                    "Node {name} would refuse: {declined}\nIt would tell the coordinator only: {}\n",
                    told.message
                ));
            }
        }
    }
    Ok(if refused { 2 } else { 0 })
}

fn disclosure(plan: &Plan, index: usize, survey: &Survey) -> String {
    let neighbours = list(
        plan.network
            .graph
            .targets(index)
            .filter(|&other| other != index)
            .map(|other| &plan.names[other]),
    );
    let sums = match plan.scenario.problem.is_masked() {
        true => "These sums are masked, so only the totals over all sites can be read",
        false => "These sums are not masked, so a neighbour can read this site's own",
    };
    let count = match survey.pooled_thresholds {
        Some(_) => {
            "\nBefore those, all sites count their cells under masks, and may then refuse together."
        }
        None => "",
    };
    format!(
        "It would send the coordinator this survey, and at the end the pooled result:\n{}\n\
         It would send its neighbours (among {neighbours}) sums over its rows: the loss, its gradient \
         and Hessian, the row count, and what the fit figures and the errors need. {sums}.{count}",
        serde_json::to_string_pretty(survey).unwrap_or_default()
    )
}
