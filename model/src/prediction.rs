//! Applies a stored fit to the rows of another table.

use crate::analyses::Analyses;
use crate::problem::Problem;
use crate::summary::Summary;
use crate::{Error, Result};
use dnewton_interface::kind::{Horizon, Prediction, StoredFit};
use dnewton_interface::yields::Yield;
use dnewton_table::{Cell, Table};

impl Summary {
    /// One entry per row of `table`, or `None` for a row with a missing value. With a `time`, each
    /// prediction is the risk of an event by then.
    pub fn predict_by(
        &self,
        time: Option<f64>,
        problem: &Problem,
        x: &[f64],
        table: &Table,
    ) -> Result<Vec<Option<Prediction>>> {
        if problem.settings.yields != Yield::One {
            return Err(
                Error::new("this run holds many fits").remedy("predict from a run without `by`")
            );
        }
        let dated = self
            .date_columns
            .iter()
            .filter_map(|name| table.find(name).ok().flatten());
        for column in dated.filter(|&column| !table.holds_dates(column)) {
            if let Some(row) = table
                .rows()
                .find(|row| matches!(row.cell(column), Cell::Number(_)))
            {
                return Err(row
                    .cell_error(column, "is a number, where the fit had dates")
                    .remedy("write an ISO date, such as 2024-03-15"));
            }
        }
        let fit = StoredFit {
            x,
            schema: &self.schema,
            covariance: self.covariance.as_deref(),
            covariance_root: self.covariance_root.as_deref(),
            freedom: self
                .inference
                .as_ref()
                .and_then(|inference| inference.degrees_of_freedom),
            horizon: time.map(|time| self.horizon(time)).transpose()?,
        };
        let mut table = table.clone();
        problem.derived.within(&table).apply(&mut table)?;
        problem.model.predict(&fit, &table)
    }

    fn horizon(&self, time: f64) -> Result<Horizon<'_>> {
        let Analyses {
            baseline_hazard,
            times,
            ..
        } = &self.analyses;
        if let Some(point) = baseline_hazard.iter().find(|point| point.time == time) {
            return Ok(point.horizon());
        } else if times.is_empty() || self.analyses.events.is_none() {
            return Err(Error::new(
                "this result has no baseline hazard, so it gives no absolute risk",
            )
            .remedy(
                "fit a Cox model with a common `baseline_hazard`, and list the time under `times`",
            ));
        }
        let known = Vec::from_iter(baseline_hazard.iter().map(|point| point.time.to_string()));
        let error = Error::new(format!(
            "this result has no baseline hazard at the time {time}"
        ));
        let error = match times.contains(&time) {
            true => error.detail(
                "That time is after the end of follow-up, or the sites' policies withhold it",
            ),
            false => error.remedy("add it to `times`, and run the fit again"),
        };
        Err(match known.is_empty() {
            true => error,
            false => error.detail(format!("The result has these times: {}", known.join(", "))),
        })
    }
}
