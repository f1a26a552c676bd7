//! One fix: where to start, which minimum to give, and what the readings leave open.

use super::Ranges;
use super::coordinates::Coordinates;
use super::doubts::{self, FINEST_READING, FLAT, NEARLY_FLAT};
use super::global_start::{Centre, GlobalStart, Point};
use super::left_out::{LeftOut, MAX_LEFT_OUT};
use super::located::{LOCATED, Located};
use super::objective::RangeKind;
use super::residuals::{self, Residuals};
use super::rivals::{Found, Yardstick};
use super::settings::{Noise, RangeModel, Schema};
use dnewton_interface::Findings;
use dnewton_interface::findings::{Answer, Dispersion, finite};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::{Loss, SCALE_PER_NOISE};
use dnewton_solver::Status;
use dnewton_solver::algebra::dot;
use dnewton_solver::outcome::{Minimum, Verdict};
use std::sync::Arc;

pub(super) struct Fix<'a> {
    model: &'a RangeModel,
    schema: &'a Schema,
    pub run: Run<'a>,
    pub ranges: Ranges,
    pub centre: Centre,
    start: GlobalStart,
    /// Where the solver is to begin.
    pub starts: Vec<Point>,
    yardstick: Yardstick,
    unit_doubt: Option<String>,
    located: Located,
    notices: Vec<String>,
}

impl<'a> Fix<'a> {
    pub fn new(
        model: &'a RangeModel,
        schema: &'a Schema,
        run: Run<'a>,
        ranges: Ranges,
        centre: Centre,
        start: GlobalStart,
    ) -> Self {
        let yardstick = Yardstick::new(model, &centre, ranges.dimension);
        let unit_doubt = doubts::unit_doubt(&centre, start.spread[ranges.dimension - 1]);
        Self {
            model,
            schema,
            run,
            ranges,
            centre,
            start,
            starts: start.points.to_vec(),
            yardstick,
            unit_doubt,
            located: Located::default(),
            notices: Vec::new(),
        }
    }

    fn is_one_of_many(&self) -> bool {
        !self.run.agreed.groups.is_empty()
    }

    pub fn keep_hopeful_starts(&mut self, values: &[f64]) {
        self.yardstick
            .keep_hopeful(&mut self.starts, values, &self.start);
    }

    /// Notes an anchor that disagrees. That takes each node's own sums, so masks rule it out.
    async fn leave_one_out(&mut self) -> Option<LeftOut> {
        let nodes = Some(&self.schema.nodes).filter(|nodes| nodes.len() == self.run.steps.nodes)?;
        let left_out = LeftOut::find(
            &self.run.steps,
            &self.ranges,
            &self.centre,
            &self.start,
            self.model.known_noise(),
        )
        .await?;
        if left_out.disagrees {
            // Where the others agree, their unit is the anchors'.
            self.unit_doubt
                .take_if(|_| left_out.noise < 0.1 * self.start.spread[self.ranges.dimension - 1]);
            self.notices.push(residuals::disagreement(
                &[(&nodes[left_out.node], left_out.miss)],
                left_out.noise,
                self.ranges.loss != Loss::Squared,
            ));
        }
        Some(left_out)
    }

    /// Under a robust loss: settles its scale, and adds the starts that leave the worst anchor out.
    pub async fn allow_for_outliers(&mut self) {
        let left_out = self.leave_one_out().await;
        if self.model.robust.scale.is_none() && self.model.noise == Noise::Unknown {
            self.estimate_scale(left_out.as_ref().map(|left_out| left_out.noise))
                .await;
        }
        self.starts.extend(
            left_out
                .into_iter()
                .flat_map(|left_out| left_out.start.points),
        );
    }

    async fn estimate_scale(&mut self, noise: Option<f64>) {
        let squares = self
            .ranges
            .readings
            .iter()
            .map(|reading| {
                reading
                    .residual(self.ranges.kind, &self.start.points[0])
                    .powi(2)
            })
            .sum();
        let noise = match noise {
            Some(noise) => noise,
            None => (self.run.sum_array([squares]).await[0] / self.centre.readings as f64).sqrt(),
        };
        let scale = SCALE_PER_NOISE * noise.max(FINEST_READING * self.centre.range);
        Arc::make_mut(&mut self.ranges.readings)
            .iter_mut()
            .for_each(|reading| reading.scale = scale);
        if !self.is_one_of_many() {
            self.notices.push(format!(
                "`robust_scale` is {scale:.3e}, from the readings' own scatter: give `noise` if you know it"
            ));
        }
    }

    pub async fn conclude(mut self, frame: Coordinates, mut found: Vec<Found>) -> Answer {
        for found in &mut found {
            found.value += self.penalty(&found.x);
        }
        let mut best = found.swap_remove(self.yardstick.choose(&found));
        let settled = self
            .run
            .settle(&mut best.minimum, frame.objective(&self.run), &frame.shape)
            .await;
        let mut verdict = if best.minimum.is_converged() && self.is_one_of_many() {
            // Nobody would read the message.
            let Minimum {
                progress,
                has_fallen_back,
                ..
            } = best.minimum;
            Verdict {
                status: Status::Converged,
                message: String::new(),
                progress,
                has_fallen_back,
            }
        } else {
            best.minimum.verdict(&self.run.method, self.run.shape)
        };
        let mut findings = Findings {
            objective: finite(best.value),
            rows: Some(self.centre.readings),
            ..Findings::default()
        };
        let mut x = best.x;
        // On such a circle of minima, rounding can leave just enough curvature to pass for one.
        let is_free = dnewton_interface::findings::held(self.run.shape.constraints.as_ref(), &x)
            .is_empty()
            && self
                .run
                .site
                .settings
                .common
                .penalties
                .shrinkage()
                .is_none();
        let degeneracy = if best.minimum.is_converged() {
            self.degeneracy(FLAT).filter(|_| is_free)
        } else {
            self.degeneracy(NEARLY_FLAT)
        };
        if let Some(message) = degeneracy {
            verdict = Verdict {
                status: Status::Stalled,
                message: message.to_owned(),
                ..verdict
            };
        } else if let Some(mut settled) = settled {
            settled.x = frame.leave(&settled.x, self.run.shape);
            // The solver's error is relative to the frame's coordinates, which are a few mean ranges.
            settled.accuracy *=
                (3.0 * self.centre.range / dnewton_solver::algebra::norm(&settled.x)).min(1.0);
            findings = self.run.with_errors(findings, &settled);
            x = settled.x;
            self.scale_errors(&mut findings, &x).await;
            self.located.alternatives = self.yardstick.alternatives(&found, &x, best.value);
            if let Some(other) = self.located.alternatives.first() {
                let remark = self
                    .yardstick
                    .remark(&x, other, self.run.shape.constraints.is_some());
                verdict.message += &format!(". But {remark}");
                self.notices.extend(self.is_one_of_many().then_some(remark));
            }
        }
        self.judge_anchors(&x, best.value).await;
        if !self.is_one_of_many() {
            findings.tables.put(LOCATED, self.located);
        }
        findings.notices = self.unit_doubt.into_iter().chain(self.notices).collect();
        Answer {
            verdict,
            x,
            findings,
        }
    }

    fn penalty(&self, x: &[f64]) -> f64 {
        self.run.l1_penalty(x) + 0.5 * self.run.site.settings.common.penalties.l2 * dot(x, x)
    }

    async fn scale_errors(&self, findings: &mut Findings, x: &[f64]) {
        if self.model.noise != Noise::Unknown {
            // The objective is twice a negative log-likelihood.
            findings.covariance = findings
                .covariance
                .take()
                .map(|covariance| covariance.scaled(2.0));
        } else if self.ranges.loss != Loss::Squared {
            findings.dispersion = Dispersion::From(
                2.0 * self.run.sum_array([self.ranges.squared_influence(x)]).await[0].min(1e300),
            );
        }
    }

    /// Anchors count as on a line if they stray from it by less than this `share` of its length.
    fn degeneracy(&self, share: f64) -> Option<&'static str> {
        let (spread, range) = (
            &self.start.spread[..self.ranges.dimension],
            self.centre.range,
        );
        if spread[spread.len() - 1] < FLAT * range {
            Some(
                "all readings come from one place, so a whole circle or sphere of positions fits: add anchors",
            )
        } else if spread.len() == 3 && spread[1] < share * spread[2] {
            Some(
                "the anchors lie on a line, so a whole circle of positions around it fits: add an \
                 anchor off that line, or fix a coordinate with `lower` and `upper`",
            )
        } else {
            None
        }
    }

    /// A notice for readings that no position explains. `miss` is in units of `noise`, if that is given.
    fn misfit(&self, miss: f64) -> Option<String> {
        let advice = doubts::advice(self.model);
        if self.model.noise != Noise::Unknown {
            return doubts::misfit(miss, doubts::MISS_OF_A_FIX, advice);
        }
        let percent = 100.0 * miss / self.centre.range;
        (self.ranges.kind == RangeKind::Plain && self.unit_doubt.is_none() && percent > 5.0).then(|| {
            format!(
                "the readings miss by {percent:.0}% of their length. If their noise is less, {advice}"
            )
        })
    }

    async fn judge_anchors(&mut self, x: &[f64], value: f64) {
        let (kind, mean_square) = (self.ranges.kind, value / self.centre.readings as f64);
        let is_poor = self.yardstick.is_poor(value);
        let is_robust = self.ranges.loss != Loss::Squared;
        let are_many = self.run.steps.nodes > MAX_LEFT_OUT;
        if !is_robust && (is_poor || !self.is_one_of_many()) {
            let has_culprit = self
                .leave_one_out()
                .await
                .is_some_and(|left_out| left_out.disagrees);
            self.notices
                .extend(self.misfit(mean_square.sqrt()).filter(|_| !has_culprit));
        }
        if self.is_one_of_many() {
            return;
        }
        let mut residuals = Residuals::default();
        self.ranges
            .readings
            .iter()
            .for_each(|reading| residuals.add(reading.anchor, reading.residual(kind, x)));
        self.located.anchors = residuals
            .gather(&self.run.steps, &self.schema.nodes, x.len())
            .await;
        let floor = self
            .model
            .known_noise()
            .map_or(FINEST_READING * self.centre.range, |noise| 3.0 * noise);
        self.notices
            .extend(residuals::worst(&self.located.anchors, floor, is_robust).filter(|_| are_many));
    }
}
