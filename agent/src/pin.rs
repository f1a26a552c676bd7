//! `--scenario`: the one study that a site has agreed to.

use dnewton_model::Problem;
use dnewton_proto::control::{Admission, Assignment};
use dnewton_proto::public_key::Listed;
use dnewton_solver::method::Method;
use dnewton_table::names::quote;
use dnewton_table::{Error, Result};
use std::collections::BTreeSet;

pub struct Pin {
    pub problem: Problem,
    pub method: Method,
    pub continues: bool,
    pub relay: Option<String>,
    pub keys: Listed,
    /// `None` where only a table that is not at hand names the nodes.
    pub network: Option<PinnedNetwork>,
}

pub struct PinnedNetwork {
    pub names: Vec<String>,
    /// As places in `names`.
    pub links: BTreeSet<(usize, usize)>,
}

fn differs(what: impl std::fmt::Display) -> Error {
    Error::new(format!("the coordinator's study differs from this node's `--scenario` in {what}"))
        .remedy("give both the same file")
}

impl Pin {
    pub(crate) fn check_admission(&self, admission: &Admission, problem: &Problem) -> Result<()> {
        if let Some(key) = self.problem.first_difference(problem) {
            return Err(differs(quote(&key)));
        } else if admission.method != self.method {
            return Err(differs("`[method]`"));
        } else if admission.faults.continues != self.continues {
            return Err(differs("`on_node_loss`"));
        }
        let is_listed = |network: &PinnedNetwork| {
            network.names.len() == admission.nodes
                && network.names.get(admission.index) == Some(&admission.name)
        };
        if self.network.as_ref().is_none_or(is_listed) { Ok(()) } else { Err(differs("its nodes")) }
    }

    pub(crate) fn check_assignment(&self, admission: &Admission, assignment: &Assignment) -> Result<()> {
        let config = &assignment.config;
        if (Method { max_rounds: self.method.max_rounds, ..config.method }) != self.method {
            return Err(differs("`[method]`"));
        } else if assignment.relay != self.relay {
            return Err(differs("`relay`"));
        }
        let Some(PinnedNetwork { names, links }) = &self.network else { return Ok(()) };
        let place = |name: &String| names.iter().position(|known| known == name).unwrap_or(usize::MAX);
        let heard = assignment.hears.iter().map(|peer| (place(&peer.name), admission.index));
        let mut used = heard.chain(assignment.tells.iter().map(|peer| (admission.index, place(&peer.name))));
        let is_whole =
            config.nodes() + if self.continues { assignment.run.left_out.len() } else { 0 } == names.len();
        if is_whole && used.all(|link| links.contains(&link)) { Ok(()) } else { Err(differs("its links")) }
    }
}
