//! Runs every node in one thread, with queues in place of links.

use crate::Objective;
use crate::node::{Config, Node, NodeError, Queue};

/// A node's function and the x it starts from.
pub struct Site {
    pub objective: Box<dyn Objective>,
    pub start: Vec<f64>,
}

pub struct Simulation {
    pub nodes: Vec<Node>,
    pub objectives: Vec<Box<dyn Objective>>,
    queues: Vec<Vec<Queue>>,
    /// For each node and out-link, the slot that the link has at its receiver.
    arrivals: Vec<Vec<usize>>,
    ready: Vec<usize>,
}

impl Simulation {
    /// An error comes with the index of its node.
    pub fn start(configs: Vec<Config>, sites: Vec<Site>) -> Result<Self, (usize, NodeError)> {
        let slot_of =
            |sender: usize, receiver: usize| configs[receiver].hears.partition_point(|&peer| peer < sender);
        let arrivals = configs
            .iter()
            .map(|config| config.tells.iter().map(|&to| slot_of(config.index, to)).collect())
            .collect();
        let queues = configs.iter().map(|config| vec![Queue::default(); config.hears.len()]).collect();
        let (mut nodes, mut objectives) = (Vec::new(), Vec::new());
        for (index, (config, mut site)) in configs.into_iter().zip(sites).enumerate() {
            nodes.push(
                Node::start(config, site.start, site.objective.as_mut()).map_err(|error| (index, error))?,
            );
            objectives.push(site.objective);
        }
        let mut simulation = Self { nodes, objectives, queues, arrivals, ready: Vec::new() };
        (0..simulation.nodes.len()).for_each(|index| simulation.deliver(index));
        Ok(simulation)
    }

    /// Advances every node that is ready: one round, except under `exact` mixing. Returns the
    /// nodes that advanced, so none once the run is over.
    pub fn pass(&mut self) -> Result<&[usize], (usize, NodeError)> {
        self.ready.clear();
        self.ready
            .extend((0..self.nodes.len()).filter(|&index| self.nodes[index].is_ready(&self.queues[index])));
        for place in 0..self.ready.len() {
            let index = self.ready[place];
            let advanced =
                self.nodes[index].advance(&mut self.queues[index], self.objectives[index].as_mut());
            advanced.map_err(|error| (index, error))?;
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
