//! A fitted model's prediction for new rows, with its standard error.

use super::coding::Coder;
use super::{CodedTerms, Frame, Specification};
use dnewton_interface::inference::reach_95;
use dnewton_interface::kind::{Prediction, StoredFit};
use dnewton_interface::{Error, Result};
use dnewton_solver::algebra::{add_scaled, dot};
use dnewton_table::Table;

/// The chance of an event under this cumulative hazard, and its slope in the logarithm.
fn risk(log_hazard: f64) -> [f64; 2] {
    let hazard = log_hazard.exp();
    [-(-hazard).exp_m1(), (log_hazard - hazard).exp()]
}

/// `mean` gives the prediction and its slope in the linear predictor.
pub(crate) fn predict(
    specification: &Specification,
    fit: &StoredFit,
    table: &Table,
    mean: impl Fn(f64) -> [f64; 2],
) -> Result<Vec<Option<Prediction>>> {
    let coded = CodedTerms::new(specification, fit.schema)?;
    if coded.coding.width > fit.x.len() {
        return Err(
            Error::new("the result has fewer estimates than its model has parameters")
                .remedy("run the fit again"),
        );
    }
    let mut frame = Frame::of_predictors(&coded.terms, table)?;
    let mut coder = Coder::new(&coded.coding, &frame, table);
    let reach = reach_95(fit.freedom);
    let variance = |values: &[f64]| match (fit.covariance_root, fit.covariance) {
        (Some(root), _) => Some(
            root.iter()
                .map(|column| dot(column, values).powi(2))
                .sum::<f64>(),
        ),
        (None, covariance) => Some(
            covariance?
                .iter()
                .zip(values)
                .map(|(line, value)| value * dot(line, values))
                .sum(),
        ),
    };
    let mean = |predictor: f64| match fit.horizon {
        Some(horizon) => risk(predictor + horizon.intercept),
        None => mean(predictor),
    };
    let mut values = vec![0.0; coded.coding.width];
    let predict_row = |row| {
        if frame.weight(row)?.is_none() {
            return Ok(None);
        }
        values.fill(0.0);
        coder.fill(&mut frame, row, &mut values)?;
        let linear_predictor = dot(&values, fit.x) + frame.offset(row)?;
        let variance = match fit.horizon {
            Some(horizon) if horizon.means.len() == values.len() => {
                add_scaled(&mut values, -1.0, horizon.means);
                variance(&values).zip(horizon.variance).map(|(a, b)| a + b)
            }
            Some(_) => None,
            None => variance(&values),
        };
        let [value, slope] = mean(linear_predictor);
        let error = variance.map(|variance| variance.max(0.0).sqrt());
        let interval_95 = error
            .map(|error| [-reach, reach].map(|reach| mean(linear_predictor + reach * error)[0]));
        Ok(Some(Prediction {
            value,
            std_err: error.map(|error| slope * error),
            linear_predictor,
            interval_95,
        }))
    };
    table.rows().map(predict_row).collect()
}
