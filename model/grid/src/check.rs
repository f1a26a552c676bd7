//! What the areas tell each other of how well an estimate fits, and what they conclude from that.

use crate::area::Area;
use crate::meter::Meter;
use crate::state::{MeterFit, Solution};
use crate::usual_state::is_plausible;
use dnewton_interface::inference::Test;
use dnewton_interface::misfit::residual_limit;
use dnewton_interface::recipe::Run;
use dnewton_table::names::{list, quote};
use serde::{Deserialize, Serialize};

/// What a meter of a site with a policy is called, since such a site shows no single row.
const UNNAMED: &str = "a meter";
/// Two meters that check only each other have normalised residuals that agree to this share.
const TIE: f64 = 1e-4;
const ADVICE: &str = "look for a bad meter, a wrong `sigma`, or a branch whose status or ratio differs from the case's";

/// One of the meters that fit worst.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Suspect {
    pub meter: String,
    pub node: usize,
    pub bus: Option<u64>,
    /// Its place among its node's meters.
    pub place: usize,
    /// Without its sign.
    pub normalised: f64,
}

/// One area's, or the sum of all.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Check {
    pub squares: f64,
    pub meters: usize,
    pub critical: usize,
    pub redundancy: f64,
    /// The worst two.
    pub suspects: Vec<Suspect>,
    /// Ascending.
    pub unobservable: Vec<u64>,
    /// A bus whose voltage has come out at 0 or below.
    pub collapsed: Option<u64>,
    /// A bus whose voltage, or the angle across one of whose branches, no working grid would have.
    pub implausible: Option<u64>,
    /// A current meter that a second state would fit as well.
    pub ambiguous: Option<Suspect>,
}

pub(crate) fn may_name_meters(run: &Run) -> bool {
    run.site.options.thresholds.is_none()
}

impl Check {
    /// `fits` are those of the `meters`.
    pub async fn pooled(
        run: &Run<'_>,
        area: &Area,
        solution: &Solution,
        meters: &[Meter],
        fits: &[MeterFit],
    ) -> Self {
        let mut checked: Vec<(usize, f64)> = fits
            .iter()
            .enumerate()
            .filter_map(|(place, fit)| Some((place, fit.normalised?.abs())))
            .collect();
        if checked.len() > 2 {
            checked.select_nth_unstable_by(1, |a, b| b.1.total_cmp(&a.1));
        }
        let suspect =
            |&(place, normalised): &(usize, f64)| Suspect::new(run, meters, place, normalised);
        let x = &solution.ended.x;
        let is_observed =
            |bus: usize| solution.determines(2 * bus) && solution.determines(2 * bus + 1);
        let (observed, unobserved): (Vec<usize>, Vec<usize>) =
            (0..area.buses.len()).partition(|&bus| is_observed(bus));
        let own = Self {
            squares: fits.iter().map(|fit| fit.residual.powi(2)).sum(),
            meters: meters.len(),
            critical: fits.iter().filter(|fit| fit.is_critical).count(),
            redundancy: fits.iter().map(|fit| fit.redundancy).sum(),
            implausible: observed
                .iter()
                .find(|&&bus| !is_plausible(area, bus, x, is_observed))
                .map(|&bus| area.numbers[bus]),
            ambiguous: fits
                .iter()
                .position(|fit| fit.is_ambiguous)
                .map(|place| Suspect::new(run, meters, place, 0.0)),
            suspects: checked.iter().take(2).map(suspect).collect(),
            unobservable: unobserved.iter().map(|&bus| area.numbers[bus]).collect(),
            collapsed: observed
                .iter()
                .find(|&&bus| x[2 * bus] <= 0.0)
                .map(|&bus| area.numbers[bus]),
        };
        let mut total = Self::default();
        for part in run.steps.gather(own).await {
            total.squares += part.squares;
            total.meters = total.meters.saturating_add(part.meters);
            total.critical = total.critical.saturating_add(part.critical);
            total.suspects.extend(
                part.suspects
                    .into_iter()
                    .filter(|suspect| suspect.node < area.nodes.len()),
            );
            total.ambiguous = total
                .ambiguous
                .or(part.ambiguous.filter(|meter| meter.node < area.nodes.len()));
            total.redundancy += part.redundancy;
            total.implausible = total.implausible.or(part.implausible);
            total.unobservable.extend(part.unobservable);
            total.collapsed = total.collapsed.or(part.collapsed);
        }
        total
            .suspects
            .sort_by(|a, b| b.normalised.total_cmp(&a.normalised));
        total.suspects.truncate(2);
        total.unobservable.sort_unstable();
        total
    }

    /// The meter that fits as badly as the worst, so that either may be the bad one.
    pub fn twin(&self) -> Option<&Suspect> {
        let [worst, next] = &self.suspects[..] else {
            return None;
        };
        (next.normalised >= (1.0 - TIE) * worst.normalised).then_some(next)
    }

    /// The worst meter, if so many sound ones would rarely have a residual as large.
    pub fn bad_meter(&self) -> Option<&Suspect> {
        self.suspects
            .first()
            .filter(|worst| worst.normalised > residual_limit(self.meters))
    }

    /// What a reader must know before trusting the estimate.
    pub fn warning(&self, area: &Area, test: Option<Test>) -> Option<String> {
        let bad = self.bad_meter().map(|worst| {
            let twin = self.twin().map_or(String::new(), |twin| {
                format!(" or {}", twin.described(area))
            });
            format!(
                "{}{twin} looks bad, with a normalised residual of {:.1}",
                worst.described(area),
                worst.normalised
            )
        });
        test.and_then(|test| test.warning(bad.as_deref().unwrap_or(ADVICE)))
            .or(bad)
            .or_else(|| self.doubt(area).map(|(_, doubt)| doubt))
    }

    /// Why this may be the wrong one of several states that fit, and at which bus.
    pub fn doubt(&self, area: &Area) -> Option<(Option<u64>, String)> {
        let unusual = self.implausible.map(|bus| {
            (
                Some(bus),
                format!("bus {bus} has a voltage or an angle that is far from usual"),
            )
        });
        let (bus, reason) = unusual.or_else(|| {
            let meter = self.ambiguous.as_ref()?;
            Some((
                meter.bus,
                format!(
                    "the direction of the current at {} is not determined",
                    meter.described(area)
                ),
            ))
        })?;
        Some((
            bus,
            format!("{reason}, so another state may fit as well: add meters of P and Q there"),
        ))
    }

    pub fn unobservable_buses(&self) -> String {
        list(self.unobservable.iter().map(u64::to_string))
    }
}

impl Suspect {
    pub fn new(run: &Run, meters: &[Meter], place: usize, normalised: f64) -> Self {
        let reading = Some(&meters[place].reading).filter(|_| may_name_meters(run));
        Self {
            meter: reading.map_or(UNNAMED.to_owned(), |reading| reading.label()),
            node: run.steps.index,
            bus: reading.map(|reading| reading.bus),
            place,
            normalised,
        }
    }

    pub fn described(&self, area: &Area) -> String {
        let meter = self.bus.map_or(UNNAMED.to_owned(), |_| {
            format!("meter {}", quote(&self.meter))
        });
        format!("{meter} of area {}", quote(&area.nodes[self.node]))
    }
}
