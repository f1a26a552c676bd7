//! The part of a checkpoint that only the build that wrote it reads.

use super::header::{Header, Identity, RunHeader};
use crate::rounds::Saved;
use bytes::Bytes;
use dnewton_model::Resumption;
use dnewton_proto::codec;
use dnewton_proto::control::{Admission, Assignment};
use serde::{Deserialize, Serialize};

pub const LAYOUT: &str = env!("DNEWTON_LAYOUT");

#[derive(Clone, Serialize, Deserialize)]
pub struct Body {
    pub admission: Admission,
    pub assignment: Assignment,
    /// A digest of the node's rows.
    pub data: u64,
    pub seeds: Vec<[u8; 32]>,
    pub resumption: Resumption,
    pub rounds: Saved,
}

pub struct Checkpoint {
    pub header: Header,
    /// With the messages that its exchange refers to.
    pub body: Option<(Box<Body>, Vec<Bytes>)>,
}

/// A checkpoint in pieces, so that no large one is copied. Each piece stands behind its length.
pub fn encode(identity: &Identity, run: Option<(RunHeader, &Body, Vec<Bytes>)>) -> Vec<Bytes> {
    let (run, body, messages) = run.map_or((None, None, Vec::new()), |(run, body, messages)| {
        (Some(run), Some(body), messages)
    });
    let header = serde_json::to_vec(&Header {
        layout: LAYOUT.to_owned(),
        identity: identity.clone(),
        run,
    })
    .unwrap_or_default();
    [header.into()]
        .into_iter()
        .chain(body.map(|body| codec::encode(body).into()))
        .chain(messages)
        .collect()
}

pub(super) fn decode(mut bytes: &[u8]) -> Option<Checkpoint> {
    let mut next_piece = || {
        let (piece, rest) = codec::split_frame(bytes, usize::MAX).ok()??;
        bytes = rest;
        Some(piece)
    };
    let header: Header = serde_json::from_slice(next_piece()?).ok()?;
    if header.layout != LAYOUT || header.run.is_none() {
        return Some(Checkpoint { header, body: None });
    }
    let body = codec::decode(next_piece()?).ok()?;
    Some(Checkpoint {
        header,
        body: Some((
            body,
            std::iter::from_fn(next_piece)
                .map(Bytes::copy_from_slice)
                .collect(),
        )),
    })
}
