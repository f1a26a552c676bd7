//! The keys of the range kinds, and what their sites agree on.

use super::case_study::CaseStudyRow;
use super::objective::RangeKind;
use dnewton_interface::document::numbers;
use dnewton_interface::robust::Robust;
use dnewton_interface::site::SiteOptions;
use dnewton_table::Table;
use serde::{Deserialize, Serialize};

pub(super) const AXES: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, PartialEq)]
pub(super) enum Noise {
    Unknown,
    Fixed(f64),
    Column(String),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Schema {
    pub dimension: usize,
    pub has_own_starts: bool,
    /// Empty where the nodes are too many to tell each one's fit.
    pub nodes: Vec<String>,
}

pub(super) fn point(value: &toml::Value) -> Option<Vec<f64>> {
    numbers(value).filter(|point| (2..=3).contains(&point.len()))
}

/// What the rows hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Measurement {
    Range(RangeKind),
    /// When a ping came, which left at an unknown time. `speed` is a length per unit of that clock.
    Arrival {
        speed: f64,
    },
}

#[derive(Clone)]
pub(super) struct Anchor {
    pub node: String,
    pub place: Vec<f64>,
    /// What each of its readings is too great by, in their own unit.
    pub delay: f64,
}

#[derive(Clone)]
pub(super) struct RangeModel {
    pub measurement: Measurement,
    /// Given, a node that has no table draws its row of the paper's case study.
    pub target: Option<Vec<f64>>,
    /// The user's own name for each role.
    pub renamed: Vec<(String, String)>,
    /// Each node's place, where the rows hold ranges alone.
    pub anchors: Vec<Anchor>,
    pub noise: Noise,
    pub robust: Robust,
}

impl RangeModel {
    pub fn kind(&self) -> RangeKind {
        match self.measurement {
            Measurement::Range(kind) => kind,
            Measurement::Arrival { .. } => RangeKind::Plain,
        }
    }

    pub fn speed(&self) -> Option<f64> {
        if let Measurement::Arrival { speed } = self.measurement {
            Some(speed)
        } else {
            None
        }
    }

    pub fn known_noise(&self) -> Option<f64> {
        if let Noise::Fixed(noise) = self.noise {
            Some(noise)
        } else {
            None
        }
    }
    pub fn renames(&self, role: &str) -> bool {
        self.renamed.iter().any(|entry| entry.0 == role)
    }

    pub fn column<'a>(&'a self, role: &'a str) -> &'a str {
        self.renamed
            .iter()
            .find(|entry| entry.0 == role)
            .map_or(role, |entry| &entry.1)
    }

    pub fn drawn(&self, site: &SiteOptions, table: Option<&Table>) -> Option<CaseStudyRow> {
        self.target
            .as_ref()
            .filter(|_| table.is_none())
            .map(|target| CaseStudyRow::draw(site.seed, site.index, target))
    }
}
