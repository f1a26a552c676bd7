//! The first frame each way on a connection. Both open with a mark and the version, so that
//! every release can tell another from a stranger.

use crate::connection::Connection;
use crate::control::{Admission, Register};
use crate::tls::{Keys, Party};
use crate::{WIRE_VERSION, codec};
use dnewton_table::names::quote;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io;
use std::time::Duration;
use tokio::net::TcpStream;

const MARK: &[u8] = b"DNWT";
pub(crate) const HELLO_LIMIT: usize = 1 << 18;
pub(crate) const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Hello {
    /// An agent, to the coordinator.
    Register(Register),
    /// An agent, to an out-neighbour.
    Link(LinkHello),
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
    Admit(Box<Admission>),
    /// Send from this message on.
    Welcome {
        next: u64,
    },
    Refuse(String),
}

impl LinkHello {
    /// Why a receiver that expects `expected` must refuse this.
    pub fn check(&self, expected: &Self) -> Result<(), String> {
        if self.run != expected.run {
            Err(format!("it belongs to run {:016x}, and this is run {:016x}", self.run, expected.run))
        } else if self.to != expected.to {
            Err(format!(
                "it wants node {}, and this is {}: check `--advertise`",
                quote(&self.to),
                quote(&expected.to)
            ))
        } else if self.dimension != expected.dimension {
            Err(format!("it has {} parameters, and this run has {}", self.dimension, expected.dimension))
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

pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T, String> {
    let (version, rest) = body
        .strip_prefix(MARK)
        .and_then(<[u8]>::split_first_chunk)
        .ok_or("a greeting that is not dnewton's")?;
    match u16::from_le_bytes(*version) {
        WIRE_VERSION => codec::decode(rest),
        other => {
            Err(format!("wire version {other}, where this is {WIRE_VERSION}: run one release everywhere"))
        }
    }
}

/// Connects, looking the name up afresh, and trades `hello` for the answer.
pub async fn dial(
    address: &str,
    keys: Option<&Keys>,
    party: Party<'_>,
    hello: &Hello,
) -> io::Result<(Connection, Answer)> {
    let timed_out = |_| io::Error::new(io::ErrorKind::TimedOut, "no answer");
    // A fresh attempt finds a healed network sooner than the kernel's slow retries do.
    let stream =
        tokio::time::timeout(PATIENCE / 2, TcpStream::connect(address)).await.map_err(timed_out)??;
    if stream.local_addr()? == stream.peer_addr()? {
        // Dialling a closed local port can connect a socket to itself, and so take that port.
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    stream.set_nodelay(true)?;
    let greet = async {
        let mut connection = match keys {
            Some(keys) => keys.connect(stream, party).await?,
            None => Connection::new(stream, HELLO_LIMIT),
        };
        append(hello, &mut connection.outgoing);
        let answer = connection.receive_with(decode).await?;
        Ok((connection, answer))
    };
    tokio::time::timeout(2 * PATIENCE, greet).await.map_err(timed_out)?
}

/// Answers a connection with a refusal, without waiting for it.
pub fn refuse(mut connection: Connection, reason: &str) {
    append(&Answer::Refuse(reason.to_owned()), &mut connection.outgoing);
    // A fresh socket always has room for one short frame.
    let _ = connection.poll_flush(&mut std::task::Context::from_waker(std::task::Waker::noop()));
}

/// The pauses between attempts to connect: short at first, and at most half a second.
pub fn back_off() -> impl Iterator<Item = Duration> {
    std::iter::successors(Some(Duration::from_millis(2)), |pause| {
        Some((*pause * 2).min(Duration::from_millis(500)))
    })
}
