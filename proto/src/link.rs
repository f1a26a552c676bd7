//! The frames on a link between two agents.

use crate::{Failure, codec};
use dnewton_solver::node::{Message, Note};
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

/// The longest frame that a run with messages of up to `numbers` floats can send.
pub fn frame_limit(numbers: usize) -> usize {
    16 * numbers + (1 << 16)
}

pub fn append_data(sequence: u64, message: &Message, out: &mut Vec<u8>) {
    codec::frame(out, |out| {
        codec::append(&(DATA, sequence, &message.note), out);
        out.extend(message.values.iter().flat_map(|value| value.to_le_bytes()));
    });
}

/// The bytes that [`append_data`] would add.
pub fn data_len(sequence: u64, message: &Message, scratch: &mut Vec<u8>) -> usize {
    scratch.clear();
    codec::append(&(DATA, sequence, &message.note), scratch);
    codec::LENGTH_BYTES + scratch.len() + 8 * message.values.len()
}

pub fn append_signal(signal: &Signal, out: &mut Vec<u8>) {
    codec::frame(out, |out| codec::append(&(SIGNAL, signal), out));
}

/// A data frame's content is written to `message`.
pub fn decode(body: &[u8], message: &mut Message) -> Result<Frame, String> {
    match body.split_first() {
        Some((&SIGNAL, rest)) => codec::decode(rest).map(Frame::Signal),
        Some((&DATA, rest)) => {
            let ((sequence, note), rest) = codec::decode_front::<(u64, Note)>(rest)?;
            let (values, []) = rest.as_chunks::<8>() else { return Err("a truncated number".to_owned()) };
            message.note = note;
            message.values.clear();
            message.values.extend(values.iter().map(|&bytes| f64::from_le_bytes(bytes)));
            if message.is_finite() {
                Ok(Frame::Data { sequence })
            } else {
                Err("a number that is not finite".to_owned())
            }
        }
        _ => Err("a frame of an unknown kind".to_owned()),
    }
}
