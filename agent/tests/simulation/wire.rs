//! A connection in memory, whose bytes arrive when the simulation says so.

use dnewton_proto::codec;
use dnewton_proto::connection::Connection;
use dnewton_proto::link::{self, Frame};
use dnewton_solver::collective::Message;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// Like a socket's buffers, so that a large message must wait for room.
const CAPACITY: usize = 1 << 16;

#[derive(Default)]
struct Direction {
    bytes: VecDeque<u8>,
    /// How many of them can be read.
    arrived: usize,
    is_closed: bool,
    has_close_arrived: bool,
}

#[derive(Default)]
struct Shared {
    /// Towards the sender, and towards the receiver.
    towards: [Direction; 2],
    is_reset: bool,
    /// What the sender has written, from the first frame that has not been looked at.
    overheard: Vec<u8>,
}

pub struct Wire {
    /// The sender's and the receiver's name.
    pub ends: [String; 2],
    pub epoch: u32,
    shared: Arc<Mutex<Shared>>,
}

impl Wire {
    pub fn new(ends: [String; 2], epoch: u32) -> (Self, [Connection; 2]) {
        let shared = Arc::<Mutex<Shared>>::default();
        let connections = [0, 1].map(|end| Connection::new(Socket(shared.clone(), end)));
        (
            Self {
                ends,
                epoch,
                shared,
            },
            connections,
        )
    }

    pub fn is_in_use(&self) -> bool {
        Arc::strong_count(&self.shared) > 1
    }

    pub fn reset(&self) {
        self.shared.lock().unwrap().is_reset = true;
    }

    /// Lets some or all of what is on its way reach one end.
    pub fn deliver(&self, end: usize, random: &mut ChaCha8Rng) {
        let direction = &mut self.shared.lock().unwrap().towards[end];
        let count = direction.bytes.len();
        direction.arrived = random
            .random_range(direction.arrived..400 + 2 * count)
            .min(count);
        direction.has_close_arrived = direction.is_closed;
    }

    /// The messages that were sent since the last call, with their numbers.
    pub fn overhear(&self) -> Vec<(u64, Message)> {
        let (bytes, mut messages) = (&mut self.shared.lock().unwrap().overheard, Vec::new());
        let mut rest = &bytes[..];
        while let Some((body, after)) = codec::split_frame(rest, link::FRAME_LIMIT).unwrap() {
            let mut message = Message::default();
            if let Frame::Data { sequence } = link::decode(body, &mut message).unwrap() {
                messages.push((sequence, message));
            }
            rest = after;
        }
        bytes.drain(..bytes.len() - rest.len());
        messages
    }
}

/// One end. Nothing wakes it, since the simulation polls every host in turn.
struct Socket(Arc<Mutex<Shared>>, usize);

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context,
        room: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let shared = &mut *self.0.lock().unwrap();
        let incoming = &mut shared.towards[self.1];
        let count = incoming.arrived.min(room.remaining());
        if shared.is_reset {
            return Poll::Ready(Err(ErrorKind::ConnectionReset.into()));
        } else if count == 0 && !(incoming.has_close_arrived && incoming.bytes.is_empty()) {
            return Poll::Pending;
        }
        room.put_slice(&incoming.bytes.make_contiguous()[..count]);
        incoming.bytes.drain(..count);
        incoming.arrived -= count;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let shared = &mut *self.0.lock().unwrap();
        let outgoing = &mut shared.towards[1 - self.1].bytes;
        let taken = &bytes[..bytes.len().min(CAPACITY - outgoing.len())];
        if taken.is_empty() {
            return Poll::Pending;
        } else if self.1 == 0 {
            shared.overheard.extend(taken);
        }
        outgoing.extend(taken);
        Poll::Ready(Ok(taken.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Ok(mut shared) = self.0.lock() {
            shared.towards[1 - self.1].is_closed = true;
        }
    }
}
