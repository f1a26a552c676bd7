//! A Cox model's steps: fit, and then sum what the fit figures, the errors and the test of proportional hazards need.

use super::baseline;
use super::common::CommonCox;
use super::hazards::{Hazards, profile, test_proportionality};
use super::objective::{Cox, Ties};
use super::stratum::{Spell, merge_near_ties};
use crate::design::{self, CodedTerms, Design, Fitted, Fitter, Likelihood};
use crate::survival::grid::Grid;
use crate::survival::schedule::Schedule;
use crate::survival::status;
use crate::tables::{EVENTS, PROPORTIONAL_HAZARDS};
use dnewton_interface::findings::{Answer, finite};
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::{Run, value_at};
use dnewton_interface::site::{self, Site};
use dnewton_interface::yields::Yield;
use dnewton_interface::{Findings, FitFigures, Result};
use dnewton_solver::steps::Pending;
use dnewton_solver::{Evaluation, Symmetric};
use dnewton_table::Table;
use std::collections::BTreeMap;

#[derive(Clone)]
pub(super) enum Baseline {
    ByNode { ties: Ties, grid: Option<Grid> },
    Common(Schedule),
}

impl Baseline {
    pub fn grid(&self) -> Option<Grid> {
        match self {
            Self::ByNode { grid, .. } => *grid,
            Self::Common(schedule) => Some(schedule.grid),
        }
    }

    /// The hazard itself is reported only at times that the scenario asks for.
    pub fn schedule(&self) -> Option<&Schedule> {
        match self {
            Self::Common(schedule) if schedule.has_chosen_times() => Some(schedule),
            _ => None,
        }
    }
}

pub(super) struct CoxFit {
    pub coded: CodedTerms,
    pub baseline: Baseline,
}

impl CoxFit {
    fn read(&self, site: &Site, rows: Option<Table>) -> Result<(Design, Vec<Spell>)> {
        let (mut spells, mut strata) = (Vec::new(), BTreeMap::new());
        let grid = self.baseline.grid();
        let design = self
            .coded
            .build(site, rows.ok_or_else(site::no_table)?, |frame, row| {
                let times = status::times(frame, row)?;
                let is_event = status::is_event(frame, row, self.coded.schema.event.as_ref())?;
                let (entry, exit) = grid.map_or(times, |grid| grid.round(times, is_event));
                let levels = frame.stratum(row)?;
                let next = strata.len();
                spells.push(Spell {
                    entry,
                    exit,
                    is_event,
                    stratum: *strata.entry(levels).or_insert(next),
                });
                Ok(1.0)
            })?;
        if grid.is_none() {
            merge_near_ties(&mut spells);
        }
        Ok((design, spells))
    }

    async fn fit_by_node(&self, run: Run<'_>, data: Cox, spells: &[Spell]) -> Answer {
        let mut fitter = Fitter::new(run, &self.coded.specification, data);
        match fitter.fit().await {
            Ok(fitted) => self.conclude(&fitter, fitted, spells).await,
            Err(answer) => answer,
        }
    }

    async fn fit_common(&self, run: Run<'_>, data: CommonCox, spells: &[Spell]) -> Result<Answer> {
        let mut fitter = Fitter::new(run, &self.coded.specification, data);
        let fitted = match fitter.fit().await {
            Ok(fitted) => fitted,
            Err(answer) => return Ok(answer),
        };
        let asked = self
            .baseline
            .schedule()
            .map(|schedule| (schedule, fitted.settled.clone()));
        let mut answer = self.conclude(&fitter, fitted, spells).await;
        if let Some((schedule, settled)) = asked {
            baseline::report(&fitter, schedule, spells, &settled, &mut answer.findings).await?;
        }
        Ok(answer)
    }

    async fn conclude<L: Hazards>(
        &self,
        fitter: &Fitter<'_, L>,
        mut fitted: Fitted,
        spells: &[Spell],
    ) -> Answer {
        let specification = &self.coded.specification;
        let (run, data, x) = (&fitter.run, &fitter.data, &fitted.settled.x);
        let width = self.coded.coding.width;
        let loss_at = |x: &[f64]| {
            let mut at_x = Evaluation::new(x.len());
            at_x.wants_hessian = false;
            data.evaluate(x, &mut at_x);
            at_x.value
        };
        let mut null = vec![0.0; width];
        null.extend(data.nuisance().iter().map(|nuisance| nuisance.start));
        let own = [
            value_at(fitter.objective().as_mut(), x),
            loss_at(x),
            loss_at(&null),
            spells.len() as f64,
            spells.iter().filter(|spell| spell.is_event).count() as f64,
            spells.iter().map(|spell| spell.exit).sum(),
        ];
        let [objective, loss, null_loss, rows, events, total_time] = run.sum_array(own).await;
        let [objective, loss, null_loss] =
            [objective, loss, null_loss].map(|loss| loss - data.excess());
        let constraints = fitter.shape.constraints.as_ref();
        let free = fitter.count_free(&x[..width]);
        let mut findings = Findings {
            objective: finite(objective + run.l1_penalty(&fitter.to_original(x))),
            rows: Some(rows as usize),
            fit: Some(FitFigures::new(
                -loss,
                2.0 * loss,
                2.0 * null_loss,
                free,
                free,
            )),
            notices: vec![format!("there are {events} events in {rows} rows")],
            ..Findings::default()
        };
        findings.tables.put(EVENTS, events as usize);
        let (unknown, mut scores) = (Symmetric::zeros(x.len()), None);
        let information = fitted.settled.information.as_ref().unwrap_or(&unknown);
        let score = |row: usize, out: &mut [f64]| {
            let scores = scores.get_or_insert_with(|| data.scores(x, information));
            out.copy_from_slice(&scores[row * width..][..width]);
        };
        let meat = design::pool_meat(
            &run.steps,
            &specification.errors,
            data.design(),
            width,
            score,
            &mut findings.notices,
        )
        .await;
        if specification.cluster().is_some() {
            findings.notices.push("with G clusters, the standard errors are √(G / (G − 1)) times those of R's `coxph`".to_owned());
        }
        // The score test holds only at the maximum of the likelihood itself.
        let settings = &run.site.settings;
        let is_maximum = settings.common.penalties.shrinkage().is_none() && constraints.is_none();
        if is_maximum && settings.yields == Yield::One {
            let mean_time = total_time / rows;
            let distances = spells.iter().map(|spell| (spell.exit - mean_time).abs());
            let [distance] = run.sum_array([distances.sum()]).await;
            let spread = if distance > 0.0 { distance / rows } else { 1.0 };
            let tests = test_proportionality(fitter, x, [mean_time, spread]).await;
            findings.notices.extend(tests.is_empty().then(|| {
                "the events have too few different times for a test of proportional hazards"
                    .to_owned()
            }));
            findings.tables.put(PROPORTIONAL_HAZARDS, tests);
        }
        let settled = &mut fitted.settled;
        settled.x.truncate(width);
        settled.information = settled
            .information
            .as_ref()
            .map(|information| profile(information, width));
        fitter.answer(fitted, constraints, meat, findings)
    }
}

impl Fit for CoxFit {
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction> {
        let Baseline::ByNode { ties, .. } = self.baseline else {
            return Err(no_single_function("a common baseline hazard"));
        };
        let (design, spells) = self.read(site, rows)?;
        let data = Cox::new(design, &spells, ties);
        Ok((
            design::function(self.coded.coding.width, move |x, out| data.evaluate(x, out)),
            None,
        ))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let (design, spells) = self.read(run.site, rows)?;
            Ok(match &self.baseline {
                Baseline::ByNode { ties, .. } => {
                    self.fit_by_node(run, Cox::new(design, &spells, *ties), &spells)
                        .await
                }
                Baseline::Common(schedule) => {
                    match CommonCox::agree(design, &spells, schedule.grid, &run.steps).await {
                        Ok(data) => self.fit_common(run, data, &spells).await?,
                        Err(error) => Answer::refused(run.shape, error)?,
                    }
                }
            })
        })
    }
}
