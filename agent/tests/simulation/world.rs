//! Hosts with checkpoints, the links between them, and what can befall both.

use bytes::Bytes;
use dnewton_agent::commits::{Log, Spool};
use dnewton_agent::exchange::{Exchange, Gathered, Snapshot};
use dnewton_proto::codec;
use dnewton_proto::link::{self, Frame};
use dnewton_solver::collective::{Message, Note, Queue};
use dnewton_solver::config::Config;
use dnewton_solver::node::{Equipment, Node, State};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::Write;

fn save(node: &Node, exchange: &Exchange) -> Vec<u8> {
    codec::encode(&(node.state(), exchange.snapshot()))
}

pub type Equip = Box<dyn Fn(&Config, &Log) -> Equipment>;

pub struct Process {
    pub node: Node,
    pub log: Log,
    spool: Spool,
    exchange: Exchange,
    /// A checkpoint on its way to the disk, and what it covers.
    writing: Option<(Vec<u8>, Vec<u64>)>,
}

impl Process {
    fn advanced(&mut self) {
        self.exchange.post(&self.node);
        self.node
            .take_commits()
            .iter()
            .for_each(|commit| self.log.append(commit));
    }
}

pub struct Host {
    pub config: Config,
    pub process: Option<Process>,
    pub folder: tempfile::TempDir,
    /// How often a process has started here.
    pub lives: u32,
    /// The whole checkpoints, oldest first.
    disk: Vec<Vec<u8>>,
}

impl Host {
    /// Begins the epoch of its configuration, with a first checkpoint in both files.
    fn begin(&mut self, equip: &Equip, carried: Bytes, log: Log, spool: Spool) {
        let node = Node::start(self.config.clone(), equip(&self.config, &log), carried).unwrap();
        let exchange = Exchange::new(&self.config, true);
        let mut process = Process {
            node,
            log,
            spool,
            exchange,
            writing: None,
        };
        process.advanced();
        process.spool.save().unwrap();
        self.disk = vec![save(&process.node, &process.exchange); 2];
        self.process = Some(process);
    }

    fn restart(&mut self, equip: &Equip) {
        let (state, (snapshot, messages)): (State, (Snapshot, Vec<Bytes>)) =
            codec::decode(self.disk.last().unwrap()).unwrap();
        let log = Log::default();
        let spool = Spool::restore(self.folder.path(), log.clone()).unwrap();
        self.lives += 1;
        if state.config() != &self.config {
            return self.begin(equip, state.carried().clone(), log, spool);
        }
        let node = Node::restore(state, equip(&self.config, &log)).unwrap();
        let exchange = Exchange::restore(&self.config, &snapshot, &messages);
        self.process = Some(Process {
            node,
            log,
            spool,
            exchange,
            writing: None,
        });
    }

    /// The crash may damage the newer checkpoint, and leave half a record behind the commits.
    fn crash(&mut self, random: &mut ChaCha8Rng) {
        self.process = None;
        self.disk
            .truncate(if random.random_bool(0.3) { 1 } else { 2 });
        if let Ok(mut spool) = File::options()
            .append(true)
            .open(self.folder.path().join("commits"))
        {
            spool
                .write_all(&[9, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9][..random.random_range(0..14)])
                .unwrap();
        }
    }
}

fn links(configs: &[Config]) -> Vec<Link> {
    let links = configs.iter().flat_map(|config| {
        config.tells.iter().enumerate().map(|(slot, &to)| {
            let arrival = configs[to]
                .hears
                .iter()
                .position(|&peer| peer == config.index)
                .unwrap();
            Link {
                from: (config.index, slot),
                to: (to, arrival),
                wire: None,
                partitioned_until: 0,
            }
        })
    });
    links.collect()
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

pub struct World {
    pub hosts: Vec<Host>,
    links: Vec<Link>,
    pub random: ChaCha8Rng,
    clock: u64,
    pub crashes: u32,
    pub crashes_between_steps: u32,
    equip: Equip,
    /// What each link has carried under each number. A replay must be the same, or a mask would cover two messages.
    carried: HashMap<(usize, u64), Note>,
}

impl World {
    pub fn new(configs: &[Config], equip: Equip, random: ChaCha8Rng) -> Self {
        let host = |config: &Config| {
            let folder = tempfile::tempdir().unwrap();
            let log = Log::default();
            let spool = Spool::create(folder.path(), log.clone()).unwrap();
            let mut host = Host {
                config: config.clone(),
                process: None,
                folder,
                lives: 1,
                disk: Vec::new(),
            };
            host.begin(&equip, Bytes::new(), log, spool);
            host
        };
        Self {
            hosts: configs.iter().map(host).collect(),
            links: links(configs),
            random,
            clock: 0,
            crashes: 0,
            crashes_between_steps: 0,
            equip,
            carried: HashMap::new(),
        }
    }

    /// The others go on under `configs`. One that is down does so from its checkpoint, once it is back.
    pub fn lose(&mut self, index: usize, configs: &[Config]) {
        self.hosts.remove(index);
        self.links = links(configs);
        self.carried.clear();
        for (host, config) in self.hosts.iter_mut().zip(configs) {
            host.config = config.clone();
            if let Some(Process {
                node, log, spool, ..
            }) = host.process.take()
            {
                host.begin(&self.equip, node.carried().clone(), log, spool);
            }
        }
    }

    fn stir_host(&mut self, index: usize) {
        let (host, random) = (&mut self.hosts[index], &mut self.random);
        let Some(process) = &mut host.process else {
            if random.random_bool(0.05) {
                host.restart(&self.equip);
            }
            return;
        };
        let is_between_steps = process.node.is_between_steps();
        match random.random_range(0..if is_between_steps { 100 } else { 1000 }) {
            0..2 => {
                self.crashes_between_steps += u32::from(is_between_steps);
                self.crashes += 1;
                host.crash(random);
                self.links
                    .iter_mut()
                    .filter(|link| link.from.0 == index || link.to.0 == index)
                    .for_each(|link| link.wire = None);
            }
            2..60 => match process.writing.take() {
                None => {
                    process.spool.save().unwrap();
                    process.writing = Some((
                        save(&process.node, &process.exchange),
                        process.exchange.snapshot().0.consumed,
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
                    process.node.advance(&mut inbox).unwrap();
                    process.advanced();
                }
            }
        }
    }

    fn stir_link(&mut self, index: usize) {
        let (link, random) = (&mut self.links[index], &mut self.random);
        let [
            Host {
                process: Some(sender),
                ..
            },
            Host {
                process: Some(receiver),
                ..
            },
        ] = self
            .hosts
            .get_disjoint_mut([link.from.0, link.to.0])
            .unwrap()
        else {
            return;
        };
        let ((sender, out), (receiver, slot)) = (
            (&mut sender.exchange, link.from.1),
            (&mut receiver.exchange, link.to.1),
        );
        match (&mut link.wire, random.random_range(0..1000)) {
            _ if self.clock < link.partitioned_until => {}
            (None, _) => {
                // Asking from a little earlier makes duplicates.
                let early = receiver
                    .expected(slot)
                    .saturating_sub(random.random_range(0..3));
                assert!(
                    sender.rewind(out, early) || sender.rewind(out, receiver.expected(slot)),
                    "a needed frame was dropped"
                );
                link.wire = Some(Wire::default());
            }
            (_, 0..8) => link.wire = None,
            (_, 8..10) => link.partitioned_until = self.clock + random.random_range(0..2000),
            (Some(wire), 10..100) => wire.acks.push_back(receiver.acknowledgeable(slot)),
            (Some(wire), 100..200) => wire
                .acks
                .pop_front()
                .into_iter()
                .for_each(|count| sender.acknowledge(out, count)),
            (Some(wire), _) => {
                let mut fresh = Vec::new();
                sender.fill(out, &mut fresh);
                wire.bytes.extend(fresh);
                wire.arrived.extend(
                    wire.bytes.drain(
                        ..random
                            .random_range(0..400 + wire.bytes.len())
                            .min(wire.bytes.len()),
                    ),
                );
                while receiver.has_room(slot)
                    && let Some((body, rest)) =
                        codec::split_frame(&wire.arrived, link::FRAME_LIMIT).unwrap()
                {
                    let mut message = Message::default();
                    let Ok(Frame::Data { sequence }) = link::decode(body, &mut message) else {
                        panic!("a broken frame")
                    };
                    assert_eq!(
                        *self
                            .carried
                            .entry((index, sequence))
                            .or_insert(message.note.clone()),
                        message.note
                    );
                    receiver.receive(slot, sequence, &mut message).unwrap();
                    wire.arrived = rest.to_vec();
                }
            }
        }
    }

    pub fn is_over(&self) -> bool {
        self.hosts.iter().all(|host| {
            host.process
                .as_ref()
                .is_some_and(|process| process.node.outcome().is_some())
        })
    }

    pub fn stir(&mut self) {
        self.clock += 1;
        assert!(self.clock < 20_000_000, "the run hangs");
        match self
            .random
            .random_range(0..self.hosts.len() + self.links.len())
        {
            host if host < self.hosts.len() => self.stir_host(host),
            link => self.stir_link(link - self.hosts.len()),
        }
    }
}
