//! A scenario with its network worked out: all that is known before any site has spoken.

use crate::roster::{Roster, explain, joined};
use crate::scenario::Scenario;
use crate::scenario::Source;
use dnewton_model::{Error, Result};
use dnewton_proto::control::Admission;
use dnewton_proto::{codec, digest};
use dnewton_solver::config::Membership;
use dnewton_solver::graph::Topology;
use dnewton_solver::method::{Method, Mixing, Step};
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

    /// A digest of everything that affects x, the data aside. Checkpoints store it, so the text that
    /// goes into it must stay as it is for every scenario that runs today.
    pub fn fingerprint(&self) -> u64 {
        let Scenario {
            seed,
            problem,
            method,
            ..
        } = &self.scenario;
        let optional = |value: Option<String>| value.unwrap_or_default();
        let step = match method.step {
            Step::Adaptive => "adaptive".to_owned(),
            Step::Offline => "offline".to_owned(),
            Step::Fixed(step) => step.to_string(),
            Step::Guaranteed(bounds) => {
                format!(
                    "guaranteed {} {} {}",
                    bounds.gamma, bounds.delta, bounds.start
                )
            }
        };
        let mut lines = vec![
            format!("seed {seed}"),
            format!("problem {}", problem.canonical()),
            format!("algorithm {}", method.algorithm.name),
            format!("mixing {}", mixing_in_digests(method)),
            format!("step {step}"),
            format!(
                "beta {}",
                optional(method.beta.map(|beta| beta.to_string()))
            ),
            format!("tolerance {}", method.tolerance),
            format!(
                "max_rounds {}",
                optional(method.max_rounds.map(|limit| limit.to_string()))
            ),
            format!("discover {}", method.discover),
            format!("falls back {}", method.may_fall_back),
        ];
        if !self.scenario.packet_loss.is_none() {
            lines.push(format!("packet_loss {}", self.scenario.packet_loss.0));
        }
        lines.extend(self.names.iter().map(|name| format!("node {name}")));
        lines.extend(
            self.network
                .weights
                .entries()
                .map(|(row, column, weight)| format!("weight {row} {column} {weight}")),
        );
        digest(lines.join("\n").as_bytes())
    }

    /// The digest that checkpoints of format 1 hold for this scenario.
    pub fn fingerprint_in_format_1(&self) -> Option<u64> {
        if !self.scenario.packet_loss.is_none() {
            return None;
        }
        let Method {
            algorithm,
            step,
            beta,
            tolerance,
            max_rounds,
            discover,
            ..
        } = self.scenario.method;
        let algorithm = [
            "newton",
            "a",
            "b",
            "vzcps",
            "gradient-tracking",
            "network-giant",
        ]
        .iter()
        .position(|&name| name == algorithm.name)?;
        let mixing = ["neighbors", "chebyshev", "exact"]
            .iter()
            .position(|&name| name == mixing_in_digests(&self.scenario.method))?;
        let (rule, numbers) = match step {
            Step::Adaptive => (0_u32, Vec::new()),
            Step::Offline => (1, Vec::new()),
            Step::Fixed(step) => (2, vec![step]),
            Step::Guaranteed(bounds) => (
                3,
                vec![bounds.beta, bounds.gamma, bounds.delta, bounds.start],
            ),
        };
        let mut bytes = codec::encode(&(
            self.scenario.seed,
            self.scenario.problem.in_format_1()?,
            algorithm,
            rule,
        ));
        numbers
            .iter()
            .for_each(|number| codec::append(number, &mut bytes));
        let weights: Vec<(usize, usize, f64)> = self.network.weights.entries().collect();
        codec::append(
            &(
                mixing,
                beta,
                tolerance,
                max_rounds,
                discover,
                &self.names,
                weights,
            ),
            &mut bytes,
        );
        Some(digest(&bytes))
    }
}

/// A scenario that chooses no method has always had this digest, whichever mixing was the default.
fn mixing_in_digests(method: &Method) -> &'static str {
    if method.may_fall_back {
        Mixing::Neighbors.name()
    } else {
        method.mixing.name()
    }
}
