//! The steps of one snapshot: find a start, minimise, check the fit, and remove bad meters.

use crate::area::{Area, FixedAngle, angle_name};
use crate::check::{Check, Suspect};
use crate::gain::{GainPattern, Misfit, ZeroInjections};
use crate::keys::Options;
use crate::meter::Meter;
use crate::reading::Quantity;
use crate::start::IdleGrid;
use crate::state::{MeterFit, State};
use dnewton_interface::inference::Test;
use dnewton_interface::parameters::family_of;
use dnewton_interface::recipe::Run;
use dnewton_interface::{Error, Result};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::elimination::{Eliminated, Elimination, Goal, SparseTask};
use dnewton_solver::outcome::Ending;
use dnewton_solver::shape::Shape;
use dnewton_solver::{Assembly, Status};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A zero injection is a row whose sigma is this share of the best power meter's. The multipliers make
/// the estimate exact at any share, but the standard errors are too large by about its square.
const ZERO_INJECTION_SHARE: f64 = 0.002;
/// In per unit, for a snapshot that has no power meter.
const USUAL_SIGMA: f64 = 0.01;
const NO_STATE: &str = "check the meters' units and signs, and the case's ratios and impedances";

pub(crate) struct Estimator<'a> {
    run: &'a Run<'a>,
    pub area: &'a Area,
    options: Options,
    pub pattern: GainPattern,
    elimination: Elimination<'a>,
    /// Over all the parameters that this node knows of, which includes those that only pass through it.
    shape: Shape,
    places: HashMap<String, usize>,
}

/// Where the next snapshot begins. All nodes have one, or none has.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct WarmStart {
    x: Vec<f64>,
    assembly: Assembly,
}

/// What the other areas must know of one's meters before the first step.
#[derive(Serialize, Deserialize)]
struct Inventory {
    best_sigma: f64,
    /// One reading for each island that has angle meters.
    angles: BTreeMap<usize, FixedAngle>,
}

pub(crate) struct Removal {
    pub suspect: Suspect,
    pub twin: Option<Suspect>,
}

pub(crate) struct Snapshot {
    /// Its verdict is worded for a grid.
    pub ended: Eliminated,
    /// This node's that were not removed, and how they fit.
    pub meters: Vec<Meter>,
    pub fits: Vec<MeterFit>,
    pub zero_injections: ZeroInjections,
    pub check: Check,
    pub removals: Vec<Removal>,
}

impl Snapshot {
    pub fn chi_square(&self) -> Option<Test> {
        let freedom = self.ended.rows.saturating_sub(self.ended.free);
        Test::chi_square(self.check.squares, freedom).filter(|_| self.ended.has_estimates)
    }

    pub fn warm_start(&self) -> Option<WarmStart> {
        self.ended.has_estimates.then(|| WarmStart {
            x: self.ended.x.clone(),
            // An unobservable bus calls for more digits only at the end.
            assembly: match self.ended.ending {
                Ending::Converged => self.ended.assembly,
                _ => Assembly::Plain,
            },
        })
    }
}

impl<'a> Estimator<'a> {
    pub fn new(run: &'a Run<'a>, area: &'a Area, options: Options) -> Result<Self> {
        let part = run.agreed.part.as_ref();
        let part = part.ok_or_else(|| {
            Error::new("it was given no place in the tree").remedy("run one release everywhere")
        })?;
        let names = [&run.agreed.names[..], &part.passing].concat();
        Ok(Self {
            run,
            area,
            options,
            pattern: GainPattern::new(area),
            elimination: Elimination::new(&part.cuts, run.config, run.site.limits()),
            places: names.iter().cloned().zip(0..).collect(),
            shape: Shape {
                names,
                ..Shape::clone(run.shape)
            },
        })
    }

    async fn inventory(&self, meters: &[Meter]) -> Inventory {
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
            (self.area.buses[meter.place.bus].island, angle)
        };
        let powers = meters
            .iter()
            .filter(|meter| meter.place.quantity.is_power());
        let own = Inventory {
            best_sigma: powers.map(Meter::sigma).fold(f64::INFINITY, f64::min),
            angles: of(Quantity::Angle).map(angle).collect(),
        };
        let mut total = Inventory {
            best_sigma: f64::INFINITY,
            angles: BTreeMap::new(),
        };
        for part in self.run.steps.gather(own).await {
            total.best_sigma = total.best_sigma.min(part.best_sigma);
            total.angles.extend(part.angles);
        }
        total
    }

    fn zero_injections(&self, meters: &[Meter], best_sigma: f64) -> ZeroInjections {
        let buses = self.area.buses.iter();
        let mut is_zero: Vec<bool> = buses
            .map(|bus| bus.is_passive && self.options.has_zero_injections)
            .collect();
        for meter in meters.iter().filter(|meter| meter.is_injection()) {
            is_zero[meter.place.bus] = false;
        }
        ZeroInjections {
            buses: (0..is_zero.len()).filter(|&bus| is_zero[bus]).collect(),
            sigma: ZERO_INJECTION_SHARE
                * if best_sigma.is_finite() {
                    best_sigma
                } else {
                    USUAL_SIGMA
                },
        }
    }

    fn holding<'b>(&self, angles: impl Iterator<Item = &'b FixedAngle>) -> Constraints {
        let mut bounds = Constraints::none(self.shape.dimension());
        for angle in angles {
            if let Some(&k) = self.places.get(&angle_name(angle.bus)) {
                (bounds.lower[k], bounds.upper[k]) = (angle.degrees, angle.degrees);
            }
        }
        bounds
    }

    /// Angle meters take the place of their island's reference.
    fn hold_references(&mut self, inventory: &Inventory) {
        let references = self.area.references.iter().enumerate();
        let unmetered = references.filter(|(island, _)| !inventory.angles.contains_key(island));
        self.shape.constraints = Some(self.holding(unmetered.map(|(_, reference)| reference)));
    }

    async fn cold_start(
        &mut self,
        meters: &[Meter],
        zero_injections: &ZeroInjections,
        inventory: &Inventory,
    ) -> WarmStart {
        let (area, pattern, steps) = (self.area, &self.pattern, &self.run.steps);
        let references = area.references.iter().enumerate();
        let mut bounds = self.holding(
            references
                .map(|(island, reference)| inventory.angles.get(&island).unwrap_or(reference)),
        );
        for (k, _) in self
            .shape
            .names
            .iter()
            .enumerate()
            .filter(|(_, name)| family_of(name) == "v")
        {
            (bounds.lower[k], bounds.upper[k]) = (1.0, 1.0);
        }
        let held = self.shape.constraints.replace(bounds);
        let (mut idle, flat) = (
            IdleGrid { area, pattern },
            vec![0.0; self.shape.dimension()],
        );
        let task = SparseTask::new(&mut idle, &self.shape, flat, Goal::OneStep);
        let x = self.elimination.minimize(steps, task).await.x;
        self.shape.constraints = held;
        // The first step is taken whole, since it may raise the misfit and still lead the right way. It
        // weighs zero injections as meters, and leaves out currents, whose direction is not known yet.
        let meters = meters
            .iter()
            .filter(|meter| meter.place.quantity != Quantity::Current)
            .collect();
        let light = &ZeroInjections {
            buses: zero_injections.buses.clone(),
            sigma: zero_injections.sigma / ZERO_INJECTION_SHARE,
        };
        let mut misfit = Misfit {
            area,
            pattern,
            meters,
            zero_injections: light,
        };
        let task = SparseTask::new(&mut misfit, &self.shape, x, Goal::OneStep);
        let x = self.elimination.minimize(steps, task).await.x;
        WarmStart {
            x,
            assembly: Assembly::Plain,
        }
    }

    async fn fit(
        &mut self,
        meters: Vec<Meter>,
        zero_injections: ZeroInjections,
        start: WarmStart,
    ) -> Snapshot {
        let (run, area, pattern) = (self.run, self.area, &self.pattern);
        let mut misfit = Misfit {
            area,
            pattern,
            meters: meters.iter().collect(),
            zero_injections: &zero_injections,
        };
        let goal = if self.options.has_errors {
            Goal::MinimumAndCovariance
        } else {
            Goal::Minimum
        };
        let task = SparseTask {
            rows: misfit.rows(),
            assembly: start.assembly,
            ..SparseTask::new(&mut misfit, &self.shape, start.x, goal)
        };
        let mut ended = self.elimination.minimize(&run.steps, task).await;
        let mut state = State::new(area, pattern, &ended);
        let fits: Vec<MeterFit> = meters.iter().map(|meter| state.fit(meter)).collect();
        let check = Check::pooled(run, area, &state, &ended.x, &meters, &fits).await;
        word_verdict(run, &mut ended, &check);
        Snapshot {
            ended,
            meters,
            fits,
            zero_injections,
            check,
            removals: Vec::new(),
        }
    }

    pub async fn estimate(&mut self, meters: Vec<Meter>, start: Option<WarmStart>) -> Snapshot {
        let inventory = self.inventory(&meters).await;
        let zero_injections = self.zero_injections(&meters, inventory.best_sigma);
        self.hold_references(&inventory);
        let is_warm = start.is_some();
        let start = match start {
            Some(start) => start,
            None => self.cold_start(&meters, &zero_injections, &inventory).await,
        };
        let mut snapshot = self.fit(meters, zero_injections, start).await;
        if is_warm && !snapshot.ended.has_estimates {
            let start = self
                .cold_start(&snapshot.meters, &snapshot.zero_injections, &inventory)
                .await;
            snapshot = self
                .fit(snapshot.meters, snapshot.zero_injections, start)
                .await;
        }
        let mut removals = Vec::new();
        while let Some(limit) = self.options.bad_data
            && let Some(start) = snapshot.warm_start()
            && let Some(suspect) = snapshot
                .check
                .suspects
                .first()
                .filter(|worst| worst.normalised > limit)
                .cloned()
        {
            if suspect.node == self.run.steps.index && suspect.place < snapshot.meters.len() {
                snapshot.meters.remove(suspect.place);
            }
            removals.push(Removal {
                twin: snapshot.check.twin().cloned(),
                suspect,
            });
            snapshot = self
                .fit(snapshot.meters, snapshot.zero_injections, start)
                .await;
        }
        Snapshot {
            removals,
            ..snapshot
        }
    }
}

/// The solver's own remedies speak of keys that a grid does not have.
fn word_verdict(run: &Run, ended: &mut Eliminated, check: &Check) {
    let verdict = &mut ended.verdict;
    if let Some(bus) = check.collapsed.filter(|_| ended.has_estimates) {
        ended.has_estimates = false;
        verdict.status = Status::Stalled;
        verdict.message =
            format!("the best fit that was found has no positive voltage at bus {bus}: {NO_STATE}");
    } else if ended.has_estimates && check.unobservable.is_empty() {
        // Only the far ends of the branches to an absent area can be undetermined.
        verdict.status = Status::Converged;
        verdict.message = format!("the state fits {} meters", check.meters);
    } else if ended.has_estimates {
        verdict.message = format!(
            "the meters leave these buses unobservable, and only the others have estimates: {}. Add meters there",
            check.unobservable_buses()
        );
    } else if ended.ending == Ending::IllConditioned {
        verdict.message = "the sigmas and impedances differ by so many orders of magnitude that rounding hides some meters: raise the smallest".to_owned();
    } else if verdict.status == Status::MaxRounds && run.method.max_rounds.is_some() {
        verdict.message = format!(
            "the estimate has not settled after {} rounds: raise `max_rounds`",
            verdict.progress.round
        );
    } else if !check.unobservable.is_empty() {
        verdict.message = format!(
            "the estimate does not settle, and these buses are unobservable: {}. Add meters there",
            check.unobservable_buses()
        );
    } else {
        verdict.message = format!("the estimate does not settle: {NO_STATE}");
    }
}
