//! The link and recovery logic, with no socket or clock.
//!
//! Messages on a link are numbered. A sender keeps each until the receiver acknowledges it, and
//! a receiver with checkpoints acknowledges only what they cover. A node is deterministic, so a
//! broken connection and a restart are both mended by sending again from the receiver's count.

use bytes::Bytes;
use dnewton_proto::{Refusal, link};
use dnewton_solver::collective::{Message, Queue};
use dnewton_solver::config::Config;
use dnewton_solver::node::Node;
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, VecDeque};

/// The most that [`Exchange::fill`] hands over at once, give or take a frame.
const BATCH_BYTES: usize = 1 << 18;
/// Without checkpoints, about this much is consumed on a link between acknowledgements.
const ACK_BYTES: usize = 1 << 16;
/// What keeping a message costs besides its numbers, roughly.
const OVERHEAD_BYTES: usize = 256;

#[derive(Clone, Debug, Default)]
struct Inbound {
    consumed: u64,
    queue: Queue,
    /// What the older and the newer checkpoint had consumed. Only the older is acknowledged, so
    /// that a node can fall back to it.
    covered: [u64; 2],
    acknowledged: u64,
    unacknowledged_bytes: usize,
}

#[derive(Clone, Debug, Default)]
struct Outbound {
    /// The messages numbered from `first` on. Links that carry the same one share it.
    log: VecDeque<Bytes>,
    first: u64,
    /// After a restart, both of these can be ahead of the log's end.
    acknowledged: u64,
    next_to_send: u64,
}

impl Outbound {
    fn trim(&mut self) {
        while self.first < self.acknowledged && self.log.pop_front().is_some() {
            self.first += 1;
        }
    }
}

#[derive(Clone, Debug)]
pub struct Exchange {
    inbound: Vec<Inbound>,
    outbound: Vec<Outbound>,
    /// On a strongly connected graph, no sender runs further ahead than this, except in a replay.
    queue_limit: usize,
    is_durable: bool,
    /// Data frames, each counted once, so that faults do not change the figure.
    pub bytes_sent: u64,
    /// The bytes that this node's advances have made neighbours keep, on the busiest link of each.
    pub bytes_consumed: usize,
}

/// What a checkpoint holds of an exchange, besides the messages themselves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    pub consumed: Vec<u64>,
    /// For each out-link: its first message's number, and each message's place in the list.
    logs: Vec<(u64, Vec<usize>)>,
    bytes_sent: u64,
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
            bytes_consumed: 0,
        }
    }

    /// With each kept message once, however many links await it. What waits in the in-links' queues
    /// is left out, since its senders still have it.
    pub fn snapshot(&self) -> (Snapshot, Vec<Bytes>) {
        let (mut messages, mut places) = (Vec::new(), HashMap::new());
        let mut place = |message: &Bytes| {
            *places.entry(message.as_ptr()).or_insert_with(|| {
                messages.push(message.clone());
                messages.len() - 1
            })
        };
        let logs = self
            .outbound
            .iter()
            .map(|link| (link.first, link.log.iter().map(&mut place).collect()))
            .collect();
        (
            Snapshot {
                consumed: self.inbound.iter().map(|link| link.consumed).collect(),
                logs,
                bytes_sent: self.bytes_sent,
            },
            messages,
        )
    }

    pub fn restore(config: &Config, snapshot: &Snapshot, messages: &[Bytes]) -> Self {
        let mut exchange = Self {
            bytes_sent: snapshot.bytes_sent,
            ..Self::new(config, true)
        };
        for (link, &consumed) in exchange.inbound.iter_mut().zip(&snapshot.consumed) {
            link.consumed = consumed;
        }
        for (link, (first, places)) in exchange.outbound.iter_mut().zip(&snapshot.logs) {
            link.first = *first;
            link.log = places
                .iter()
                .filter_map(|&place| messages.get(place).cloned())
                .collect();
        }
        exchange.cover(&snapshot.consumed);
        exchange
    }

    /// Numbers and keeps the node's outgoing message. Call it once per start or advance.
    pub fn post(&mut self, node: &Node) {
        let (message, slots @ [_, ..]) = node.outgoing() else {
            return;
        };
        let encoded = Bytes::from(link::encode_message(message));
        for &slot in slots {
            let link = &mut self.outbound[slot];
            self.bytes_sent +=
                (link::header_len(link.first + link.log.len() as u64) + encoded.len()) as u64;
            link.log.push_back(encoded.clone());
            link.trim();
        }
    }

    /// Starts a new connection at the receiver's count. False if those frames are gone.
    pub fn rewind(&mut self, slot: usize, wanted: u64) -> bool {
        self.outbound[slot].next_to_send = wanted;
        wanted >= self.outbound[slot].first
    }

    /// Appends frames that this link's current connection has not carried yet.
    pub fn fill(&mut self, slot: usize, out: &mut Vec<u8>) {
        let link = &mut self.outbound[slot];
        link.next_to_send = link.next_to_send.max(link.first);
        while out.len() < BATCH_BYTES
            && let Some(message) = link.log.get((link.next_to_send - link.first) as usize)
        {
            link::append_data(link.next_to_send, message, out);
            link.next_to_send += 1;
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

    /// A duplicate is dropped, and a gap is an error. `message` is left as spare storage.
    pub fn receive(
        &mut self,
        slot: usize,
        sequence: u64,
        message: &mut Message,
    ) -> Result<(), Refusal> {
        match self.expected(slot) {
            expected if sequence > expected => {
                return Err(Refusal(format!(
                    "message {sequence}, where {expected} is due"
                )));
            }
            expected if sequence == expected => self.inbound[slot].queue.take_in(message),
            _ => {}
        }
        Ok(())
    }

    /// If all that `node` awaits is here, moves it to `inbox` for the next advance.
    pub fn gather(&mut self, node: &Node, inbox: &mut [Queue]) -> Gathered {
        for &slot in node.awaited() {
            match self.inbound[slot].queue.get(0) {
                None => return Gathered::Waiting { slot },
                Some(message) if !node.is_misfit(message) => {}
                Some(_) => {
                    self.inbound[slot].queue = Queue::default();
                    return Gathered::Misfit { slot };
                }
            }
        }
        let mut largest = 0;
        for &slot in node.awaited() {
            let link = &mut self.inbound[slot];
            let bytes = link.queue.get(0).map_or(0, size);
            link.queue.pass_to(&mut inbox[slot]);
            link.consumed += 1;
            link.unacknowledged_bytes = link.unacknowledged_bytes.saturating_add(bytes);
            largest = largest.max(bytes);
        }
        self.bytes_consumed = self.bytes_consumed.saturating_add(largest);
        Gathered::Ready
    }

    /// The count that an in-link's sender may be told to forget.
    pub fn acknowledgeable(&self, slot: usize) -> u64 {
        let link = &self.inbound[slot];
        if self.is_durable {
            link.covered[0]
        } else {
            link.consumed
        }
    }

    /// That count, when it is worth telling before the next heartbeat.
    pub fn take_acknowledgement(&mut self, slot: usize) -> Option<u64> {
        let (count, link) = (self.acknowledgeable(slot), &mut self.inbound[slot]);
        if count == link.acknowledged || (!self.is_durable && link.unacknowledged_bytes < ACK_BYTES)
        {
            return None;
        }
        link.acknowledged = count;
        link.unacknowledged_bytes = 0;
        Some(count)
    }

    /// Notes that one more checkpoint file is safely on disk.
    pub fn cover(&mut self, consumed: &[u64]) {
        for (link, &count) in self.inbound.iter_mut().zip(consumed) {
            link.covered = [link.covered[1], count];
        }
    }
}

fn size(message: &Message) -> usize {
    OVERHEAD_BYTES + 8 * message.values.len() + message.note.size()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duplicate_is_dropped_and_a_gap_is_refused() {
        let mut exchange = Exchange {
            inbound: vec![Inbound::default()],
            outbound: Vec::new(),
            queue_limit: 3,
            is_durable: false,
            bytes_sent: 0,
            bytes_consumed: 0,
        };
        for (sequence, is_sound, due) in [(0, true, 1), (0, true, 1), (2, false, 1), (1, true, 2)] {
            let received = exchange.receive(0, sequence, &mut Message::default());
            assert_eq!((received.is_ok(), exchange.expected(0)), (is_sound, due));
        }
    }
}
