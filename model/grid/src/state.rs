//! An estimated state as one area knows it, and what follows from it.

use crate::area::{Area, Branch, wrapped};
use crate::gain::GainPattern;
use crate::measurement::{Slopes, Voltages};
use crate::meter::{Meter, Place};
use crate::reading::Quantity;
use crate::tables::{BranchFlow, Injection};
use dnewton_solver::elimination::Eliminated;

/// A quantity is determined if its slopes cancel along the flat directions to this share.
const CANCELLED: f64 = 1e-7;
/// A meter with more leverage than this is all that measures something, so its residual tells nothing.
/// The heavy rows of the zero injections leave few more digits.
const CRITICAL: f64 = 1.0 - 1e-4;

pub(crate) struct State<'a> {
    voltages: Voltages<'a>,
    pattern: &'a GainPattern,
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
    /// Over the residual's own standard error.
    pub normalised: Option<f64>,
    pub is_critical: bool,
}

impl<'a> State<'a> {
    pub fn new(area: &'a Area, pattern: &'a GainPattern, ended: &'a Eliminated) -> Self {
        Self {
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

    pub fn is_observed(&self, bus: usize) -> bool {
        self.ended.flat_direction[2 * bus..][..2] == [0.0; 2]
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
        let change = |&(local, slope): &(usize, f64)| {
            slope * self.ended.flat_direction[area.buses[bus].parameter(local)]
        };
        let changes = || self.slopes.iter().map(change);
        if changes().sum::<f64>().abs() > CANCELLED * changes().map(f64::abs).sum::<f64>() {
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
        let checked = leverage.filter(|&leverage| leverage < CRITICAL);
        MeterFit {
            residual,
            normalised: checked.map(|leverage| residual / (1.0 - leverage).sqrt()),
            is_critical: leverage.is_some() && checked.is_none(),
        }
    }
}
