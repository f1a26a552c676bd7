//! A seeded simulation of links and checkpoints. `DNEWTON_SEEDS=1000` runs the long version.

use dnewton_agent::exchange::{Exchange, Gathered};
use dnewton_proto::codec;
use dnewton_proto::link::{self, Frame};
use dnewton_solver::graph::Topology;
use dnewton_solver::method::{Algorithm, Method, Mixing, Model, Shape};
use dnewton_solver::network::Network;
use dnewton_solver::node::{Config, Message, Node, Queue};
use dnewton_solver::objectives::{CaseStudyRow, RangeKind, Ranges};
use dnewton_solver::simulation::{Simulation, Site};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::VecDeque;

fn site(seed: u64, index: usize) -> Site {
    let row = CaseStudyRow::draw(seed, index, &[0.0; 2]);
    Site {
        objective: Box::new(Ranges::new(
            RangeKind::Squared,
            2,
            [row.anchor, vec![row.squared_range]].concat(),
        )),
        start: row.start,
    }
}

struct Process {
    node: Node,
    exchange: Exchange,
    /// A checkpoint on its way to the disk, and what it covers.
    writing: Option<(Vec<u8>, Vec<u64>)>,
}

struct Host {
    site: Site,
    process: Option<Process>,
    /// The whole checkpoints, oldest first.
    disk: Vec<Vec<u8>>,
}

/// What is in flight on one connection.
#[derive(Default)]
struct Wire {
    bytes: VecDeque<u8>,
    arrived: Vec<u8>,
    acks: VecDeque<u64>,
}

struct Link {
    /// A host and a slot at each end.
    from: (usize, usize),
    to: (usize, usize),
    wire: Option<Wire>,
    partitioned_until: u64,
}

struct World {
    hosts: Vec<Host>,
    links: Vec<Link>,
    random: ChaCha8Rng,
    clock: u64,
    crashes: u32,
}

impl World {
    fn new(seed: u64, configs: &[Config], random: ChaCha8Rng) -> Self {
        let host = |config: &Config| {
            let mut site = site(seed, config.index);
            let node = Node::start(config.clone(), site.start.clone(), site.objective.as_mut()).unwrap();
            let mut exchange = Exchange::new(config, true);
            exchange.post(&node);
            Host {
                site,
                disk: vec![codec::encode(&(&node, &exchange)); 2],
                process: Some(Process { node, exchange, writing: None }),
            }
        };
        let links = configs.iter().flat_map(|config| {
            config.tells.iter().enumerate().map(|(slot, &to)| {
                let arrival = configs[to].hears.iter().position(|&peer| peer == config.index).unwrap();
                Link { from: (config.index, slot), to: (to, arrival), wire: None, partitioned_until: 0 }
            })
        });
        Self {
            hosts: configs.iter().map(host).collect(),
            links: links.collect(),
            random,
            clock: 0,
            crashes: 0,
        }
    }

    fn stir_host(&mut self, index: usize) {
        let (host, random) = (&mut self.hosts[index], &mut self.random);
        let Some(process) = &mut host.process else {
            if random.random_bool(0.05) {
                let (node, mut exchange): (Node, Exchange) =
                    codec::decode(host.disk.last().unwrap()).unwrap();
                exchange.cover(&exchange.consumed());
                host.process = Some(Process { node, exchange, writing: None });
            }
            return;
        };
        match random.random_range(0..1000) {
            0..2 => {
                // The crash may also damage the newer checkpoint.
                host.disk.truncate(if random.random_bool(0.3) { 1 } else { 2 });
                (host.process, self.crashes) = (None, self.crashes + 1);
                self.links
                    .iter_mut()
                    .filter(|link| link.from.0 == index || link.to.0 == index)
                    .for_each(|link| link.wire = None);
            }
            2..60 => match process.writing.take() {
                None => {
                    process.writing = Some((
                        codec::encode(&(&process.node, &process.exchange)),
                        process.exchange.consumed(),
                    ))
                }
                Some((bytes, consumed)) => {
                    host.disk = vec![host.disk.pop().unwrap(), bytes];
                    process.exchange.cover(&consumed);
                }
            },
            _ => {
                let mut inbox = vec![Queue::default(); process.node.config().hears.len()];
                if process.node.outcome().is_none()
                    && process.exchange.gather(&process.node, &mut inbox) == Gathered::Ready
                {
                    process.node.advance(&mut inbox, host.site.objective.as_mut()).unwrap();
                    process.exchange.post(&process.node);
                }
            }
        }
    }

    fn stir_link(&mut self, index: usize) {
        let (link, random) = (&mut self.links[index], &mut self.random);
        let [Host { process: Some(sender), .. }, Host { process: Some(receiver), .. }] =
            self.hosts.get_disjoint_mut([link.from.0, link.to.0]).unwrap()
        else {
            return;
        };
        let ((sender, out), (receiver, slot)) =
            ((&mut sender.exchange, link.from.1), (&mut receiver.exchange, link.to.1));
        match (&mut link.wire, random.random_range(0..1000)) {
            _ if self.clock < link.partitioned_until => {}
            (None, _) => {
                // Asking from a little earlier makes duplicates.
                let early = receiver.expected(slot).saturating_sub(random.random_range(0..3));
                assert!(
                    sender.rewind(out, early) || sender.rewind(out, receiver.expected(slot)),
                    "a needed frame was dropped"
                );
                link.wire = Some(Wire::default());
            }
            (_, 0..8) => link.wire = None,
            (_, 8..10) => link.partitioned_until = self.clock + random.random_range(0..2000),
            (Some(wire), 10..100) => wire.acks.push_back(receiver.acknowledgeable(slot)),
            (Some(wire), 100..200) => {
                wire.acks.pop_front().into_iter().for_each(|count| sender.acknowledge(out, count))
            }
            (Some(wire), _) => {
                let mut fresh = Vec::new();
                sender.fill(out, &mut fresh);
                wire.bytes.extend(fresh);
                wire.arrived.extend(wire.bytes.drain(..random.random_range(0..400).min(wire.bytes.len())));
                while receiver.has_room(slot)
                    && let Some((body, rest)) = codec::split_frame(&wire.arrived, 1000).unwrap()
                {
                    let mut message = Message::default();
                    let Ok(Frame::Data { sequence }) = link::decode(body, &mut message) else {
                        panic!("a broken frame")
                    };
                    receiver.receive(slot, sequence, &message).unwrap();
                    wire.arrived = rest.to_vec();
                }
            }
        }
    }

    fn run(&mut self) {
        while !self
            .hosts
            .iter()
            .all(|host| host.process.as_ref().is_some_and(|process| process.node.outcome().is_some()))
        {
            self.clock += 1;
            assert!(self.clock < 20_000_000, "the run hangs");
            match self.random.random_range(0..self.hosts.len() + self.links.len()) {
                host if host < self.hosts.len() => self.stir_host(host),
                link => self.stir_link(link - self.hosts.len()),
            }
        }
    }
}

fn draw_run(seed: u64, random: &mut ChaCha8Rng) -> Vec<Config> {
    loop {
        let topology =
            *[Topology::PaperRing, Topology::Ring, Topology::Path, Topology::Star].choose(random).unwrap();
        let network = Network::new(topology.weights(random.random_range(3..7), seed).unwrap()).unwrap();
        let algorithm =
            if random.random() { Algorithm::Newton } else { Algorithm::NAMED.choose(random).unwrap().1 };
        let mixing = Mixing::NAMED.choose(random).unwrap().1;
        let method = Method {
            algorithm,
            mixing,
            discover: random.random_bool(0.2),
            max_rounds: Some(300),
            ..Method::default()
        };
        if network.check(&method).is_ok() {
            return network.configure(
                &method,
                &Shape { names: vec!["x".into(), "y".into()], model: Model::General, starts_differ: true },
                seed,
            );
        }
    }
}

#[test]
fn resets_delays_partitions_and_crashes_never_change_a_bit() {
    let seeds = std::env::var("DNEWTON_SEEDS").map_or(100, |count| count.parse().unwrap());
    let mut crashes = 0;
    for seed in 0..seeds {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let configs = draw_run(seed, &mut random);
        let mut calm =
            Simulation::start(configs.clone(), (0..configs.len()).map(|index| site(seed, index)).collect())
                .unwrap();
        calm.run().unwrap();
        let mut world = World::new(seed, &configs, random);
        world.run();
        for (host, expected) in world.hosts.iter().zip(&calm.nodes) {
            let outcome = host.process.as_ref().unwrap().node.outcome();
            assert_eq!(codec::encode(&outcome), codec::encode(&expected.outcome()), "seed {seed}");
        }
        crashes += u64::from(world.crashes);
    }
    assert!(crashes > seeds, "only {crashes} crashes were simulated");
}
