//! `parameters.csv`: indexed parameters with a row for each index. `starts` and `anchors` read it as it is.

use dnewton_model::Summary;
use dnewton_model::parameters::{member, split};
use dnewton_table::{Level, spreadsheet_safe};
use std::collections::BTreeMap;
use std::io;

pub const FILE: &str = "parameters.csv";

pub fn encode(index: &str, names: &[String], x: &[f64], summary: &Summary) -> io::Result<Vec<u8>> {
    let std_err = |k: usize| *summary.std_err.as_ref()?.get(k)?;
    let values = summary.determined(names, x).into_iter().enumerate();
    let mut figures: Vec<[Option<f64>; 2]> = values.map(|(k, value)| [value, std_err(k)]).collect();
    let mut names = names.to_vec();
    for injection in &summary.analyses.grid.injections {
        names.extend(["p", "q"].map(|family| member(family, &injection.bus.to_string())));
        figures.extend([
            [injection.p, injection.p_std_err],
            [injection.q, injection.q_std_err],
        ]);
    }
    by_index(index, &names, &figures)
}

/// Each name has a value and its standard error. A parameter that has no index stands in every row.
fn by_index(index: &str, names: &[String], figures: &[[Option<f64>; 2]]) -> io::Result<Vec<u8>> {
    let mut families: Vec<&str> = Vec::new();
    let mut shared: BTreeMap<usize, usize> = BTreeMap::new();
    let mut rows: BTreeMap<(Level, &str), Vec<(usize, usize)>> = BTreeMap::new();
    for (k, name) in names.iter().enumerate() {
        let (family, own_index) = split(name);
        let column = families
            .iter()
            .rposition(|known| *known == family)
            .unwrap_or(families.len());
        if column == families.len() {
            families.push(family);
        }
        match own_index {
            Some(own_index) => rows
                .entry((Level::new(own_index), own_index))
                .or_default()
                .push((column, k)),
            None => drop(shared.insert(column, k)),
        }
    }
    let mut csv = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(Vec::new());
    let titles = [index]
        .iter()
        .chain(&families)
        .map(|&name| name.to_owned())
        .chain(families.iter().map(|family| format!("{family}_std_err")))
        .collect::<Vec<_>>();
    csv.write_record(
        titles
            .iter()
            .map(|title| spreadsheet_safe(title).into_owned()),
    )?;
    for ((_, own_index), own) in rows {
        let mut cells = vec![[None; 2]; families.len()];
        for (column, k) in shared.clone().into_iter().chain(own) {
            cells[column] = figures.get(k).copied().unwrap_or_default();
        }
        let numbers = |part: usize| cells.iter().map(move |cell| cell[part]).collect::<Vec<_>>();
        csv.serialize((spreadsheet_safe(own_index), numbers(0), numbers(1)))?;
    }
    csv.into_inner().map_err(|error| error.into_error())
}
