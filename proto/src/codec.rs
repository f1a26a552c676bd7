//! The binary encoding. No other module names bincode.

use crate::{Refusal, Result};
use bincode::config::standard;
use serde::Serialize;
use serde::de::DeserializeOwned;

const LARGE_LIMIT: usize = if usize::BITS > 32 { usize::MAX >> 28 } else { usize::MAX >> 2 };

pub fn append(value: &impl Serialize, out: &mut Vec<u8>) {
    // Writing to memory fails only for a sequence of unknown length, which no type here has.
    bincode::serde::encode_into_std_write(value, out, standard()).expect("every sequence has a length");
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    append(value, &mut bytes);
    bytes
}

/// The value at the front of `bytes`, and what follows it.
pub fn decode_front<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8])> {
    // Without a limit, a corrupt length aborts the process. A byte decodes to at most sixteen.
    let decoded = match bytes.len() {
        0..=0x100_0000 => bincode::serde::decode_from_slice(bytes, standard().with_limit::<{ 1 << 28 }>()),
        _ => bincode::serde::decode_from_slice(bytes, standard().with_limit::<LARGE_LIMIT>()),
    };
    decoded
        .map(|(value, used)| (value, &bytes[used..]))
        .map_err(|_| Refusal::new("bytes that cannot be decoded"))
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match decode_front(bytes)? {
        (value, []) => Ok(value),
        (_, rest) => Err(Refusal(format!("{} bytes too many", rest.len()))),
    }
}

/// For a parent process's own bytes, which need no limit and no copy in memory.
pub fn read<T: DeserializeOwned>(reader: &mut impl std::io::Read) -> Result<T> {
    bincode::serde::decode_from_std_read(reader, standard()).map_err(Refusal::new)
}

pub(crate) const LENGTH_BYTES: usize = 4;

/// Appends what `fill` writes, behind its length.
pub fn frame(out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0; LENGTH_BYTES]);
    fill(out);
    let length = (out.len() - start - LENGTH_BYTES) as u32;
    out[start..start + LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
}

/// A frame's body, and the bytes after it.
pub type Split<'a> = (&'a [u8], &'a [u8]);

/// The first frame in `bytes`, once it is whole.
pub fn split_frame(bytes: &[u8], limit: usize) -> Result<Option<Split<'_>>> {
    let Some((length, rest)) = bytes.split_first_chunk::<LENGTH_BYTES>() else { return Ok(None) };
    match u32::from_le_bytes(*length) as usize {
        length if length > limit => {
            Err(Refusal(format!("a frame of {length} bytes, where the limit is {limit}")))
        }
        length => Ok(rest.split_at_checked(length)),
    }
}
