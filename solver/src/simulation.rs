//! Runs every node in one thread, with queues in place of links.

use crate::collective::Queue;
use crate::config::Config;
use crate::error::NodeError;
use crate::node::{Equipment, Node};
use bytes::Bytes;

pub struct Simulation {
    pub nodes: Vec<Node>,

    queues: Vec<Vec<Queue>>,
    /// For each node and out-link, the slot that the link has at its receiver.
    arrivals: Vec<Vec<usize>>,
    ready: Vec<usize>,
}

impl Simulation {
    /// An error comes with the index of its node.
    pub fn start(
        configs: Vec<Config>,
        equipment: Vec<Equipment>,
    ) -> Result<Self, (usize, NodeError)> {
        let slot_of = |sender: usize, receiver: usize| {
            configs[receiver]
                .hears
                .partition_point(|&peer| peer < sender)
        };
        let arrivals = configs
            .iter()
            .map(|config| {
                config
                    .tells
                    .iter()
                    .map(|&to| slot_of(config.index, to))
                    .collect()
            })
            .collect();
        let queues = configs
            .iter()
            .map(|config| vec![Queue::default(); config.hears.len()])
            .collect();
        let start = |(index, (config, equipment))| {
            Node::start(config, equipment, Bytes::new()).map_err(|error| (index, error))
        };
        let nodes = configs
            .into_iter()
            .zip(equipment)
            .enumerate()
            .map(start)
            .collect::<Result<_, _>>()?;
        let mut simulation = Self {
            nodes,
            queues,
            arrivals,
            ready: Vec::new(),
        };
        (0..simulation.nodes.len()).for_each(|index| simulation.deliver(index));
        Ok(simulation)
    }

    /// Advances every node that is ready: one round, except under `exact` mixing. Returns the
    /// nodes that advanced, so none once the run is over.
    pub fn pass(&mut self) -> Result<&[usize], (usize, NodeError)> {
        self.ready.clear();
        self.ready.extend(
            (0..self.nodes.len()).filter(|&index| self.nodes[index].is_ready(&self.queues[index])),
        );
        for place in 0..self.ready.len() {
            let index = self.ready[place];
            self.nodes[index]
                .advance(&mut self.queues[index])
                .map_err(|error| (index, error))?;
            self.deliver(index);
        }
        Ok(&self.ready)
    }

    pub fn run(&mut self) -> Result<(), (usize, NodeError)> {
        while !self.pass()?.is_empty() {}
        Ok(())
    }

    fn deliver(&mut self, sender: usize) {
        let node = &self.nodes[sender];
        let (message, slots) = node.outgoing();
        for &slot in slots {
            self.queues[node.config().tells[slot]][self.arrivals[sender][slot]].push(message);
        }
    }
}
