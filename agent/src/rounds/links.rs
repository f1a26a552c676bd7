//! The connections to a node's neighbours: one per directed link.
//! Data flows forwards, acknowledgements backwards, and heartbeats and aborts both ways.

use super::blame::Witness;
use super::io::{Action, Call, Way};
use super::link::Link;
use super::setup::Setup;
use super::timeouts::PORT_CLOSED;
use crate::exchange::{Exchange, Gathered};
use dnewton_proto::connection::{Connection, malformed};
use dnewton_proto::control::Assignment;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::handshake::{self, Answer, Hello, LinkHello};
use dnewton_proto::keys::Keys;
use dnewton_proto::link::{self, FRAME_LIMIT, Frame, Signal};
use dnewton_proto::{Failure, Refusal};
use dnewton_solver::collective::Message;
use dnewton_table::names::quote;
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

/// The in-links come first in `links`, then the out-links.
pub(super) struct Links {
    links: Vec<Link>,
    ins: usize,
    setup: Arc<Setup>,
    /// What this node says as a sender, with `to` left as its own name.
    hello: LinkHello,
    witness: Witness,
    pub actions: VecDeque<Action>,
    message: Message,
    since_heartbeat: Duration,
    /// The in-link that the rounds wait for, and since when they have waited for any.
    blocked: Option<(usize, Instant)>,
    /// What every connection is told once the node's rounds are over.
    final_signal: Option<Signal>,
    /// All may have been killed together. So until the coordinator has heard everyone again, a resumed
    /// node waits this much longer for its neighbours, as at the start.
    grace: Duration,
}

impl Links {
    pub fn new(setup: Arc<Setup>, assignment: &Assignment, is_resumed: bool) -> Self {
        let Assignment {
            run, hears, tells, ..
        } = assignment;
        let timeout = setup.faults.timeout;
        let mut links = Self {
            links: hears.iter().chain(tells).cloned().map(Link::new).collect(),
            ins: hears.len(),
            hello: LinkHello {
                run: run.id,
                epoch: run.epoch,
                from: setup.name.clone(),
                to: setup.name.clone(),
                dimension: setup.dimension,
            },
            witness: Witness {
                name: setup.name.clone(),
                timeout,
                relay: assignment.relay.clone(),
                proxy: setup.proxy.clone(),
                has_past: is_resumed || run.epoch > 0,
            },
            actions: VecDeque::new(),
            message: Message::default(),
            since_heartbeat: Duration::ZERO,
            blocked: None,
            final_signal: None,
            grace: if is_resumed {
                setup.startup_wait.saturating_sub(timeout)
            } else {
                Duration::ZERO
            },
            setup,
        };
        (0..links.links.len()).for_each(|index| links.dial(index));
        links
    }

    fn dial(&mut self, index: usize) {
        let (link, is_sender) = (&mut self.links[index], index >= self.ins);
        let mut hello = self.hello.clone();
        let far_end = if is_sender {
            &mut hello.to
        } else {
            &mut hello.from
        };
        far_end.clone_from(&link.peer.name);
        link.port_closed_since = None;
        let call = Call {
            hello,
            is_sender,
            peer: link.peer.clone(),
            known: link.way,
        };
        self.actions.push_back(Action::Dial(index, call));
    }

    pub fn readdress(&mut self, assignment: &Assignment) {
        self.grace = Duration::ZERO;
        for (index, peer) in assignment
            .hears
            .iter()
            .chain(&assignment.tells)
            .enumerate()
            .take(self.links.len())
        {
            let link = &mut self.links[index];
            if link.peer != *peer && link.peer.name == peer.name {
                link.peer = peer.clone();
                if link.connection.is_none() {
                    self.dial(index);
                }
            }
        }
    }

    pub fn on_greeting(
        &mut self,
        who: &str,
        mut connection: Connection,
        hello: Hello,
        way: Way,
        exchange: &Exchange,
    ) {
        let find = |name: &str, links: std::ops::Range<usize>, role: &str| {
            Keys::check_sender(self.setup.keys.as_ref(), &connection, name)?;
            links
                .into_iter()
                .find(|&index| self.links[index].peer.name == name)
                .ok_or_else(|| Refusal(format!("node {} does not {role} this one", quote(name))))
        };
        let checked = match hello {
            Hello::Register(_) => Err(Refusal::new(
                "this is an agent, not the coordinator: check `--coordinator`",
            )),
            // Survivors move to a new epoch one by one, and the peer will try again.
            Hello::Link(hello) | Hello::CallBack(hello) if hello.epoch != self.hello.epoch => {
                return;
            }
            Hello::Link(hello) => hello
                .check(&self.hello)
                .and_then(|()| find(&hello.from, 0..self.ins, "send to")),
            Hello::CallBack(hello) => {
                let reversed = LinkHello {
                    to: hello.from,
                    from: hello.to,
                    ..hello
                };
                reversed
                    .check(&self.hello)
                    .and_then(|()| find(&reversed.from, self.ins..self.links.len(), "hear"))
            }
        };
        match checked {
            Ok(slot) if slot < self.ins => {
                handshake::append(
                    &Answer::Welcome {
                        next: exchange.expected(slot),
                    },
                    &mut connection.outgoing,
                );
                self.attach(slot, connection, way);
            }
            Ok(index) => self.actions.push_back(Action::Answer(index, connection)),
            Err(Refusal(reason)) => {
                self.setup.journal.refuse(who, &reason);
                handshake::refuse(connection, &reason);
            }
        }
    }

    pub fn on_connected(
        &mut self,
        index: usize,
        connection: Connection,
        next: u64,
        way: Way,
        exchange: &mut Exchange,
    ) -> Result<(), Failure> {
        if exchange.rewind(index - self.ins, next) {
            self.attach(index, connection, way);
            return Ok(());
        }
        let how = "asks for messages that it had acknowledged, so its checkpoint is out of date";
        self.give_up(index, self.witness.blame_peer(&self.links[index], how))
    }

    pub fn on_dial_failed(
        &mut self,
        now: Instant,
        index: usize,
        way: Way,
        reason: String,
        is_port_closed: bool,
    ) -> Result<(), Failure> {
        let link = &mut self.links[index];
        if link.connection.is_some() {
            return Ok(());
        } else if way == Way::Relay {
            link.relay_error = Some(reason);
            return Ok(());
        }
        link.error = Some(reason);
        link.port_closed_since = is_port_closed.then(|| link.port_closed_since.unwrap_or(now));
        let is_gone = link
            .port_closed_since
            .is_some_and(|since| now >= since + PORT_CLOSED);
        // A port that was never open may as well be a firewall's doing.
        if is_gone && !link.peer.is_durable && link.way == Some(way) {
            let failure = self
                .witness
                .blame_peer(link, "is gone, and has no `--state` to return from");
            return self.give_up(index, failure);
        }
        Ok(())
    }

    /// Giving a peer up is a failure only while this node still has rounds to run.
    fn give_up(&mut self, index: usize, failure: Failure) -> Result<(), Failure> {
        let was_closed = std::mem::replace(&mut self.links[index].is_closed, true);
        match was_closed || self.final_signal.is_some() {
            true => Ok(()),
            false => Err(failure),
        }
    }

    fn attach(&mut self, index: usize, mut connection: Connection, way: Way) {
        connection.limit = FRAME_LIMIT;
        // A greeting is no sign of health: a peer may greet and crash over and over.
        connection.has_received = false;
        if let Some(signal) = &self.final_signal {
            link::append_signal(signal, &mut connection.outgoing);
        }
        let link = &mut self.links[index];
        let was_down = link.error.take().is_some() && (link.way.is_some() || way == Way::Direct);
        link.connection = Some(connection);
        self.actions.push_back(Action::StopDialing(index));
        link.way = Some(way);
        link.relay_error = None;
        link.idle = Duration::ZERO;
        if was_down && self.final_signal.is_none() {
            self.setup.journal.log(Event {
                peer: Some(link.peer.name.clone()),
                ..Event::new(Kind::LinkUp)
            });
        }
    }

    fn detach(&mut self, index: usize, error: &io::Error) {
        let link = &mut self.links[index];
        link.connection = None;
        link.is_paused = false;
        if error.kind() == io::ErrorKind::InvalidData {
            link.is_suspect = true;
            self.setup.journal.refuse(
                format_args!("a frame from node {}", quote(&link.peer.name)),
                &error.to_string(),
            );
        } else if !link.is_closed && self.final_signal.is_none() {
            self.setup.journal.log(Event {
                peer: Some(link.peer.name.clone()),
                ..Event::saying(Kind::LinkDown, error.to_string())
            });
        }
        link.error = Some(error.to_string());
        if !link.is_closed {
            self.dial(index);
        }
    }

    pub fn on_tick(&mut self, period: Duration, exchange: &Exchange) -> Result<(), Failure> {
        self.grace = self.grace.saturating_sub(period);
        self.since_heartbeat += period;
        let is_beat = self.since_heartbeat >= self.setup.faults.heartbeat();
        if is_beat {
            self.since_heartbeat = Duration::ZERO;
        }
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            if link.way.is_none() && !self.grace.is_zero() {
                link.silence = Duration::ZERO;
            }
            link.tick(period);
            if let Some(connection) = link
                .connection
                .as_mut()
                .filter(|connection| is_beat && connection.outgoing.is_empty())
            {
                let beat = if index < self.ins {
                    Signal::Ack(exchange.acknowledgeable(index))
                } else {
                    Signal::Beat
                };
                link::append_signal(&beat, &mut connection.outgoing);
            }
            if link.silence > self.setup.faults.timeout && !link.is_closed {
                let failure = self.witness.blame_silence(&self.links[index], &self.links);
                self.give_up(index, failure)?;
            } else if link.connection.is_some() && link.idle > self.setup.faults.staleness() {
                self.detach(
                    index,
                    &io::Error::new(io::ErrorKind::TimedOut, "the connection fell silent"),
                );
            }
        }
        Ok(())
    }

    /// Takes in all that has arrived. Returns an abort, if a neighbour sent one.
    pub fn read(&mut self, cx: &mut Context, exchange: &mut Exchange) -> Option<Failure> {
        let mut abort = None;
        for index in 0..self.links.len() {
            match self.read_link(index, cx, exchange) {
                Ok(failure) => abort = abort.or(failure),
                Err(error) => self.detach(index, &error),
            }
        }
        abort
    }

    fn read_link(
        &mut self,
        index: usize,
        cx: &mut Context,
        exchange: &mut Exchange,
    ) -> io::Result<Option<Failure>> {
        let (link, out_slot) = (&mut self.links[index], index.checked_sub(self.ins));
        loop {
            let Some(connection) = &mut link.connection else {
                return Ok(None);
            };
            link.is_paused = out_slot.is_none() && !exchange.has_room(index);
            if link.is_paused {
                return Ok(None);
            }
            let frame = connection
                .poll_frame(cx)?
                .map(|body| link::decode(body, &mut self.message));
            if std::mem::take(&mut connection.has_received) || frame.is_ready() {
                link.note_life();
            }
            let Poll::Ready(frame) = frame else {
                return Ok(None);
            };
            match (frame.map_err(malformed)?, out_slot) {
                (Frame::Data { sequence }, None) => exchange
                    .receive(index, sequence, &mut self.message)
                    .map_err(malformed)?,
                (Frame::Data { .. }, Some(_)) => {
                    return Err(malformed("data against the link's direction".to_owned()));
                }
                (Frame::Signal(Signal::Ack(count)), Some(slot)) => {
                    exchange.acknowledge(slot, count);
                    link.is_suspect = false;
                }
                (Frame::Signal(Signal::Done), Some(_)) => link.is_closed = true,
                (Frame::Signal(Signal::Abort(failure)), _) => return Ok(Some(failure)),
                (Frame::Signal(_), _) => {}
            }
        }
    }

    /// Whether a link that was left unread for lack of room has some again.
    pub fn has_unread(&self, exchange: &Exchange) -> bool {
        (0..self.ins).any(|slot| self.links[slot].is_paused && exchange.has_room(slot))
    }

    /// A connection that fails here is dropped when it is next read, after its last words.
    pub fn write(&mut self, cx: &mut Context, exchange: &mut Exchange, may_send_data: bool) {
        for (index, link) in self.links.iter_mut().enumerate() {
            let Some(connection) = &mut link.connection else {
                continue;
            };
            if index < self.ins
                && let Some(count) = exchange.take_acknowledgement(index)
            {
                link::append_signal(&Signal::Ack(count), &mut connection.outgoing);
            }
            while let Poll::Ready(Ok(())) = connection.poll_flush(cx) {
                if index >= self.ins && may_send_data {
                    exchange.fill(index - self.ins, &mut connection.outgoing);
                }
                if connection.outgoing.is_empty() {
                    break;
                }
            }
        }
    }

    /// Time spent waiting is charged to the neighbour whose message came last.
    pub fn on_gathered(&mut self, now: Instant, gathered: Gathered) {
        match gathered {
            Gathered::Waiting { slot } => {
                self.blocked = Some((slot, self.blocked.map_or(now, |(_, since)| since)))
            }
            Gathered::Misfit { slot } => {
                self.detach(slot, &malformed("a message of the wrong length".to_owned()))
            }
            Gathered::Ready => {
                if let Some((slot, since)) = self.blocked.take() {
                    self.links[slot].waited += now - since;
                    self.links[slot].is_suspect = false;
                }
            }
        }
    }

    pub fn take_waits(&mut self, now: Instant) -> Vec<(String, Duration)> {
        if let Some((slot, since)) = &mut self.blocked {
            self.links[*slot].waited += now - std::mem::replace(since, now);
        }
        let waited = self.links.iter_mut().filter(|link| !link.waited.is_zero());
        waited
            .map(|link| (link.peer.name.clone(), std::mem::take(&mut link.waited)))
            .collect()
    }

    /// Tells every neighbour, now and on each later connection. Nothing follows an abort.
    pub fn conclude(&mut self, signal: Signal) {
        if !matches!(self.final_signal, Some(Signal::Abort(_))) {
            for connection in self
                .links
                .iter_mut()
                .filter_map(|link| link.connection.as_mut())
            {
                link::append_signal(&signal, &mut connection.outgoing);
            }
            self.final_signal = Some(signal);
        }
    }

    /// Whether an out-neighbour may still ask this finished node for a message.
    pub fn is_needed(&self) -> bool {
        self.final_signal == Some(Signal::Done)
            && self.links[self.ins..].iter().any(|link| !link.is_closed)
    }
}
