//! A policy's check of the design matrix: no column and no mix of columns may pick out a few rows.

use super::coding::{Coder, Coding};
use super::leverage::{Culprit, OWN_FIT, OWN_PARAMETER, WeightedRows};
use super::terms::Response;
use super::{Frame, Role, Rows, Scan, Schema, Specification, Terms};
use dnewton_interface::disclosure::refusal;
use dnewton_interface::recipe::Run;
use dnewton_interface::site::Site;
use dnewton_interface::survey::decode;
use dnewton_interface::{Result, Thresholds, Unit};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row, Table};
use std::collections::BTreeMap;

/// For sums that are this site's own.
pub(crate) fn vet(
    specification: &Specification,
    site: &Site,
    table: &Table,
    thresholds: &Thresholds,
) -> Result<()> {
    let mut scan = Scan::new(specification, site, table)?;
    let kept: Vec<_> = scan.rows().collect();
    let schema = scan.facts.schema();
    if thresholds.unit == Unit::Rows {
        thresholds.check_parameters(
            Coding::new(specification, &scan.terms, &schema)?.width,
            kept.len(),
        )?;
    } else if scan.terms.form == Response::Counts {
        // A grouped row is many people, whom the census has counted.
        return Ok(());
    }
    if thresholds.min_cell <= 1 || kept.is_empty() {
        return Ok(());
    }
    let coding = Coding::of_every_level(&scan.terms, &schema);
    if coding.width > 4 * MAX_DIMENSION {
        return Err(refusal("min_cell", "the model has too many cells to check"));
    }
    let frame = &mut scan.frame;
    check_strata(frame, &kept, thresholds.min_cell)?;
    let mut labels = labels_of(&coding, &scan.terms);
    labels.extend(
        frame
            .offsets
            .iter()
            .chain(&frame.response)
            .map(|reader| reader.variable.name.clone()),
    );
    let first = kept[0];
    let mut design = weighted_rows(&mut scan, &coding, labels.len(), |frame, row, values| {
        let readers = frame.offsets.iter_mut().chain(&mut frame.response);
        for (reader, value) in readers.zip(values) {
            *value = reader.number(row).or_else(|_| {
                let level = reader.level(first)?;
                reader.indicator(row, &level)
            })?;
        }
        Ok(())
    })?;
    if let Some(column) = small_cell(&design.rows, thresholds.min_cell) {
        return Err(refusal(
            "min_cell",
            format!("{} sets too few rows apart", quote(&labels[column])),
        ));
    }
    let limit = match thresholds.unit {
        Unit::Rows => OWN_PARAMETER,
        Unit::People => weigh_exposures(&mut scan, &mut design).map(|()| OWN_FIT)?,
    };
    let totals = design.totals();
    let culprit = match design.culprit(&totals, &design.gram(&totals), limit) {
        None => return Ok(()),
        Some(Culprit::Weights) => specification.weight.as_deref().unwrap_or("intercept"),
        Some(Culprit::Column(column)) => &labels[column],
    };
    let why = format!("{} singles out one row", quote(culprit));
    Err(refusal("min_cell", why))
}

/// For sums over all sites. The census has passed, so every row has its levels in the schema.
pub(super) async fn singles_out(
    specification: &Specification,
    run: &Run<'_>,
    table: &Table,
) -> Result<Option<String>> {
    let is_table = matches!(specification.role, Role::Description | Role::Curves);
    if is_table || specification.named.form == Response::Counts {
        return Ok(None);
    }
    let (design, labels) = agreed_rows(specification, run, table)?;
    let totals = run.steps.sum(design.totals()).await;
    let gram = run.steps.sum(design.gram(&totals)).await;
    Ok(design
        .culprit(&totals, &gram, OWN_FIT)
        .map(|culprit| match culprit {
            Culprit::Column(column) if column < labels.len() => quote(&labels[column]),
            Culprit::Column(_) => "the response".to_owned(),
            Culprit::Weights => "a weight or an offset".to_owned(),
        }))
}

fn agreed_rows(
    specification: &Specification,
    run: &Run,
    table: &Table,
) -> Result<(WeightedRows, Vec<String>)> {
    let schema: Schema = decode(&run.agreed.schema)?;
    let terms = specification.terms_of(&schema)?;
    let mut scan = Scan::new(specification, run.site, table)?;
    let node_column = run.site.settings.node_column();
    scan.frame = Frame::new(specification, &terms, table, node_column)?;
    let coding = Coding::of_every_level(&terms, &schema);
    // The census has counted the classes, and a hazard's sums hold only the order of the times.
    let has_classes = schema.event.is_some() || specification.has_categories();
    let responses = usize::from(terms.form == Response::Plain && !has_classes);
    let mut design = weighted_rows(
        &mut scan,
        &coding,
        coding.width + responses,
        |frame, row, values| {
            let mut responses = frame.response.iter_mut().zip(values);
            responses
                .try_for_each(|(reader, value)| reader.number(row).map(|number| *value = number))
        },
    )?;
    weigh_exposures(&mut scan, &mut design)?;
    Ok((design, labels_of(&coding, &terms)))
}

/// The term of each column.
fn labels_of(coding: &Coding, terms: &Terms) -> Vec<String> {
    let label = |column| Some(terms.label(&terms.terms[coding.term_of(column)?]));
    (0..coding.width).filter_map(label).collect()
}

/// `rest` fills in the columns after the predictors.
fn weighted_rows(
    scan: &mut Scan,
    coding: &Coding,
    width: usize,
    rest: impl Fn(&mut Frame, Row, &mut [f64]) -> Result<()>,
) -> Result<WeightedRows> {
    let kept: Vec<Row> = scan.rows().collect();
    let (mut rows, mut weights) = (Rows::new(width, kept.len()), Vec::new());
    let frame = &mut scan.frame;
    let mut coder = Coder::new(coding, frame, scan.table);
    for &row in &kept {
        let values = rows.push_zeros();
        coder.fill(frame, row, values)?;
        rest(frame, row, &mut values[coding.width..])?;
        weights.push(frame.weight(row)?.unwrap_or(0.0));
    }
    rows.close();
    Ok(WeightedRows {
        rows,
        predictors: coding.width,
        weights,
        patients: kept.iter().map(|&row| scan.patients.name(row)).collect(),
    })
}

/// Under a logarithmic link, a row counts by its exposure.
fn weigh_exposures(scan: &mut Scan, design: &mut WeightedRows) -> Result<()> {
    if scan.site.settings.traits.ratio.is_none() {
        return Ok(());
    }
    let kept: Vec<Row> = scan.rows().collect();
    for (row, weight) in kept.into_iter().zip(&mut design.weights) {
        *weight *= scan.frame.offset(row)?.exp();
    }
    Ok(())
}

/// A row counts only against others of its stratum, so small strata leave the sums to a few rows.
fn check_strata(frame: &mut Frame, rows: &[Row], least: usize) -> Result<()> {
    let mut sizes = BTreeMap::<Vec<Level>, usize>::new();
    for &row in rows {
        *sizes.entry(frame.stratum(row)?).or_default() += 1;
    }
    let strata = &frame.strata;
    if strata.is_empty() || sizes.values().all(|&size| size >= least) {
        return Ok(());
    }
    let names = list(strata.iter().map(|stratum| &stratum.variable.name));
    Err(refusal(
        "min_cell",
        format!("a stratum of {names} has too few rows"),
    ))
}

/// The first column in which some rows, but fewer than `least`, differ from all the others.
fn small_cell(rows: &Rows, least: usize) -> Option<usize> {
    let mut tallies: Vec<Vec<(f64, usize)>> = vec![Vec::new(); rows.width()];
    let mut values = vec![0.0; rows.width()];
    for row in 0..rows.len() {
        rows.row(row).copy_to(&mut values);
        // A column with more values than that has enough rows apart from any one of them.
        for (tally, &value) in tallies
            .iter_mut()
            .zip(&values)
            .filter(|(tally, _)| tally.len() <= least)
        {
            match tally.iter_mut().find(|known| known.0 == value) {
                Some(known) => known.1 += 1,
                None => tally.push((value, 1)),
            }
        }
    }
    tallies.iter().position(|tally| {
        tally
            .iter()
            .any(|known| (1..least).contains(&(rows.len() - known.1)))
    })
}
