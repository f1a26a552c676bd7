//! A table as the rows that a formula is summed over.

use super::{Site, columns};
use dnewton_proto::problem::Survey;
use dnewton_solver::objectives::formula::{ColumnUse, Formula, FormulaError};
use dnewton_table::names::{quote, suggest};

pub(super) struct Read {
    pub formula: Formula,
    /// Each row holds the formula's columns, then a weight.
    pub rows: Vec<f64>,
    pub survey: Survey,
}

/// Given a `start`, it also names the first row at which the formula is undefined there.
pub(super) fn read(site: &Site, text: &str, start: Option<&[f64]>) -> Result<Read, String> {
    let problem = &site.admission.problem;
    let formula = Formula::compile(text, problem.parameters()).map_err(|error| error.show(text))?;
    if site.table.is_none() && formula.columns().is_empty() {
        return Ok(Read { formula, rows: vec![1.0], survey: Survey { rows_used: 1, ..Survey::default() } });
    }
    let table = site.table()?;
    let find = |ColumnUse { name, offset }: &ColumnUse| {
        table.find(name)?.ok_or_else(|| {
            let mut known: Vec<&str> = table.data_columns().map(|column| table.name(column)).collect();
            known.extend(problem.parameters().iter().map(String::as_str));
            let message = format!(
                "{} is neither a column of {} nor a parameter in `start`. {}",
                quote(name),
                table.source(),
                suggest(name, &known)
            );
            FormulaError { message, offset: *offset }.show(text)
        })
    };
    let used = formula.columns().iter().map(find).collect::<Result<Vec<_>, _>>()?;
    let weight_column = columns::optional(table, problem.weight.as_deref())?;
    let (mut rows, mut slots) = (Vec::new(), Vec::new());
    for row in 0..table.rows() {
        if let Some(weight) = columns::weight(table, row, weight_column)?
            && columns::append_numbers(table, row, &used, &mut rows)?
        {
            if let Some(start) = start
                && !formula.is_defined(start, &rows[rows.len() - used.len()..], &mut slots)
            {
                let complaint = "with this row, the start is outside the function's domain: the value or a derivative \
                    is not finite. Choose another `start`, or rewrite a division by or a logarithm of a cell that is 0";
                return Err(table.row_error(row, complaint));
            }
            rows.push(weight);
        }
    }
    let rows_used = rows.len() / (used.len() + 1);
    Ok(Read {
        formula,
        rows,
        survey: Survey { rows_used, rows_dropped: table.rows() - rows_used, ..Survey::default() },
    })
}
