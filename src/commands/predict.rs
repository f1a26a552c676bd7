//! `dnewton predict`: a finished fit, applied to new rows.

use super::Exit;
use crate::display::report::history::read_json;
use crate::{display, files, process};
use dnewton_coordinator::folder::RESULT;
use dnewton_model::{Prediction, Problem, Summary};
use dnewton_solver::Status;
use dnewton_table::{DateOrder, Decimal, Error, Hints, Table};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  dnewton predict out --data new.csv > predictions.csv
  dnewton predict out --data new.csv --time 360 > risks.csv

The prediction is a mean, a probability or a rate. For a Cox fit it is a hazard ratio, and for an ordinal
fit an odds ratio. A ratio compares the row with one whose numbers are all 0 and whose categories are all
at their reference levels. A row with a missing value gets no prediction.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The --out folder of a run that converged, either the coordinator's or an agent's
    #[arg(value_name = "RUN_FOLDER")]
    folder: PathBuf,
    /// A table with the model's predictors. It does not need the response
    #[arg(long, value_name = "FILE")]
    data: PathBuf,
    /// Predict the absolute risk of an event by this time, which must be among the `times` of a Cox fit
    #[arg(long, value_name = "TIME")]
    time: Option<f64>,
    /// The table's decimal mark, if it is not detected correctly
    #[arg(long, value_name = "MARK", value_parser = [".", ","])]
    decimal: Option<String>,
    /// How to read a date such as 01/02/2024, if the column's other dates do not decide it [default: as
    /// in the fit]
    #[arg(long, value_name = "ORDER", value_parser = ["dmy", "mdy"])]
    date_order: Option<String>,
    /// Write the predictions to this CSV file instead of stdout
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(serde::Deserialize)]
struct Fit {
    status: Status,
    x: Vec<f64>,
    #[serde(flatten)]
    summary: Summary,
}

pub fn run(options: &Options) -> Exit {
    let path = options.folder.join(RESULT);
    options
        .out
        .iter()
        .try_for_each(|out| files::refuse_input(out, &[&options.data, &path]))?;
    let refusal = |problem: &str, remedy: &str| {
        Error::new(format!("{} {problem}", path.display())).remedy(remedy)
    };
    let fit: Fit = read_json(&path, dnewton_coordinator::result::FORMAT)?.ok_or_else(|| {
        refusal(
            "does not exist",
            "give the `--out` folder of a finished run",
        )
    })?;
    if fit.status != Status::Converged {
        return Err(refusal(
            &format!("is of a run that ended `{}`", fit.status),
            "only a converged fit can predict",
        )
        .into());
    } else if fit.summary.problem.is_null() {
        return Err(refusal(
            "does not record its model",
            "run the fit again with this release",
        )
        .into());
    }
    let problem = Problem::from_json(&fit.summary.problem)?;
    // How the fitted file was laid out says nothing of this one.
    let mut hints = Hints {
        header: None,
        sheet: None,
        ..problem.hints(None, process::cores())?
    };
    if let Some(order) = &options.date_order {
        hints.date_order = Some(if order == "dmy" {
            DateOrder::DayFirst
        } else {
            DateOrder::MonthFirst
        });
    }
    let read_with = |decimal: Option<Decimal>| {
        let table = Table::read(
            &options.data,
            &Hints {
                decimal,
                ..hints.clone()
            },
        )?;
        fit.summary
            .predict_by(options.time, &problem, &fit.x, &table)
            .map(|predictions| (table, predictions))
    };
    let given = options.decimal.as_deref().map(|mark| {
        if mark == "," {
            Decimal::Comma
        } else {
            Decimal::Point
        }
    });
    let (table, predictions) = read_with(given.or(hints.decimal))?;
    let values = |predictions: &[Option<Prediction>]| -> Vec<Option<u64>> {
        predictions
            .iter()
            .map(|prediction| prediction.map(|known| known.value.to_bits()))
            .collect()
    };
    if given.is_none()
        && hints.decimal.is_some()
        && read_with(None).is_ok_and(|(_, guessed)| values(&guessed) != values(&predictions))
    {
        let problem = format!(
            "{} seems to have another decimal mark than the fit's `decimal`",
            table.source()
        );
        return Err(Error::new(problem)
            .remedy("give `--decimal .` or `--decimal ,`")
            .into());
    }
    table
        .notices
        .iter()
        .for_each(|notice| display::warn(format_args!("note: {notice}")));
    let mut lines = vec!["line,prediction,std_err,lower_95,upper_95,linear_predictor".to_owned()];
    for (row, prediction) in table.rows().zip(predictions) {
        let bound = |side: usize| Some(prediction?.interval_95?[side]);
        let cells = [
            prediction.map(|known| known.value),
            prediction.and_then(|known| known.std_err),
            bound(0),
            bound(1),
            prediction.map(|known| known.linear_predictor),
        ];
        lines.push(format!(
            "{},{}",
            row.line(),
            cells
                .map(|cell| cell.map_or(String::new(), |value| format!("{value:?}")))
                .join(",")
        ));
    }
    match &options.out {
        Some(path) => files::write(path, lines.join("\n") + "\n")?,
        None => display::say(lines.join("\n")),
    }
    Ok(0)
}
