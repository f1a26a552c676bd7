//! One averaging of a message: a product with W, a Chebyshev polynomial of W, or a round with momentum.

use super::models::Layout;
use crate::algebra::add_scaled;
use crate::collective::Inbox;
use crate::config::{LocalSpectrum, Setting};
use crate::graph::Momentum;
use crate::method::Mixing;
use crate::pace::Pace;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Mixer {
    rule: Rule,
    /// W v − v
    #[serde(skip)]
    difference: Vec<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Rule {
    Plain,
    Chebyshev(Chebyshev),
    Momentum(Accelerated),
}

impl Mixer {
    pub fn new(setting: &Setting, spectrum: LocalSpectrum, pace: &Pace) -> Self {
        let rule = match (setting.method.mixing, spectrum.interval) {
            (Mixing::Chebyshev, Some(interval)) => Rule::Chebyshev(Chebyshev {
                interval,
                exchanges: pace.exchanges,
                done: 0,
                weight: 1.0,
                previous: Vec::new(),
            }),
            (Mixing::Momentum, _) => Rule::Momentum(Accelerated {
                momentum: spectrum.momentum,
                layout: Layout::new(setting.shape.dimension()),
                latest: Vec::new(),
                before: Vec::new(),
            }),
            _ => Rule::Plain,
        };
        Self {
            rule,
            difference: Vec::new(),
        }
    }

    /// Abandons an averaging that is under way.
    pub fn reset(&mut self) {
        match &mut self.rule {
            Rule::Plain => {}
            Rule::Chebyshev(chebyshev) => chebyshev.done = 0,
            Rule::Momentum(accelerated) => accelerated.latest.clear(),
        }
    }

    /// Mixes one round's messages into `values`. Returns whether the averaging is complete.
    pub fn exchange(&mut self, values: &mut [f64], inbox: Inbox, weights: &[f64]) -> bool {
        inbox.differences(weights, values, &mut self.difference);
        match &mut self.rule {
            Rule::Plain => add_scaled(values, 1.0, &self.difference),
            Rule::Chebyshev(chebyshev) => return chebyshev.exchange(values, &self.difference),
            Rule::Momentum(accelerated) => {
                accelerated.exchange(values, &mut self.difference, inbox, weights)
            }
        }
        true
    }

    /// Turns the mixed values, with the node's own change added, into those to send.
    pub fn prepare(&mut self, values: &mut [f64]) {
        if let Rule::Momentum(accelerated) = &mut self.rule {
            accelerated.prepare(values);
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Chebyshev {
    /// Where the polynomial is small.
    interval: (f64, f64),
    exchanges: u64,
    done: u64,
    weight: f64,
    previous: Vec<f64>,
}

impl Chebyshev {
    fn exchange(&mut self, values: &mut [f64], difference: &[f64]) -> bool {
        let (lowest, highest) = self.interval;
        let stretch = 2.0 / (2.0 - highest - lowest);
        let radius = 0.5 * stretch * (highest - lowest);
        self.weight = match self.done {
            0 => {
                self.previous.clear();
                self.previous.extend_from_slice(values);
                1.0
            }
            1 => 1.0 / (1.0 - 0.5 * radius * radius),
            _ => 1.0 / (1.0 - 0.25 * radius * radius * self.weight),
        };
        for ((value, previous), difference) in
            values.iter_mut().zip(&mut self.previous).zip(difference)
        {
            let next = *previous + self.weight * (*value - *previous + stretch * difference);
            *previous = std::mem::replace(value, next);
        }
        self.done = (self.done + 1) % self.exchanges;
        self.done == 0
    }
}

/// For the tracked value T, and the change Δ in the node's own since the last round:
///
/// ```text
/// T' = A ((1 + m) T + Δ) − m T_before        T_before' = T + Δ
/// ```
///
/// The mean of T' over the nodes is that of T + Δ. Δ must not be weighted as T is, or it rings.
/// During the warm-up T is x. Afterwards it is a quadratic model, and x only says where that is held.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Accelerated {
    momentum: Momentum,
    layout: Layout,
    /// T after an exchange, and T + Δ after `prepare`. Empty while T is still 0.
    latest: Vec<f64>,
    before: Vec<f64>,
}

impl Accelerated {
    /// The first of the values that are averaged.
    fn first_averaged(&self, values: &[f64]) -> usize {
        if values.len() == self.layout.dimension {
            0
        } else {
            self.layout.dimension
        }
    }

    fn prepare(&mut self, values: &mut [f64]) {
        let first = self.first_averaged(values);
        if self.latest.is_empty() {
            self.latest.extend_from_slice(&values[..first]);
            self.latest.resize(values.len(), 0.0);
            self.before.clone_from(&self.latest);
        }
        if first > 0 {
            self.layout.carry(&mut self.latest, &values[..first]);
            self.layout.carry(&mut self.before, &values[..first]);
        }
        for (value, latest) in values[first..].iter_mut().zip(&mut self.latest[first..]) {
            let mixed = std::mem::replace(latest, *value);
            *value += self.momentum.inertia * mixed;
        }
    }

    fn exchange(
        &mut self,
        values: &mut [f64],
        difference: &mut [f64],
        inbox: Inbox,
        weights: &[f64],
    ) {
        let first = self.first_averaged(values);
        if first > 0 {
            // Each neighbour's gradient is carried to this node's x.
            let gradient = &mut difference[self.layout.gradient()];
            for (theirs, &weight) in inbox.parts().zip(weights) {
                self.layout
                    .add_bend(theirs, &values[..first], weight, gradient);
            }
        }
        let Momentum {
            stretch, inertia, ..
        } = self.momentum;
        for ((value, difference), before) in values[first..]
            .iter_mut()
            .zip(&difference[first..])
            .zip(&self.before[first..])
        {
            *value += stretch * difference - inertia * before;
        }
        std::mem::swap(&mut self.before, &mut self.latest);
        self.latest.copy_from_slice(values);
    }
}
