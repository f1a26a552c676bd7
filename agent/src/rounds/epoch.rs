//! What stays the same throughout an epoch.

use dnewton_model::{Agreed, Participant};
use dnewton_proto::control::Admission;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) struct Epoch {
    pub site: Arc<Participant>,
    pub admission: Admission,
    pub agreed: Arc<Agreed>,
    /// The in-neighbours' names, by index.
    pub heard: BTreeMap<usize, String>,
    /// Of the masks.
    pub seeds: Vec<[u8; 32]>,
    /// A digest of the node's rows.
    pub data: u64,
}
