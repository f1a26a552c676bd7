//! Fits the whole model, and then each variable's.

use super::crossed::Crossed;
use super::levels::{self, LevelCounts};
use crate::design::{CodedTerms, RegressionModel};
use crate::tables::{SUBGROUPS, Subgroup};
use dnewton_interface::findings::Answer;
use dnewton_interface::inference::{Totals, errors, infer, reach_95};
use dnewton_interface::kind::{Fit, Model, SiteFunction};
use dnewton_interface::recipe::{Resumption, Run};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::encode;
use dnewton_interface::{Agreed, Result};
use dnewton_solver::Status;
use dnewton_solver::constraints::Constraints;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::names::quote;
use dnewton_table::{Level, Table};
use std::sync::Arc;

pub(super) struct SubgroupFit {
    pub whole: Box<dyn Fit>,
    pub parts: Vec<(RegressionModel, Crossed)>,
}

/// Fits one variable's model. The columns of the levels that are not `kept` stay at 0.
async fn fit(
    run: &Run<'_>,
    model: &RegressionModel,
    crossed: &Crossed,
    kept: &[&Level],
    table: Table,
) -> Result<(Answer, Agreed)> {
    let coded = &crossed.coded;
    let mut names = coded.coding.names(&coded.specification, &coded.terms)?;
    names.extend(model.family.extra_parameters(coded)?);
    let mut constraints = None;
    let left_out = crossed.levels.iter().filter(|level| !kept.contains(level));
    for column in left_out.flat_map(|level| crossed.columns_of(level)) {
        let bounds = constraints.get_or_insert_with(|| Constraints::none(names.len()));
        (bounds.lower[column], bounds.upper[column]) = (0.0, 0.0);
    }
    let shape = Arc::new(Shape {
        names: names.clone(),
        may_fail_alone: true,
        constraints,
        ..model.shape(&run.site.settings.common)
    });
    let tested = kept.iter().filter_map(|level| crossed.difference(level));
    let agreed = Agreed {
        names,
        terms: vec![(crossed.name().to_owned(), tested.collect())],
        schema: encode(&coded.schema),
        ..run.agreed.clone()
    };
    let resumption = Resumption::default();
    let run = Run {
        agreed: &agreed,
        shape: &shape,
        resumption: &resumption,
        ..run.clone()
    };
    let fit = (model.family).prepare(CodedTerms::new(&model.specification, &agreed.schema)?)?;
    let answer = fit.solve(run, Some(table)).await?;
    Ok((answer, agreed))
}

/// Fills in the `rows` of the levels that were fitted.
fn add_effects<'a>(
    run: &Run<'_>,
    crossed: &Crossed,
    (answer, agreed): &(Answer, Agreed),
    rows: impl Iterator<Item = (&'a Level, &'a mut Subgroup)>,
) -> Option<f64> {
    let (settings, findings) = (&run.site.settings, &answer.findings);
    let errors = errors(settings, findings, Totals::default()).ok();
    for (level, row) in rows {
        let difference = crossed.difference(level);
        let columns = Vec::from_iter(std::iter::once(crossed.effect).chain(difference));
        let estimate: f64 = columns.iter().map(|&column| answer.x[column]).sum();
        row.estimate = Some(estimate);
        if let Some((errors, covariance)) = errors.as_ref().zip(findings.covariance.as_ref()) {
            let variance = covariance
                .among(&columns)
                .quadratic_form(&vec![1.0; columns.len()]);
            let error = (errors.dispersion * variance).max(0.0).sqrt();
            let reach = reach_95(errors.freedom) * error;
            row.std_err = Some(error);
            (row.lower_95, row.upper_95) = (Some(estimate - reach), Some(estimate + reach));
        }
    }
    let inferred = infer(settings, agreed, &answer.x, findings, errors.as_ref());
    match agreed.terms[0].1[..] {
        [only] => inferred.inference?.p[only],
        _ => Some(inferred.term_tests.first()?.test.p),
    }
}

/// One variable's rows of the table.
async fn analyse(
    run: &Run<'_>,
    (model, crossed): &(RegressionModel, Crossed),
    table: &Table,
    notices: &mut Vec<String>,
) -> Result<Vec<Subgroup>> {
    let (counts, places) = levels::pool(run, crossed, model.family.outcome(), table).await?;
    let row = |(level, counts): (String, &LevelCounts)| Subgroup {
        variable: crossed.name().to_owned(),
        level,
        n: counts.patients(),
        events: counts.events(),
        ..Subgroup::default()
    };
    let mut rows = Vec::from_iter(
        Level::names(&crossed.levels)
            .into_iter()
            .zip(&counts)
            .map(row),
    );
    for (row, counts) in rows.iter().zip(&counts) {
        notices.extend(counts.obstacle().map(|why| {
            format!(
                "the subgroup {} has no estimate and no part in the test of interaction, since {why}",
                quote(&format!("{}={}", row.variable, row.level))
            )
        }));
    }
    let is_kept = |place: usize| counts[place].obstacle().is_none();
    let kept = Vec::from_iter((0..counts.len()).filter(|&place| is_kept(place)));
    let Some(&baseline) = kept.first() else {
        return Ok(rows);
    };
    let kept = Vec::from_iter(kept.into_iter().map(|place| &crossed.levels[place]));
    let kept_rows = Vec::from_iter(places.iter().map(|place| place.is_some_and(is_kept)));
    let rebased = crossed.with_baseline(model, baseline)?;
    let fitted = fit(run, model, &rebased, &kept, table.clone().keep(&kept_rows)).await?;
    if fitted.0.verdict.status != Status::Converged {
        let (name, why) = (quote(crossed.name()), &fitted.0.verdict.message);
        notices.push(format!("the subgroups of {name} have no estimates: {why}"));
        return Ok(rows);
    }
    let fitted_rows = crossed.levels.iter().zip(&mut rows);
    let fitted_rows = fitted_rows.filter(|(level, _)| kept.contains(level));
    let p_interaction = add_effects(run, &rebased, &fitted, fitted_rows);
    rows.iter_mut()
        .for_each(|row| row.p_interaction = p_interaction);
    Ok(rows)
}

impl Fit for SubgroupFit {
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction> {
        self.whole.function(site, rows)
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let table = rows.ok_or_else(site::no_table)?;
            let mut answer = self.whole.solve(run.clone(), Some(table.clone())).await?;
            if answer.verdict.status != Status::Converged {
                return Ok(answer);
            }
            // These are not the study's parameters, so a checkpoint must not pass them for those.
            run.steps.hide_x();
            let (findings, mut subgroups) = (&mut answer.findings, Vec::new());
            for part in &self.parts {
                subgroups.extend(analyse(&run, part, &table, &mut findings.notices).await?);
            }
            findings.tables.put(SUBGROUPS, subgroups);
            Ok(answer)
        })
    }
}
