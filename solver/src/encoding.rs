//! The binary encoding. No other module names bincode.

use bincode::config::standard;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Undecodable {
    #[error("bytes that cannot be decoded")]
    Malformed,
    #[error("{0} bytes too many")]
    Surplus(usize),
}

type Result<T> = std::result::Result<T, Undecodable>;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(super) const LARGE_LIMIT: usize = if usize::BITS > 32 {
    usize::MAX >> 28
} else {
    usize::MAX >> 2
};

pub fn append(value: &impl Serialize, out: &mut Vec<u8>) {
    // Writing to memory fails only for a sequence of unknown length, which no type here has.
    bincode::serde::encode_into_std_write(value, out, standard())
        .expect("every sequence has a length");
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
        0..=0x100_0000 => {
            bincode::serde::decode_from_slice(bytes, standard().with_limit::<{ 1 << 28 }>())
        }
        _ => bincode::serde::decode_from_slice(bytes, standard().with_limit::<LARGE_LIMIT>()),
    };
    decoded
        .map(|(value, used)| (value, &bytes[used..]))
        .map_err(|_| Undecodable::Malformed)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match decode_front(bytes)? {
        (value, []) => Ok(value),
        (_, rest) => Err(Undecodable::Surplus(rest.len())),
    }
}

/// For a parent process's own bytes, which need no limit and no copy in memory.
pub fn read<T: DeserializeOwned>(reader: &mut impl std::io::Read) -> Result<T> {
    bincode::serde::decode_from_std_read(reader, standard()).map_err(|_| Undecodable::Malformed)
}
