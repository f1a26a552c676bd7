//! The sections that say what was found.

use super::figures::{balance, curves, forest, grid, map, series, spline, validation};
use super::history::History;
use super::markup::sentence;
use super::section::Section;
use super::sheet::Sheet;
use crate::display::summary::ResultView;
use crate::display::{analyses, counted, figure, headed, row};
use dnewton_coordinator::result::RunResult;
use dnewton_model::analyses::Tabulation;
use dnewton_table::Row;

/// The rows of a CSV file that the page lists.
const LISTED_ROWS: usize = 30;
const DIGITS: usize = 5;

pub(super) fn section(history: &History) -> Section {
    let mut section = Section::new("Result");
    section.figures(map::of_positions(history));
    section.figures(map::of_indexed(history));
    section.figures(series::figures(history));
    section.figures(grid::voltages(history));
    if let Some(result) = &history.result {
        section.figures(grid::residuals(&result.summary));
        estimates(&mut section, history, result);
        study(&mut section, history, result);
    }
    if let Some(sheet) = &history.estimates {
        many_estimates(&mut section, history, sheet);
    }
    if let Some(result) = &history.result {
        anchors(&mut section, result);
    }
    section
}

pub(super) fn notes(history: &History) -> Section {
    let mut section = Section::new("Notes");
    let notices = history.result.iter().flat_map(|result| &result.notices);
    section.list(&Vec::from_iter(notices.map(|notice| sentence(notice))));
    section
}

fn estimates(section: &mut Section, history: &History, result: &RunResult) {
    // A test of whether a voltage is 0 would mean nothing, so a grid has a row for each bus instead.
    if let Some(sheet) = history.parameters.as_ref().filter(|_| history.is_grid()) {
        section.paragraph(
            "Each bus has its voltage `v` in per unit, its `angle` in degrees, and its injection \
             `p` in MW and `q` in MVAr.",
        );
        return list_first_rows(section, sheet, 1);
    }
    let answer = ResultView::from(result);
    let splines = spline::curves(history, result);
    section.figures(forest::of_terms(answer, &splines));
    section.figures(forest::of_subgroups(answer));
    section.figures(splines.iter().map(|curve| spline::figure(curve, answer)));
    section.table(&answer.estimates());
    section.table(&answer.ratios());
    section.table(&answer.alternatives());
    for line in answer.fit().iter().filter(|line| !line.is_empty()) {
        section.paragraph(&sentence(line));
    }
}

fn study(section: &mut Section, history: &History, result: &RunResult) {
    let found = &result.summary.analyses;
    section.figures(curves::figures(found, history.setting("model")));
    section.figures(balance::figure(&found.balance));
    section.figures(found.validation.iter().flat_map(validation::figures));
    for table in analyses::tables(&result.summary) {
        section.table(&table);
    }
    if let Some(Tabulation::Curves(_) | Tabulation::Incidence(_)) = found.table {
        section.paragraph("table.csv has the curves at all of their times.");
    }
}

/// A series is too long to list, so only its rows with a message are.
fn many_estimates(section: &mut Section, history: &History, sheet: &Sheet) {
    let labels = history.by().len();
    if !history.is_series() {
        return list_first_rows(section, sheet, labels);
    }
    let message = sheet.texts("message");
    let noted = Vec::from_iter(sheet.table.rows().filter(|&row| !message(row).is_empty()));
    let labels = sheet.column("status").unwrap_or(0);
    let columns = Vec::from_iter((0..labels).chain(sheet.column("message")));
    list_rows(section, sheet, &noted, &columns, labels);
    let listed = match noted.len() {
        0 => String::new(),
        1..=LISTED_ROWS => "These are the rows that have a message. ".to_owned(),
        count => {
            format!("These are the first {LISTED_ROWS} of the {count} rows that have a message. ")
        }
    };
    section.paragraph(&(listed + &whole_file(sheet)));
}

fn whole_file(sheet: &Sheet) -> String {
    let rows = counted(sheet.table.len(), ["row", "rows"]);
    format!("{} has all {rows}.", sheet.file)
}

fn list_first_rows(section: &mut Section, sheet: &Sheet, labels: usize) {
    let rows = Vec::from_iter(sheet.table.rows().take(LISTED_ROWS));
    let is_used =
        |&column: &usize| column < labels || rows.iter().any(|row| !row.text(column).is_empty());
    let columns = Vec::from_iter((0..sheet.table.width()).filter(is_used));
    list_rows(section, sheet, &rows, &columns, labels);
    let listed = match rows.len() < sheet.table.len() {
        true => format!("These are the first {LISTED_ROWS} rows. "),
        false => String::new(),
    };
    section.paragraph(&(listed + &whole_file(sheet)));
}

/// The first `labels` columns name a row, and so are not rounded.
fn list_rows(section: &mut Section, sheet: &Sheet, rows: &[Row], columns: &[usize], labels: usize) {
    let cell = |row: Row, column: usize| match row.number(column) {
        Ok(Some(value)) if column >= labels => figure(value, DIGITS),
        _ => row.text(column).into_owned(),
    };
    let line = |&row: &Row| columns.iter().map(|&column| cell(row, column)).collect();
    let header = columns
        .iter()
        .map(|&column| sheet.table.name(column).to_owned());
    let lines = rows.iter().take(LISTED_ROWS).map(line);
    section.labelled_table(&headed(header.collect(), lines), labels);
}

fn anchors(section: &mut Section, result: &RunResult) {
    let fits = &result.summary.located.anchors;
    let lines = fits.iter().map(|fit| {
        vec![
            fit.node.clone(),
            fit.readings.to_string(),
            figure(fit.mean_residual, 3),
            figure(fit.rms_residual, 3),
        ]
    });
    let header = row(["anchor", "readings", "mean residual", "root mean square"]);
    section.table(&headed(header, lines));
    if !fits.is_empty() {
        section.paragraph("A residual is the distance to the estimate less the reading.");
    }
}
