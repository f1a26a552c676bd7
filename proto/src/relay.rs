//! The relay joins two connections that bring the same ticket, and copies bytes. It dials nobody,
//! and TLS passes through it.

use crate::dial::Dialer;
use crate::handshake::{LinkHello, PATIENCE, patiently};
use crate::listener::Listener;
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::task::{AbortHandle, JoinSet};

/// With the version of this greeting, which changes far less often than the wire's.
const MARK: &[u8] = b"DNRELAY1";
pub const GREETING_BYTES: usize = MARK.len() + 1 + 32;
const JOINED: u8 = 1;
/// All that the relay holds of a connection.
pub const BUFFER_BYTES: usize = 1 << 14;
/// Agents dial again sooner than this, and a link's heartbeats come far more often.
const IDLE: Duration = Duration::from_secs(30);

/// One end of one link of one run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ticket {
    link: [u8; 32],
    is_sender: bool,
}

impl Ticket {
    pub fn new(link: &LinkHello, is_sender: bool) -> Self {
        Self {
            link: crate::sha256(&crate::codec::encode(link)),
            is_sender,
        }
    }

    pub fn greeting(&self) -> Vec<u8> {
        [MARK, &[self.is_sender.into()], &self.link].concat()
    }

    pub fn parse(greeting: &[u8]) -> Option<Self> {
        let (&side @ (0 | 1), link) = greeting.strip_prefix(MARK)?.split_first()? else {
            return None;
        };
        Some(Self {
            link: link.try_into().ok()?,
            is_sender: side == 1,
        })
    }

    /// Returns once the other end has come.
    pub async fn meet(&self, dialer: &Dialer, relay: &str) -> io::Result<TcpStream> {
        let mut stream = dialer.connect(relay).await?;
        stream.write_all(&self.greeting()).await?;
        match patiently(2 * PATIENCE, stream.read_u8()).await {
            Ok(JOINED) => Ok(stream),
            Ok(_) => Err(io::Error::other("it is no dnewton relay")),
            Err(_) => Err(io::Error::other("the other end did not come")),
        }
    }
}

struct Waiting {
    ticket: Ticket,
    stream: TcpStream,
    since: Instant,
}

struct Pair {
    task: AbortHandle,
    /// When it last carried bytes, in milliseconds since the relay began.
    active: Arc<AtomicU64>,
}

/// At each stage at most `capacity` are kept, and the one that has been idle longest makes room.
struct Relay {
    capacity: usize,
    began: Instant,
    ungreeted: VecDeque<AbortHandle>,
    waiting: VecDeque<Waiting>,
    pairs: Vec<Pair>,
    copies: JoinSet<()>,
}

/// Runs until it is dropped. It holds at most four times `capacity` connections.
pub async fn serve(listener: Listener, capacity: usize) {
    let mut relay = Relay {
        capacity,
        began: Instant::now(),
        ungreeted: VecDeque::new(),
        waiting: VecDeque::new(),
        pairs: Vec::new(),
        copies: JoinSet::new(),
    };
    let (mut greetings, mut sweeps) = (
        JoinSet::new(),
        tokio::time::interval(Duration::from_secs(1)),
    );
    loop {
        tokio::select! {
            biased;
            Some(greeted) = greetings.join_next() => {
                if let Ok(Some((ticket, stream))) = greeted {
                    relay.on_greeting(ticket, stream);
                }
            }
            _ = sweeps.tick() => relay.sweep(),
            accepted = listener.socket.accept() => match accepted {
                Ok((stream, _)) => {
                    relay.admit(greetings.spawn(read_greeting(stream)));
                    // Lets a greeting that has already arrived be read before more connections come in.
                    tokio::task::yield_now().await;
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(10)).await,
            },
        }
    }
}

async fn read_greeting(mut stream: TcpStream) -> Option<(Ticket, TcpStream)> {
    let mut greeting = [0; GREETING_BYTES];
    stream.set_nodelay(true).ok()?;
    patiently(PATIENCE, stream.read_exact(&mut greeting))
        .await
        .ok()?;
    Some((Ticket::parse(&greeting)?, stream))
}

impl Relay {
    fn admit(&mut self, greeting: AbortHandle) {
        self.ungreeted.retain(|task| !task.is_finished());
        self.ungreeted.push_back(greeting);
        if self.ungreeted.len() > self.capacity
            && let Some(oldest) = self.ungreeted.pop_front()
        {
            oldest.abort();
        }
    }

    fn on_greeting(&mut self, ticket: Ticket, stream: TcpStream) {
        let earlier = self
            .waiting
            .iter()
            .position(|waiting| waiting.ticket.link == ticket.link)
            .and_then(|place| self.waiting.remove(place));
        // One that waits has nothing to say, so anything to read means that it has left.
        let is_there = |waiting: &Waiting| {
            waiting
                .stream
                .try_read(&mut [0])
                .is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
        };
        let Some(other) = earlier
            .filter(|earlier| earlier.ticket.is_sender != ticket.is_sender && is_there(earlier))
        else {
            self.waiting
                .drain(..(self.waiting.len() + 1).saturating_sub(self.capacity));
            return self.waiting.push_back(Waiting {
                ticket,
                stream,
                since: Instant::now(),
            });
        };
        self.pairs.retain(|pair| !pair.task.is_finished());
        let idlest = (0..self.pairs.len())
            .min_by_key(|&place| self.pairs[place].active.load(Ordering::Relaxed));
        if let Some(place) = idlest.filter(|_| self.pairs.len() >= self.capacity) {
            self.pairs.swap_remove(place).task.abort();
        }
        // A pair that has carried nothing yet counts as long idle, so that strangers' pairs push out
        // each other first.
        let active = Arc::new(AtomicU64::new(
            millis(self.began.elapsed()).saturating_sub(millis(PATIENCE)),
        ));
        self.pairs.push(Pair {
            task: self
                .copies
                .spawn(join([stream, other.stream], active.clone(), self.began)),
            active,
        });
    }

    fn sweep(&mut self) {
        self.waiting
            .retain(|waiting| waiting.since.elapsed() < IDLE);
        let stale = millis(self.began.elapsed().saturating_sub(IDLE));
        self.pairs
            .iter()
            .filter(|pair| pair.active.load(Ordering::Relaxed) < stale)
            .for_each(|pair| pair.task.abort());
        while self.copies.try_join_next().is_some() {}
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis() as u64
}

async fn join(mut streams: [TcpStream; 2], active: Arc<AtomicU64>, began: Instant) {
    let copy = async |mut from: ReadHalf<'_>, mut to: WriteHalf<'_>| -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        to.write_u8(JOINED).await?;
        while let count @ 1.. = from.read(&mut buffer).await? {
            active.store(millis(began.elapsed()), Ordering::Relaxed);
            to.write_all(&buffer[..count]).await?;
        }
        to.shutdown().await
    };
    let [(first_in, first_out), (second_in, second_out)] = streams.each_mut().map(TcpStream::split);
    let _ = tokio::try_join!(copy(first_in, second_out), copy(second_in, first_out));
}
