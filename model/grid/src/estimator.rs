//! The minimisations from which an estimate is made.

use crate::area::{Area, FixedAngle, angle_name};
use crate::check::Check;
use crate::gain::GainPattern;
use crate::inventory::{Inventory, ZERO_INJECTION_SHARE};
use crate::keys::Options;
use crate::measurement::{Slopes, Voltages};
use crate::meter::Meter;
use crate::misfit::{Misfit, Order, ZeroInjections};
use crate::reading::Quantity;
use crate::snapshot::{Snapshot, WarmStart};
use crate::start::IdleGrid;
use crate::state::{MeterFit, Solution, State};
use crate::usual_state::Pseudomeasurements;
use dnewton_interface::parameters::family_of;
use dnewton_interface::recipe::Run;
use dnewton_interface::{Error, Result};
use dnewton_solver::Assembly;
use dnewton_solver::constraints::Constraints;
use dnewton_solver::elimination::{Eliminated, Elimination, Goal, SparseTask};
use dnewton_solver::shape::Shape;
use foldhash::HashMap;

/// A sound grid takes about six. More would hold up a series, and seldom help.
const MAX_SWEEPS: u64 = 20;
/// These are the last resort, and can follow a curved valley.
const MAX_NEWTON_SWEEPS: u64 = 100;

pub(crate) struct Estimator<'a> {
    pub run: &'a Run<'a>,
    pub area: &'a Area,
    pub options: Options,
    pub pattern: GainPattern,
    elimination: Elimination<'a>,
    /// Over all the parameters that this node knows of, which includes those that only pass through it.
    shape: Shape,
    places: HashMap<String, usize>,
    /// These two follow from the meters that were last [prepared](Self::prepare) for.
    pub inventory: Inventory,
    pub zero_injections: ZeroInjections,
}

/// The rows of one minimisation, beside the meters.
#[derive(Clone, Copy)]
enum Rows<'a> {
    /// Zero injections.
    Plain(Order<'a>),
    /// Those, with no more weight than meters, and pseudo-measurements.
    With(Pseudomeasurements, Order<'a>),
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
            inventory: Inventory::default(),
            zero_injections: ZeroInjections::default(),
            elimination: Elimination::new(&part.cuts, run.config, run.site.limits()),
            places: names.iter().cloned().zip(0..).collect(),
            shape: Shape {
                names,
                ..Shape::clone(run.shape)
            },
        })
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
    fn hold_references(&mut self) {
        let inventory = &self.inventory;
        let references = self.area.references.iter().enumerate();
        let unmetered = references.filter(|(island, _)| !inventory.angles.contains_key(island));
        self.shape.constraints = Some(self.holding(unmetered.map(|(_, reference)| reference)));
    }

    /// It comes before any fit to other meters than the last.
    pub async fn prepare(&mut self, meters: &[Meter]) {
        self.inventory = Inventory::pooled(self.run, self.area, meters).await;
        self.zero_injections = self
            .inventory
            .zero_injections(self.area, self.options, meters);
        self.hold_references();
    }

    async fn minimize(
        &mut self,
        meters: Vec<&Meter>,
        rows: Rows<'_>,
        start: (Vec<f64>, Assembly),
        goal: Goal,
    ) -> Eliminated {
        let mut zero_injections = self.zero_injections.clone();
        let (pseudomeasurements, order) = match rows {
            Rows::Plain(order) => (None, order),
            Rows::With(pseudomeasurements, order) => {
                zero_injections.sigma /= ZERO_INJECTION_SHARE;
                (Some(pseudomeasurements), order)
            }
        };
        let (area, pattern, zero_injections) = (self.area, &self.pattern, &zero_injections);
        let mut misfit = Misfit {
            area,
            pattern,
            meters,
            zero_injections,
            pseudomeasurements,
            order,
        };
        let task = SparseTask {
            rows: misfit.rows(),
            assembly: start.1,
            max_sweeps: Some(if order == Order::Newton {
                MAX_NEWTON_SWEEPS
            } else {
                MAX_SWEEPS
            })
            .filter(|_| self.run.method.max_rounds.is_none()),
            ..SparseTask::new(&mut misfit, &self.shape, start.0, goal)
        };
        self.elimination.minimize(&self.run.steps, task).await
    }

    async fn idle_state(&mut self) -> Vec<f64> {
        let (area, pattern) = (self.area, &self.pattern);
        let references = area.references.iter().enumerate();
        let held = references
            .map(|(island, reference)| self.inventory.angles.get(&island).unwrap_or(reference));
        let mut bounds = self.holding(held);
        for (k, name) in self.shape.names.iter().enumerate() {
            if family_of(name) == "v" {
                (bounds.lower[k], bounds.upper[k]) = (1.0, 1.0);
            }
        }
        let usual = self.shape.constraints.replace(bounds);
        let (mut idle, flat) = (
            IdleGrid { area, pattern },
            vec![0.0; self.shape.dimension()],
        );
        let task = SparseTask::new(&mut idle, &self.shape, flat, Goal::OneStep);
        let x = self.elimination.minimize(&self.run.steps, task).await.x;
        self.shape.constraints = usual;
        x
    }

    /// One whole step from the idle grid, since it may raise the misfit and still lead the right way.
    pub async fn cold_start(&mut self, meters: &[Meter]) -> WarmStart {
        let start = (self.idle_state().await, Assembly::Plain);
        self.minimize(
            without_currents(meters),
            Rows::With(Pseudomeasurements::FIRM, Order::GaussNewton),
            start,
            Goal::OneStep,
        )
        .await
        .into()
    }

    /// The nearest state that is both usual and fits the meters.
    pub async fn careful_start(&mut self, meters: &[Meter]) -> WarmStart {
        let mut x = self.cold_start(meters).await.x;
        for meters in [without_currents(meters), meters.iter().collect()] {
            x = self
                .minimize(
                    meters,
                    Rows::With(Pseudomeasurements::FIRM, Order::Newton),
                    (x, Assembly::Plain),
                    Goal::Minimum,
                )
                .await
                .x;
        }
        WarmStart {
            x,
            assembly: Assembly::Plain,
            too_few_meters: None,
        }
    }

    /// From the solution for other meters, the zero injections leave only a narrow curved valley, along
    /// which cautious steps would creep. One whole step crosses it.
    pub async fn whole_step(&mut self, meters: &[Meter], start: WarmStart) -> WarmStart {
        self.minimize(
            meters.iter().collect(),
            Rows::Plain(Order::GaussNewton),
            (start.x, start.assembly),
            Goal::OneStep,
        )
        .await
        .into()
    }

    /// The weighted least-squares estimate.
    pub async fn fit(&mut self, meters: &[Meter], start: WarmStart, order: Order<'_>) -> Snapshot {
        let goal = if self.options.has_errors {
            Goal::MinimumAndCovariance
        } else {
            Goal::Minimum
        };
        let ended = self
            .minimize(
                meters.iter().collect(),
                Rows::Plain(order),
                (start.x, start.assembly),
                goal,
            )
            .await;
        self.checked(
            meters,
            Solution {
                ended,
                firmer: None,
            },
        )
        .await
    }

    /// For meters that barely determine some buses. Pseudo-measurements hold those, so that the others settle.
    pub async fn fit_with_pseudomeasurements(
        &mut self,
        meters: &[Meter],
        start: WarmStart,
    ) -> Snapshot {
        let loose = Rows::With(Pseudomeasurements::LOOSE, Order::Newton);
        let (all, goal) = (|| meters.iter().collect(), Goal::MinimumAndCovariance);
        let mut ended = self
            .minimize(all(), loose, (start.x, start.assembly), goal)
            .await;
        let mut firmer = None;
        if ended.has_estimates {
            let start = (ended.x.clone(), ended.assembly);
            firmer = self
                .minimize(
                    all(),
                    Rows::With(Pseudomeasurements::FIRM, Order::Linearised(&ended.x)),
                    start,
                    goal,
                )
                .await
                .covariance;
        }
        ended.has_estimates &= firmer.is_some();
        self.checked(meters, Solution { ended, firmer }).await
    }

    /// A gross error may leave no state that fits. Among linear equations it still has the largest normalised residual.
    pub async fn check_linearised(&mut self, meters: &[Meter]) -> Check {
        let idle = self.idle_state().await;
        let (rows, start) = (
            Rows::With(Pseudomeasurements::FIRM, Order::Linearised(&idle)),
            (idle.clone(), Assembly::Plain),
        );
        let ended = self
            .minimize(
                without_currents(meters),
                rows,
                start,
                Goal::MinimumAndCovariance,
            )
            .await;
        let (voltages, mut slopes) = (Voltages::new(self.area, &idle), Slopes::new());
        let fit = |meter: &Meter| {
            let (bus, residual) = (meter.place.bus, voltages.residual(meter, &mut slopes));
            let change = self.area.buses[bus].change(&slopes, &idle, &ended.x);
            let leverage = |inverse: &[f64]| match meter.place.quantity {
                Quantity::Current => 0.0,
                _ => self.pattern.variance(bus, &slopes, inverse),
            };
            MeterFit::new(
                residual + change,
                ended
                    .covariance
                    .as_ref()
                    .map(|inverse| leverage(&inverse.entries)),
            )
        };
        let fits: Vec<MeterFit> = meters.iter().map(fit).collect();
        Check::pooled(
            self.run,
            self.area,
            &Solution {
                ended,
                firmer: None,
            },
            meters,
            &fits,
        )
        .await
    }

    async fn checked(&self, meters: &[Meter], solution: Solution) -> Snapshot {
        let mut state = State::new(self.area, &self.pattern, &solution);
        let fits: Vec<MeterFit> = meters.iter().map(|meter| state.fit(meter)).collect();
        let check = Check::pooled(self.run, self.area, &solution, meters, &fits).await;
        Snapshot {
            solution,
            fits,
            check,
        }
    }
}

/// Far from the solution, the direction of a current is not known.
fn without_currents(meters: &[Meter]) -> Vec<&Meter> {
    meters
        .iter()
        .filter(|meter| meter.place.quantity != Quantity::Current)
        .collect()
}
