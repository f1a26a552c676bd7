//! The hosts, the network between them, the clock, and what can befall all three.

use crate::host::{Dial, Equip, Host, Options};
use crate::wire::Wire;
use dnewton_agent::rounds::{Contact, Input, Order, Way};
use dnewton_proto::control::{Address, Assignment, Peer, RunId, Sampling};
use dnewton_proto::handshake::{self, Answer, Hello};
use dnewton_solver::collective::Message;
use dnewton_solver::config::Config;
use dnewton_solver::outcome::Outcome;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use std::collections::HashMap;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// Faults come in storms, each followed by as long a calm. So no outage lasts as long as the `timeout`.
const STORM: Duration = Duration::from_secs(12);
const FAULTS_PER_SECOND: f64 = 1.5;
/// As long as a real greeting may take.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

pub struct World {
    pub hosts: Vec<Host>,
    pub options: Options,
    pub random: ChaCha8Rng,
    pub began: Instant,
    pub now: Instant,
    /// The mean time from one host's waking to the next's.
    pub pace: Duration,
    pub crashes: u32,
    wires: Vec<Wire>,
    /// Until when nothing passes between two hosts, with the lesser name first.
    cuts: HashMap<[String; 2], Instant>,
    /// What each link has carried under each number. A replay must be the same, or a mask would cover two messages.
    carried: HashMap<([String; 2], u32, u64), Message>,
}

fn name(config: &Config, index: usize) -> String {
    config.membership.nodes[index].to_string()
}

fn assignment(config: &Config, is_durable: bool) -> Assignment {
    let peer = |&index: &usize| Peer {
        name: name(config, index),
        address: Some(Address {
            host: None,
            port: 1,
        }),
        is_durable,
    };
    let epoch = config.membership.epoch;
    Assignment {
        run: RunId {
            id: epoch.into(),
            scenario: 0,
            epoch,
            left_out: Vec::new(),
            carried_over: None,
        },
        config: config.clone(),
        agreed: String::new(),
        hears: config.hears.iter().map(peer).collect(),
        tells: config.tells.iter().map(peer).collect(),
        sampling: Sampling::Widening(100),
        relay: None,
        partners: Vec::new(),
    }
}

fn sorted(mut ends: [String; 2]) -> [String; 2] {
    ends.sort();
    ends
}

impl World {
    pub fn with(configs: &[Config], options: Options, pace: Duration, random: ChaCha8Rng) -> Self {
        // Only differences from it matter.
        let now = Instant::now();
        let host = |config: &Config| {
            let mut host = Host::new(
                now,
                name(config, config.index),
                assignment(config, options.is_durable),
            );
            host.start(now, &options);
            host
        };
        Self {
            hosts: configs.iter().map(host).collect(),
            options,
            random,
            began: now,
            now,
            pace,
            crashes: 0,
            wires: Vec::new(),
            cuts: HashMap::new(),
            carried: HashMap::new(),
        }
    }

    /// With checkpoints. In half of all worlds the nodes advance on other threads, and so are also
    /// saved between two steps of their recipe.
    pub fn new(configs: &[Config], equip: Equip, pace: Duration, mut random: ChaCha8Rng) -> Self {
        let options = Options {
            equip,
            is_durable: true,
            advance_time: random.random_bool(0.5).then_some(pace),
            contact: Contact::Idle,
        };
        Self::with(configs, options, pace, random)
    }

    /// The others go on under `configs`. One that is down does so from its checkpoint, once it is back.
    pub fn lose(&mut self, index: usize, configs: &[Config]) {
        self.hosts.remove(index);
        for (host, config) in self.hosts.iter_mut().zip(configs) {
            host.assignment = assignment(config, self.options.is_durable);
            host.needs_restart |= host.process.is_none();
            host.assign();
        }
    }

    pub fn cut(&mut self, one: usize, other: usize, time: Duration) {
        let ends = [one, other].map(|index| self.hosts[index].name.clone());
        self.cuts.insert(sorted(ends), self.now + time);
    }

    fn is_cut(&self, ends: &[String; 2]) -> bool {
        self.cuts
            .get(&sorted(ends.clone()))
            .is_some_and(|&until| self.now < until)
    }

    /// Time passes, and one host wakes up. Returns that host, unless it is frozen.
    pub fn step(&mut self) -> Option<usize> {
        self.now += self.pace.mul_f64(self.random.random_range(0.0..2.0));
        assert!(
            self.now - self.began < Duration::from_secs(100_000),
            "the run hangs"
        );
        let index = self.random.random_range(0..self.hosts.len());
        if self.now < self.hosts[index].frozen_until {
            return None;
        }
        self.deliver(index);
        self.dial(index);
        self.hosts[index].wake(self.now, &self.options, &mut self.random);
        Some(index)
    }

    fn deliver(&mut self, index: usize) {
        for wire in &self.wires {
            let Some(end) = wire
                .ends
                .iter()
                .position(|end| *end == self.hosts[index].name)
            else {
                continue;
            };
            for (sequence, message) in wire.overhear() {
                let key = (wire.ends.clone(), wire.epoch, sequence);
                assert_eq!(
                    *self.carried.entry(key).or_insert_with(|| message.clone()),
                    message
                );
            }
            if !self.is_cut(&wire.ends) {
                wire.deliver(end, &mut self.random);
            }
        }
        self.wires.retain(Wire::is_in_use);
    }

    fn dial(&mut self, index: usize) {
        let Some(mut process) = self.hosts[index].process.take() else {
            return;
        };
        for (&link, dial) in &mut process.dials {
            let input = match self.try_to_connect(link, dial) {
                Ok(connected) => connected,
                Err(reason) => Some(Input::DialFailed {
                    link,
                    way: Way::Direct,
                    reason: reason.to_owned(),
                    is_port_closed: reason == "refused",
                }),
            };
            process.inputs.extend(input);
        }
        self.hosts[index].process = Some(process);
    }

    fn try_to_connect(
        &mut self,
        link: usize,
        dial: &mut Dial,
    ) -> Result<Option<Input>, &'static str> {
        let (hello, way) = (&dial.call.hello, Way::Direct);
        if let Some((mut connection, since)) = dial.pending.take() {
            let answer = connection.poll_frame(&mut Context::from_waker(Waker::noop()));
            return match answer.map_ok(handshake::decode) {
                Poll::Ready(Ok(Ok(Answer::Welcome { next }))) => Ok(Some(Input::Connected {
                    link,
                    connection,
                    next,
                    way,
                })),
                Poll::Pending if self.now < since + GREETING_TIMEOUT => {
                    dial.pending = Some((connection, since));
                    Ok(None)
                }
                _ => Err("no welcome"),
            };
        }
        let ends = [hello.from.clone(), hello.to.clone()];
        if self.is_cut(&ends) {
            return Err("no answer");
        }
        let receiver = self.hosts.iter_mut().find(|host| host.name == hello.to);
        let receiver = receiver
            .and_then(|host| host.process.as_mut())
            .ok_or("refused")?;
        let (wire, [own, connection]) = Wire::new(ends, hello.epoch);
        receiver.inputs.push_back(Input::Greeting {
            who: hello.from.clone(),
            connection,
            hello: Hello::Link(hello.clone()),
            way,
        });
        self.wires.push(wire);
        dial.pending = Some((own, self.now));
        Ok(None)
    }

    /// A step, with faults from which the run must recover.
    pub fn stir(&mut self) {
        let Some(index) = self.step() else { return };
        let phase = (self.now - self.began).as_secs_f64() % (2 * STORM).as_secs_f64();
        let storm_left = STORM.saturating_sub(Duration::from_secs_f64(phase));
        let (host, random) = (&mut self.hosts[index], &mut self.random);
        if host.process.is_none() && host.needs_restart {
            return host.start(self.now, &self.options);
        } else if let Some(Err(failure)) = host.end() {
            panic!("node {} gave up: {failure:?}", host.name);
        } else if storm_left.is_zero()
            || !random.random_bool(FAULTS_PER_SECOND * self.pace.as_secs_f64())
        {
            return;
        }
        let outage = storm_left.mul_f64(random.random::<f64>().powi(4));
        let fault = random.random_range(0..8);
        match fault {
            0..3 if host.process.is_some() => {
                self.crashes += 1;
                host.crash(random);
                host.frozen_until = self.now + outage;
            }
            3 => {
                host.order(Order::Stop);
                host.needs_restart = true;
            }
            4 => host.frozen_until = self.now + outage,
            5 => {
                let other = self.random.random_range(0..self.hosts.len());
                self.cut(index, other, outage);
            }
            _ => self.wires.choose(random).into_iter().for_each(Wire::reset),
        }
    }

    pub fn is_over(&self) -> bool {
        self.hosts
            .iter()
            .all(|host| matches!(host.end(), Some(Ok(_))))
    }

    /// Stirs until every node has its answer.
    pub fn outcomes(&mut self) -> Vec<Outcome> {
        while !self.is_over() {
            self.stir();
        }
        self.hosts
            .iter()
            .filter_map(|host| host.end()?.clone().ok())
            .collect()
    }
}
