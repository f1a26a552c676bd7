//! The settings that cannot go together, or on a given network.

use super::configuration::Network;
use crate::method::{Algorithm, Averaging, Method, Mixing, Step};

impl Network {
    /// Why `method` cannot run here, in the scenario's terms.
    pub fn check(&self, method: &Method) -> Result<(), String> {
        self.check_can_run(method)?;
        if self.packet_loss().is_none() || method.survives_loss() {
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
        let is_lossy = !self.packet_loss().is_none();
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
}
