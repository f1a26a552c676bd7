//! What a meter would read in a given state, and the slopes of that.

use crate::area::{Area, Bus, wrapped};
use crate::meter::{Meter, Place};
use crate::reading::Quantity;
use num_complex::Complex64;

const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;

/// Each with its parameter's place among those of a bus's star, ascending.
pub(crate) type Slopes = Vec<(usize, f64)>;

/// The area at one state.
pub(crate) struct Voltages<'a> {
    pub area: &'a Area,
    x: &'a [f64],
    /// Each bus's angle, as a number of length 1.
    phases: Vec<Complex64>,
}

impl<'a> Voltages<'a> {
    pub fn new(area: &'a Area, x: &'a [f64]) -> Self {
        let phase = |bus: usize| Complex64::cis(x[2 * bus + 1] * RADIANS_PER_DEGREE);
        Self {
            area,
            x,
            phases: (0..area.numbers.len()).map(phase).collect(),
        }
    }

    pub fn phasor(&self, bus: usize) -> Complex64 {
        self.x[2 * bus] * self.phases[bus]
    }

    /// The model less the reading, over sigma. `slopes` become those of that.
    pub fn residual(&self, meter: &Meter, slopes: &mut Slopes) -> f64 {
        let miss = self.measure(meter.place, slopes) * meter.base - meter.reading.value;
        let scale = meter.base / meter.reading.sigma;
        slopes.iter_mut().for_each(|(_, slope)| *slope *= scale);
        match meter.place.quantity {
            Quantity::Angle => wrapped(miss) / meter.reading.sigma,
            _ => miss / meter.reading.sigma,
        }
    }

    /// In per unit, or in degrees.
    pub fn measure(&self, place: Place, slopes: &mut Slopes) -> f64 {
        let bus = &self.area.buses[place.bus];
        slopes.clear();
        match (
            place.quantity,
            place.terminal.map(|terminal| &bus.terminals[terminal]),
        ) {
            (Quantity::Voltage | Quantity::Angle, _) => {
                let local = usize::from(place.quantity == Quantity::Angle);
                slopes.push((local, 1.0));
                self.x[bus.parameter(local)]
            }
            (quantity, Some(terminal)) => {
                let mutual = terminal.far.map(|far| (far, terminal.admittances.mutual));
                self.of_current(
                    quantity,
                    bus,
                    terminal.admittances.own,
                    mutual.into_iter(),
                    slopes,
                )
            }
            (quantity, None) => {
                let mutuals = bus.star.iter().map(|entry| entry.1).enumerate().skip(1);
                self.of_current(quantity, bus, bus.star[0].1, mutuals, slopes)
            }
        }
    }

    /// The current is taken relative to the bus's own angle. Active power, reactive power and the
    /// current's magnitude are then each the real part of that current times some factor.
    fn of_current(
        &self,
        quantity: Quantity,
        bus: &Bus,
        own: Complex64,
        mutuals: impl Iterator<Item = (usize, Complex64)> + Clone,
        slopes: &mut Slopes,
    ) -> f64 {
        let near = bus.star[0].0;
        let voltage = self.x[2 * near];
        let turned = mutuals.map(|(slot, mutual)| {
            let far = bus.star[slot].0;
            (
                slot,
                self.x[2 * far],
                mutual * self.phases[far] * self.phases[near].conj(),
            )
        });
        let current = turned
            .clone()
            .fold(own * voltage, |sum, (_, far_voltage, mutual)| {
                sum + far_voltage * mutual
            });
        let (factor, through_factor) = match quantity {
            Quantity::Active => (Complex64::new(voltage, 0.0), current.re),
            Quantity::Reactive => (Complex64::new(0.0, voltage), -current.im),
            // A current of 0 has no slope, so the other meters pull the state away.
            _ => (current.conj() / current.norm().max(f64::MIN_POSITIVE), 0.0),
        };
        slopes.extend([(0, (factor * own).re + through_factor), (1, 0.0)]);
        for (slot, far_voltage, mutual) in turned {
            let term = factor * mutual;
            let in_angle = -far_voltage * term.im * RADIANS_PER_DEGREE;
            slopes.extend([(2 * slot, term.re), (2 * slot + 1, in_angle)]);
            slopes[1].1 -= in_angle;
        }
        (factor * current).re
    }
}
