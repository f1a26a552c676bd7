//! `dnewton approve`: a steward reads, approves and revokes the studies of a standing site.

mod listing;
mod preview;
mod risks;

use super::Exit;
use crate::{display, local};
use dnewton_agent::audit::Audit;
use dnewton_agent::studies::{
    AUDIT, Contents, Damaged, Plan, Request, SHORTEST_ID, SiteFiles, Studies,
};
use dnewton_coordinator::scenario::Scenario;
use dnewton_proto::control::Admission;
use dnewton_table::names::{printable, quote};
use dnewton_table::{Error, Result};
use serde_json::json;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  dnewton approve studies                         read what waits, and see what is approved
  dnewton approve studies stroke-paper            approve every study of that plan
  dnewton approve studies 3fa9c1d2                approve one study, by the first digits of its id
  dnewton approve studies study.toml              approve one for any analyst, before it is asked
  dnewton approve studies stroke-paper --revoke   take an approval back, or decline";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The folder that the site's agent was given as --studies
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// What to approve: names of plans, ids of studies, or scenario files. Without any, the command
    /// lists what waits and what is approved
    #[arg(value_name = "STUDY")]
    studies: Vec<String>,
    /// Withdraw an approval, or decline a study or a plan that waits
    #[arg(long, requires = "studies")]
    revoke: bool,
    /// The name of the person who approves or revokes, for the audit file
    #[arg(long, env = "USER", value_name = "NAME", default_value = "the steward")]
    by: String,
}

/// What one argument names.
enum Choice<'a> {
    Plan(&'a Plan),
    /// Its id, and each analyst's request for it.
    Study(String, Vec<Request>),
    Damaged(&'a Damaged),
}

struct Steward<'a> {
    name: &'a str,
    studies: &'a Studies,
    audit: Audit,
}

pub fn run(options: &Options) -> Exit {
    let (studies, site) = Studies::open(&options.folder)?;
    let contents = studies.contents()?;
    if options.studies.is_empty() {
        let text = listing::text(&options.folder, &studies, &site, &contents);
        display::say(Vec::from_iter(text.lines().map(printable)).join("\n"));
        return Ok(0);
    }
    let choices = options.studies.iter();
    let choices = choices.map(|given| find(given, &contents, &site));
    let choices: Vec<Choice> = choices.collect::<Result<_>>()?;
    let audit = site.audit.clone();
    let steward = Steward {
        name: &options.by,
        studies: &studies,
        audit: Audit::new(
            Some(audit.unwrap_or_else(|| options.folder.join(AUDIT))),
            site.node.clone(),
            String::new(),
        ),
    };
    let approved_plans = Vec::from_iter(
        contents
            .plans
            .iter()
            .filter(|plan| studies.is_approved(plan)),
    );
    for choice in &choices {
        match options.revoke {
            true => steward.revoke(choice)?,
            false => steward.approve(choice)?,
        }
    }
    if options.revoke {
        let is_gone = |plan: &&Plan| {
            choices
                .iter()
                .any(|choice| matches!(choice, Choice::Plan(own) if own.name == plan.name))
        };
        for plan in approved_plans
            .iter()
            .filter(|plan| !is_gone(plan) && !studies.is_approved(plan))
        {
            let name = quote(&plan.name);
            display::say(format_args!(
                "Plan {name} shares a study with that, and so waits again."
            ));
        }
    }
    Ok(0)
}

impl Steward<'_> {
    fn record(
        &self,
        event: &str,
        id: &str,
        analyst: Option<&str>,
        plan: Option<&str>,
    ) -> Result<()> {
        let line = || json!({"by": self.name, "study": id, "analyst": analyst, "plan": plan});
        self.audit.record(event, line)
    }

    /// The audit has its line before the approval holds.
    fn approve_request(&self, request: &Request, plan: Option<&str>) -> Result<()> {
        self.record("approved", &request.id, request.analyst.as_deref(), plan)?;
        self.studies.approve(request, self.name)
    }

    fn approve(&self, choice: &Choice) -> Result<()> {
        match choice {
            Choice::Plan(plan) => {
                for (_, request) in &plan.studies {
                    self.approve_request(request, Some(&plan.name))?;
                }
                display::say(format_args!(
                    "Approved plan {} for {}, with {}.",
                    quote(&plan.name),
                    quote(&plan.analyst),
                    listing::count_of_studies(plan.studies.len())
                ));
            }
            Choice::Study(id, requests) => {
                for request in requests {
                    self.approve_request(request, None)?;
                }
                display::say(format_args!("Approved {id}."));
            }
            Choice::Damaged(damaged) => {
                return Err(Error::new(damaged)
                    .remedy("take it out with `--revoke`, and have the analyst ask again"));
            }
        }
        Ok(())
    }

    /// A revocation holds even if the audit cannot be written.
    fn revoke(&self, choice: &Choice) -> Result<()> {
        match choice {
            Choice::Plan(plan) => {
                for (_, request) in &plan.studies {
                    self.studies.revoke_request(request)?;
                }
                self.studies.forget_plan(&plan.name)?;
                display::say(format_args!("Revoked plan {}.", quote(&plan.name)));
                for (label, request) in &plan.studies {
                    self.record(
                        "revoked",
                        &request.id,
                        Some(&plan.analyst),
                        Some(&plan.name),
                    )?;
                    if self.studies.approval(request).is_some() {
                        display::say(format_args!(
                            "Its study {} is still approved for any analyst. Revoke {} as well.",
                            quote(label),
                            request.id
                        ));
                    }
                }
                Ok(())
            }
            Choice::Study(id, _) => {
                self.studies.revoke(id)?;
                display::say(format_args!("Revoked {id}."));
                self.record("revoked", id, None, None)
            }
            Choice::Damaged(damaged) => {
                damaged.remove()?;
                display::say(format_args!("Revoked {}.", printable(&damaged.name())));
                self.record("revoked", &damaged.name(), None, None)
            }
        }
    }
}

fn find<'a>(given: &str, contents: &'a Contents, site: &SiteFiles) -> Result<Choice<'a>> {
    if let Some(plan) = contents.plans.iter().find(|plan| plan.name == given) {
        return Ok(Choice::Plan(plan));
    } else if Path::new(given).is_file() {
        let request = request_in(Path::new(given), site)?;
        return Ok(Choice::Study(request.id.clone(), vec![request]));
    }
    let is_meant = |id: &str| given.len() >= SHORTEST_ID && id.starts_with(given);
    let waiting = contents.waiting.iter().map(|study| &study.request);
    let planned = contents.plans.iter().flat_map(|plan| &plan.studies);
    let requests = waiting.chain(planned.map(|(_, request)| request));
    let requests: Vec<Request> = requests.filter(|one| is_meant(&one.id)).cloned().collect();
    let approved = contents.approved.iter().map(|(id, _)| id);
    let mut ids = requests
        .iter()
        .map(|one| &one.id)
        .chain(approved.filter(|id| is_meant(id)));
    let is_named = |file: &&Damaged| file.name() == given || is_meant(&file.name());
    match (ids.next(), contents.damaged.iter().find(is_named)) {
        (Some(id), _) if ids.all(|other| other == id) => Ok(Choice::Study(id.clone(), requests)),
        (None, Some(damaged)) => Ok(Choice::Damaged(damaged)),
        _ => Err(Error::new(format!(
            "{} is no plan, no file, and the id of no single study here",
            quote(given)
        ))
        .remedy(format!(
            "give a name, or at least {SHORTEST_ID} digits of an id, that `dnewton approve` lists"
        ))),
    }
}

/// The study in a scenario file, for any analyst.
fn request_in(path: &Path, site: &SiteFiles) -> Result<Request> {
    let scenario = Scenario::load(Some(path), &[])?;
    let network = match &site.network {
        Some(network) => local::plan_without_rows(Scenario::load_network(network, &[])?)?.names,
        None => Vec::new(),
    };
    let has_own_nodes = scenario.nodes.is_some() || !scenario.keys.is_empty();
    let sites = match has_own_nodes {
        true => local::plan_without_rows(scenario.clone())?.names,
        false => network.clone(),
    };
    let admission = Admission {
        method: scenario.method,
        faults: scenario.faults,
        sites: sites.clone(),
        ..preview::admission(site, scenario.problem.text(), sites.len())
    };
    Ok(Request::new(&admission, &scenario.problem, None, &network))
}
