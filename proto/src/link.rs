//! The frames on a link between two agents.

use crate::{Failure, Refusal, Result, codec};
use dnewton_solver::collective::{Message, Note, Tag};
use serde::{Deserialize, Serialize};

const DATA: u8 = 0;
const SIGNAL: u8 = 1;

/// Everything on a link but the algorithm's own messages.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Signal {
    /// From the sender: it is alive.
    Beat,
    /// From the receiver: it is alive, and will never ask for this many first messages again.
    Ack(u64),
    /// From the receiver: it has finished, and needs nothing more.
    Done,
    Abort(Failure),
}

#[derive(Debug, PartialEq)]
pub enum Frame {
    /// A message, with the count of those before it on this link.
    Data {
        sequence: u64,
    },
    Signal(Signal),
}

/// Far above the longest sound frame: a masked sum of a Hessian and a Gauss–Newton matrix at the limit of parameters.
pub const FRAME_LIMIT: usize = 1 << 28;

/// A message as it is sent, which is the same on every link.
pub fn encode_message(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(32 + 8 * message.values.len());
    codec::append(&(message.tag, &message.note), &mut bytes);
    bytes.extend(message.values.iter().flat_map(|value| value.to_le_bytes()));
    bytes
}

pub fn append_data(sequence: u64, encoded: &[u8], out: &mut Vec<u8>) {
    codec::frame(out, |out| {
        codec::append(&(DATA, sequence), out);
        out.extend_from_slice(encoded);
    });
}

/// The bytes that [`append_data`] puts before a message.
pub fn header_len(sequence: u64) -> usize {
    let number = match sequence {
        0..=250 => 1,
        251..=0xFFFF => 3,
        0x1_0000..=0xFFFF_FFFF => 5,
        _ => 9,
    };
    codec::LENGTH_BYTES + 1 + number
}

/// The bytes that [`append_data`] would add.
pub fn data_len(sequence: u64, message: &Message, scratch: &mut Vec<u8>) -> usize {
    scratch.clear();
    codec::append(&(message.tag, &message.note), scratch);
    header_len(sequence) + scratch.len() + 8 * message.values.len()
}

pub fn append_signal(signal: &Signal, out: &mut Vec<u8>) {
    codec::frame(out, |out| codec::append(&(SIGNAL, signal), out));
}

/// A data frame's content is written to `message`.
pub fn decode(body: &[u8], message: &mut Message) -> Result<Frame> {
    match body.split_first() {
        Some((&SIGNAL, rest)) => Ok(Frame::Signal(codec::decode(rest)?)),
        Some((&DATA, rest)) => {
            let ((sequence, tag, note), rest) = codec::decode_front::<(u64, Tag, Note)>(rest)?;
            let (values, []) = rest.as_chunks::<8>() else {
                return Err(Refusal::new("a truncated number"));
            };
            message.tag = tag;
            message.note = note;
            message.values.clear();
            message
                .values
                .extend(values.iter().map(|&bytes| f64::from_le_bytes(bytes)));
            if message.is_finite() {
                Ok(Frame::Data { sequence })
            } else {
                Err(Refusal::new("a number that is not finite"))
            }
        }
        _ => Err(Refusal::new("a frame of an unknown kind")),
    }
}
