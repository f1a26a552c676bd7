//! A site's last look at its assignment, before any sum leaves.

use crate::driver::Context;
use crate::terms::Terms;
use dnewton_model::{Agreed, Problem};
use dnewton_proto::control::{Admission, Assignment};
use dnewton_solver::collective::masks;
use dnewton_solver::method::Mixing;
use dnewton_table::{Error, Result};
use serde_json::json;

/// Holds an assignment to the site's terms, and derives the seeds of its masks.
pub(crate) fn accept(
    context: &Context,
    terms: &Terms,
    admission: &Admission,
    problem: &Problem,
    assignment: &Assignment,
    stored_seeds: Option<Vec<[u8; 32]>>,
) -> Result<(Agreed, Vec<[u8; 32]>)> {
    let agreed = Agreed::from_json(&assignment.agreed)?;
    terms.policy.iter().try_for_each(|policy| {
        policy.check_sites(
            problem,
            agreed.sites_with_rows.min(assignment.config.nodes()),
        )
    })?;
    terms
        .pin
        .iter()
        .try_for_each(|pin| pin.check_assignment(admission, assignment))?;
    let seeds = match stored_seeds {
        Some(seeds) => seeds,
        _ if problem.is_masked() => seeds(context, admission, assignment)?,
        _ => Vec::new(),
    };
    let names = |peers: &[dnewton_proto::control::Peer]| {
        peers
            .iter()
            .map(|peer| peer.name.clone())
            .collect::<Vec<_>>()
    };
    let sums = || {
        let run = dnewton_proto::event::run_name(assignment.run.id);
        json!({
            "run": run,
            "to": names(&assignment.tells),
            "from": names(&assignment.hears),
            "left_out": assignment.run.left_out,
            "masked": problem.is_masked(),
            "parameters": agreed.names,
        })
    };
    context.audit.record("sending", sums)?;
    Ok((agreed, seeds))
}

fn seeds(
    context: &Context,
    admission: &Admission,
    assignment: &Assignment,
) -> Result<Vec<[u8; 32]>> {
    let Assignment {
        run,
        config,
        agreed,
        partners,
        ..
    } = assignment;
    let keys = context.dialer.keys.as_ref().ok_or_else(|| {
        Error::new("masks need a key, to sign their seeds with").remedy("give `--key`")
    })?;
    let others: std::collections::BTreeSet<&String> = partners
        .iter()
        .map(|partner| &partner.0)
        .filter(|name| **name != admission.name)
        .collect();
    let is_whole = others.len() == partners.len()
        && partners.len() == masks::partners(config.index, config.nodes()).len();
    if !is_whole
        || config.nodes() < 3
        || config.method.mixing != Mixing::Exact
        || run.epoch > 0
        || admission.faults.continues
    {
        return Err(Error::new(
            "the coordinator's assignment would undo the masks",
        ));
    }
    let context_of_run = (
        run,
        agreed,
        &admission.problem,
        config.nodes(),
        config.method,
    );
    partners
        .iter()
        .map(|(name, offer)| {
            context
                .secret
                .seed(keys, name, offer, &context_of_run)
                .map_err(Error::new)
        })
        .collect()
}
