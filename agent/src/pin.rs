//! What a site has agreed to: a network, and with `--scenario` the one study on it.

use dnewton_model::Problem;
use dnewton_proto::control::{Admission, Assignment};
use dnewton_proto::public_key::Listed;
use dnewton_solver::method::Method;
use dnewton_table::names::quote;
use dnewton_table::{Error, Result};
use std::collections::BTreeSet;

pub struct Pin {
    /// `None` for a site that answers many.
    pub study: Option<PinnedStudy>,
    pub relay: Option<String>,
    pub keys: Listed,
    /// `None` where only a table that is not at hand names the nodes.
    pub network: Option<PinnedNetwork>,
}

pub struct PinnedStudy {
    pub problem: Problem,
    pub method: Method,
    pub continues: bool,
}

impl PinnedStudy {
    fn first_difference(&self, admission: &Admission, problem: &Problem) -> Option<String> {
        let key = self
            .problem
            .first_difference(problem)
            .map(|key| quote(&key));
        key.or_else(|| (admission.method != self.method).then(|| "`[method]`".to_owned()))
            .or_else(|| {
                (admission.faults.continues != self.continues).then(|| "`on_node_loss`".to_owned())
            })
    }
}

pub struct PinnedNetwork {
    pub names: Vec<String>,
    /// As places in `names`.
    pub links: BTreeSet<(usize, usize)>,
}

impl Pin {
    /// The option that names its file.
    pub(crate) fn flag(&self) -> &'static str {
        match self.study {
            Some(_) => "--scenario",
            None => "--serve",
        }
    }

    fn differs(&self, what: impl std::fmt::Display) -> Error {
        let flag = self.flag();
        Error::new(format!(
            "the coordinator's study differs from this node's `{flag}` in {what}"
        ))
        .remedy("give both the same file")
    }

    /// Those of the network, or fewer if a standing site is asked a study that leaves some out.
    fn sites_of<'a>(&self, network: &'a PinnedNetwork, admission: &'a Admission) -> &'a [String] {
        let sites: BTreeSet<&String> = admission.sites.iter().collect();
        let is_part = self.study.is_none()
            && sites.len() == admission.sites.len()
            && (1..network.names.len()).contains(&sites.len())
            && sites.iter().all(|site| network.names.contains(site));
        match is_part {
            true => &admission.sites,
            false => &network.names,
        }
    }

    pub(crate) fn check_admission(&self, admission: &Admission, problem: &Problem) -> Result<()> {
        if let Some(what) = self
            .study
            .as_ref()
            .and_then(|study| study.first_difference(admission, problem))
        {
            return Err(self.differs(what));
        }
        let is_listed = |network: &PinnedNetwork| {
            let sites = self.sites_of(network, admission);
            sites.len() == admission.nodes && sites.get(admission.index) == Some(&admission.name)
        };
        if self.network.as_ref().is_none_or(is_listed) {
            Ok(())
        } else {
            Err(self.differs("its nodes"))
        }
    }

    pub(crate) fn check_assignment(
        &self,
        admission: &Admission,
        assignment: &Assignment,
    ) -> Result<()> {
        let config = &assignment.config;
        let assigned = Method {
            max_rounds: admission.method.max_rounds,
            ..config.method
        };
        // A site that has agreed to fall back on `exact` has agreed to begin with it.
        if assigned != admission.method && Some(assigned) != admission.method.as_exact() {
            return Err(self.differs("`[method]`"));
        } else if assignment.relay != self.relay {
            return Err(self.differs("`relay`"));
        }
        let Some(network @ PinnedNetwork { links, .. }) = &self.network else {
            return Ok(());
        };
        let names = self.sites_of(network, admission);
        let place = |name: &String| {
            names
                .iter()
                .position(|known| known == name)
                .unwrap_or(usize::MAX)
        };
        let heard = assignment
            .hears
            .iter()
            .map(|peer| (place(&peer.name), admission.index));
        let mut used = heard.chain(
            assignment
                .tells
                .iter()
                .map(|peer| (admission.index, place(&peer.name))),
        );
        let is_whole = config.nodes()
            + if admission.faults.continues {
                assignment.run.left_out.len()
            } else {
                0
            }
            == names.len();
        // The links of a part close the gaps, so any among its sites will do.
        let is_allowed = |link: (usize, usize)| match names.len() < network.names.len() {
            true => link.0.max(link.1) < names.len(),
            false => links.contains(&link),
        };
        if is_whole && used.all(is_allowed) {
            Ok(())
        } else {
            Err(self.differs("its links"))
        }
    }
}
