//! The recipe for one fix: solve from the global start and from its mirror image, and tell what
//! the readings leave open.

use super::anchors::{self, LeftOut, Residuals};
use super::global_start::{Centre, GlobalStart};
use super::readings::{self, Layout};
use super::{Noise, RangeModel, Ranges, Reading, Schema};
use crate::findings::{Answer, Dispersion, finite};
use crate::kinds::Fit;
use crate::recipe::Run;
use crate::robust::{Loss, SCALE_PER_NOISE};
use crate::summary::below;
use crate::{Alternative, Findings, Result, Site, site};
use dnewton_solver::algebra::{add_scaled, distance, dot};
use dnewton_solver::node::{Minimum, Progress, Verdict};
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Pending;
use dnewton_solver::{Objective, Status};
use dnewton_table::Table;
use std::sync::{Arc, OnceLock};

/// Two minima are told apart if the worse one's misfit is less likely than this.
const DOUBT: f64 = 0.002;

pub(super) struct Locator {
    model: RangeModel,
    schema: Schema,
    /// All groups of a site share their columns.
    layout: OnceLock<Result<Layout>>,
}

impl Locator {
    pub fn new(model: RangeModel, schema: Schema) -> Self {
        Self { model, schema, layout: OnceLock::new() }
    }

    fn read(&self, site: &Site, rows: Option<Table>) -> Result<(Ranges, Option<Vec<f64>>)> {
        let (model, dimension) = (&self.model, self.schema.dimension);
        let (readings, start) = match (model.drawn(&site.options, rows.as_ref()), rows) {
            (Some(row), _) => (vec![Reading::new(&row.anchor, row.squared_range)], Some(row.start)),
            (None, Some(table)) if table.is_empty() => (Vec::new(), None),
            (None, Some(table)) => {
                let layout = self
                    .layout
                    .get_or_init(|| Layout::new(model, &site.options.name, &table))
                    .as_ref()
                    .map_err(Clone::clone)?;
                (
                    layout.read(&table)?.0,
                    if self.schema.has_own_starts { readings::own_start(&table, dimension)? } else { None },
                )
            }
            (None, None) => return Err(site::no_table()),
        };
        Ok((Ranges { loss: model.robust.loss, ..Ranges::new(model.kind, dimension, readings) }, start))
    }
}

impl Fit for Locator {
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<(Box<dyn Objective>, Option<Vec<f64>>)> {
        self.read(site, rows).map(|(ranges, start)| (Box::new(ranges) as Box<dyn Objective>, start))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let (ranges, own_start) = self.read(run.site, rows)?;
            if run.is_as_printed() || self.schema.has_own_starts || self.model.target.is_some() {
                let count = ranges.readings.len();
                return Ok(run.minimize_once(Box::new(ranges), own_start, count).await);
            }
            let centre =
                Centre::of(&run.sum_array(Centre::own_sums(ranges.kind, ranges.readings.iter())).await);
            let moments = run.sum_array(centre.moments(ranges.kind, ranges.readings.iter())).await;
            let Some(start) = GlobalStart::new(&centre, &moments, ranges.dimension) else {
                let message =
                    "no anchor has a usable reading, or one is too large to compute with".to_owned();
                return Ok(Answer::bare(
                    Verdict { status: Status::Stalled, message, progress: Progress::START },
                    vec![0.0; ranges.dimension],
                ));
            };
            let notices = doubts(&centre, &start);
            Ok(Fix { locator: self, run, ranges, centre, start, notices }.solve().await)
        })
    }
}

/// What in the layout is probably a mistake.
fn doubts(centre: &Centre, start: &GlobalStart) -> Vec<String> {
    let (spread, range) = (start.spread[start.spread.len() - 1], centre.range);
    let may_be_degrees = centre.point[..2].iter().all(|coordinate| coordinate.abs() <= 180.0) && spread < 0.1;
    let doubt = match range / spread {
        _ if spread < 1e-7 * range => return Vec::new(),
        200.0.. if may_be_degrees => {
            "x and y look like degrees. Project them to the unit of the ranges, such as metres".to_owned()
        }
        ratio @ 200.0.. => format!(
            "the ranges seem about {ratio:.0} times too long. Check that they and the anchors have the same unit"
        ),
        ratio @ ..0.2 => format!(
            "the ranges seem about {:.0} times too short. Check that they and the anchors have the same unit",
            10f64.powf((1.0 / ratio).log10().round())
        ),
        _ => return Vec::new(),
    };
    vec![format!(
        "the anchors lie about {:.2e} apart, and the ranges are about {range:.2e}: {doubt}",
        2.0 * spread
    )]
}

struct Fix<'a> {
    locator: &'a Locator,
    run: Run<'a>,
    ranges: Ranges,
    centre: Centre,
    start: GlobalStart,
    notices: Vec<String>,
}

/// Where one start led.
struct Found {
    minimum: Minimum,
    /// In the user's coordinates.
    x: Vec<f64>,
    value: f64,
}

impl Fix<'_> {
    fn is_one_of_many(&self) -> bool {
        !self.run.agreed.groups.is_empty()
    }

    fn known_noise(&self) -> Option<f64> {
        if let Noise::Fixed(noise) = self.locator.model.noise { Some(noise) } else { None }
    }

    /// Notes an anchor that disagrees. That takes each node's own sums, so masks rule it out.
    async fn leave_one_out(&mut self) -> Option<LeftOut> {
        let nodes = Some(&self.locator.schema.nodes).filter(|nodes| nodes.len() == self.run.steps.nodes)?;
        let left_out =
            LeftOut::find(&self.run.steps, &self.ranges, &self.centre, &self.start, self.known_noise())
                .await?;
        if left_out.disagrees {
            self.notices.push(anchors::disagreement(
                &nodes[left_out.node],
                left_out.miss,
                left_out.noise,
                self.ranges.loss != Loss::Squared,
            ));
        }
        Some(left_out)
    }

    async fn starts(&mut self) -> Vec<Vec<f64>> {
        let mut starts = self.start.points.to_vec();
        if self.ranges.loss != Loss::Squared {
            let left_out = self.leave_one_out().await;
            if self.locator.model.robust.scale.is_none() && self.locator.model.noise == Noise::Unknown {
                self.estimate_scale(left_out.as_ref().map(|left_out| left_out.noise)).await;
            }
            starts.extend(left_out.into_iter().flat_map(|left_out| left_out.start.points));
        }
        if self.run.site.problem.common.start.is_some() {
            return vec![self.run.start(None)];
        } else if self.is_one_of_many() && self.run.shape.constraints.is_none() {
            // With many fixes to solve, a start that fits far worse than another is not worth its rounds.
            let values =
                self.run.steps.sum(starts.iter().map(|start| self.ranges.value(start)).collect()).await;
            let best = values.iter().copied().fold(f64::INFINITY, f64::min);
            let mut is_hopeful = values
                .iter()
                .map(|&value| value == best || self.is_comparable(best, best + (value - best) / 10.0));
            starts.retain(|_| is_hopeful.next() == Some(true));
            starts.dedup_by(|a, b| distance(a, b) < 0.02 * self.start.spread[0]);
        }
        starts
    }

    async fn estimate_scale(&mut self, noise: Option<f64>) {
        let squares = self
            .ranges
            .readings
            .iter()
            .map(|reading| reading.residual(self.ranges.kind, &self.start.points[0]).powi(2))
            .sum();
        let noise = match noise {
            Some(noise) => noise,
            None => (self.run.sum_array([squares]).await[0] / self.centre.readings as f64).sqrt(),
        };
        let scale = SCALE_PER_NOISE * noise.max(1e-4 * self.centre.range);
        Arc::make_mut(&mut self.ranges.readings).iter_mut().for_each(|reading| reading.scale = scale);
        if !self.is_one_of_many() {
            self.notices.push(format!(
                "`robust_scale` is {scale:.3e}, from the readings' own scatter: give `noise` if you know it"
            ));
        }
    }

    /// Whether the noise could explain the difference between two misfits.
    fn is_comparable(&self, best: f64, other: f64) -> bool {
        let freedom = self.centre.readings.saturating_sub(self.ranges.dimension);
        let (estimated, gap) = (best / freedom.max(1) as f64, (other - best).max(0.0));
        match self.locator.model.noise {
            _ if gap <= self.tie(best) => true,
            Noise::Unknown => {
                freedom == 0
                    || (gap < 1e6 * estimated
                        && 2.0 * below(-(gap / estimated).sqrt(), Some(freedom)) > DOUBT)
            }
            _ => 2.0 * below(-(gap / estimated.max(1.0)).sqrt(), None) > DOUBT,
        }
    }

    /// Misfits this close are equal but for rounding.
    fn tie(&self, value: f64) -> f64 {
        let unit = self.centre.range.powi(if self.ranges.kind == super::RangeKind::Squared { 2 } else { 1 })
            / self.known_noise().unwrap_or(1.0);
        1e-6 * value + self.centre.readings as f64 * (1e-7 * unit).powi(2)
    }

    async fn solve(mut self) -> Answer {
        let starts = self.starts().await;
        let frame = Frame::new(&self);
        let objective = || self.run.with_ridge(Box::new(frame.ranges.clone()));
        let task = |start: &Vec<f64>| Task::boxed(objective(), frame.enter(start), frame.shape.clone());
        let mut found = Vec::new();
        for minimum in self.run.steps.minimize_all(starts.iter().map(task).collect()).await {
            found.push(Found {
                x: frame.leave(&self.run.common_x(&minimum).await, self.run.shape),
                minimum,
                value: 0.0,
            });
        }
        let values =
            self.run.steps.sum(found.iter().map(|found| self.ranges.value(&found.x)).collect()).await;
        for (found, value) in found.iter_mut().zip(values) {
            found.value = value + self.penalty(&found.x);
        }
        let mut best = found.swap_remove(self.choose(&found));
        let settled = self.run.settle(&mut best.minimum, objective(), &frame.shape).await;
        let mut verdict = best.minimum.verdict(&self.run.method, self.run.shape);
        let mut findings = Findings {
            objective: finite(best.value),
            rows: Some(self.centre.readings),
            ..Findings::default()
        };
        let mut x = best.x;
        // On such a circle of minima, rounding can leave just enough curvature to pass for one.
        let is_free = crate::findings::held(self.run.shape.constraints.as_ref(), &x).is_empty()
            && self.run.site.problem.common.penalties.shrinkage().is_none();
        let degeneracy = if best.minimum.is_converged() {
            self.degeneracy(1e-6).filter(|_| is_free)
        } else {
            self.degeneracy(1e-3)
        };
        if let Some(message) = degeneracy {
            verdict = Verdict { status: Status::Stalled, message: message.to_owned(), ..verdict };
        } else if let Some(mut settled) = settled {
            settled.x = frame.leave(&settled.x, self.run.shape);
            // The solver's error is relative to the frame's coordinates, which are a few mean ranges.
            settled.accuracy *=
                (3.0 * self.centre.range / dnewton_solver::algebra::norm(&settled.x)).min(1.0);
            findings = self.run.with_errors(findings, &settled);
            x = settled.x;
            self.scale_errors(&mut findings, &x).await;
            self.name_alternatives(&found, &x, best.value, &mut findings, &mut verdict);
        }
        self.judge_anchors(&x, best.value, &mut findings).await;
        findings.notices = self.notices;
        Answer { verdict, x, findings }
    }

    fn penalty(&self, x: &[f64]) -> f64 {
        self.run.l1_penalty(x) + 0.5 * self.run.site.problem.common.penalties.l2 * dot(x, x)
    }

    /// The lowest. Among equals a converged one, and then the one whose last coordinate is nearest above zero.
    fn choose(&self, found: &[Found]) -> usize {
        let lowest = found.iter().map(|found| found.value).fold(f64::INFINITY, f64::min);
        let rank = |&place: &usize| {
            let Found { minimum, x, value } = &found[place];
            let height = x[x.len() - 1];
            (
                *value > lowest + self.tie(lowest),
                !minimum.is_converged(),
                height < -1e-6 * self.centre.range,
                height.abs().to_bits(),
            )
        };
        (0..found.len()).min_by_key(rank).unwrap_or(0)
    }

    async fn scale_errors(&self, findings: &mut Findings, x: &[f64]) {
        if self.locator.model.noise != Noise::Unknown {
            // The objective is twice a negative log-likelihood.
            findings.covariance = findings.covariance.take().map(|covariance| covariance.scaled(2.0));
        } else if self.ranges.loss != Loss::Squared {
            findings.dispersion = Dispersion::From(
                2.0 * self.run.sum_array([self.ranges.squared_influence(x)]).await[0].min(1e300),
            );
        }
    }

    fn name_alternatives(
        &mut self,
        others: &[Found],
        x: &[f64],
        value: f64,
        findings: &mut Findings,
        verdict: &mut Verdict,
    ) {
        for other in others.iter().filter(|other| other.minimum.is_converged()) {
            let is_apart = |known: &[f64]| distance(known, &other.x) > 1e-4 * self.centre.range;
            if is_apart(x)
                && findings.alternatives.iter().all(|known| is_apart(&known.x))
                && self.is_comparable(value, other.value)
            {
                findings.alternatives.push(Alternative { x: other.x.clone(), objective: other.value });
            }
        }
        let Some(other) = findings.alternatives.first() else { return };
        let digits = (3.0 - self.centre.range.log10().floor()).clamp(0.0, 15.0) as usize;
        let shown =
            |x: &[f64]| x.iter().map(|entry| format!("{entry:.digits$}")).collect::<Vec<_>>().join(", ");
        let remark = format!(
            "({}) and ({}) fit about equally well, so the readings cannot tell them apart: `lower` or `upper` settles it",
            shown(x),
            shown(&other.x)
        );
        verdict.message += &format!(". But {remark}");
        self.notices.extend(self.is_one_of_many().then_some(remark));
    }

    /// Anchors count as on a line if they stray from it by less than this `share` of its length.
    fn degeneracy(&self, share: f64) -> Option<&'static str> {
        let (spread, range) = (&self.start.spread, self.centre.range);
        if spread[spread.len() - 1] < 1e-6 * range {
            Some(
                "all readings come from one place, so a whole circle or sphere of positions fits: add anchors",
            )
        } else if spread.len() == 3 && spread[1] < share * spread[2] {
            Some(
                "the anchors lie on a line, so a whole circle of positions around it fits: add an anchor off that line, or fix a coordinate with `lower` and `upper`",
            )
        } else {
            None
        }
    }

    async fn judge_anchors(&mut self, x: &[f64], value: f64, findings: &mut Findings) {
        let (kind, mean_square) = (self.ranges.kind, value / self.centre.readings as f64);
        let is_poor = mean_square
            > if self.locator.model.noise == Noise::Unknown {
                (0.02 * self.centre.range).powi(2)
            } else {
                4.0
            };
        let is_robust = self.ranges.loss != Loss::Squared;
        let are_many = self.run.steps.nodes > anchors::MAX_LEFT_OUT;
        if !is_robust && (is_poor || !self.is_one_of_many()) {
            self.leave_one_out().await;
        }
        if self.is_one_of_many() {
            return;
        }
        let mut residuals = Residuals::default();
        self.ranges
            .readings
            .iter()
            .for_each(|reading| residuals.add(reading.anchor, reading.residual(kind, x)));
        findings.anchors = residuals.gather(&self.run.steps, &self.locator.schema.nodes, x.len()).await;
        let floor = self.known_noise().map_or(1e-4 * self.centre.range, |noise| 3.0 * noise);
        self.notices.extend(anchors::worst(&findings.anchors, floor, is_robust).filter(|_| are_many));
    }
}

/// The coordinates that the solver works in. Its tolerance is relative to x, so x should be a few
/// mean ranges: neither a map coordinate nor zero.
struct Frame {
    origin: Vec<f64>,
    ranges: Ranges,
    shape: Arc<Shape>,
}

impl Frame {
    fn new(fix: &Fix) -> Self {
        let (centre, mut ranges, mut shape) = (&fix.centre, fix.ranges.clone(), fix.run.shape.clone());
        // Penalties belong to the user's own origin.
        let is_moved = fix.run.site.problem.common.penalties.shrinkage().is_none();
        let origin: Vec<f64> = centre.point[..ranges.dimension]
            .iter()
            .map(|mean| if is_moved { mean - 3.0 * centre.range } else { 0.0 })
            .collect();
        Arc::make_mut(&mut ranges.readings)
            .iter_mut()
            .for_each(|reading| add_scaled(&mut reading.anchor, -1.0, &origin));
        if shape.constraints.is_some()
            && let Some(constraints) = &mut Arc::make_mut(&mut shape).constraints
        {
            add_scaled(&mut constraints.lower, -1.0, &origin);
            add_scaled(&mut constraints.upper, -1.0, &origin);
        }
        if !fix.is_one_of_many() {
            let origin = origin.clone();
            fix.run
                .steps
                .show_as(Arc::new(move |x| x.iter().zip(&origin).map(|(x, origin)| x + origin).collect()));
        }
        Self { origin, ranges, shape }
    }

    fn enter(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.origin).map(|(x, origin)| x - origin).collect()
    }

    /// A coordinate on a bound comes back as that bound exactly.
    fn leave(&self, x: &[f64], original: &Shape) -> Vec<f64> {
        let back = |k: usize| {
            let bounds = original
                .constraints
                .iter()
                .flat_map(|constraints| [constraints.lower[k], constraints.upper[k]]);
            bounds.into_iter().find(|bound| bound - self.origin[k] == x[k]).unwrap_or(x[k] + self.origin[k])
        };
        (0..x.len()).map(back).collect()
    }
}
