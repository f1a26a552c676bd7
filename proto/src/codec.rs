//! Values as bytes, and bytes as frames.

pub use dnewton_solver::encoding::{append, decode, decode_front, encode, read};

use crate::{Refusal, Result};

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
    let Some((length, rest)) = bytes.split_first_chunk::<LENGTH_BYTES>() else {
        return Ok(None);
    };
    match u32::from_le_bytes(*length) as usize {
        length if length > limit => Err(Refusal(format!(
            "a frame of {length} bytes, where the limit is {limit}"
        ))),
        length => Ok(rest.split_at_checked(length)),
    }
}
