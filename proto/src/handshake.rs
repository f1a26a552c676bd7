//! The first frame each way on a connection. Both open with a mark and the version, so that
//! every release can tell another from a stranger.

use crate::connection::Connection;
use crate::control::{Admission, Register, Submission};
use crate::event::run_name;
use crate::{Refusal, Result, codec, quote};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io;
use std::time::Duration;

pub(crate) const MARK: &[u8] = b"DNWT";

pub(crate) const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(
    clippy::large_enum_variant,
    reason = "there is one for each connection"
)]
pub enum Hello {
    /// An agent, to the coordinator.
    Register(Register),
    /// An agent, to an out-neighbour.
    Link(LinkHello),
    /// The receiver of a link, to a sender that cannot dial it. The sender then greets as if it had.
    CallBack(LinkHello),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkHello {
    pub run: u64,
    pub epoch: u32,
    pub from: String,
    pub to: String,
    pub dimension: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Answer {
    Admit {
        admission: Box<Admission>,
        /// Drawn at random by each coordinator's process.
        asking: u64,
    },
    /// To a standing site that answers an earlier coordinator's asking: it must begin afresh.
    AskedAnew,
    /// Send from this message on.
    Welcome {
        next: u64,
    },
    Refuse(String),
    /// To a standing site: a plan for its steward.
    Submit(Submission),
    /// To a listed site that has no part in what is asked. A standing site awaits the next study.
    NotAsked(String),
}

impl LinkHello {
    /// Why a receiver that expects `expected` must refuse this.
    pub fn check(&self, expected: &Self) -> Result<()> {
        if self.run != expected.run {
            Err(Refusal(format!(
                "it belongs to run {}, and this is run {}",
                run_name(self.run),
                run_name(expected.run)
            )))
        } else if self.to != expected.to {
            Err(Refusal(format!(
                "it wants node {}, and this is {}: check `--advertise`",
                quote(&self.to),
                quote(&expected.to)
            )))
        } else if self.dimension != expected.dimension {
            Err(Refusal(format!(
                "it has {} parameters, and this run has {}",
                self.dimension, expected.dimension
            )))
        } else {
            Ok(())
        }
    }
}

pub fn append(value: &impl Serialize, out: &mut Vec<u8>) {
    codec::frame(out, |out| {
        out.extend(MARK.iter().chain(&WIRE_VERSION.to_le_bytes()));
        codec::append(value, out);
    });
}

pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    let (version, rest) = body
        .strip_prefix(MARK)
        .and_then(<[u8]>::split_first_chunk)
        .ok_or_else(|| Refusal::new("a greeting that is not dnewton's"))?;
    match u16::from_le_bytes(*version) {
        WIRE_VERSION => Ok(codec::decode(rest)?),
        other => Err(Refusal(format!(
            "wire version {other}, where this is {WIRE_VERSION}: run one release everywhere"
        ))),
    }
}

/// Sends a greeting, and waits for the first frame in return.
pub async fn greet<T: DeserializeOwned>(
    connection: &mut Connection,
    hello: &Hello,
) -> io::Result<T> {
    append(hello, &mut connection.outgoing);
    patiently(2 * PATIENCE, connection.receive_with(decode)).await
}

pub(crate) async fn patiently<T>(
    limit: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    tokio::time::timeout(limit, work)
        .await
        .map_err(|_| io::Error::new(io::ErrorKind::TimedOut, "no answer"))?
}

/// Answers a connection with a refusal, without waiting for it.
pub fn refuse(connection: Connection, reason: &str) {
    dismiss(connection, &Answer::Refuse(reason.to_owned()));
}

/// Answers a connection and closes it, without waiting for it.
pub fn dismiss(mut connection: Connection, answer: &Answer) {
    append(answer, &mut connection.outgoing);
    // A fresh socket always has room for one short frame.
    let _ = connection.poll_flush(&mut std::task::Context::from_waker(std::task::Waker::noop()));
}

/// The pauses between attempts to connect: short at first, and at most half a second.
pub fn back_off() -> impl Iterator<Item = Duration> {
    std::iter::successors(Some(Duration::from_millis(2)), |pause| {
        Some((*pause * 2).min(Duration::from_millis(500)))
    })
}

/// Raise it with any change to what is sent. Processes of two versions refuse each other.
pub const WIRE_VERSION: u16 = 8;
