//! The link and recovery logic, with no socket or clock.
//!
//! Messages on a link are numbered. A sender keeps each until the receiver acknowledges it, and
//! a receiver with checkpoints acknowledges only what they cover. A node is deterministic, so a
//! broken connection and a restart are both mended by sending again from the receiver's count.

use bytes::{Buf, BytesMut};
use dnewton_proto::{codec, link};
use dnewton_solver::node::{Config, Message, Node, Queue};
use serde::{Deserialize, Serialize};

/// The most that [`Exchange::fill`] hands over at once, give or take a frame.
const BATCH_BYTES: usize = 1 << 18;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Inbound {
    consumed: u64,
    /// Not saved: the sender still has these.
    #[serde(skip)]
    queue: Queue,
    /// What the older and the newer checkpoint had consumed. Only the older is acknowledged, so
    /// that a node can fall back to it.
    #[serde(skip)]
    covered: [u64; 2],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Outbound {
    /// The frames numbered `first..produced`.
    log: BytesMut,
    first: u64,
    produced: u64,
    /// After a restart, both of these can be ahead of `produced`.
    #[serde(skip)]
    acknowledged: u64,
    #[serde(skip)]
    wanted: u64,
    /// The frames and bytes of `log` that the current connection has dealt with.
    #[serde(skip)]
    passed: (u64, usize),
}

impl Outbound {
    fn frame_len(&self, offset: usize) -> usize {
        let rest = codec::split_frame(&self.log[offset..], usize::MAX)
            .ok()
            .flatten()
            .map_or(0, |(_, rest)| rest.len());
        self.log.len() - offset - rest
    }

    fn trim(&mut self) {
        while self.first < self.acknowledged.min(self.produced) {
            let length = self.frame_len(0);
            self.log.advance(length);
            self.first += 1;
            self.passed = (self.passed.0.saturating_sub(1), self.passed.1.saturating_sub(length));
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exchange {
    inbound: Vec<Inbound>,
    outbound: Vec<Outbound>,
    /// On a strongly connected graph, no sender runs further ahead than this, except in a replay.
    queue_limit: usize,
    is_durable: bool,
    /// Data frames, each counted once, so that faults do not change the figure.
    pub bytes_sent: u64,
    #[serde(skip)]
    frame: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gathered {
    Ready,
    Waiting {
        slot: usize,
    },
    /// A message of the wrong length was dropped. Its link must connect again.
    Misfit {
        slot: usize,
    },
}

impl Exchange {
    pub fn new(config: &Config, is_durable: bool) -> Self {
        Self {
            inbound: vec![Inbound::default(); config.hears.len()],
            outbound: vec![Outbound::default(); config.tells.len()],
            queue_limit: config.diameter as usize + 2,
            is_durable,
            bytes_sent: 0,
            frame: Vec::new(),
        }
    }

    /// Numbers and keeps the node's outgoing message. Call it once per start or advance.
    pub fn post(&mut self, node: &Node) {
        let (message, slots) = node.outgoing();
        for &slot in slots {
            let link = &mut self.outbound[slot];
            self.frame.clear();
            link::append_data(link.produced, message, &mut self.frame);
            link.log.extend_from_slice(&self.frame);
            link.produced += 1;
            link.trim();
            self.bytes_sent += self.frame.len() as u64;
        }
    }

    /// Starts a new connection at the receiver's count. False if those frames are gone.
    pub fn rewind(&mut self, slot: usize, wanted: u64) -> bool {
        let link = &mut self.outbound[slot];
        (link.wanted, link.passed) = (wanted, (0, 0));
        wanted >= link.first
    }

    /// Appends frames that this link's current connection has not carried yet.
    pub fn fill(&mut self, slot: usize, out: &mut Vec<u8>) {
        let link = &mut self.outbound[slot];
        while link.passed.1 < link.log.len() && out.len() < BATCH_BYTES {
            let (count, offset) = link.passed;
            link.passed = (count + 1, offset + link.frame_len(offset));
            if link.first + count >= link.wanted {
                out.extend_from_slice(&link.log[offset..link.passed.1]);
            }
        }
    }

    pub fn acknowledge(&mut self, slot: usize, count: u64) {
        let link = &mut self.outbound[slot];
        link.acknowledged = link.acknowledged.max(count);
        link.trim();
    }

    /// The number of the next message due on an in-link.
    pub fn expected(&self, slot: usize) -> u64 {
        self.inbound[slot].consumed + self.inbound[slot].queue.len() as u64
    }

    pub fn has_room(&self, slot: usize) -> bool {
        self.inbound[slot].queue.len() < self.queue_limit
    }

    /// A duplicate is dropped, and a gap is an error.
    pub fn receive(&mut self, slot: usize, sequence: u64, message: &Message) -> Result<(), String> {
        match self.expected(slot) {
            expected if sequence > expected => {
                return Err(format!("message {sequence}, where {expected} is due"));
            }
            expected if sequence == expected => self.inbound[slot].queue.push(message),
            _ => {}
        }
        Ok(())
    }

    /// If all that `node` awaits is here, moves it to `inbox` for the next advance.
    pub fn gather(&mut self, node: &Node, inbox: &mut [Queue]) -> Gathered {
        for &slot in node.awaited() {
            match self.inbound[slot].queue.get(0) {
                None => return Gathered::Waiting { slot },
                Some(message) if message.values.len() == node.awaited_len() => {}
                Some(_) => {
                    self.inbound[slot].queue = Queue::default();
                    return Gathered::Misfit { slot };
                }
            }
        }
        for &slot in node.awaited() {
            let link = &mut self.inbound[slot];
            link.queue.pass_to(&mut inbox[slot]);
            link.consumed += 1;
        }
        Gathered::Ready
    }

    /// The count that an in-link's sender may be told to forget.
    pub fn acknowledgeable(&self, slot: usize) -> u64 {
        let link = &self.inbound[slot];
        if self.is_durable { link.covered[0] } else { link.consumed }
    }

    /// What a checkpoint taken now would cover.
    pub fn consumed(&self) -> Vec<u64> {
        self.inbound.iter().map(|link| link.consumed).collect()
    }

    /// Notes that one more checkpoint file is safely on disk.
    pub fn cover(&mut self, consumed: &[u64]) {
        for (link, &count) in self.inbound.iter_mut().zip(consumed) {
            link.covered = [link.covered[1], count];
        }
    }
}
