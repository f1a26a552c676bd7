//! An ordinal regression's steps: count the categories, fit on centred columns, and move the cutpoints back.

use super::likelihood::ProportionalOdds;
use crate::design::{
    CodedTerms, Fitted, Fitter, Likelihood, Nuisance, check_bounds, function, pool_meat,
};
use dnewton_interface::census::too_few_together;
use dnewton_interface::findings::{Answer, finite};
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::{Run, value_at};
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Error, Findings, FitFigures, Result};
use dnewton_solver::Objective;
use dnewton_solver::algebra::{Symmetric, dot};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::quote;
use std::sync::Arc;

pub(super) struct OrdinalFit(pub CodedTerms);

/// The cutpoints of the model with no terms, from each category's total weight.
fn null_cutpoints(totals: &[f64]) -> Vec<f64> {
    let log_odds = |cut| {
        let (below, above): (&[f64], &[f64]) = totals.split_at(cut);
        (below.iter().sum::<f64>() / above.iter().sum::<f64>()).ln()
    };
    (1..totals.len()).map(log_odds).collect()
}

/// From the cutpoints of the centred columns, measured from `origins`, to those of the user's own.
fn move_cutpoints(answer: &mut Answer, means: &[f64], origins: &[f64]) {
    let width = means.len();
    let shift = |values: &mut [f64]| {
        let (coefficients, cutpoints) = values.split_at_mut(width);
        let centre = dot(coefficients, means);
        cutpoints.iter_mut().for_each(|value| *value += centre);
    };
    shift(&mut answer.x);
    for (cutpoint, origin) in answer.x[width..].iter_mut().zip(origins) {
        *cutpoint += origin;
    }
    let findings = &mut answer.findings;
    for column in findings.covariance_root.iter_mut().flatten() {
        shift(column);
    }
    if let Some(covariance) = &mut findings.covariance {
        let order = covariance.order();
        let shifted = |entry: &dyn Fn(usize, usize) -> f64| -> Vec<Vec<f64>> {
            let line = |i| {
                let mut line = Vec::from_iter((0..order).map(|j| entry(i, j)));
                shift(&mut line);
                line
            };
            (0..order).map(line).collect()
        };
        let once = shifted(&|i, j| covariance[(i, j)]);
        let twice = shifted(&|i, j| once[j][i]);
        *covariance = Symmetric::from_fn(order, |i, j| twice[i][j]);
    }
}

fn unpenalised(data: &Arc<ProportionalOdds>, dimension: usize) -> Box<dyn Objective> {
    let data = data.clone();
    function(dimension, move |x, out| data.evaluate(x, out))
}

impl OrdinalFit {
    /// The best x with every coefficient at 0. Only an offset moves that from the origins.
    async fn null_model(&self, fitter: &Fitter<'_, ProportionalOdds>) -> Option<Vec<f64>> {
        let (dimension, width) = (fitter.shape.dimension(), self.0.coding.width);
        let zeros = vec![0.0; dimension];
        if self.0.terms.offsets.is_empty() {
            return Some(zeros);
        }
        let mut constraints = Constraints::none(dimension);
        constraints.lower[..width].fill(0.0);
        constraints.upper[..width].fill(0.0);
        let shape = Arc::new(Shape {
            constraints: Some(constraints),
            ..fitter.run.side_shape(dimension)
        });
        let task = Task::boxed(unpenalised(&fitter.data, dimension), zeros, shape);
        let minimum = fitter.run.steps.minimize_aside(task).await;
        minimum.is_converged().then_some(minimum.x)
    }

    async fn conclude(&self, fitter: &Fitter<'_, ProportionalOdds>, fitted: Fitted) -> Answer {
        let (run, data, x) = (&fitter.run, &fitter.data, &fitted.settled.x);
        let null = self.null_model(fitter).await;
        let loss_at = |x: &[f64]| value_at(unpenalised(data, x.len()).as_mut(), x);
        let own = [
            value_at(fitter.objective().as_mut(), x),
            loss_at(x),
            null.as_deref().map_or(0.0, loss_at),
            data.categories.len() as f64,
        ];
        let [objective, loss, null_loss, rows] = run.sum_array(own).await;
        let null_deviance = null.map_or(f64::NAN, |_| 2.0 * null_loss);
        let constraints = fitter.shape.constraints.as_ref();
        let free = fitter.count_free(x);
        let tested = free - data.origins.len();
        let mut findings = Findings {
            objective: finite(objective + run.l1_penalty(&fitter.to_original(x))),
            rows: Some(rows as usize),
            fit: Some(FitFigures::new(
                -loss,
                2.0 * loss,
                null_deviance,
                free,
                tested,
            )),
            ..Findings::default()
        };
        let meat = pool_meat(
            &run.steps,
            &self.0.specification.errors,
            &data.design,
            x.len(),
            |row, out| data.add_score(row, x, out),
            &mut findings.notices,
        )
        .await;
        fitter.answer(fitted, constraints, meat, findings)
    }

    async fn fit(&self, run: Run<'_>, table: Table) -> Result<Answer> {
        let (classes, width) = (&self.0.schema.classes, self.0.coding.width);
        check_bounds(run.shape, width, "remove those on the cutpoints")?;
        let mut categories = Vec::new();
        let mut design = self.0.build(run.site, table, |frame, row| {
            let level = frame.response[0].level(row)?;
            let category = classes.iter().position(|class| *class == level);
            categories.push(category.ok_or_else(too_few_together)?);
            Ok(1.0)
        })?;
        let mut totals = vec![0.0; classes.len()];
        for (row, &category) in categories.iter().enumerate() {
            totals[category] += design.weight(row);
        }
        let totals = run.steps.sum(totals).await;
        if let Some(empty) = totals.iter().position(|&total| total == 0.0) {
            let problem = format!(
                "no row has the category {} of the response, so the cutpoints beside it have no estimate",
                quote(classes[empty].as_str())
            );
            let error = Error::new(problem).remedy("merge it with a neighbour");
            return Answer::refused(run.shape, error);
        }
        let (means, origins) = (design.centre(&run.steps).await, null_cutpoints(&totals));
        let cutpoint = |name: &String| Nuisance {
            name: name.clone(),
            start: 0.0,
        };
        let data = ProportionalOdds {
            design,
            categories: categories.into(),
            origins: origins.clone().into(),
            cutpoints: run.agreed.names[width..].iter().map(cutpoint).collect(),
        };
        let mut fitter = Fitter::new(run, &self.0.specification, data);
        let mut answer = match fitter.fit().await {
            Ok(fitted) => self.conclude(&fitter, fitted).await,
            Err(answer) => answer,
        };
        move_cutpoints(&mut answer, &means, &origins);
        Ok(answer)
    }
}

impl Fit for OrdinalFit {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("an ordinal regression"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move { self.fit(run, rows.ok_or_else(site::no_table)?).await })
    }
}
