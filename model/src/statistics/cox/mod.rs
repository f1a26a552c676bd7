//! Cox's proportional hazards model. Each node is a stratum, so no risk set spans two sites and no
//! event time leaves one.

mod objective;
mod stratum;

use super::design::{
    self, Classes, Errors, Facts, Fitter, Frame, Layout, Likelihood, Outcomes, Response, Scan,
    Schema, Specification,
};
use crate::document::Document;
use crate::interface::findings::{Answer, finite};
use crate::interface::kind::{Columns, Countable, Fit, Kind, Model, Prediction, StoredFit};
use crate::interface::recipe::{Run, value_at};
use crate::interface::settings::{Common, Traits};
use crate::interface::site::{self, Site};
use crate::interface::survey::Surveyed;
use crate::{Agreed, Error, Findings, FitFigures, Result, Survey, Thresholds};
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_solver::{Evaluation, Objective};
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row, Table};
use objective::Cox;
use std::collections::BTreeMap;
use stratum::Spell;

pub(crate) const COX: Kind = Kind {
    name: "cox",
    keys: &[design::KEYS, &["event"]],
    read,
};

const TWO_VALUES: &str = "A status has two values, such as 0 and 1: recode it, or write a test, as in `Surv(time, status == 2)`";

struct CoxModel(Specification);

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let specification = Specification::read(document, common, true)?;
    if specification.named.form != Response::Survival {
        return Err(document.error(
            "problem.model",
            "must begin with `Surv(time, status) ~` or `Surv(entry, exit, status) ~` for this `kind`",
        ));
    } else if specification.errors == Errors::Dispersion {
        document.forbid("problem", &["errors"], "as \"dispersion\" with this `kind`")?;
    }
    Ok(Box::new(CoxModel(specification)))
}

/// When a row comes under risk, and when it leaves.
fn times(frame: &mut Frame, row: Row) -> Result<(f64, f64)> {
    match &mut frame.response[..] {
        [entry, exit, _] => match (entry.number(row)?, exit.number(row)?) {
            (first, last) if first < last => Ok((first, last)),
            _ => Err(exit
                .error(row, "is not after the row's entry")
                .remedy("correct it, or write NA")),
        },
        response => Ok((f64::NEG_INFINITY, response[0].number(row)?)),
    }
}

/// Times that differ only by rounding, as after a subtraction, are tied. The rule is that of R's `aeqSurv`.
fn merge_near_ties(spells: &mut [Spell]) {
    let mut times: Vec<f64> = spells
        .iter()
        .flat_map(|spell| [spell.entry, spell.exit])
        .filter(|time| time.is_finite())
        .collect();
    times.sort_unstable_by(f64::total_cmp);
    times.dedup();
    let mean = times.iter().map(|time| time.abs()).sum::<f64>() / times.len() as f64;
    let tolerance = f64::EPSILON.sqrt() * mean.max(1.0);
    let firsts: Vec<f64> = times
        .chunk_by(|earlier, later| later - earlier <= tolerance)
        .map(|tied| tied[0])
        .collect();
    let merged = |time: f64| {
        firsts[..firsts.partition_point(|&first| first <= time)]
            .last()
            .copied()
            .unwrap_or(time)
    };
    for spell in spells.iter_mut().filter(|_| firsts.len() < times.len()) {
        spell.exit = merged(spell.exit);
        spell.entry = merged(spell.entry).min(spell.exit.next_down());
    }
}

impl CoxModel {
    /// As in R: 1 among 0 and 1, 2 among 1 and 2, or TRUE.
    fn event(&self, outcomes: &Outcomes) -> Result<Level> {
        let usual: [&[&str]; 6] = [
            &["0", "1"],
            &["1", "2"],
            &["FALSE", "TRUE"],
            &["1"],
            &["2"],
            &["TRUE"],
        ];
        let is_usual = usual.iter().any(|usual| {
            usual
                .iter()
                .map(|level| Level::new(level))
                .eq(outcomes.levels.iter().cloned())
        });
        if self.0.event.is_none() && !is_usual {
            let problem = format!(
                "the status {} holds {}, which does not tell what an event is",
                outcomes.name,
                list(outcomes.levels.iter().map(Level::as_str))
            );
            return Err(Error::new(problem).remedy(
                "there must be events, and `event` must name their value unless it is 1, 2 or TRUE",
            ));
        }
        outcomes.event(self.0.event.as_ref())
    }
}

impl Model for CoxModel {
    fn columns(&self) -> Columns {
        self.0.columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let mut scan = Scan::new(&self.0, site, site::require(table)?)?;
        scan.check_rows(|frame, row| times(frame, row).map(drop));
        Classes::survey(&mut scan, false, TWO_VALUES);
        scan.remark_on_fractional_weights(&self.0.errors);
        if let [time, _] = &mut scan.frame.response.clone()[..]
            && scan
                .rows()
                .any(|row| time.number(row).is_ok_and(|time| time < 0.0))
        {
            scan.notices.push(format!(
                "{} has negative times, which count as the earliest: if one marks a missing cell, list it \
                 under `missing`",
                quote(&time.variable.name)
            ));
        }
        scan.finish()
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let sites = Facts::of(sites)?;
        let outcomes = Outcomes::pool(&sites)?;
        let event = self.event(&outcomes)?;
        let mut agreed = Schema::agree(&self.0, &sites, Some(event.clone()))?;
        let eventless: Vec<&str> = outcomes
            .levels
            .iter()
            .filter(|level| **level != event)
            .flat_map(|level| outcomes.nodes_with_only(level))
            .collect();
        agreed.silent_sites = eventless.len();
        if !eventless.is_empty() {
            agreed.notices.push(format!(
                "these nodes have no event and so add nothing; check that they code {} as the others do: {}",
                outcomes.name,
                list(eventless)
            ));
        }
        let remarks = [
            "the model is stratified by node: each has its own baseline hazard, \
             and no event time leaves it. Ties follow Efron"
                .to_owned(),
            format!(
                "an event is a row whose {} is {}; `event` chooses",
                outcomes.name,
                quote(event.as_str())
            ),
        ];
        agreed.remarks.splice(0..0, remarks);
        Ok(agreed)
    }

    fn shape(&self, common: &Common) -> Shape {
        let shape = Shape {
            is_convex: true,
            has_costly_hessian: true,
            ..Shape::default()
        };
        if common.penalties.l2 > 0.0 {
            shape
        } else {
            Shape {
                collapse_ratio: Some(|_, _, usual| usual),
                ..shape
            }
        }
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(CoxFit(Layout::agreed(&self.0, agreed, 0)?)))
    }

    fn traits(&self) -> Traits {
        Traits {
            has_cells: true,
            ratio: Some("hazard ratio"),
            undivided: self.0.cluster().cloned(),
            ..Traits::default()
        }
    }

    fn vet(&self, site: &Site, table: &Table, thresholds: &Thresholds) -> Result<()> {
        design::vet(&self.0, site, table, thresholds)
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(&self.0)
    }

    /// The hazard ratio against a row of zeros and baselines.
    fn predict(&self, fit: &StoredFit, table: &Table) -> Result<Vec<Option<Prediction>>> {
        design::predict(&self.0, fit, table, |predictor| [predictor.exp(); 2])
    }
}

struct CoxFit(Layout);

impl CoxFit {
    fn read(&self, site: &Site, rows: Option<Table>) -> Result<Cox> {
        let event = self
            .0
            .schema
            .event
            .as_ref()
            .ok_or_else(|| Error::new("the coordinator named no event"))?;
        let (mut spells, mut strata) = (Vec::new(), BTreeMap::new());
        let design = self
            .0
            .build(site, rows.ok_or_else(site::no_table)?, |frame, row| {
                let (entry, exit) = times(frame, row)?;
                let levels = frame
                    .strata
                    .iter_mut()
                    .map(|stratum| stratum.level(row))
                    .collect::<Result<Vec<_>>>()?;
                let (next, last) = (strata.len(), frame.response.len() - 1);
                let is_event = frame.response[last].indicator(row, event)? == 1.0;
                spells.push(Spell {
                    entry,
                    exit,
                    is_event,
                    stratum: *strata.entry(levels).or_insert(next),
                });
                Ok(1.0)
            })?;
        merge_near_ties(&mut spells);
        Ok(Cox::new(design, &spells))
    }
}

impl Fit for CoxFit {
    fn function(
        &self,
        site: &Site,
        rows: Option<Table>,
    ) -> Result<(Box<dyn Objective>, Option<Vec<f64>>)> {
        let data = self.read(site, rows)?;
        Ok((
            design::function(self.0.coding.width, move |x, out| data.evaluate(x, out)),
            None,
        ))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let data = self.read(run.site, rows)?;
            let mut fitter = Fitter::new(run, &self.0.specification, data);
            let fitted = match fitter.fit().await {
                Ok(fitted) => fitted,
                Err(answer) => return Ok(answer),
            };
            let (run, data, x) = (&fitter.run, &fitter.data, &fitted.settled.x);
            let loss_at = |x: &[f64]| {
                let mut at_x = Evaluation::new(x.len());
                at_x.wants_hessian = false;
                data.evaluate(x, &mut at_x);
                at_x.value
            };
            let own = [
                value_at(fitter.objective().as_mut(), x),
                loss_at(x),
                loss_at(&vec![0.0; x.len()]),
                data.design().rows.len() as f64,
                data.events() as f64,
            ];
            let [objective, loss, null_loss, rows, events] = run.sum_array(own).await;
            let free = fitter
                .shape
                .constraints
                .as_ref()
                .map_or(x.len(), |constraints| constraints.free(x).len());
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
            let (errors, mut scores) = (&self.0.specification.errors, None);
            let score = |row: usize, out: &mut [f64]| {
                out.copy_from_slice(
                    &scores.get_or_insert_with(|| data.scores(x))[row * x.len()..][..x.len()],
                )
            };
            let meat = design::pool_meat(
                &run.steps,
                errors,
                data.design(),
                x.len(),
                score,
                &mut findings.notices,
            )
            .await;
            if self.0.specification.cluster().is_some() {
                findings.notices.push(
                    "with G clusters, the standard errors are √(G / (G − 1)) times those of R's `coxph`"
                        .to_owned(),
                );
            }
            Ok(fitter.answer(fitted, fitter.shape.constraints.as_ref(), meat, findings))
        })
    }
}
