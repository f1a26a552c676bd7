//! What is known of any working grid: its voltages are near 1, and the angles across its branches are small.
//!
//! Few meters, currents, or P without Q can be fitted by several states. This knowledge leads to the right one.

use crate::area::{Area, wrapped};
use crate::gain::Squares;

/// A state is implausible beyond these: per unit from both 1 and the case's voltage, and degrees across a branch beside its phase shift.
const VOLTAGE_RANGE: f64 = 0.2;
const ANGLE_RANGE: f64 = 60.0;

/// Loose readings of 1 for each voltage, and of no angle across each branch.
#[derive(Clone, Copy)]
pub(crate) struct Pseudomeasurements {
    voltage_sigma: f64,
    angle_sigma: f64,
}

impl Pseudomeasurements {
    pub const LOOSE: Self = Self {
        voltage_sigma: 0.1,
        angle_sigma: 30.0,
    };
    /// Four times the weight. A variance that this lowers rests on them, and not on the meters.
    pub const FIRM: Self = Self {
        voltage_sigma: 0.05,
        angle_sigma: 15.0,
    };

    pub fn add_to(self, squares: &mut Squares, area: &Area, x: &[f64]) {
        let weight = 1.0 / self.voltage_sigma;
        for bus in 0..area.buses.len() {
            squares.add(bus, weight * (x[2 * bus] - 1.0), &vec![(0, weight)]);
            for branch in branch_angles(area, bus, x) {
                branch.add_to(squares, 1.0 / self.angle_sigma);
            }
        }
    }
}

/// The angle across a branch in service, less its phase shift, as seen from one end.
pub(crate) struct BranchAngle {
    bus: usize,
    /// The far bus's place in the star.
    far: usize,
    degrees: f64,
    pub admittance: f64,
}

impl BranchAngle {
    pub fn add_to(&self, squares: &mut Squares, weight: f64) {
        let slopes = vec![(1, weight), (2 * self.far + 1, -weight)];
        squares.add(self.bus, weight * self.degrees, &slopes);
    }
}

pub(crate) fn branch_angles(
    area: &Area,
    bus: usize,
    x: &[f64],
) -> impl Iterator<Item = BranchAngle> {
    let near = &area.buses[bus];
    near.terminals.iter().filter_map(move |terminal| {
        let far = terminal.far?;
        Some(BranchAngle {
            bus,
            far,
            degrees: x[near.parameter(1)] - x[near.parameter(2 * far + 1)] - terminal.shift,
            admittance: terminal.admittances.mutual.norm(),
        })
    })
}

/// `is_observed` takes a place in the area's `numbers`.
pub(crate) fn is_plausible(
    area: &Area,
    bus: usize,
    x: &[f64],
    is_observed: impl Fn(usize) -> bool,
) -> bool {
    let is_small = |branch: BranchAngle| {
        wrapped(branch.degrees).abs() <= ANGLE_RANGE
            || !is_observed(area.buses[bus].star[branch.far].0)
    };
    let is_near = |usual: f64| (x[2 * bus] - usual).abs() <= VOLTAGE_RANGE;
    (is_near(1.0) || is_near(area.buses[bus].voltage)) && branch_angles(area, bus, x).all(is_small)
}
