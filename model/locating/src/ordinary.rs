//! The ordinary fixes of a batch, in flat arrays.
//!
//! Most fixes have one minimum, which plain Newton steps reach and of which there is nothing to say.
//! Every node takes those steps from the same sums. Nothing is damped or diagnosed here: a fix that turns
//! out otherwise is left to `fix.rs`, and so to the controller.

use super::Ranges;
use super::doubts::{FLAT, NEARLY_FLAT, unit_doubt};
use super::global_start::{Centre, GlobalStart, Point};
use super::left_out::LEAST_GAIN;
use super::quadratic::Quadratic;
use super::rivals::Yardstick;
use super::settings::{Noise, RangeModel};
use dnewton_interface::Findings;
use dnewton_interface::findings::{Answer, Dispersion};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_solver::Status;
use dnewton_solver::algebra::{Symmetric, add_scaled};
use dnewton_solver::controller::{is_no_worse, is_within};
use dnewton_solver::method::Mixing;
use dnewton_solver::outcome::{Progress, Verdict};

const MOST_STEPS: usize = 12;
/// A misfit below this share of the ranges is rounding.
const PERFECT_FIT: f64 = 1e-10;
/// Newton's step squares the relative error. This factor allows for the anchors' geometry.
const GEOMETRY: f64 = 100.0;

pub(super) fn is_possible(run: &Run, model: &RangeModel) -> bool {
    let (common, method) = (&run.site.settings.common, &run.method);
    let is_free =
        run.shape.constraints.is_none() && common.penalties.l2 == 0.0 && common.start.is_none();
    let knows_its_scale = model.robust.loss == Loss::Squared || model.known_noise().is_some();
    !run.agreed.groups.is_empty()
        && method.mixing == Mixing::Exact
        && method.may_take_fast_path
        && is_free
        && knows_its_scale
}

/// One start of one fix, on its way.
struct Descent {
    fix: usize,
    x: Point,
    value: f64,
}

/// The lowest minimum of a fix so far.
struct Reached {
    x: Point,
    value: f64,
    residual: f64,
    covariance: Symmetric,
}

struct Batch<'a, const D: usize> {
    run: &'a Run<'a>,
    ranges: &'a [Ranges],
    /// `None` for a fix that is not ordinary.
    yardsticks: Vec<Option<Yardstick>>,
    reached: Vec<Option<Reached>>,
}

impl<const D: usize> Batch<'_, D> {
    /// For each descent: the pooled [`Quadratic`].
    async fn pool(&self, descents: &[Descent]) -> Vec<f64> {
        let has_gauss_newton = self.run.shape.has_gauss_newton;
        let mut own =
            Vec::with_capacity(descents.len() * Quadratic::<D>::numbers(has_gauss_newton));
        for Descent { fix, x, .. } in descents {
            Quadratic::<D>::of(&self.ranges[*fix], x, has_gauss_newton).append_to(&mut own);
        }
        self.run.steps.sum_derivatives(own).await
    }

    fn arrive(&mut self, fix: usize, minimum: Reached) {
        let (Some(yardstick), Some(known)) = (self.yardsticks[fix], &self.reached[fix]) else {
            self.reached[fix] = Some(minimum);
            return;
        };
        let (lower, higher) = (
            known.value.min(minimum.value),
            known.value.max(minimum.value),
        );
        if yardstick.are_apart(&known.x, &minimum.x) && yardstick.is_comparable(lower, higher) {
            self.yardsticks[fix] = None;
        } else if minimum.value < known.value {
            self.reached[fix] = Some(minimum);
        }
    }

    /// Takes one Newton step. Returns whether the descent goes on.
    fn step(&mut self, descent: &mut Descent, pooled: &Quadratic<D>, length: f64) -> bool {
        let has_fallen = is_no_worse(pooled.value, descent.value + (PERFECT_FIT * length).powi(2));
        let Some(step) = pooled.newton_step().filter(|_| has_fallen) else {
            self.yardsticks[descent.fix] = None;
            return false;
        };
        add_scaled(&mut descent.x, 1.0, step.as_slice());
        descent.value = pooled.value;
        let change = step.norm() / length;
        let residual = change.min(GEOMETRY * change * change);
        if !is_within(residual, self.run.method.tolerance) {
            return true;
        } else if let Some(covariance) = pooled.covariance() {
            self.arrive(
                descent.fix,
                Reached {
                    x: descent.x,
                    value: (pooled.value + 0.5 * pooled.gradient.dot(&step)).max(0.0),
                    residual,
                    covariance,
                },
            );
        } else {
            self.yardsticks[descent.fix] = None;
        }
        false
    }
}

fn answer(model: &RangeModel, centre: &Centre, reached: Reached) -> Answer {
    let Reached {
        x,
        value,
        residual,
        covariance,
    } = reached;
    let x = x[..covariance.order()].to_vec();
    // With a known noise, the objective is twice a negative log-likelihood.
    let (dispersion, factor) = if model.noise == Noise::Unknown {
        (Dispersion::FromObjective, 1.0)
    } else {
        (Dispersion::One, 2.0)
    };
    Answer {
        verdict: Verdict::new(
            Status::Converged,
            String::new(),
            Progress {
                residual,
                ..Progress::START
            },
        ),
        x,
        findings: Findings {
            objective: Some(value),
            rows: Some(centre.readings),
            dispersion,
            covariance: Some(covariance.scaled(factor)),
            ..Findings::default()
        },
    }
}

/// Has an answer for each fix that is ordinary.
pub(super) async fn solve(
    run: &Run<'_>,
    model: &RangeModel,
    ranges: &[Ranges],
    starts: &[(Centre, Option<GlobalStart>)],
) -> Vec<Option<Answer>> {
    match run.shape.dimension() {
        2 => solve_in::<2>(run, model, ranges, starts).await,
        _ => solve_in::<3>(run, model, ranges, starts).await,
    }
}

async fn solve_in<const D: usize>(
    run: &Run<'_>,
    model: &RangeModel,
    ranges: &[Ranges],
    starts: &[(Centre, Option<GlobalStart>)],
) -> Vec<Option<Answer>> {
    let yardstick = |(centre, start): &(Centre, Option<GlobalStart>)| {
        let spread = start.as_ref()?.spread;
        let has_breadth =
            spread[D - 2] > NEARLY_FLAT * spread[D - 1] && spread[D - 1] > FLAT * centre.range;
        (has_breadth && unit_doubt(centre, spread[D - 1]).is_none())
            .then(|| Yardstick::new(model, centre, D))
    };
    let yardsticks: Vec<Option<Yardstick>> = starts.iter().map(yardstick).collect();
    let points = |fix: usize| starts[fix].1.map_or([[0.0; 3]; 2], |start| start.points);
    let values =
        (0..starts.len()).flat_map(|fix| points(fix).map(|point| ranges[fix].value(&point)));
    let values = run.steps.sum(values.collect()).await;
    let (mut descents, mut hopeful) = (Vec::new(), Vec::new());
    for (fix, values) in values.chunks(2).enumerate() {
        if let (Some(yardstick), Some(start)) = (&yardsticks[fix], &starts[fix].1) {
            hopeful.extend(start.points);
            yardstick.keep_hopeful(&mut hopeful, values, start);
            descents.extend(hopeful.drain(..).map(|x| Descent {
                fix,
                x,
                value: f64::INFINITY,
            }));
        }
    }

    let reached = starts.iter().map(|_| None).collect();
    let mut batch = Batch::<D> {
        run,
        ranges,
        yardsticks,
        reached,
    };
    for _ in 0..MOST_STEPS {
        if descents.is_empty() {
            break;
        }
        let sums = batch.pool(&descents).await;
        let mut blocks = sums.chunks(sums.len() / descents.len());
        descents.retain_mut(|descent| {
            let pooled = Quadratic::read(blocks.next().unwrap_or_default());
            batch.step(descent, &pooled, starts[descent.fix].0.range)
        });
    }
    for descent in descents {
        batch.yardsticks[descent.fix] = None;
    }

    let Batch {
        mut yardsticks,
        reached,
        ..
    } = batch;
    if model.robust.loss != Loss::Squared {
        let squares = |(ranges, reached): (&Ranges, &Option<Reached>)| {
            let plain = Ranges {
                loss: Loss::Squared,
                ..ranges.clone()
            };
            reached
                .as_ref()
                .map_or(0.0, |reached| plain.value(&reached.x))
        };
        let squares = run
            .steps
            .sum(ranges.iter().zip(&reached).map(squares).collect())
            .await;
        // Below that, leaving an anchor out cannot gain enough for it to be named.
        for (yardstick, squares) in yardsticks.iter_mut().zip(squares) {
            yardstick.take_if(|_| squares > LEAST_GAIN);
        }
    }
    let conclude = |((reached, yardstick), (centre, _)): (
        (Option<Reached>, Option<Yardstick>),
        &(Centre, _),
    )| {
        let (reached, yardstick) = (reached?, yardstick?);
        (!yardstick.is_poor(reached.value)).then(|| answer(model, centre, reached))
    };
    reached
        .into_iter()
        .zip(yardsticks)
        .zip(starts)
        .map(conclude)
        .collect()
}
