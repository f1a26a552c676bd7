//! The ordinary fixes of a batch, in flat arrays.
//!
//! Most fixes have one minimum, which plain Newton steps reach and of which there is nothing to say.
//! Every node takes those steps from the same sums. A fix that turns out otherwise is left to `fix.rs`.

use super::Ranges;
use super::doubts::unit_doubt;
use super::global_start::{Centre, GlobalStart, Point};
use super::rivals::Yardstick;
use super::settings::{Noise, RangeModel};
use crate::Findings;
use crate::interface::findings::{Answer, Dispersion};
use crate::interface::recipe::Run;
use crate::interface::robust::Loss;
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled, dot, norm};
use dnewton_solver::method::Mixing;
use dnewton_solver::outcome::{Progress, Verdict};
use dnewton_solver::{Evaluation, Objective, Status};

const MOST_STEPS: usize = 12;
/// With `robust`, an anchor is named only if its absence gains this much, in squares of `noise`.
const NOBODY_TO_BLAME: f64 = 25.0;

pub(super) fn is_possible(run: &Run, model: &RangeModel) -> bool {
    let (common, method) = (&run.site.settings.common, &run.method);
    let is_free =
        run.shape.constraints.is_none() && common.penalties.l2 == 0.0 && common.start.is_none();
    let knows_its_scale = model.robust.loss == Loss::Squared || model.known_noise().is_some();
    !run.agreed.groups.is_empty()
        && method.mixing == Mixing::Exact
        && run.may_diagnose()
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

struct Batch<'a> {
    run: &'a Run<'a>,
    ranges: &'a mut [Ranges],
    /// `None` for a fix that is not ordinary.
    yardsticks: Vec<Option<Yardstick>>,
    reached: Vec<Option<Reached>>,
}

impl Batch<'_> {
    /// For each descent: the pooled value, and then the derivatives.
    async fn pool(&mut self, descents: &[Descent]) -> Vec<f64> {
        let (mut at_x, mut own) = (self.run.shape.evaluation(), Vec::new());
        for Descent { fix, x, .. } in descents {
            let ranges = &mut self.ranges[*fix];
            let x = &x[..ranges.dimension()];
            at_x.clear();
            let is_defined = ranges.evaluate(x, &mut at_x).is_ok();
            own.push(if is_defined { at_x.value } else { f64::NAN });
            at_x.parts().for_each(|part| own.extend_from_slice(part));
        }
        self.run.steps.sum(own).await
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
    fn step(
        &mut self,
        descent: &mut Descent,
        pooled: &Evaluation,
        factor: &mut Cholesky,
        length: f64,
    ) -> bool {
        let is_clearly_convex = factor.factor_changed(&pooled.hessian, |hessian| {
            let trace: f64 = (0..hessian.order()).map(|k| hessian[(k, k)]).sum();
            hessian.add_to_diagonal(-1e-6 * trace);
        });
        let has_fallen = pooled.is_finite()
            && pooled.value <= descent.value * (1.0 + 1e-9) + 1e-20 * length * length;
        if !(is_clearly_convex && has_fallen && factor.factor(&pooled.hessian)) {
            self.yardsticks[descent.fix] = None;
            return false;
        }
        let step = &mut [0.0; 3][..pooled.gradient.len()];
        step.copy_from_slice(&pooled.gradient);
        factor.solve(step);
        add_scaled(&mut descent.x, -1.0, step);
        descent.value = pooled.value;
        // The step squares the error. A hundredfold allows for the geometry.
        let change = norm(step) / length;
        let residual = change.min(100.0 * change * change);
        if residual > self.run.method.tolerance {
            return true;
        } else if factor.factor(pooled.information()) {
            self.arrive(
                descent.fix,
                Reached {
                    x: descent.x,
                    value: (pooled.value - 0.5 * dot(&pooled.gradient, step)).max(0.0),
                    residual,
                    covariance: factor.inverse_matrix(),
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
    ranges: &mut [Ranges],
    starts: &[(Centre, Option<GlobalStart>)],
) -> Vec<Option<Answer>> {
    let dimension = run.shape.dimension();
    let yardstick = |(centre, start): &(Centre, Option<GlobalStart>)| {
        let spread = start.as_ref()?.spread;
        let has_breadth = spread[dimension - 2] > 1e-3 * spread[dimension - 1]
            && spread[dimension - 1] > 1e-6 * centre.range;
        (has_breadth && unit_doubt(centre, spread[dimension - 1]).is_none())
            .then(|| Yardstick::new(model, centre, dimension))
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
    let mut batch = Batch {
        run,
        ranges,
        yardsticks,
        reached,
    };
    let (mut pooled, mut factor) = (run.shape.evaluation(), Cholesky::of_order(dimension));
    for _ in 0..MOST_STEPS {
        if descents.is_empty() {
            break;
        }
        let sums = batch.pool(&descents).await;
        let mut blocks = sums.chunks(sums.len() / descents.len());
        descents.retain_mut(|descent| {
            let block = blocks.next().unwrap_or(&[f64::NAN]);
            pooled.value = block[0];
            pooled.read_parts(&block[1..]);
            batch.step(descent, &pooled, &mut factor, starts[descent.fix].0.range)
        });
    }
    for descent in descents {
        batch.yardsticks[descent.fix] = None;
    }

    let Batch {
        ranges,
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
        for (yardstick, squares) in yardsticks.iter_mut().zip(squares) {
            yardstick.take_if(|_| squares > NOBODY_TO_BLAME);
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
