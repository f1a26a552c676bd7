//! A seeded simulation of links and checkpoints. `DNEWTON_SEEDS=1000` runs the long version.

use bytes::Bytes;
use dnewton_agent::exchange::{Exchange, Gathered, Snapshot};
use dnewton_model::range::{CaseStudyRow, RangeKind, Ranges, Reading};
use dnewton_proto::codec;
use dnewton_proto::link::{self, Frame};
use dnewton_solver::collective::masks::{self, Masks};
use dnewton_solver::collective::{Message, Note, Queue};
use dnewton_solver::config::Config;
use dnewton_solver::graph::Topology;
use dnewton_solver::method::{Algorithm, Method, Mixing};
use dnewton_solver::network::Network;
use dnewton_solver::node::{Equipment, Node, State};
use dnewton_solver::outcome::Outcome;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::simulation::Simulation;
use dnewton_solver::steps::Steps;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

fn shape() -> Shape {
    Shape { starts_differ: true, ..Shape::numbered(2) }
}

/// Twice over, with a commit between: a sum, a batch of two minimisations, and one on the side.
/// Each step depends on the one before, so a wrong bit anywhere reaches the outcome.
async fn recipe(seed: u64, method: Method, steps: Steps, carried: Vec<u8>) -> Outcome {
    let task = |draw: u64, shift: f64| {
        let row = CaseStudyRow::draw(seed + draw, steps.index, &[0.0; 2]);
        let ranges = Ranges::new(
            RangeKind::Squared,
            2,
            vec![Reading::new(&row.anchor, row.squared_range + 1e-3 * shift.sin())],
        );
        Task::new(ranges, row.start, Arc::new(shape()))
    };
    let (passes, mut own): (u32, f64) = codec::decode(&carried).unwrap_or((0, steps.index as f64));
    for pass in passes.. {
        let total = steps.sum(vec![own.sin(), 1.0]).await[0];
        let minima = steps.minimize_all(vec![task(0, total), task(1, total)]).await;
        let aside = steps.minimize_aside(task(2, minima[0].x[0] + minima[1].x[1])).await;
        own = aside.x[0];
        if pass == 1 {
            return Outcome::new(
                minima[0].verdict(&method, &shape()),
                [&minima[0].x[..], &minima[1].x, &aside.x].concat(),
            );
        }
        steps.commit(codec::encode(&(pass + 1, own)), Vec::new()).await;
    }
    unreachable!()
}

fn equipment(seed: u64, config: &Config) -> Equipment {
    let (method, index) = (config.method, config.index);
    let seeds = masks::partners(index, config.nodes)
        .into_iter()
        .map(|other| [(index.min(other) * 16 + index.max(other)) as u8; 32]);
    Equipment {
        starter: Box::new(move |steps, carried| {
            Box::pin(async move { Ok(recipe(seed, method, steps, carried).await) })
        }),
        masks: (method.mixing == Mixing::Exact && seed.is_multiple_of(2))
            .then(|| Masks::new(index, config.nodes, seeds)),
        is_durable: true,
    }
}

fn save(node: &Node, exchange: &Exchange) -> Vec<u8> {
    codec::encode(&(node.state(), exchange.snapshot()))
}

struct Process {
    node: Node,
    exchange: Exchange,
    /// A checkpoint on its way to the disk, and what it covers.
    writing: Option<(Vec<u8>, Vec<u64>)>,
}

struct Host {
    config: Config,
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
    crashes_between_steps: u32,
    seed: u64,
    /// What each link has carried under each number. A replay must be the same, or a mask would cover two messages.
    carried: HashMap<(usize, u64), Note>,
}

impl World {
    fn new(seed: u64, configs: &[Config], random: ChaCha8Rng) -> Self {
        let host = |config: &Config| {
            let node = Node::start(config.clone(), equipment(seed, config), Vec::new()).unwrap();
            let mut exchange = Exchange::new(config, true);
            exchange.post(&node);
            Host {
                config: config.clone(),
                disk: vec![save(&node, &exchange); 2],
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
            crashes_between_steps: 0,
            seed,
            carried: HashMap::new(),
        }
    }

    fn stir_host(&mut self, index: usize) {
        let (host, random) = (&mut self.hosts[index], &mut self.random);
        let Some(process) = &mut host.process else {
            if random.random_bool(0.05) {
                let (state, (snapshot, messages)): (State, (Snapshot, Vec<Bytes>)) =
                    codec::decode(host.disk.last().unwrap()).unwrap();
                let (node, exchange) = (
                    Node::restore(state, equipment(self.seed, &host.config)).unwrap(),
                    Exchange::restore(&host.config, &snapshot, &messages),
                );
                host.process = Some(Process { node, exchange, writing: None });
            }
            return;
        };
        let is_between_steps = process.node.is_between_steps();
        match random.random_range(0..if is_between_steps { 100 } else { 1000 }) {
            0..2 => {
                self.crashes_between_steps += u32::from(is_between_steps);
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
                    process.writing =
                        Some((save(&process.node, &process.exchange), process.exchange.snapshot().0.consumed))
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
                    process.node.advance(&mut inbox).unwrap();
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
                    && let Some((body, rest)) = codec::split_frame(&wire.arrived, 10_000).unwrap()
                {
                    let mut message = Message::default();
                    let Ok(Frame::Data { sequence }) = link::decode(body, &mut message) else {
                        panic!("a broken frame")
                    };
                    assert_eq!(
                        *self.carried.entry((index, sequence)).or_insert(message.note.clone()),
                        message.note
                    );
                    receiver.receive(slot, sequence, &mut message).unwrap();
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
            if random.random() { Algorithm::NEWTON } else { *Algorithm::ALL.choose(random).unwrap() };
        let mixing = Mixing::NAMED.choose(random).unwrap().1;
        let method = Method {
            algorithm,
            mixing,
            discover: random.random_bool(0.2),
            max_rounds: Some(150),
            ..Method::default()
        };
        if network.check(&method).is_ok() {
            return network.configure(&method, &shape(), seed);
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
        let mut calm = Simulation::start(
            configs.clone(),
            configs.iter().map(|config| equipment(seed, config)).collect(),
        )
        .unwrap();
        calm.run().unwrap();
        let mut world = World::new(seed, &configs, random);
        world.run();
        for (host, expected) in world.hosts.iter().zip(&calm.nodes) {
            let outcome = host.process.as_ref().unwrap().node.outcome();
            assert_eq!(codec::encode(&outcome), codec::encode(&expected.outcome()), "seed {seed}");
        }
        crashes += u64::from(world.crashes.min(world.crashes_between_steps));
    }
    assert!(crashes > seeds / 2, "only {crashes} crashes between steps were simulated");
}
