//! A scenario with its network worked out: all that is known before any site has spoken.

use crate::roster::{Roster, explain, joined};
use crate::scenario::Scenario;
use crate::scenario::Source;
use dnewton_model::{Error, Result};
use dnewton_proto::control::Admission;
use dnewton_solver::config::Membership;
use dnewton_solver::graph::Topology;
use dnewton_solver::network::Network;
use dnewton_table::names::{quote, remark_on_twins, suggest};

#[derive(Clone)]
pub struct Plan {
    pub scenario: Scenario,
    pub membership: Membership,
    /// The members'.
    pub names: Vec<String>,
    pub network: Network,
    pub notices: Vec<String>,
}

impl Plan {
    /// `in_data` holds the names in the table's node column, in natural order, where it is at hand.
    pub fn new(scenario: Scenario, in_data: Option<&[String]>) -> Result<Self> {
        let Roster {
            names,
            network,
            mut notices,
        } = Roster::new(&scenario, in_data)?;
        let network = network.losing(scenario.packet_loss);
        network.check(&scenario.method).map_err(Error::new)?;
        if scenario.min_nodes.is_some_and(|least| least > names.len()) {
            return Err(scenario.error(
                "faults.min_nodes",
                format!("is more than the {} nodes: lower it", names.len()),
            ));
        }
        notices.extend(remark_on_twins("nodes", &names));
        Ok(Self {
            scenario,
            membership: Membership::first(names.len()),
            names,
            network,
            notices,
        })
    }

    /// The whole plan's part for some of its nodes, with fresh weights. Its links are those that remain, or a generated topology's over those nodes.
    pub fn among(&self, membership: Membership) -> Result<Self> {
        let kept = &membership.nodes;
        let names: Vec<String> = kept.iter().map(|&node| self.names[node].clone()).collect();
        if kept.is_empty() {
            return Err(Error::new("no node is left"));
        }
        let network = match &self.scenario.source {
            Source::Topology(topology) if self.scenario.is_laid_out_afresh() => {
                // Not every topology exists at every size.
                let lay_out = |topology: &Topology| {
                    Network::new(topology.weights(kept.len(), self.scenario.seed).ok()?).ok()
                };
                let laid_out = [topology, &Topology::Ring, &Topology::Complete]
                    .into_iter()
                    .find_map(lay_out);
                Ok(laid_out
                    .ok_or_else(|| Error::new("no network can be laid out over these nodes"))?)
            }
            Source::Borders => Network::from_graph(&joined(&self.network.graph.among(kept))),
            _ => Network::from_graph(&self.network.graph.among(kept)),
        };
        let network =
            network.map_err(|error| explain(&error, "the network of the survivors", &names))?;
        Ok(Self {
            membership,
            names,
            network: network.losing(self.scenario.packet_loss),
            ..self.clone()
        })
    }

    /// A node's place in `names`.
    pub fn index_of(&self, name: &str) -> Result<usize> {
        let place = self.names.iter().position(|known| known == name);
        place.ok_or_else(|| {
            let (quoted, advice) = (quote(name), suggest(name, &self.names));
            Error::new(format!("the scenario has no node {quoted}. {advice}"))
        })
    }

    pub fn admission(&self, index: usize) -> Admission {
        let Scenario {
            seed,
            problem,
            faults,
            method,
            ..
        } = &self.scenario;
        Admission {
            name: self.names[index].clone(),
            index,
            seed: *seed,
            problem: problem.text(),
            method: *method,
            nodes: self.names.len(),
            sites: match self.scenario.keys.is_empty() {
                true => Vec::new(),
                false => self.names.clone(),
            },
            faults: *faults,
        }
    }
}
