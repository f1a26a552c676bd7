//! The connections to a node's neighbours: one per directed link.
//! Data flows forwards, acknowledgements backwards, and heartbeats and aborts both ways.

mod blame;

use super::dialer::{Attempts, Dialed, Route, Way};
use super::link::Link;
use super::news::News;
use super::{Context as Shared, Epoch};
use crate::exchange::{Exchange, Gathered};
use crate::journal::Journal;
use dnewton_proto::connection::{Connection, malformed};
use dnewton_proto::control::{Assignment, Faults};
use dnewton_proto::dial::Dialer;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::handshake::{self, Answer, Hello, LinkHello};
use dnewton_proto::keys::Keys;
use dnewton_proto::link::{self, FRAME_LIMIT, Frame, Signal};
use dnewton_proto::{Failure, Refusal};
use dnewton_solver::collective::Message;
use dnewton_table::names::quote;
use std::io;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use tokio::sync::mpsc::UnboundedSender;

/// A peer with no checkpoints whose port stays closed this long will not return.
const GONE: Duration = Duration::from_secs(2);

/// The in-links come first in `links`, then the out-links.
pub(super) struct Links {
    links: Vec<Link>,
    ins: usize,
    /// What this node says as a sender, with `to` left as its own name.
    hello: LinkHello,
    dialer: Dialer,
    is_listening: bool,
    coordinator: String,
    relay: Option<String>,
    faults: Faults,
    journal: Journal,
    news: UnboundedSender<News>,
    message: Message,
    since_beat: Duration,
    blocked: Option<(usize, Instant)>,
    /// What every connection is told once the node's rounds are over.
    last_word: Option<Signal>,
    /// Whether the links may have been up under an earlier process or epoch.
    has_past: bool,
    /// All may have been killed together. So until the coordinator has heard everyone again, a resumed
    /// node waits this long for its neighbours, as at the start.
    grace: Duration,
    pub holds_data: bool,
}

impl Links {
    pub fn new(
        epoch: &Epoch,
        assignment: &Assignment,
        shared: &Shared,
        news: UnboundedSender<News>,
        is_resumed: bool,
    ) -> Self {
        let Assignment {
            run,
            hears,
            tells,
            relay,
            ..
        } = assignment;
        let (from, to) = (epoch.admission.name.clone(), epoch.admission.name.clone());
        let mut links = Self {
            links: hears.iter().chain(tells).cloned().map(Link::new).collect(),
            ins: hears.len(),
            hello: LinkHello {
                run: run.id,
                epoch: run.epoch,
                from,
                to,
                dimension: epoch.agreed.common_dimension(),
            },
            dialer: shared.dialer.clone(),
            is_listening: shared.is_listening,
            coordinator: shared.audit.coordinator.clone(),
            relay: relay.clone(),
            faults: epoch.admission.faults,
            journal: shared.journal.clone(),
            news,
            message: Message::default(),
            since_beat: Duration::ZERO,
            blocked: None,
            last_word: None,
            has_past: is_resumed || run.epoch > 0,
            grace: if is_resumed {
                shared.wait.saturating_sub(epoch.admission.faults.timeout)
            } else {
                Duration::ZERO
            },
            holds_data: true,
        };
        (0..links.links.len()).for_each(|index| links.dial(index));
        links
    }

    fn dial(&mut self, index: usize) {
        let (link, news, is_sender) =
            (&mut self.links[index], self.news.clone(), index >= self.ins);
        let mut hello = self.hello.clone();
        if is_sender {
            &mut hello.to
        } else {
            &mut hello.from
        }
        .clone_from(&link.peer.name);
        let route = Route {
            link: hello,
            dialer: self.dialer.clone(),
            address: link
                .peer
                .address
                .as_ref()
                .map(|address| address.spelled(&self.coordinator)),
            is_listening: self.is_listening,
            relay: self.relay.clone(),
            known: link.way,
        };
        let tell = move |dialed| drop(news.send(News::Dialed(index, Box::new(dialed))));
        link.attempts = Some(if is_sender {
            Attempts::as_sender(route, self.faults.timeout, tell)
        } else {
            Attempts::as_receiver(route, self.faults.timeout, tell)
        });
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

    /// A peer has greeted. `who` names it in a refusal.
    pub fn on_greeting(
        &mut self,
        who: impl std::fmt::Display,
        mut connection: Connection,
        hello: Hello,
        way: Way,
        exchange: &Exchange,
    ) {
        let find = |name: &str, links: std::ops::Range<usize>, role: &str| {
            Keys::check_sender(self.dialer.keys.as_ref(), &connection, name)?;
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
            Ok(index) => {
                if let Some(attempts) = &self.links[index].attempts {
                    attempts.offer(connection);
                }
            }
            Err(Refusal(reason)) => {
                self.journal.refuse(who, &reason);
                handshake::refuse(connection, &reason);
            }
        }
    }

    pub fn on_dialed(
        &mut self,
        index: usize,
        dialed: Dialed,
        exchange: &mut Exchange,
    ) -> Result<(), Failure> {
        let link = &mut self.links[index];
        match dialed {
            Dialed::Greeted {
                connection,
                hello,
                way,
            } => {
                let who = format!("node {}", quote(&link.peer.name));
                self.on_greeting(who, connection, hello, way, exchange);
            }
            Dialed::Up {
                connection,
                next,
                way,
            } if exchange.rewind(index - self.ins, next) => self.attach(index, connection, way),
            Dialed::Up { .. } => {
                return self.lose(
                    index,
                    "asks for messages that it had acknowledged, so its checkpoint is out of date",
                );
            }
            Dialed::Failed { .. } if link.connection.is_some() => {}
            Dialed::Failed {
                way: Way::Relay,
                reason,
                ..
            } => link.relay_trouble = Some(reason),
            Dialed::Failed {
                way,
                reason,
                closed_for,
            } => {
                link.trouble = Some(reason);
                // A port that was never open may as well be a firewall's doing.
                if closed_for >= GONE && !link.peer.is_durable && link.way == Some(way) {
                    return self.lose(index, "is gone, and has no `--state` to return from");
                }
            }
        }
        Ok(())
    }

    fn attach(&mut self, index: usize, mut connection: Connection, way: Way) {
        connection.limit = FRAME_LIMIT;
        // A greeting is no sign of health: a peer may greet and crash over and over.
        connection.has_received = false;
        if let Some(signal) = &self.last_word {
            link::append_signal(signal, &mut connection.outgoing);
        }
        let link = &mut self.links[index];
        let was_down = link.trouble.take().is_some() && (link.way.is_some() || way == Way::Direct);
        link.connection = Some(connection);
        link.attempts = None;
        link.way = Some(way);
        link.relay_trouble = None;
        link.idleness = Duration::ZERO;
        if was_down && self.last_word.is_none() {
            self.journal.log(Event {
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
            self.journal.refuse(
                format_args!("a frame from node {}", quote(&link.peer.name)),
                &error.to_string(),
            );
        } else if !link.is_closed && self.last_word.is_none() {
            self.journal.log(Event {
                peer: Some(link.peer.name.clone()),
                ..Event::saying(Kind::LinkDown, error.to_string())
            });
        }
        link.trouble = Some(error.to_string());
        if !link.is_closed {
            self.dial(index);
        }
    }

    pub fn on_tick(&mut self, period: Duration, exchange: &Exchange) -> Result<(), Failure> {
        self.grace = self.grace.saturating_sub(period);
        self.since_beat += period;
        let is_beat = self.since_beat >= self.faults.heartbeat();
        if is_beat {
            self.since_beat = Duration::ZERO;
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
            if link.silence > self.faults.timeout && !link.is_closed {
                self.time_out(index)?;
            } else if link.connection.is_some() && link.idleness > self.faults.staleness() {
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
    pub fn write(&mut self, cx: &mut Context, exchange: &mut Exchange) {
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
                if index >= self.ins && !self.holds_data {
                    exchange.fill(index - self.ins, &mut connection.outgoing);
                }
                if connection.outgoing.is_empty() {
                    break;
                }
            }
        }
    }

    /// Time spent waiting is charged to the neighbour whose message came last.
    pub fn on_gathered(&mut self, gathered: Gathered) {
        match gathered {
            Gathered::Waiting { slot } => {
                self.blocked = Some((
                    slot,
                    self.blocked.map_or_else(Instant::now, |(_, since)| since),
                ))
            }
            Gathered::Misfit { slot } => {
                self.detach(slot, &malformed("a message of the wrong length".to_owned()))
            }
            Gathered::Ready => {
                if let Some((slot, since)) = self.blocked.take() {
                    self.links[slot].waited += since.elapsed();
                    self.links[slot].is_suspect = false;
                }
            }
        }
    }

    pub fn take_waits(&mut self) -> Vec<(String, Duration)> {
        if let Some((slot, since)) = &mut self.blocked {
            self.links[*slot].waited += std::mem::replace(since, Instant::now()).elapsed();
        }
        let waited = self.links.iter_mut().filter(|link| !link.waited.is_zero());
        waited
            .map(|link| (link.peer.name.clone(), std::mem::take(&mut link.waited)))
            .collect()
    }

    /// Tells every neighbour, now and on each later connection. An abort is the very last word.
    pub fn conclude(&mut self, signal: Signal) {
        if !matches!(self.last_word, Some(Signal::Abort(_))) {
            for connection in self
                .links
                .iter_mut()
                .filter_map(|link| link.connection.as_mut())
            {
                link::append_signal(&signal, &mut connection.outgoing);
            }
            self.last_word = Some(signal);
        }
    }

    /// Whether an out-neighbour may still ask this finished node for a message.
    pub fn is_needed(&self) -> bool {
        self.last_word == Some(Signal::Done)
            && self.links[self.ins..].iter().any(|link| !link.is_closed)
    }
}
