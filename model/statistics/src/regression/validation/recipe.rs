//! Measures the fit on its own rows, and each site's rows against the fit without them.

use super::histogram::{Bins, Histogram, risk};
use super::left_out::{self, minimize_each};
use crate::design::{Design, Fitter, Rows, Specification};
use crate::regression::family::Family;
use crate::regression::objective::Regression;
use crate::tables::{Performance, Validation};
use dnewton_interface::Result;
use dnewton_interface::recipe::Run;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::list;
use std::sync::Arc;

/// This site's part of the rows that are measured together.
#[derive(Clone, Copy, Default)]
struct Scored<'a> {
    predictors: &'a [f64],
    outcomes: &'a [f64],
}

impl Scored<'_> {
    /// The logistic regressions of the outcome with the predictor as an offset, and with it as a term.
    fn recalibrations(self, centre: f64) -> Vec<Task> {
        let count = self.predictors.len();
        let with_offset = Design {
            offsets: self.predictors.to_vec().into(),
            ..Design::plain(Rows::from_fn(1, count, |_, row| row[0] = 1.0), 1)
        };
        let term = |place: usize, row: &mut [f64]| {
            row.copy_from_slice(&[1.0, self.predictors[place] - centre])
        };
        let with_term = Design::plain(Rows::from_fn(2, count, term), 1);
        let task = |design: Design| {
            let width = design.rows.width();
            let shape = Shape {
                names: Shape::numbered(width).names,
                may_fail_alone: true,
                ..Family::Logistic.shape(true)
            };
            let data = Regression::new(Family::Logistic, design, self.outcomes.to_vec());
            Task::new(data, vec![0.0; width], Arc::new(shape))
        };
        vec![task(with_offset), task(with_term)]
    }

    async fn pool(self, run: &Run<'_>, bins: &Bins) -> Histogram {
        let own = Histogram::new(self.predictors, self.outcomes, bins);
        Histogram::from_sum(&run.steps.sum(own.to_vec()).await)
    }

    /// There must be rows at some site.
    async fn measure(self, run: Run<'_>) -> (Performance, Histogram) {
        let Self {
            predictors,
            outcomes,
        } = self;
        let errors = predictors.iter().zip(outcomes);
        let errors = errors.map(|(&predictor, outcome)| (risk(predictor) - outcome).powi(2));
        let own = [
            predictors.len() as f64,
            predictors.iter().sum(),
            errors.sum(),
        ];
        let [rows, total, squared_errors] = run.sum_array(own).await;
        let centre = total / rows;
        let distances = predictors
            .iter()
            .map(|predictor| (predictor - centre).abs());
        let [distance] = run.sum_array([distances.sum()]).await;
        let bins = Bins::new(centre, distance / rows);
        let coarse = self.pool(&run, &bins).await;
        let histogram = self.pool(&run, &bins.divided(&coarse)).await;
        let [auc, auc_std_err] = histogram.auc();
        // With one class, neither regression has a finite fit.
        let tasks = auc.map_or(Vec::new(), |_| self.recalibrations(centre));
        let minima = minimize_each(&run.steps, tasks).await;
        let coefficient =
            |k: usize| Some(minima.get(k).filter(|minimum| minimum.is_converged())?.x[k]);
        let performance = Performance {
            n: rows as usize,
            events: histogram.classes()[1] as usize,
            auc,
            auc_std_err,
            brier: squared_errors / rows,
            calibration_intercept: coefficient(0),
            calibration_slope: coefficient(1).filter(|_| histogram.has_spread()),
        };
        (performance, histogram)
    }
}

/// Each of the `sites` by itself, and last all of them together.
async fn measure_sites(run: &Run<'_>, own: Scored<'_>, sites: &[usize]) -> Vec<Performance> {
    let of_site = |&site: &usize| {
        if site == run.steps.index {
            own
        } else {
            Scored::default()
        }
    };
    let parts = sites.iter().map(of_site).chain([own]).collect();
    let measure = |part: Scored<'_>, steps| -> Pending<Performance> {
        let (run, rows) = (
            Run {
                steps,
                ..run.clone()
            },
            [part.predictors, part.outcomes].map(Vec::from),
        );
        Box::pin(async move {
            let [predictors, outcomes] = &rows;
            Scored {
                predictors,
                outcomes,
            }
            .measure(run)
            .await
            .0
        })
    };
    run.steps.side_by_side(parts, measure).await
}

/// The places and names of the nodes that have rows. `None` if a policy withholds their figures.
async fn sites_to_leave_out(
    fitter: &Fitter<'_, Regression>,
    specification: &Specification,
    table: &Table,
) -> Result<Option<Vec<(usize, String)>>> {
    let (run, outcomes) = (&fitter.run, &fitter.data.responses);
    let events = outcomes.iter().sum::<f64>() as usize;
    let min_cell = run.agreed.min_cell;
    let has_few =
        min_cell > 1 && !outcomes.is_empty() && events.min(outcomes.len() - events) < min_cell;
    let [with_few] = run.sum_array([f64::from(has_few)]).await;
    if with_few > 0.0 || !left_out::is_allowed(run, specification, table).await? {
        return Ok(None);
    }
    let own = (!outcomes.is_empty()).then(|| run.site.options.name.clone());
    let names = run.steps.gather(own).await.into_iter().enumerate();
    Ok(Some(
        names
            .filter_map(|(place, name)| Some((place, name?)))
            .collect(),
    ))
}

/// `x` is the fit in the fitter's basis, and `table` holds this site's rows.
pub(in super::super) async fn validate(
    fitter: &Fitter<'_, Regression>,
    x: &[f64],
    specification: &Specification,
    table: &Table,
    notices: &mut Vec<String>,
) -> Result<Validation> {
    let (run, data) = (&fitter.run, &fitter.data);
    let x: Vec<f64> = run.steps.broadcast(0, x.to_vec()).await;
    let predict = |x: &[f64]| {
        Vec::from_iter((0..data.responses.len()).map(|row| data.design.predictor(row, x)))
    };
    let apparent = Scored {
        predictors: &predict(&x),
        outcomes: &data.responses,
    };
    let (whole, histogram) = apparent.measure(run.clone()).await;
    let least = Some(run.agreed.min_cell).filter(|&min_cell| min_cell > 1);
    let mut validation = Validation {
        whole,
        calibration: histogram.calibration(least.unwrap_or(0)),
        left_out: None,
        sites: Vec::new(),
    };
    let Some(sites) = sites_to_leave_out(fitter, specification, table).await? else {
        notices.push(
            "the sites' policies withhold the validation with each site left out, since it would show the \
             sums of too few patients"
                .to_owned(),
        );
        return Ok(validation);
    };
    let places = Vec::from_iter(sites.iter().map(|site| site.0));
    let fits = sites
        .into_iter()
        .zip(left_out::refit(fitter, &x, &places).await);
    let (fitted, failed): (Vec<_>, Vec<_>) = fits.partition(|(_, x)| x.is_some());
    if !failed.is_empty() {
        notices.push(format!(
            "these sites cannot be left out, since the others' rows alone have no fit, as when a level or a \
             class is one site's own: {}",
            list(failed.iter().map(|((_, name), _)| name))
        ));
    }
    if fitted.is_empty() {
        return Ok(validation);
    }
    let own = fitted
        .iter()
        .find(|((place, _), _)| *place == run.steps.index);
    let predictors = own
        .and_then(|(_, x)| x.as_deref())
        .map_or(Vec::new(), predict);
    let own = Scored {
        predictors: &predictors,
        outcomes: &data.responses[..predictors.len()],
    };
    let places = Vec::from_iter(fitted.iter().map(|((place, _), _)| *place));
    let mut measured = measure_sites(run, own, &places).await;
    validation.left_out = measured.pop();
    for (((_, site), _), performance) in fitted.into_iter().zip(measured) {
        validation.sites.push((site, performance));
    }
    let one_class = validation.sites.iter().filter(|site| site.1.auc.is_none());
    let one_class = Vec::from_iter(one_class.map(|site| &site.0));
    if !one_class.is_empty() {
        notices.push(format!(
            "these sites have a single class, so they have no AUC and no calibration: {}",
            list(one_class)
        ));
    }
    Ok(validation)
}
