//! An estimated state as one area knows it, and what follows from it.

use crate::area::{Area, Branch, wrapped};
use crate::gain::GainPattern;
use crate::measurement::{Slopes, Voltages};
use crate::meter::{Meter, Place};
use crate::reading::Quantity;
use crate::tables::{BranchFlow, Injection};
use dnewton_solver::elimination::{Covariance, Eliminated};

/// A quantity is determined if its slopes cancel along the flat directions to this share.
const CANCELLED: f64 = 1e-7;
/// A meter whose leverage is this near to 1 is all that measures something, so its residual is 0 and
/// tells nothing. The heavy rows of the zero injections leave few more digits.
const CRITICAL: f64 = 1e-6;
/// In sigmas. A meter with a greater residual is checked by others after all.
const NO_RESIDUAL: f64 = 3e-3;
/// A variance that firmer pseudo-measurements divide by more than this is not the meters' alone.
const PROPPED_UP: f64 = 1.1;

/// In variances. A second state counts if it is further away than this, and fits worse by less.
const RIVAL: f64 = 16.0;

/// Where a minimisation has ended.
pub(crate) struct Solution {
    pub ended: Eliminated,
    /// Where it has needed pseudo-measurements: the covariance that firmer ones would give.
    pub firmer: Option<Covariance>,
}

impl Solution {
    /// Whether the meters determine one of the area's parameters.
    pub fn determines(&self, parameter: usize) -> bool {
        let both = self.ended.covariance.as_ref().zip(self.firmer.as_ref());
        self.ended.flat_direction[parameter] == 0.0
            && both.is_none_or(|(loose, firm)| {
                loose.variances[parameter] <= PROPPED_UP * firm.variances[parameter]
            })
    }
}

pub(crate) struct State<'a> {
    voltages: Voltages<'a>,
    pattern: &'a GainPattern,
    solution: &'a Solution,
    ended: &'a Eliminated,
    slopes: Slopes,
}

/// `None` in what the meters do not determine, and in an error that was not asked for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Figure {
    pub value: Option<f64>,
    pub std_err: Option<f64>,
}

pub(crate) struct MeterFit {
    /// Over the meter's sigma.
    pub residual: f64,
    /// One less its leverage.
    pub redundancy: f64,
    /// Over the residual's own standard error.
    pub normalised: Option<f64>,
    pub is_critical: bool,
    /// It is a current meter that would fit as well with the flow in another direction.
    pub is_ambiguous: bool,
}

impl<'a> State<'a> {
    pub fn new(area: &'a Area, pattern: &'a GainPattern, solution: &'a Solution) -> Self {
        let ended = &solution.ended;
        Self {
            solution,
            voltages: Voltages::new(area, &ended.x),
            pattern,
            ended,
            slopes: Slopes::new(),
        }
    }

    /// Of what was measured last.
    fn variance(&self, bus: usize) -> Option<f64> {
        let inverse = &self.ended.covariance.as_ref()?.entries;
        Some(self.pattern.variance(bus, &self.slopes, inverse).max(0.0))
    }

    /// Whether the meters determine what was measured last.
    fn is_determined(&self, bus: usize) -> bool {
        let star = &self.voltages.area.buses[bus];
        let change = |&(local, slope): &(usize, f64)| {
            slope * self.ended.flat_direction[star.parameter(local)]
        };
        let changes = || self.slopes.iter().map(change);
        let is_propped_up = |firmer: &Covariance| {
            let firm = self.pattern.variance(bus, &self.slopes, &firmer.entries);
            self.variance(bus)
                .is_some_and(|loose| loose > PROPPED_UP * firm)
        };
        changes().sum::<f64>().abs() <= CANCELLED * changes().map(f64::abs).sum::<f64>()
            && !self.solution.firmer.as_ref().is_some_and(is_propped_up)
    }

    /// Powers are in MW and MVAr.
    pub fn figure(&mut self, quantity: Quantity, bus: usize, terminal: Option<usize>) -> Figure {
        let area = self.voltages.area;
        let value = self.voltages.measure(
            Place {
                quantity,
                bus,
                terminal,
            },
            &mut self.slopes,
        );
        if !self.is_determined(bus) {
            return Figure::default();
        }
        let base = if quantity.is_power() {
            area.base_mva
        } else {
            1.0
        };
        Figure {
            value: Some(if quantity == Quantity::Angle {
                wrapped(value)
            } else {
                base * value
            }),
            std_err: self.variance(bus).map(|variance| base * variance.sqrt()),
        }
    }

    pub fn injection(&mut self, bus: usize, is_zero: bool) -> Injection {
        let zero = Figure {
            value: Some(0.0),
            std_err: self.ended.covariance.as_ref().map(|_| 0.0),
        };
        let [p, q] = [Quantity::Active, Quantity::Reactive].map(|quantity| {
            if is_zero {
                zero
            } else {
                self.figure(quantity, bus, None)
            }
        });
        Injection {
            bus: self.voltages.area.numbers[bus],
            p: p.value,
            q: q.value,
            p_std_err: p.std_err,
            q_std_err: q.std_err,
        }
    }

    pub fn flow(&mut self, branch: &Branch) -> BranchFlow {
        let (area, mut powers) = (self.voltages.area, [Some(0.0); 4]);
        if let Some(closed) = &branch.closed {
            let [p, q] = [Quantity::Active, Quantity::Reactive].map(|quantity| {
                self.figure(quantity, closed.bus, Some(closed.terminal))
                    .value
            });
            let bus = &area.buses[closed.bus];
            let far = bus.star[bus.terminals[closed.terminal].far.unwrap_or(0)].0;
            let [from, to] = [closed.bus, far].map(|bus| self.voltages.phasor(bus));
            let power = area.base_mva
                * to
                * (closed.at_far_end.own * to + closed.at_far_end.mutual * from).conj();
            let at_far_end = p.and(q).map(|_| power);
            powers = [
                p,
                q,
                at_far_end.map(|power| power.re),
                at_far_end.map(|power| power.im),
            ];
        }
        let [p_from, q_from, p_to, q_to] = powers;
        let apparent = || Some(p_from?.hypot(q_from?).max(p_to?.hypot(q_to?)));
        BranchFlow {
            branch: branch.row,
            from: branch.numbers[0],
            to: branch.numbers[1],
            in_service: branch.closed.is_some(),
            p_from,
            q_from,
            p_to,
            q_to,
            loading: apparent()
                .filter(|_| branch.rating > 0.0)
                .map(|power| 100.0 * power / branch.rating),
        }
    }

    pub fn fit(&mut self, meter: &Meter) -> MeterFit {
        let residual = self.voltages.residual(meter, &mut self.slopes);
        let leverage = self.variance(meter.place.bus);
        let is_ambiguous = meter.place.quantity == Quantity::Current
            && leverage.is_some_and(|leverage| self.has_mirror_image(meter, residual, leverage));
        MeterFit {
            is_ambiguous,
            ..MeterFit::new(residual, leverage)
        }
    }

    /// Along the line on which a current changes at the least cost to the other meters, its square
    /// is a parabola. So it takes the same value at a second point, which those may not rule out.
    fn has_mirror_image(&self, meter: &Meter, residual: f64, leverage: f64) -> bool {
        let Some(inverse) = &self.ended.covariance else {
            return false;
        };
        let way = |local: usize| {
            self.pattern
                .covariance(meter.place.bus, &self.slopes, local, &inverse.entries)
        };
        let term = |&([i, j], curvature): &([usize; 2], f64)| {
            curvature * way(i) * way(j) * if i == j { 1.0 } else { 2.0 }
        };
        let curvature = self
            .voltages
            .curvatures(meter.place)
            .iter()
            .map(term)
            .sum::<f64>()
            / meter.sigma();
        let current = residual + meter.reading.value / meter.reading.sigma;
        let length = 2.0 * current * leverage / (leverage * leverage + current * curvature);
        let distance = length * length * leverage;
        distance > RIVAL && distance * (1.0 - leverage) < RIVAL
    }

    /// The normalised residual that a meter would have if it took part. `None` if no other meter would check it.
    pub fn fit_of_absent(&mut self, meter: &Meter) -> Option<f64> {
        let (bus, residual) = (
            meter.place.bus,
            self.voltages.residual(meter, &mut self.slopes),
        );
        let variance = self.variance(bus).filter(|_| self.is_determined(bus))?;
        Some(residual / (1.0 + variance).sqrt())
    }
}

impl MeterFit {
    pub fn new(residual: f64, leverage: Option<f64>) -> Self {
        let redundancy = leverage.map(|leverage| 1.0 - leverage);
        let is_critical =
            redundancy.is_some_and(|share| share < CRITICAL) && residual.abs() < NO_RESIDUAL;
        let checked = redundancy.filter(|_| !is_critical);
        Self {
            residual,
            redundancy: redundancy.unwrap_or(0.0),
            normalised: checked.map(|share| residual / share.max(CRITICAL).sqrt()),
            is_critical,
            is_ambiguous: false,
        }
    }
}
