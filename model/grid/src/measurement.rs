//! What a meter would read in a given state, and the slopes of that.

use crate::area::{Area, wrapped};
use crate::meter::{Meter, Place};
use crate::reading::Quantity;
use num_complex::Complex64;

const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;

/// Each with its parameter's place among those of a bus's star, ascending.
pub(crate) type Slopes = Vec<(usize, f64)>;

/// Second derivatives, each with its two places in the star. Those of one pair add up.
pub(crate) type Curvatures = Vec<([usize; 2], f64)>;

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
        if matches!(place.quantity, Quantity::Voltage | Quantity::Angle) {
            let local = usize::from(place.quantity == Quantity::Angle);
            slopes.push((local, 1.0));
            return self.x[bus.parameter(local)];
        }
        let (current, voltage) = (self.current(place), self.x[bus.parameter(0)]);
        let total = current.total(voltage);
        let (factor, factor_slope) = factor(place.quantity, voltage, total);
        slopes.extend([
            (0, (factor * current.own + factor_slope * total).re),
            (1, 0.0),
        ]);
        for (slot, far_voltage, mutual) in current.terms {
            let term = factor * mutual;
            let in_angle = -far_voltage * term.im * RADIANS_PER_DEGREE;
            slopes.extend([(2 * slot, term.re), (2 * slot + 1, in_angle)]);
            slopes[1].1 -= in_angle;
        }
        (factor * total).re
    }

    /// Those of what [`Self::measure`] gives.
    pub fn curvatures(&self, place: Place) -> Curvatures {
        if matches!(place.quantity, Quantity::Voltage | Quantity::Angle) {
            return Curvatures::new();
        }
        let (current, voltage) = (
            self.current(place),
            self.x[self.area.buses[place.bus].parameter(0)],
        );
        let (total, turn) = (current.total(voltage), Complex64::I * RADIANS_PER_DEGREE);
        let (factor, factor_slope) = factor(place.quantity, voltage, total);
        let (mut curvatures, mut slopes) = (
            Curvatures::new(),
            vec![(0, current.own), (1, Complex64::ZERO)],
        );
        for (slot, far_voltage, mutual) in current.terms {
            let (v, angle, in_angle) = (2 * slot, 2 * slot + 1, turn * far_voltage * mutual);
            slopes.extend([(v, mutual), (angle, in_angle)]);
            slopes[1].1 -= in_angle;
            let (mixed, twice) = ((factor * turn * mutual).re, (factor * turn * in_angle).re);
            curvatures.extend([
                ([angle, v], mixed),
                ([v, 1], -mixed),
                ([angle, angle], twice),
                ([angle, 1], -twice),
                ([1, 1], twice),
            ]);
        }
        for (count, &(i, slope)) in slopes.iter().enumerate() {
            let through_factor = (factor_slope * slope).re;
            curvatures.push((
                [i, 0],
                if i == 0 {
                    2.0 * through_factor
                } else {
                    through_factor
                },
            ));
            if place.quantity == Quantity::Current {
                let sideways = (factor * slope).im / total.norm().max(f64::MIN_POSITIVE);
                curvatures.extend(
                    slopes[..=count]
                        .iter()
                        .map(|&(j, other)| ([i, j], sideways * (factor * other).im)),
                );
            }
        }
        curvatures
    }

    /// Into a branch, or into all branches and the shunt of a bus.
    fn current(
        &self,
        place: Place,
    ) -> Current<impl Iterator<Item = (usize, f64, Complex64)> + Clone> {
        let bus = &self.area.buses[place.bus];
        let terminal = place.terminal.map(|terminal| &bus.terminals[terminal]);
        let slots = match terminal {
            Some(terminal) => terminal.far.map_or(0..0, |far| far..far + 1),
            None => 1..bus.star.len(),
        };
        let back = self.phases[bus.star[0].0].conj();
        let term = move |slot: usize| {
            let (far, of_all) = bus.star[slot];
            let mutual = terminal.map_or(of_all, |terminal| terminal.admittances.mutual);
            (slot, self.x[2 * far], mutual * self.phases[far] * back)
        };
        Current {
            own: terminal.map_or(bus.star[0].1, |terminal| terminal.admittances.own),
            terms: slots.map(term),
        }
    }
}

/// A current, relative to the angle of its own bus.
struct Current<Terms> {
    /// The admittance that multiplies that bus's voltage.
    own: Complex64,
    /// For each far bus: its place in the star, its voltage, and what multiplies that.
    terms: Terms,
}

impl<Terms: Iterator<Item = (usize, f64, Complex64)> + Clone> Current<Terms> {
    fn total(&self, voltage: f64) -> Complex64 {
        let terms = self.terms.clone();
        terms.fold(self.own * voltage, |sum, (_, far_voltage, mutual)| {
            sum + far_voltage * mutual
        })
    }
}

/// Active power, reactive power and a current's magnitude are each the real part of the current times
/// a factor. This gives that factor, and its slope in the bus's `voltage`.
fn factor(quantity: Quantity, voltage: f64, current: Complex64) -> (Complex64, Complex64) {
    match quantity {
        Quantity::Active => (Complex64::new(voltage, 0.0), Complex64::ONE),
        Quantity::Reactive => (Complex64::new(0.0, voltage), Complex64::I),
        // A current of 0 has no slope, so the other meters pull the state away.
        _ => (
            current.conj() / current.norm().max(f64::MIN_POSITIVE),
            Complex64::ZERO,
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::area::Bus;

    #[test]
    fn slopes_and_curvatures_are_those_of_differences() {
        let star = [(3.0, -9.0), (-1.0, 4.0), (-2.5, 5.5)].map(|(g, b)| Complex64::new(g, b));
        let star = star.into_iter().enumerate().collect();
        let bus = Bus {
            island: 0,
            base_kv: 1.0,
            voltage: 1.0,
            is_passive: false,
            star,
            terminals: Vec::new(),
        };
        let area = Area {
            numbers: vec![1, 2, 3],
            buses: vec![bus],
            ..Area::default()
        };
        let (x, step) = ([1.02, 5.0, 0.97, -3.0, 1.05, 11.0], 1e-6);
        for quantity in [Quantity::Active, Quantity::Reactive, Quantity::Current] {
            let place = Place {
                quantity,
                bus: 0,
                terminal: None,
            };
            let at = |k: usize, shift: f64| {
                let (mut x, mut slopes) = (x, Slopes::new());
                x[k] += shift;
                (Voltages::new(&area, &x).measure(place, &mut slopes), slopes)
            };
            let curvatures = Voltages::new(&area, &x).curvatures(place);
            for (i, j) in (0..6).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let (above, below) = (at(i, step), at(i, -step));
                assert!(((above.0 - below.0) / (2.0 * step) - at(i, 0.0).1[i].1).abs() < 1e-6);
                let given: f64 = curvatures
                    .iter()
                    .filter(|entry| entry.0 == [i, j])
                    .map(|entry| entry.1)
                    .sum();
                assert!(
                    ((above.1[j].1 - below.1[j].1) / (2.0 * step) - given).abs() < 1e-6,
                    "{quantity:?} {i} {j}"
                );
            }
        }
    }
}
