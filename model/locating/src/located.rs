//! What locating adds to a result.

use dnewton_interface::tables::Field;
use serde::{Deserialize, Serialize};

pub const LOCATED: Field<Located> = Field::new("located");

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Located {
    pub alternatives: Vec<Alternative>,
    pub anchors: Vec<AnchorFit>,
}

/// Another minimum that fits about as well.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Alternative {
    pub x: Vec<f64>,
    pub objective: f64,
}

/// How one node's readings fit the answer. A residual is the distance less the reading.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AnchorFit {
    pub node: String,
    /// The mean of its anchors.
    pub position: Vec<f64>,
    pub readings: usize,
    pub mean_residual: f64,
    pub rms_residual: f64,
}
