//! The memory and the disk that an agent will need.

use crate::local::Local;
use dnewton_solver::elimination::Footprint;
use dnewton_solver::method::Mixing;
use dnewton_solver::network::Prediction;
use dnewton_solver::shape::Shape;

#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub memory: u64,
    pub for_state: u64,
    pub disk: u64,
}

const PROGRAM: u64 = 8 << 20;
const HEADER: u64 = 2 << 10;

/// For the node that needs most.
pub(super) fn needs_to_eliminate(local: &Local, footprints: &[Footprint]) -> Option<Needs> {
    const BESIDES: u64 = 6 << 20;
    let of_node = |(footprint, share): (&Footprint, &Option<dnewton_table::Table>)| {
        let rows = share.as_ref().map_or(0, |share| share.len() as u64);
        let stored = (100 * footprint.parameters
            + 24 * footprint.message_numbers()
            + 8 * footprint.entries) as u64;
        Needs {
            memory: PROGRAM + BESIDES + 200 * rows + footprint.memory(),
            for_state: 2 * stored,
            disk: 3 * (HEADER + stored),
        }
    };
    let each = footprints.iter().zip(&local.shares).map(of_node);
    each.max_by_key(|needs| needs.memory)
}

/// The counts of copies are fitted to what agents were measured to hold; see docs/performance.md.
pub(super) fn needs(
    local: &Local,
    mixing: Mixing,
    shape: &Shape,
    prediction: &Prediction,
) -> Needs {
    let graph = &local.plan.network.graph;
    let links = (0..local.plan.names.len())
        .map(|node| graph.targets(node).count() as u64)
        .max()
        .unwrap_or(0);
    let rows = local
        .shares
        .iter()
        .flatten()
        .map(|share| share.len() as u64)
        .max()
        .unwrap_or(0);
    let message = 8 * prediction.longest;
    let is_lossy = !local.plan.network.packet_loss().is_none();
    let (working, stored) = match mixing {
        Mixing::Exact => (17, 3),
        Mixing::Neighbors | Mixing::Chebyshev => (28, 12),
        // Under loss a message is twice as long, and each link keeps its last one.
        Mixing::Momentum if is_lossy => (17 + links / 2, 8 + links),
        Mixing::Momentum => (31, 15),
    };
    let unacknowledged =
        (4 << 20).min(message.saturating_mul(prediction.rounds.unwrap_or(u64::MAX)));
    Needs {
        memory: PROGRAM
            + 9 * rows * (shape.dimension() as u64 + 1)
            + message * (working + 5 * links),
        // While a checkpoint is written, there is a copy of the state and its encoding.
        for_state: 2 * stored * message + unacknowledged,
        // Two checkpoints, and the next one on its way.
        disk: 3 * (HEADER + stored * message + unacknowledged),
    }
}
