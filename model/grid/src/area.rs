//! The part of the case that one area is told: its own buses, and the branches that touch them.
//!
//! Its parameters are the voltage and the angle of each bus in `numbers`, in turn. Angles are in degrees.

use crate::case::Admittances;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dnewton_interface::parameters::member;
use dnewton_interface::{Error, Result, tables};
use dnewton_solver::encoding;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Area {
    pub base_mva: f64,
    /// Of its own buses, ascending, and then of those at the far ends of their branches.
    pub numbers: Vec<u64>,
    pub buses: Vec<Bus>,
    pub isolated: Vec<u64>,
    /// Those whose from bus is its own.
    pub branches: Vec<Branch>,
    /// One for each island of the grid.
    pub references: Vec<FixedAngle>,
    /// The buses among those that are not the case's own reference buses.
    pub stand_ins: Vec<u64>,
    /// The names of all nodes of the run.
    pub nodes: Vec<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct FixedAngle {
    pub bus: u64,
    pub degrees: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Bus {
    pub island: usize,
    pub base_kv: f64,
    /// The case's own. It only tells whether an unusual estimate is to be expected.
    pub voltage: f64,
    pub is_passive: bool,
    /// The places in `numbers` of itself and then of its neighbours, each with its entry of the admittance matrix.
    pub star: Vec<(usize, Complex64)>,
    pub terminals: Vec<Terminal>,
}

/// One end of a branch.
#[derive(Serialize, Deserialize)]
pub(crate) struct Terminal {
    /// The branch's row in the case, from 1.
    pub branch: usize,
    /// The far bus's place in the star. `None` if the branch is out of service.
    pub far: Option<usize>,
    pub admittances: Admittances,
    /// With no flow, this end's angle would lead the far one's by so many degrees.
    pub shift: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Branch {
    pub row: usize,
    pub numbers: [u64; 2],
    /// `None` if it is out of service.
    pub closed: Option<ClosedBranch>,
    pub rating: f64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ClosedBranch {
    /// Its from bus's place among the own buses, and its place among that bus's terminals.
    pub bus: usize,
    pub terminal: usize,
    pub at_far_end: Admittances,
}

pub(crate) fn voltage_name(bus: u64) -> String {
    member("v", &bus.to_string())
}

pub(crate) fn angle_name(bus: u64) -> String {
    member("angle", &bus.to_string())
}

/// The same angle, above −180 and up to 180.
pub(crate) fn wrapped(degrees: f64) -> f64 {
    degrees - 360.0 * ((degrees - 180.0) / 360.0).ceil()
}

impl Bus {
    /// The area's parameter that stands at this place among those of the star.
    pub fn parameter(&self, local: usize) -> usize {
        2 * self.star[local / 2].0 + local % 2
    }

    /// To first order, of what has these slopes among the parameters of the star.
    pub fn change(&self, slopes: &[(usize, f64)], from: &[f64], to: &[f64]) -> f64 {
        let part = |&(local, slope): &(usize, f64)| {
            let k = self.parameter(local);
            slope * (to[k] - from[k])
        };
        slopes.iter().map(part).sum()
    }
}

impl Area {
    pub fn own_bus(&self, number: u64) -> Option<usize> {
        self.numbers[..self.buses.len()].binary_search(&number).ok()
    }

    pub fn parameters(&self) -> Vec<String> {
        self.numbers
            .iter()
            .flat_map(|&bus| [voltage_name(bus), angle_name(bus)])
            .collect()
    }

    /// In binary, since a large area would be slow to build as JSON.
    pub fn to_schema(&self) -> Value {
        STANDARD.encode(encoding::encode(self)).into()
    }

    /// It comes over the network, so every place in it is checked.
    pub fn from_schema(schema: &Value, parameters: usize) -> Result<Self> {
        let bytes = STANDARD
            .decode(schema.as_str().unwrap_or_default())
            .unwrap_or_default();
        let area: Self = tables::decode(&bytes)?;
        let is_sound = |bus: &Bus| {
            let far = bus.terminals.iter().filter_map(|terminal| terminal.far);
            bus.island < area.references.len()
                && !bus.star.is_empty()
                && bus
                    .star
                    .iter()
                    .all(|&(place, _)| place < area.numbers.len())
                && far
                    .into_iter()
                    .all(|far| (1..bus.star.len()).contains(&far))
        };
        let is_closed = |closed: &ClosedBranch| {
            let terminal = area
                .buses
                .get(closed.bus)
                .and_then(|bus| bus.terminals.get(closed.terminal));
            terminal.is_some_and(|terminal| terminal.far.is_some())
        };
        let fits = 2 * area.numbers.len() == parameters
            && area.buses.len() <= area.numbers.len()
            && area.buses.iter().all(is_sound)
            && area
                .branches
                .iter()
                .flat_map(|branch| &branch.closed)
                .all(is_closed);
        match fits {
            true => Ok(area),
            false => Err(Error::new("its part of the case is malformed")
                .remedy("run one release everywhere")),
        }
    }
}
