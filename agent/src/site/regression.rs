//! A table as the rows of a linear, logistic or Poisson regression.

use super::columns;
use dnewton_proto::problem::{Feature, Level, Problem, Regression as Model, Schema, Survey};
use dnewton_solver::objectives::{Family, MAX_DIMENSION, Observation, Regression, Rows};
use dnewton_table::names::{list, quote};
use dnewton_table::{Cell, Table};

/// No real exposure reaches e¹⁰⁰, so a larger offset is an exposure itself.
const LARGEST_LOG_EXPOSURE: f64 = 100.0;

/// The columns that are not features.
struct Roles {
    response: usize,
    weight: Option<usize>,
    offset: Option<usize>,
}

impl Roles {
    fn of(table: &Table, problem: &Problem, model: &Model) -> Result<Self, String> {
        let Some(response) = model.response.as_deref().or(table.is_sparse().then_some(Table::LABEL)) else {
            let known = list(table.data_columns().map(|column| table.name(column)));
            return Err(format!(
                "the scenario needs `response`, the column to predict. {} has {known}",
                table.source()
            ));
        };
        Ok(Self {
            response: table.require(response)?,
            weight: columns::optional(table, problem.weight.as_deref())?,
            offset: columns::optional(table, model.offset.as_deref())?,
        })
    }
}

/// `None` for a column of zeros that a LIBSVM file has left out.
fn feature_column(table: &Table, name: &str) -> Result<Option<usize>, String> {
    let is_index = name.strip_prefix(['c', 'C']).is_some_and(|index| index.parse::<u32>().is_ok());
    if table.is_sparse() && is_index { table.find(name) } else { table.require(name).map(Some) }
}

fn feature_names(
    table: &Table,
    problem: &Problem,
    model: &Model,
    roles: &Roles,
) -> Result<Vec<String>, String> {
    let taken = [Some(roles.response), roles.weight, roles.offset, columns::node_column(table, problem)?];
    let others = || table.data_columns().filter(|&column| !taken.contains(&Some(column)));
    let names = model
        .features
        .clone()
        .unwrap_or_else(|| others().map(|column| table.name(column).to_owned()).collect());
    if names.len() > MAX_DIMENSION {
        let (source, count) = (table.source(), names.len());
        return Err(format!(
            "{source} gives {count} features, and the limit is {MAX_DIMENSION} parameters: choose some with `features`"
        ));
    }
    Ok(names)
}

pub(super) fn survey(table: &Table, problem: &Problem, model: &Model) -> Result<Survey, String> {
    let roles = Roles::of(table, problem, model)?;
    let declared = model.categorical.iter().map(|name| table.require(name)).collect::<Result<Vec<_>, _>>()?;
    let is_logistic = model.family == Family::Logistic;
    let mut kept = Vec::with_capacity(table.rows());
    for row in 0..table.rows() {
        let response = if is_logistic { Some(0.0) } else { table.number(row, roles.response)? };
        if model.family == Family::Poisson && response.is_some_and(|count| count < 0.0) {
            let complaint =
                "is negative, and a Poisson response is a count: correct it, or use kind = \"linear\"";
            return Err(table.cell_error(row, roles.response, complaint));
        }
        let offset = roles.offset.map_or(Ok(Some(0.0)), |column| table.number(row, column))?;
        if let Some(column) = roles.offset
            && model.family == Family::Poisson
            && offset > Some(LARGEST_LOG_EXPOSURE)
        {
            let complaint = "is too large for an offset: give the logarithm of the exposure";
            return Err(table.cell_error(row, column, complaint));
        }
        kept.push(columns::weight(table, row, roles.weight)?.and(response).and(offset).is_some());
    }
    let response_words = columns::scan(table, roles.response, declared.contains(&roles.response), &mut kept)?;

    let mut scanned = Vec::new();
    for name in feature_names(table, problem, model, &roles)? {
        let column = feature_column(table, &name)?;
        if column == Some(roles.response) {
            return Err(format!("{} is the response: take it out of `features`", quote(&name)));
        }
        let is_declared = column.is_some_and(|column| declared.contains(&column));
        let if_numeric =
            column.map_or(Ok(None), |column| columns::scan(table, column, is_declared, &mut kept))?;
        let is_categorical = is_declared || if_numeric.is_some();
        scanned.push((column, is_categorical, Feature { if_numeric, ..columns::numeric(&name) }));
    }
    if let Some(&idle) = declared
        .iter()
        .find(|&&column| column != roles.response && scanned.iter().all(|entry| entry.0 != Some(column)))
    {
        return Err(format!(
            "{} is under `categorical` but is no feature: add it to `features`",
            quote(table.name(idle))
        ));
    }
    let mut features = Vec::new();
    for (column, is_categorical, mut feature) in scanned {
        if let Some(column) = column.filter(|_| is_categorical) {
            feature.levels = Some(columns::levels(table, column, &kept)?.into_keys().collect());
        }
        features.push(feature);
    }
    let response = is_logistic.then(|| classes(table, roles.response, &kept)).transpose()?;
    let name = table.name(roles.response).to_owned();
    let rows_used = kept.iter().filter(|&&kept| kept).count();
    Ok(Survey {
        rows_used,
        rows_dropped: table.rows() - rows_used,
        features,
        response: response.map(|levels| Feature { name, levels: Some(levels), if_numeric: response_words }),
        is_sparse: table.is_sparse(),
        ..Survey::default()
    })
}

fn classes(table: &Table, column: usize, kept: &[bool]) -> Result<Vec<Level>, String> {
    let remedy = "A logistic response has two values, such as 0 and 1: recode it, or choose another `kind`. \
                  For proportions, give each group a row of 0 and a row of 1, with their counts as `weight`";
    let too_many =
        |_| format!("{}: column {} has many values. {remedy}", table.source(), quote(table.name(column)));
    let levels = columns::levels(table, column, kept).map_err(too_many)?;
    match levels.values().min() {
        Some(&(_, rarest)) if levels.len() > 2 => {
            let all = list(levels.keys().map(Level::to_string));
            Err(table.cell_error(
                rarest,
                column,
                &format!("is one of {} values ({all}). {remedy}", levels.len()),
            ))
        }
        _ => Ok(levels.into_keys().collect()),
    }
}

/// Where a feature comes from, and its first parameter.
struct Term<'a> {
    column: Option<usize>,
    parameter: usize,
    levels: Option<&'a [Level]>,
    baselines: usize,
}

impl Term<'_> {
    /// The row's parameter and value. `None` if the cell is missing.
    fn entry(&self, table: &Table, row: usize) -> Option<(usize, f64)> {
        match (self.column.map_or(Cell::Number(0.0), |column| table.cell(row, column)), self.levels) {
            (Cell::Number(value), None) => Some((self.parameter, value)),
            (_, None) => None,
            // A level that no site lists stands only in dropped rows.
            (cell, Some(levels)) => {
                let place = levels.binary_search(&columns::level(cell)?).ok()?.checked_sub(self.baselines);
                Some(place.map_or((self.parameter, 0.0), |place| (self.parameter + place, 1.0)))
            }
        }
    }
}

pub(super) fn build(
    table: &Table,
    problem: &Problem,
    model: &Model,
    schema: &Schema,
    threads: usize,
) -> Result<Regression, String> {
    let roles = Roles::of(table, problem, model)?;
    let mut width = usize::from(model.intercept);
    let (mut terms, mut sparse_parameters) = (Vec::new(), vec![None; table.width()]);
    for (feature, baselines) in schema.features_with_baselines(model.intercept) {
        let column = if table.rows() == 0 { None } else { feature_column(table, &feature.name)? };
        match (column, feature.levels.as_deref()) {
            (Some(column), None) if table.is_sparse() && sparse_parameters[column].is_none() => {
                sparse_parameters[column] = Some(width)
            }
            (_, levels) => terms.push(Term { column, parameter: width, levels, baselines }),
        }
        width += feature.levels.as_ref().map_or(1, |levels| levels.len().saturating_sub(baselines));
    }
    let (mut rows, mut observations, mut entries) = (Rows::new(width), Vec::new(), Vec::new());
    for row in 0..table.rows() {
        entries.clear();
        entries.extend(model.intercept.then_some((0, 1.0)));
        let is_whole =
            terms.iter().all(|term| term.entry(table, row).map(|entry| entries.push(entry)).is_some());
        let response = match &schema.positive {
            Some(positive) => {
                columns::level(table.cell(row, roles.response)).map(|level| f64::from(level == *positive))
            }
            None => table.number(row, roles.response)?,
        };
        let offset = roles.offset.map_or(Ok(Some(0.0)), |column| table.number(row, column))?;
        if let (true, Some(response), Some(weight), Some(offset)) =
            (is_whole, response, columns::weight(table, row, roles.weight)?, offset)
        {
            if let Some(sparse) = table.sparse_row(row) {
                entries.extend(
                    sparse
                        .iter()
                        .filter_map(|&(column, value)| Some((sparse_parameters[column as usize]?, value))),
                );
                entries.sort_unstable_by_key(|entry| entry.0);
            }
            rows.push(entries.iter().copied());
            observations.push(Observation { response, weight, offset });
        }
    }
    Ok(Regression::new(model.family, rows, observations, threads))
}
