//! Turns weights and a method into each node's configuration.

use crate::config::{Config, LocalSpectrum, Membership, TreePlace};
use crate::graph::spectrum::Spectrum;
use crate::graph::{Graph, Momentum, PacketLoss, Trees, Weights};
use crate::method::{Method, Mixing, Step};
use crate::shape::Shape;
use std::sync::OnceLock;

/// A guaranteed schedule longer than this is called impractical.
pub const PRACTICAL_ROUNDS: u64 = 2_000_000;

/// A strongly connected, aperiodic W with everything that planning derives from it.
#[derive(Clone, Debug)]
pub struct Network {
    pub weights: Weights,
    pub graph: Graph,
    pub spectrum: Spectrum,
    pub diameter: u64,
    pub trees: Trees,
    packet_loss: PacketLoss,
    /// For a directed graph it takes a search, so it waits until it is needed.
    momentum: OnceLock<Momentum>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum NetworkError {
    /// The strongly connected parts, largest first.
    Disconnected(Vec<Vec<usize>>),
    Periodic(u32),
    /// |λ2| is 1 to working precision.
    NeverMixes,
}

impl Network {
    pub fn new(weights: Weights) -> Result<Self, NetworkError> {
        let graph = weights.graph();
        let parts = graph.parts();
        if parts.len() != 1 {
            return Err(NetworkError::Disconnected(parts));
        }
        if weights.period() != 1 {
            return Err(NetworkError::Periodic(weights.period()));
        }
        let spectrum = Spectrum::of(&weights).ok_or(NetworkError::NeverMixes)?;
        let reach = graph.reach();
        Ok(Self {
            trees: graph.trees(reach.centre),
            diameter: reach.diameter,
            weights,
            graph,
            spectrum,
            packet_loss: PacketLoss::NONE,
            momentum: OnceLock::new(),
        })
    }

    /// Balances the graph's links with Metropolis weights or Sinkhorn scaling.
    pub fn from_graph(graph: &Graph) -> Result<Self, NetworkError> {
        match graph.parts() {
            parts if parts.len() != 1 => Err(NetworkError::Disconnected(parts)),
            _ => Self::new(Weights::balanced(graph)),
        }
    }

    /// With other trees, made of its own links.
    pub fn along(&self, trees: &Trees) -> Self {
        Self {
            trees: trees.clone(),
            ..self.clone()
        }
    }

    /// With links that drop messages.
    pub fn losing(self, packet_loss: PacketLoss) -> Self {
        Self {
            packet_loss,
            momentum: OnceLock::new(),
            ..self
        }
    }

    pub fn packet_loss(&self) -> PacketLoss {
        self.packet_loss
    }

    fn best_momentum(&self) -> Momentum {
        let lossless = Momentum::of(&self.weights, &self.spectrum);
        if self.packet_loss.is_none() || self.nodes() == 1 {
            return lossless;
        }
        lossless.under_loss(self.packet_loss, &self.weights, &self.spectrum)
    }

    pub fn nodes(&self) -> usize {
        self.weights.nodes()
    }

    pub(super) fn spectrum_at(&self, node: usize, method: &Method) -> LocalSpectrum {
        let Spectrum {
            lambda2, interval, ..
        } = self.spectrum;
        let momentum = match method.mixing {
            Mixing::Momentum => *self.momentum.get_or_init(|| self.best_momentum()),
            Mixing::Neighbors | Mixing::Chebyshev | Mixing::Exact => {
                Momentum::none(lambda2.modulus())
            }
        };
        LocalSpectrum {
            lambda2,
            interval,
            momentum,
            share: self.spectrum.shares[node],
        }
    }

    /// One configuration per node. `method` must pass [`Network::check`].
    pub fn configure(&self, method: &Method, shape: &Shape, seed: u64) -> Vec<Config> {
        let mut method = *method;
        if matches!(method.step, Step::Guaranteed(_)) && method.max_rounds.is_none() {
            let rounds = self
                .predict(&method, shape)
                .rounds
                .unwrap_or(PRACTICAL_ROUNDS);
            method.max_rounds = Some(2 * rounds + 100 * self.diameter);
        }
        let is_exact = method.mixing == Mixing::Exact;
        let used = if is_exact {
            &self.tree_links()
        } else {
            &self.graph
        };
        let heard = used.reversed();
        let membership = Membership::first(self.nodes());
        let configure = |index: usize| {
            let (hears, tells): (Vec<_>, Vec<_>) = (
                heard.targets(index).collect(),
                used.targets(index).collect(),
            );
            Config {
                index,
                membership: membership.clone(),
                run: 0,
                method,
                first_round: 0,

                seed,
                packet_loss: self.packet_loss,
                diameter: self.diameter,
                weights: if is_exact {
                    Vec::new()
                } else {
                    self.weights
                        .row(index)
                        .iter()
                        .map(|entry| entry.1)
                        .collect()
                },
                spectrum: (!is_exact && !method.discover).then(|| self.spectrum_at(index, &method)),
                tree: TreePlace::new(&self.trees, index, &hears, &tells),
                hears,
                tells,
            }
        };
        (0..self.nodes()).map(configure).collect()
    }

    fn tree_links(&self) -> Graph {
        let links = (0..self.nodes()).flat_map(|node| {
            let up = self.trees.inward[node].map(|parent| (node, parent));
            up.into_iter()
                .chain(self.trees.outward[node].map(|parent| (parent, node)))
        });
        Graph::new(self.nodes(), links, true)
    }
}
