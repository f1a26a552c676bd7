//! One area's share of the weighted least squares: its meters, its zero injections, and any pseudo-measurements.

use crate::area::Area;
use crate::gain::{GainPattern, Squares};
use crate::measurement::{Slopes, Voltages};
use crate::meter::{Meter, Place};
use crate::reading::Quantity;
use crate::usual_state::Pseudomeasurements;
use dnewton_solver::{ObjectiveError, SparseEvaluation, SparseObjective};

/// At a bus with less admittance than this, in per unit, a small injection would move the voltage by as
/// much as its standard error. So its rows are tightened in proportion, up to a limit.
const WEAK: f64 = 200.0;
const MAX_TIGHTENING: f64 = 1e4;

/// The buses whose injection is known to be 0.
#[derive(Clone, Default)]
pub(crate) struct ZeroInjections {
    /// Ascending.
    pub buses: Vec<usize>,
    /// That of the heavy rows which stand for them, in per unit.
    pub sigma: f64,
}

/// How closely the rows follow the grid's equations.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order<'a> {
    /// The equations are replaced by their tangents at this state.
    Linearised(&'a [f64]),
    /// Slopes alone, which is quick where the meters determine every bus well. Zero injections are equalities.
    GaussNewton,
    /// Second derivatives too. Zero injections are only heavy rows, since a multiplier would hide their share of those.
    Newton,
}

pub(crate) struct Misfit<'a> {
    pub area: &'a Area,
    pub pattern: &'a GainPattern,
    pub meters: Vec<&'a Meter>,
    pub zero_injections: &'a ZeroInjections,
    pub pseudomeasurements: Option<Pseudomeasurements>,
    pub order: Order<'a>,
}

impl Misfit<'_> {
    pub fn rows(&self) -> usize {
        self.meters.len() + 2 * self.zero_injections.buses.len()
    }

    fn add_row(&self, squares: &mut Squares, voltages: &Voltages, x: &[f64], row: Row) {
        let Row {
            place,
            mut residual,
            scale,
            slopes,
        } = row;
        match self.order {
            Order::Linearised(origin) => {
                residual += self.area.buses[place.bus].change(slopes, origin, x)
            }
            Order::GaussNewton => {}
            Order::Newton => {
                squares.add_second_order(place.bus, residual, scale, &voltages.curvatures(place))
            }
        }
        squares.add(place.bus, residual, slopes);
    }
}

/// Its residual and its slopes are `scale` times those of what is measured at `place`.
struct Row<'a> {
    place: Place,
    residual: f64,
    scale: f64,
    slopes: &'a Slopes,
}

impl SparseObjective for Misfit<'_> {
    fn parameters(&self) -> Vec<String> {
        self.area.parameters()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError> {
        let voltages = match self.order {
            Order::Linearised(origin) => Voltages::new(self.area, origin),
            _ => Voltages::new(self.area, x),
        };
        let (mut squares, mut slopes) = (Squares::new(self.area, self.pattern, out), Slopes::new());
        for meter in &self.meters {
            let (residual, scale) = (voltages.residual(meter, &mut slopes), 1.0 / meter.sigma());
            self.add_row(
                &mut squares,
                &voltages,
                x,
                Row {
                    place: meter.place,
                    residual,
                    scale,
                    slopes: &slopes,
                },
            );
        }
        for &bus in &self.zero_injections.buses {
            let admittance = self.area.buses[bus].star[0].1.norm();
            let scale = (WEAK / admittance).clamp(1.0, MAX_TIGHTENING) / self.zero_injections.sigma;
            for quantity in [Quantity::Active, Quantity::Reactive] {
                let place = Place {
                    quantity,
                    bus,
                    terminal: None,
                };
                let residual = scale * voltages.measure(place, &mut slopes);
                slopes.iter_mut().for_each(|(_, slope)| *slope *= scale);
                self.add_row(
                    &mut squares,
                    &voltages,
                    x,
                    Row {
                        place,
                        residual,
                        scale,
                        slopes: &slopes,
                    },
                );
                if self.order == Order::GaussNewton {
                    let in_area = |&(local, slope): &(usize, f64)| {
                        (self.area.buses[bus].parameter(local), slope)
                    };
                    squares
                        .out
                        .mark_equality(residual, slopes.iter().map(in_area));
                }
            }
        }
        if let Some(pseudomeasurements) = self.pseudomeasurements {
            pseudomeasurements.add_to(&mut squares, self.area, x);
        }
        squares.finish();
        Ok(())
    }
}
