//! Turns weights and a method into each node's configuration, and predicts the cost.

use crate::config::{Config, LocalSpectrum, Membership, TreePlace};
use crate::graph::spectrum::Spectrum;
use crate::graph::{Graph, Momentum, PacketLoss, Trees, Weights};
use crate::method::{Algorithm, Averaging, Method, Mixing, Step};
use crate::pace::{NEWTON_ITERATIONS, Pace};
use crate::shape::Shape;
use crate::step_size::guaranteed::Schedule;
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

#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    /// `None` for an impractical guaranteed schedule.
    pub rounds: Option<u64>,
    pub messages: u64,
    /// The most floating-point numbers in one message.
    pub longest: u64,
    /// The floating-point numbers in all messages together.
    pub numbers: u64,
    /// The step that the run starts with, where one number describes it.
    pub step: Option<f64>,
    /// The factor by which the error shrinks per round, where convergence is linear.
    pub rate: Option<f64>,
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

    fn spectrum_at(&self, node: usize, method: &Method) -> LocalSpectrum {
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

    /// Why `method` cannot run here, in the scenario's terms.
    pub fn check(&self, method: &Method) -> Result<(), String> {
        self.check_can_run(method)?;
        if self.packet_loss.is_none() || method.survives_loss() {
            return Ok(());
        }
        Err(format!(
            "under `packet_loss`, `{}` with `{}` mixing would settle on a wrong answer, since a dropped \
             message takes a part of the tracked gradient with it for good: leave `algorithm`, `step` and \
             `beta` out and set mixing = \"momentum\", or see it fail in `dnewton compare`",
            method.algorithm.name,
            method.mixing.name()
        ))
    }

    /// The same, for a method that is allowed to go wrong under loss.
    pub fn check_can_run(&self, method: &Method) -> Result<(), String> {
        let is_lossy = !self.packet_loss.is_none();
        let is_guaranteed = matches!(method.step, Step::Guaranteed(_));
        let is_newton = method.algorithm == Algorithm::NEWTON;
        let is_push_sum = method.algorithm.averaging == Averaging::PushSum;
        let needs_symmetry = [
            (
                method.mixing == Mixing::Chebyshev,
                "mixing = \"chebyshev\"",
                "use \"momentum\", \"exact\" or \"neighbors\"",
            ),
            (
                method.discover,
                "spectrum = \"discover\"",
                "leave `spectrum` out",
            ),
            (is_guaranteed, "step = \"guaranteed\"", "use \"adaptive\""),
        ];
        for (_, setting, remedy) in needs_symmetry.iter().filter(|entry| entry.0) {
            if self.spectrum.interval.is_none() {
                return Err(format!(
                    "{setting} needs an undirected graph with symmetric weights, \
                     and this one is directed: {remedy}"
                ));
            }
        }
        let conflict = if method.mixing == Mixing::Exact && !is_newton {
            "mixing = \"exact\" is Newton's method on the pooled function: use \
             algorithm = \"newton\", or another mixing"
        } else if method.mixing == Mixing::Exact && matches!(method.step, Step::Fixed(_)) {
            "mixing = \"exact\" damps its own steps: leave `step` out"
        } else if method.mixing == Mixing::Exact && is_lossy {
            "`exact` mixing needs every sum to arrive, so it cannot run under `packet_loss`: remove \
             that, or set mixing = \"momentum\""
        } else if method.discover && is_lossy {
            "the weights of momentum under `packet_loss` come from trials on the whole graph, which \
             the nodes cannot discover: leave `spectrum` out"
        } else if method.mixing == Mixing::Chebyshev && is_push_sum {
            "`ra-nrc` averages by push-sum, and has no use for a polynomial of W: leave `mixing` out"
        } else if method.mixing == Mixing::Momentum && !is_newton {
            "mixing = \"momentum\" averages the nodes' quadratic models: use \
             algorithm = \"newton\", or another mixing"
        } else if method.mixing == Mixing::Momentum
            && (method.step != Step::Adaptive || !method.is_guarded())
        {
            "mixing = \"momentum\" chooses its own steps and curvature: leave `step` and `beta` out \
             (`--set method.beta=`)"
        } else if method.discover
            && (matches!(method.mixing, Mixing::Chebyshev | Mixing::Exact) || is_guaranteed)
        {
            "spectrum = \"discover\" finds only λ2: use it with mixing = \"momentum\", or with \
             \"neighbors\" and an adaptive, offline or fixed step"
        } else if is_guaranteed && (method.mixing != Mixing::Neighbors || !is_newton) {
            "step = \"guaranteed\" is proved only for algorithm = \"newton\" with mixing = \"neighbors\""
        } else {
            return Ok(());
        };
        Err(conflict.to_owned())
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

    pub fn predict(&self, method: &Method, shape: &Shape) -> Prediction {
        let n = shape.dimension() as u64;
        let derivatives = shape.derivatives_len(method.algorithm) as u64;
        if method.mixing == Mixing::Exact {
            let sweeps = shape.iterations.unwrap_or(NEWTON_ITERATIONS as u64);
            let sweep = self.trees.inward_depth + self.trees.outward_depth;
            let trips = sweeps * (self.nodes() as u64 - 1);
            return Prediction {
                rounds: Some(sweeps * sweep.max(1)),
                messages: 2 * trips,
                longest: 2 + derivatives,
                numbers: trips * (2 + n + derivatives) + trips / sweeps * derivatives,
                step: Some(1.0),
                rate: None,
            };
        }
        let Spectrum {
            lambda2, interval, ..
        } = self.spectrum;
        let pace = Pace::new(
            method,
            self.spectrum_at(0, method),
            self.diameter,
            shape.starts_differ,
        );
        let discovery = if method.discover {
            (35.0 / lambda2.gap()) as u64
        } else {
            0
        };
        let rate = pace.rate;
        let usual = Some(
            pace.predicted_rounds(method.tolerance)
                .saturating_add(discovery),
        );
        let (rounds, step, rate) = match method.step {
            Step::Guaranteed(bounds) => {
                let interval = interval.unwrap_or_default();
                let schedule = Schedule::new(
                    bounds,
                    interval,
                    self.nodes(),
                    shape.dimension(),
                    shape.starts_differ,
                );
                (
                    schedule.rounds_to(method.tolerance.max(1e-14), PRACTICAL_ROUNDS),
                    None,
                    None,
                )
            }
            Step::Fixed(step) => (usual, Some(step), Some(rate)),
            _ => (usual, Some(pace.offline_step), Some(rate)),
        };
        let rounds = method
            .max_rounds
            .filter(|_| method.tolerance == 0.0)
            .or(rounds);
        let messages = rounds
            .unwrap_or(0)
            .saturating_mul(self.graph.links().count() as u64);
        let besides = match method.algorithm.averaging {
            Averaging::PushSum => 1,
            _ if method.mixing == Mixing::Momentum && !self.packet_loss.is_none() => derivatives,
            Averaging::Weights => method.r_len(shape.dimension()) as u64,
        };
        let per_message = n + derivatives + besides;
        Prediction {
            rounds,
            messages,
            longest: per_message,
            numbers: messages.saturating_mul(per_message),
            step,
            rate,
        }
    }
}
