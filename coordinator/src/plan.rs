//! A scenario with its network worked out: all that is known before any site has spoken.

use crate::roster::{Roster, explain};
use crate::scenario::Scenario;
use dnewton_proto::control::Admission;
use dnewton_proto::{codec, digest};
use dnewton_solver::network::Network;
use dnewton_table::names::remark_on_twins;

#[derive(Clone, Debug)]
pub struct Plan {
    pub scenario: Scenario,
    pub names: Vec<String>,
    pub network: Network,
    pub notices: Vec<String>,
}

impl Plan {
    /// `in_data` holds the names in the table's node column, in natural order, where it is at hand.
    pub fn new(scenario: Scenario, in_data: Option<&[String]>) -> Result<Self, String> {
        let Roster { names, network, notice } = Roster::new(&scenario, in_data)?;
        network.check(&scenario.method)?;
        let notices = notice.into_iter().chain(remark_on_twins("nodes", &names)).collect();
        Ok(Self { scenario, names, network, notices })
    }

    /// The plan for the other nodes, on the links that remain, with fresh weights.
    pub fn without(&self, left_out: &[String]) -> Result<Self, String> {
        let kept: Vec<usize> =
            (0..self.names.len()).filter(|&node| !left_out.contains(&self.names[node])).collect();
        let names: Vec<String> = kept.iter().map(|&node| self.names[node].clone()).collect();
        if kept.is_empty() {
            return Err("no node is left".to_owned());
        }
        let network = Network::from_graph(&self.network.graph.among(&kept));
        let network = network.map_err(|error| explain(&error, "the network of the survivors", &names))?;
        Ok(Self { names, network, ..self.clone() })
    }

    pub fn admission(&self, index: usize) -> Admission {
        let Scenario { seed, problem, faults, .. } = &self.scenario;
        Admission {
            name: self.names[index].clone(),
            index,
            seed: *seed,
            problem: problem.clone(),
            faults: *faults,
        }
    }

    /// A digest of everything that affects x, the data aside.
    pub fn fingerprint(&self) -> u64 {
        let Scenario { seed, problem, method, .. } = &self.scenario;
        let weights: Vec<_> = self.network.weights.entries().collect();
        digest(&codec::encode(&(seed, problem, method, &self.names, weights)))
    }
}
