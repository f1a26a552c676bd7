//! Fits the model of the treatment, and then that of the outcome with the weights that follow.

use super::overlap;
use super::rows::{JointRows, with_weights};
use super::weights::{self, Arm, Estimand};
use crate::design::{CodedTerms, Design, Fitter, Likelihood};
use crate::regression::{Family, Regression};
use crate::tables::{BALANCE, Balance};
use dnewton_interface::census::too_few_together;
use dnewton_interface::findings::Answer;
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::leverage::check_leverage;
use dnewton_interface::recipe::{Resumption, Run};
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Agreed, Error, Result};
use dnewton_solver::Status;
use dnewton_solver::outcome::Verdict;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use std::sync::Arc;

pub(super) struct WeightedFit {
    pub outcome: Box<dyn Fit>,
    pub rows: JointRows,
    pub treatment: CodedTerms,
    /// For the model of the treatment.
    pub agreed: Agreed,
    pub estimand: Estimand,
}

struct Propensities {
    /// Each row's, of treatment.
    log_odds: Vec<f64>,
    /// At some node, the ATT has given controls the log odds −∞.
    excludes_controls: bool,
}

struct Weighting {
    /// With the column of weights.
    table: Table,
    balance: Vec<Balance>,
    notices: Vec<String>,
}

impl WeightedFit {
    /// An error tells why there are none.
    async fn propensities(
        &self,
        run: &Run<'_>,
        design: Design,
        arms: &[f64],
    ) -> std::result::Result<Propensities, Verdict> {
        let specification = &self.treatment.specification;
        let shape = Arc::new(Shape {
            names: self.agreed.names.clone(),
            may_fail_alone: run.shape.may_fail_alone,
            ..Family::Logistic.shape(specification.has_intercept())
        });
        let resumption = Resumption::default();
        let run = Run {
            agreed: &self.agreed,
            shape: &shape,
            resumption: &resumption,
            ..run.clone()
        };
        // These are not the study's parameters, so a checkpoint must not pass them for those.
        let steps = &run.steps;
        let mut data = Regression::new(Family::Logistic, design, arms.to_vec());
        let (mut is_excluded, mut excludes_controls) = (vec![false; arms.len()], false);
        loop {
            steps.hide_x();
            let mut fitter = Fitter::new(run.clone(), specification, data);
            let fitted = fitter.fit().await;
            steps.show_x();
            let design = fitter.data.design();
            let verdict = match fitted {
                Err(answer) => answer.verdict,
                Ok(fitted) => {
                    let log_odds = |(row, &is_excluded)| match is_excluded {
                        true => f64::NEG_INFINITY,
                        false => design.predictor(row, &fitted.settled.x),
                    };
                    let log_odds = is_excluded.iter().enumerate().map(log_odds).collect();
                    return Ok(Propensities {
                        log_odds,
                        excludes_controls,
                    });
                }
            };
            let (Estimand::Treated, Some(direction)) = (self.estimand, &fitter.runaway) else {
                return Err(verdict);
            };
            if !overlap::exclude_controls(steps, &design.rows, direction, &mut is_excluded).await {
                return Err(verdict);
            }
            excludes_controls = true;
            data = overlap::refit_data(steps, design, arms, &is_excluded)
                .await
                .ok_or(verdict)?;
        }
    }

    /// The inner error is the verdict on a model of the treatment that has no fit.
    async fn weigh(
        &self,
        run: &Run<'_>,
        table: Table,
    ) -> Result<std::result::Result<Weighting, Verdict>> {
        let event = self
            .treatment
            .schema
            .event
            .as_ref()
            .ok_or_else(|| Error::new("the coordinator named no treated arm"))?;
        let mut arms = Vec::new();
        let design = self
            .treatment
            .build(run.site, table.clone(), |frame, row| {
                arms.push(frame.response[0].indicator(row, event)?);
                Ok(1.0)
            })?;
        let columns = design.rows.clone();
        let Propensities {
            log_odds,
            excludes_controls,
        } = match self.propensities(run, design, &arms).await {
            Ok(found) => found,
            Err(verdict) => return Ok(Err(verdict)),
        };
        // A weight of 0 drops its row, which mere underflow must not.
        let weight = |(&log_odds, &arm): (&f64, &f64)| match log_odds {
            f64::NEG_INFINITY => 0.0,
            _ => self
                .estimand
                .weight(log_odds, arm == 1.0)
                .max(f64::MIN_POSITIVE),
        };
        let weights: Vec<f64> = log_odds.iter().zip(&arms).map(weight).collect();
        let table = with_weights(table, &weights);
        self.screen(run, &table).await?;
        let members = |arm: f64| -> Vec<(usize, f64)> {
            weights
                .iter()
                .copied()
                .enumerate()
                .filter(|member| arms[member.0] == arm)
                .collect()
        };
        let control = Arm::pool(&run.steps, &columns, &members(0.0)).await;
        let treated = Arm::pool(&run.steps, &columns, &members(1.0)).await;
        // The weighted sums would then be those of one or two patients.
        if control.effective_rows.min(treated.effective_rows) < run.agreed.min_cell as f64 {
            return Ok(Err(Answer::refused(run.shape, too_few_together())?.verdict));
        }
        let terms = self
            .agreed
            .names
            .iter()
            .enumerate()
            .skip(self.agreed.penalised.start);
        let mut notices = weights::notices(&control, &treated, run.agreed.min_cell);
        notices.extend(excludes_controls.then(|| "some controls resemble no treated row, so their weight is 0 and the model of the outcome leaves them out".to_owned()));
        Ok(Ok(Weighting {
            balance: weights::balance(terms, &control, &treated, self.estimand),
            notices,
            table,
        }))
    }

    /// A policy's check of leverage, which must pass before any weighted sum leaves the site.
    async fn screen(&self, run: &Run<'_>, table: &Table) -> Result<()> {
        if run.agreed.pooled_thresholds.is_some() {
            check_leverage(self.rows.of_outcome()?, run, table).await?;
        }
        match run.site.unpooled_thresholds() {
            Some(own) if !table.is_empty() => self.rows.outcome.vet(run.site, table, &own),
            _ => Ok(()),
        }
    }
}

fn without_weights(mut verdict: Verdict, dimension: usize) -> Answer {
    let cause = &verdict.message;
    verdict.message = match cause.split_once(", so the estimates grow") {
        Some((separation, _)) if verdict.status == Status::Diverged => format!(
            "some rows have a propensity of 0 or 1, so no weights can balance the arms for this `estimand` ({separation}). \
             Leave those rows out with `subset`, or that term out of `propensity`"
        ),
        _ => format!("the model in `propensity` has no fit: {cause}"),
    };
    Answer::bare(verdict, vec![0.0; dimension])
}

impl Fit for WeightedFit {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a fit with `propensity`"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let table = self
                .rows
                .choose(run.site, rows.ok_or_else(site::no_table)?)?;
            let weighting = match self.weigh(&run, table).await? {
                Ok(weighting) => weighting,
                Err(verdict) => return Ok(without_weights(verdict, run.agreed.names.len())),
            };
            let mut answer = self.outcome.solve(run, Some(weighting.table)).await?;
            answer.findings.tables.put(BALANCE, weighting.balance);
            answer.findings.notices.extend(weighting.notices);
            Ok(answer)
        })
    }
}
