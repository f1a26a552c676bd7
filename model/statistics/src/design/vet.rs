//! A policy's check of the design matrix: no column and no mix of columns may pick out a few rows.

use super::coding::{Coder, Coding};
use super::terms::Response;
use super::{Gram, Reader, Rows, Scan, Schema, Specification};
use dnewton_interface::disclosure::refusal;
use dnewton_interface::site::Site;
use dnewton_interface::{Result, Thresholds, Unit};
use dnewton_solver::algebra::{Cholesky, Symmetric, add_scaled};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row, Table};
use std::collections::BTreeMap;

/// The columns of all levels are collinear. This share of the diagonal lets them be factored, and
/// changes no leverage in its first digits.
const RIDGE: f64 = 1e-11;
/// A row with more leverage than this has a parameter to itself, which tells its response.
const LEVERAGE: f64 = 0.999;

pub(crate) fn vet(
    specification: &Specification,
    site: &Site,
    table: &Table,
    thresholds: &Thresholds,
) -> Result<()> {
    let mut scan = Scan::new(specification, site, table)?;
    let kept: Vec<_> = scan.rows().collect();
    let schema = Schema {
        rest: scan.facts.rest.clone(),
        factors: scan.facts.factors.clone(),
        ..Schema::default()
    };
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
    // Every level gets a column, since a baseline's sums follow from the others'.
    let coding = Coding::with(&scan.terms, &schema, false, |_, _| false);
    if coding.width > 4 * MAX_DIMENSION {
        return Err(refusal("min_cell", "the model has too many cells to check"));
    }
    let frame = &mut scan.frame;
    check_strata(&mut frame.strata, &kept, thresholds.min_cell)?;
    let mut labels: Vec<String> = (0..coding.width)
        .filter_map(|column| Some(scan.terms.label(&scan.terms.terms[coding.term_of(column)?])))
        .collect();
    labels.extend(
        frame
            .offsets
            .iter()
            .chain(&frame.response)
            .map(|reader| reader.variable.name.clone()),
    );
    let (mut rows, mut weights) = (Rows::new(labels.len(), kept.len()), Vec::new());
    let mut coder = Coder::new(&coding, frame, table);
    for &row in &kept {
        let values = rows.push_zeros();
        coder.fill(frame, row, values)?;
        for (reader, value) in frame
            .offsets
            .iter_mut()
            .chain(&mut frame.response)
            .zip(&mut values[coding.width..])
        {
            *value = reader.number(row).or_else(|_| {
                reader
                    .level(kept[0])
                    .and_then(|first| reader.indicator(row, &first))
            })?;
        }
        weights.push(frame.weight(row)?.unwrap_or(0.0));
    }
    rows.close();
    if let Some(column) = small_cell(&rows, thresholds.min_cell) {
        return Err(refusal(
            "min_cell",
            format!("{} sets too few rows apart", quote(&labels[column])),
        ));
    }
    match singled_out(&rows, &weights) {
        Some(column) => {
            let culprit = column.map_or(
                specification.weight.as_deref().unwrap_or("intercept"),
                |column| &labels[column],
            );
            Err(refusal(
                "min_cell",
                format!("{} singles out one row", quote(culprit)),
            ))
        }
        None => Ok(()),
    }
}

/// A row counts only against others of its stratum, so small strata leave the sums to a few rows.
fn check_strata(strata: &mut [Reader], rows: &[Row], least: usize) -> Result<()> {
    let mut sizes = BTreeMap::<Vec<Level>, usize>::new();
    for &row in rows {
        let levels = strata
            .iter_mut()
            .map(|stratum| stratum.level(row))
            .collect::<Result<_>>()?;
        *sizes.entry(levels).or_default() += 1;
    }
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

/// The column with which some row's leverage passes the limit. The inner `None` blames the weights.
fn singled_out(rows: &Rows, weights: &[f64]) -> Option<Option<usize>> {
    let (width, total) = (rows.width(), weights.iter().sum::<f64>());
    if weights.iter().any(|weight| weight / total > LEVERAGE) {
        return Some(None);
    }
    // From the first row, so that a constant column stays exactly zero.
    let (mut first, mut mean, mut values) = (vec![0.0; width], vec![0.0; width], vec![0.0; width]);
    rows.row(0).copy_to(&mut first);
    let centred = |row: usize, mean: &[f64], values: &mut [f64]| {
        rows.row(row).copy_to(values);
        add_scaled(values, -1.0, &first);
        add_scaled(values, -1.0, mean);
    };
    for (row, weight) in weights.iter().enumerate() {
        centred(row, &[], &mut values);
        add_scaled(&mut mean, weight / total, &values);
    }
    let (mut gram, mut matrix) = (Gram::new(width), Symmetric::zeros(width));
    for (row, weight) in weights.iter().enumerate() {
        centred(row, &mean, &mut values);
        gram.push(weight.sqrt(), &values);
    }
    gram.drain_into(&mut matrix);
    matrix
        .units()
        .iter()
        .enumerate()
        .for_each(|(k, unit)| matrix[(k, k)] += RIDGE * unit * unit);
    let Some(factor) = Cholesky::of(&matrix) else {
        return Some(None);
    };
    let passing = |(row, weight): (usize, &f64)| {
        centred(row, &mean, &mut values);
        factor.forward(&mut values);
        let mut leverage = weight / total;
        values.iter().position(|value| {
            leverage += weight * value * value;
            leverage > LEVERAGE
        })
    };
    weights
        .iter()
        .enumerate()
        .filter_map(passing)
        .min()
        .map(Some)
}
