//! `dnewton approve`: a steward's look at the studies that wait at a standing site.

use super::Exit;
use crate::{display, local};
use dnewton_agent::intake::{Data, Intake};
use dnewton_agent::policy::Policy;
use dnewton_agent::studies::{SiteFiles, Studies, Waiting, study_id};
use dnewton_agent::terms::{Declined, Footing, Terms};
use dnewton_coordinator::scenario::Scenario;
use dnewton_model::{Function, Problem};
use dnewton_proto::control::{Admission, Faults};
use dnewton_table::names::{printable, quote};
use dnewton_table::{Error, Result};
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  dnewton approve studies                     show what waits, and what it would send
  dnewton approve studies 3fa9c1d2            approve one, by the first digits of its id
  dnewton approve studies study.toml          approve one before it is asked
  dnewton approve studies 3fa9c1d2 --revoke   take it back, or out of the queue";
const SHORTEST_ID: usize = 8;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The agent's --studies
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Ids or scenario files. With none, it lists what waits
    #[arg(value_name = "STUDY")]
    studies: Vec<String>,
    /// Withdraw the approval, or drop the study from the queue
    #[arg(long, requires = "studies")]
    revoke: bool,
    /// Who approves, for the audit
    #[arg(long, env = "USER", value_name = "NAME", default_value = "the steward")]
    by: String,
}

pub fn run(options: &Options) -> Exit {
    let (studies, site) = Studies::open(&options.folder)?;
    let waiting = studies.waiting()?;
    if options.studies.is_empty() {
        for study in &waiting {
            let lines: Vec<String> = describe(study, &site)?.lines().map(printable).collect();
            display::say(lines.join("\n") + "\n");
        }
        display::say(format_args!(
            "{} waiting, {} approved.",
            waiting.len(),
            studies.approved_ids()?.len()
        ));
        return Ok(0);
    }
    let known = [
        waiting.into_iter().map(|study| study.id).collect(),
        studies.approved_ids()?,
    ]
    .concat();
    let ids: Vec<String> = options
        .studies
        .iter()
        .map(|given| find(given, &known))
        .collect::<Result<_>>()?;
    for id in ids {
        if options.revoke {
            studies.revoke(&id)?;
            display::say(format_args!("Revoked {id}."));
        } else {
            studies.approve(&id, options.by.clone())?;
            display::say(format_args!("Approved {id}."));
        }
    }
    Ok(0)
}

fn find(given: &str, known: &[String]) -> Result<String> {
    if Path::new(given).is_file() {
        let scenario = Scenario::load(Some(Path::new(given)), &[])?;
        return Ok(study_id(
            &scenario.problem,
            &scenario.method,
            scenario.faults.continues,
        ));
    }
    let mut matches = known
        .iter()
        .filter(|id| given.len() >= SHORTEST_ID && id.starts_with(given));
    match matches.next() {
        Some(id) if matches.all(|other| other == id) => Ok(id.clone()),
        _ => Err(Error::new(format!(
            "{} is no file, and the id of no single study here",
            quote(given)
        ))
        .remedy(format!(
            "give at least {SHORTEST_ID} digits of an id that `dnewton approve` lists"
        ))),
    }
}

fn describe(study: &Waiting, site: &SiteFiles) -> Result<String> {
    let admission = Admission {
        name: site.node.clone(),
        index: 0,
        seed: 0,
        problem: study.problem.clone(),
        method: Default::default(),
        nodes: study.nodes,
        faults: Faults {
            timeout: Default::default(),
            continues: false,
        },
    };
    let terms = Terms {
        policy: Some(Policy::load(&site.policy)?),
        footing: Footing::Rehearsal,
        ..Terms::default()
    };
    let intake = Intake {
        data: Data::File(site.data.clone()),
        function: Function::BuiltIn,
        threads: local::cores(),
        is_durable: false,
    };
    let loaded = Problem::parse(&study.problem)
        .map_err(Declined::from)
        .and_then(|asked| intake.load(&admission, &asked, &terms));
    let verdict = match loaded {
        Ok(loaded) => format!(
            "Once approved, it would send sums over its rows, and this survey:\n{}",
            loaded.survey.to_json()
        ),
        Err(Declined::Refused(error)) => {
            format!("Even if approved, this site would refuse: {error}")
        }
        Err(Declined::Waits(_)) => String::new(),
    };
    // Indented, so that no text of the study can pass for a line of ours.
    let text = format!(
        "{}\nmethod: {}\n{verdict}",
        study.problem.trim_end(),
        study.method
    );
    let indented: String = text.lines().map(|line| format!("\n    {line}")).collect();
    Ok(format!(
        "{} waits, since {}:{indented}",
        study.id,
        printable(&study.reason)
    ))
}
