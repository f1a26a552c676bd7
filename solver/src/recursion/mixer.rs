//! One averaging of a message: a product with W, a Chebyshev polynomial of W, a round with momentum,
//! or one of push-sum.

use super::algorithms::PushSum;
use super::models::Layout;
use super::reception::{Reception, RunningSum};
use crate::algebra::add_scaled;
use crate::collective::{Inbox, differences};
use crate::config::{LocalSpectrum, Setting};
use crate::graph::Momentum;
use crate::method::{Averaging, Mixing};
use crate::pace::Pace;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Mixer {
    rule: Rule,
    /// One for each in-link, where links drop messages.
    receptions: Vec<Reception>,
    /// W v − v
    #[serde(skip)]
    difference: Vec<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Rule {
    Plain,
    Chebyshev(Chebyshev),
    Momentum(Box<Accelerated>),
    PushSum(PushSum),
}

impl Mixer {
    /// For values that start afresh.
    pub fn new(setting: &Setting, spectrum: LocalSpectrum, pace: &Pace) -> Self {
        let is_lossy = !setting.config.packet_loss.is_none();
        let rule = match (setting.method.mixing, spectrum.interval) {
            _ if setting.method.algorithm.averaging == Averaging::PushSum => {
                Rule::PushSum(PushSum::new(setting))
            }
            (Mixing::Chebyshev, Some(interval)) => Rule::Chebyshev(Chebyshev {
                interval,
                exchanges: pace.exchanges,
                done: 0,
                weight: 1.0,
                previous: Vec::new(),
            }),
            (Mixing::Momentum, _) => Rule::Momentum(Box::new(Accelerated {
                momentum: spectrum.momentum,
                layout: Layout::new(setting.shape.dimension()),
                latest: Vec::new(),
                before: Vec::new(),
                sent: is_lossy.then(RunningSum::default),
            })),
            _ => Rule::Plain,
        };
        let lossy_links = setting.config.hears.iter().filter(|_| is_lossy);
        Self {
            rule,
            receptions: lossy_links.map(|_| Reception::default()).collect(),
            difference: Vec::new(),
        }
    }

    /// Mixes one round's messages into `values`. Returns whether the averaging is complete.
    pub fn exchange(
        &mut self,
        values: &mut [f64],
        inbox: Inbox,
        round: u64,
        setting: &Setting,
    ) -> bool {
        let (config, difference) = (setting.config, &mut self.difference);
        let arrived = (inbox.parts().enumerate())
            .map(|(slot, part)| (!config.drops(slot, round)).then_some(part));
        if let Rule::PushSum(push_sum) = &mut self.rule {
            push_sum.exchange(values, arrived);
            return true;
        } else if self.receptions.is_empty() {
            return (self.rule).mix(values, inbox.parts(), &config.weights, difference);
        }
        for (reception, arrived) in self.receptions.iter_mut().zip(arrived) {
            match &mut self.rule {
                Rule::Momentum(rule) => reception.catch_up(arrived, values, &mut rule.layout),
                _ => reception.hold_last(arrived, values),
            }
        }
        let heard = self.receptions.iter().map(|link| &link.current[..]);
        self.rule.mix(values, heard, &config.weights, difference)
    }

    /// Turns the mixed values, with the node's own change added, into those to send.
    pub fn prepare(&mut self, values: &mut [f64]) {
        match &mut self.rule {
            Rule::Momentum(accelerated) => accelerated.prepare(values),
            Rule::PushSum(push_sum) => push_sum.prepare(values),
            Rule::Plain | Rule::Chebyshev(_) => {}
        }
    }

    /// What is sent of the prepared `values`, and the running sum that follows that, if there is one.
    pub fn outgoing<'a>(&'a self, values: &'a [f64]) -> [&'a [f64]; 2] {
        match &self.rule {
            Rule::PushSum(push_sum) => push_sum.outgoing(values),
            Rule::Momentum(rule) => {
                let sum = rule.sent.as_ref().map(|sum| sum.as_sent(&rule.layout));
                [values, sum.unwrap_or_default()]
            }
            Rule::Plain | Rule::Chebyshev(_) => [values, &[]],
        }
    }

    /// The running sum's gradient, whose rounding reaches the trackers.
    pub fn summed_gradient(&self) -> &[f64] {
        match &self.rule {
            Rule::Momentum(_) => self.outgoing(&[])[1],
            _ => &[],
        }
    }
}

impl Rule {
    /// For the rules that use W.
    fn mix<'a>(
        &mut self,
        values: &mut [f64],
        heard: impl Iterator<Item = &'a [f64]> + Clone,
        weights: &[f64],
        difference: &mut Vec<f64>,
    ) -> bool {
        differences(heard.clone(), weights, values, difference);
        match self {
            Self::Chebyshev(chebyshev) => return chebyshev.exchange(values, difference),
            Self::Momentum(accelerated) => accelerated.exchange(values, difference, heard, weights),
            Self::Plain | Self::PushSum(_) => add_scaled(values, 1.0, difference),
        }
        true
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
    /// Where links drop messages.
    sent: Option<RunningSum>,
}

impl Accelerated {
    fn prepare(&mut self, values: &mut [f64]) {
        let first = self.layout.first_averaged(values);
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
        if let Some(sent) = &mut self.sent {
            sent.add(values, &mut self.layout);
        }
    }

    fn exchange<'a>(
        &mut self,
        values: &mut [f64],
        difference: &mut [f64],
        heard: impl Iterator<Item = &'a [f64]>,
        weights: &[f64],
    ) {
        let first = self.layout.first_averaged(values);
        if first > 0 {
            // Each neighbour's gradient is carried to this node's x.
            let gradient = &mut difference[self.layout.gradient()];
            for (theirs, &weight) in heard.zip(weights) {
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
