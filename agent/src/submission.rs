//! A standing site takes in a plan for its steward. No row is read.

use crate::driver::Context;
use crate::gate::{Cleared, Gate};
use crate::studies::{Plan, Request};
use crate::terms::Terms;
use dnewton_model::Problem;
use dnewton_proto::control::{Admission, Submission};
use dnewton_proto::keys::COORDINATOR;
use dnewton_proto::{Failure, clock};
use dnewton_table::names::quote;
use dnewton_table::{Error, Result};
use serde_json::json;

/// `Ok` if the steward has approved all of it already.
pub(crate) fn receive(
    context: &Context,
    terms: &Terms,
    submission: &Submission,
) -> std::result::Result<(), Cleared<Failure>> {
    let node = context.journal.node();
    match file(context, terms, submission) {
        Ok(true) => Ok(()),
        Ok(false) => Err(Gate::plan_waits(&node, &quote(&submission.name))),
        Err(error) => {
            let refusal = || json!({"plan": submission.name, "message": error.to_string()});
            let _ = context.audit.record("refused", refusal);
            Err(terms.gate().plan_refused(&node, &error))
        }
    }
}

fn file(context: &Context, terms: &Terms, submission: &Submission) -> Result<bool> {
    let (studies, _) = terms.standing().ok_or_else(Terms::needs_format_2)?;
    let analyst = context.coordinator.analyst.get();
    let name = analyst.map_or(COORDINATOR, |analyst| &analyst.name);
    let request = |(label, admission): &(String, Admission)| {
        let request = admit(terms, admission, name)
            .map_err(|error| Error::new(format!("in study {}, {error}", quote(label))))?;
        Ok((label.clone(), request))
    };
    let plan = Plan {
        name: submission.name.clone(),
        analyst: name.to_owned(),
        submitted: clock::timestamp(),
        studies: submission
            .studies
            .iter()
            .map(request)
            .collect::<Result<_>>()?,
    };
    let ids: Vec<&String> = plan.studies.iter().map(|(_, study)| &study.id).collect();
    let key = analyst.map(|analyst| analyst.key.to_string());
    let line = || json!({"plan": plan.name, "analyst": name, "key": key, "studies": ids});
    context.audit.record("submitted", line)?;
    studies.file_plan(&plan)?;
    Ok(studies.is_approved(&plan))
}

/// Refuses now what no approval would let run.
fn admit(terms: &Terms, admission: &Admission, analyst: &str) -> Result<Request> {
    let problem = Problem::parse(&admission.problem)?;
    if let Some(pin) = &terms.pin {
        pin.check_admission(admission, &problem)?;
    }
    if let Some(policy) = &terms.policy {
        policy.admit(&problem, admission.nodes, 1)?;
    }
    Ok(terms.request(admission, &problem, Some(analyst.to_owned())))
}
