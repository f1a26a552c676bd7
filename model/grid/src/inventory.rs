//! What the areas tell each other of their meters before the first step, and the zero injections that follow.

use crate::area::{Area, FixedAngle};
use crate::keys::Options;
use crate::meter::Meter;
use crate::misfit::ZeroInjections;
use crate::reading::Quantity;
use dnewton_interface::recipe::Run;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A zero injection is a row whose sigma is this share of the best power meter's. The multipliers make
/// the estimate exact at any share, but the standard errors are too large by about its square.
pub(crate) const ZERO_INJECTION_SHARE: f64 = 0.002;
/// In per unit, for a snapshot that has no power meter.
const USUAL_SIGMA: f64 = 0.01;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Inventory {
    pub meters: usize,
    /// The nodes that have no meter.
    pub silent: Vec<usize>,
    best_sigma: f64,
    /// One reading for each island that has angle meters.
    pub angles: BTreeMap<usize, FixedAngle>,
}

impl Inventory {
    pub async fn pooled(run: &Run<'_>, area: &Area, meters: &[Meter]) -> Self {
        let of = |quantity: Quantity| {
            meters
                .iter()
                .filter(move |meter| meter.place.quantity == quantity)
        };
        let angle = |meter: &Meter| {
            let angle = FixedAngle {
                bus: meter.reading.bus,
                degrees: meter.reading.value,
            };
            (area.buses[meter.place.bus].island, angle)
        };
        let powers = meters
            .iter()
            .filter(|meter| meter.place.quantity.is_power());
        let own = Self {
            meters: meters.len(),
            silent: Vec::new(),
            best_sigma: powers.map(Meter::sigma).fold(f64::INFINITY, f64::min),
            angles: of(Quantity::Angle).map(angle).collect(),
        };
        let mut total = Self {
            best_sigma: f64::INFINITY,
            ..Self::default()
        };
        for (node, part) in run.steps.gather(own).await.into_iter().enumerate() {
            total.silent.extend((part.meters == 0).then_some(node));
            total.best_sigma = total.best_sigma.min(part.best_sigma);
            total.meters = total.meters.saturating_add(part.meters);
            total.angles.extend(part.angles);
        }
        total
    }

    pub fn zero_injections(
        &self,
        area: &Area,
        options: Options,
        meters: &[Meter],
    ) -> ZeroInjections {
        let best_sigma = if self.best_sigma.is_finite() {
            self.best_sigma
        } else {
            USUAL_SIGMA
        };
        let buses = area.buses.iter();
        let mut is_zero: Vec<bool> = buses
            .map(|bus| bus.is_passive && options.has_zero_injections)
            .collect();
        for meter in meters.iter().filter(|meter| meter.is_injection()) {
            is_zero[meter.place.bus] = false;
        }
        ZeroInjections {
            buses: (0..is_zero.len()).filter(|&bus| is_zero[bus]).collect(),
            sigma: ZERO_INJECTION_SHARE * best_sigma,
        }
    }
}
