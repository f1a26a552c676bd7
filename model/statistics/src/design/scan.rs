//! One site's look at its table: which rows are usable, and what is wrong.

use super::content::{Content, sort_cells};
use super::facts::Facts;
use super::frame::stand_in;
use super::{Errors, Frame, Reader, Specification, Terms};
use dnewton_interface::columns;
use dnewton_interface::disclosure::refusal;
use dnewton_interface::patients::Patients;
use dnewton_interface::site::Site;
use dnewton_interface::{Error, Result, Survey, shares};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::{list, quote};
use dnewton_table::{Row, Table};
use std::collections::{BTreeSet, HashMap};

pub(crate) struct Scan<'a> {
    pub specification: &'a Specification,
    pub site: &'a Site,
    pub table: &'a Table,
    pub terms: Terms,
    pub frame: Frame,
    pub facts: Facts,
    pub notices: Vec<String>,
    /// The faults found so far, to be reported together.
    pub faults: Vec<Error>,
    pub patients: Patients,
    kept: Vec<bool>,
    pub(super) contents: HashMap<usize, Content<'a>>,
}

impl<'a> Scan<'a> {
    pub fn new(specification: &'a Specification, site: &'a Site, table: &'a Table) -> Result<Self> {
        let rest = other_columns(specification, site, table)?;
        let terms = specification.terms(&rest)?;
        let frame = Frame::new(specification, &terms, table, site.settings.node_column())?;
        check_names(specification, &terms, &frame, table)?;
        let counts_from_zero = table.is_sparse().then(|| {
            table
                .data_columns()
                .any(|column| table.name(column) == "c0")
        });
        let omits_rare_levels = site.pooled_thresholds().is_some();
        let facts = Facts {
            rest,
            node_column: specification.decisive_node_column(&terms),
            counts_from_zero,
            omits_rare_levels,
            ..Facts::default()
        };
        let (mut kept, contents) = sort_cells(table, &frame.columns);
        let may_lack = |is_whole: bool| !is_whole || frame.has_bands;
        for (row, kept) in table
            .rows()
            .zip(&mut kept)
            .filter(|(_, is_whole)| may_lack(**is_whole))
        {
            *kept = !frame.lacks_a_value(row);
        }
        let mut scan = Self {
            site,
            table,
            terms,
            frame,
            facts,
            notices: Vec::new(),
            faults: Vec::new(),
            specification,
            patients: Patients::of(&site.options, table)?,
            kept,
            contents,
        };
        for (row, kept) in table
            .rows()
            .zip(&mut scan.kept)
            .filter(|_| scan.frame.weight.is_some())
        {
            match columns::weight(row, scan.frame.weight) {
                Ok(weight) => *kept &= weight.is_some(),
                Err(fault) => {
                    scan.faults.push(fault);
                    break;
                }
            }
        }
        if site.pooled_thresholds().is_some() {
            scan.defer_infinite_terms();
        }
        for mut reader in scan.frame.variables.clone() {
            match scan.factor(&mut reader) {
                Ok(factor) => scan.facts.factors.extend(factor),
                Err(fault) => scan.faults.push(fault),
            }
        }
        scan.check_rows(|frame, row| frame.offset(row).map(drop));
        scan.check_rows(|frame, row| {
            frame
                .strata
                .iter_mut()
                .try_for_each(|stratum| stratum.identity(row).map(drop))
        });
        Ok(scan)
    }

    /// A refusal at the survey would come earlier than any other, and so tell of one patient. So the
    /// survey leaves such rows out, and the screening refuses the study.
    fn defer_infinite_terms(&mut self) {
        let computed = self
            .frame
            .readers()
            .filter(|reader| reader.variable.expression.is_some());
        let (mut computed, site) = (Vec::from_iter(computed.cloned()), self.site);
        self.drop_rows(|_, row| {
            let fault = computed
                .iter_mut()
                .find_map(|reader| reader.not_finite(row));
            Ok(fault
                .map(|fault| site.deferred_fault.get_or_init(|| fault))
                .is_some())
        });
    }

    /// For a model whose errors take a weight for a count of rows.
    pub fn remark_on_fractional_weights(&mut self) {
        let specification = self.specification;
        let is_fraction = |row| {
            self.frame
                .weight(row)
                .is_ok_and(|weight| weight.is_some_and(|weight| weight.fract() != 0.0))
        };
        // Neither a penalty nor a random effect goes with robust errors.
        let could_be_robust = specification.errors == Errors::Model
            && specification.named.random.is_none()
            && self.site.settings.common.penalties.shrinkage().is_none();
        if could_be_robust && self.frame.weight.is_some() && self.rows().any(is_fraction) {
            self.notices.push(
                "the weights are not whole numbers, and the standard errors take them for \
                 counts: for sampling weights, set `errors = \"robust\"`"
                    .to_owned(),
            );
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> {
        self.table
            .rows()
            .zip(&self.kept)
            .filter(|(_, kept)| **kept)
            .map(|(row, _)| row)
    }

    /// Those in which the variable has a value.
    pub(super) fn rows_with(&self, reader: &Reader) -> impl Iterator<Item = Row<'a>> + use<'a, '_> {
        let optional = self.frame.may_keep_gaps().then(|| reader.clone());
        self.rows().filter(move |&row| {
            optional
                .as_ref()
                .is_none_or(|reader| !reader.is_missing(row))
        })
    }

    /// Whether each row of the table is usable.
    pub fn usable(&self) -> &[bool] {
        &self.kept
    }

    /// A table counts rows, so a policy that counts patients can vouch for it only with one row for each.
    pub fn require_one_row_per_patient(&mut self) {
        let mut seen = BTreeSet::new();
        if self.patients.are_named() && !self.rows().all(|row| seen.insert(self.patients.name(row)))
        {
            let why = "a table would count one patient several times. Choose one row for each with `subset`";
            self.faults.push(refusal("patient", why));
        }
    }

    /// Notes the first usable row that fails `check`.
    pub fn check_rows(&mut self, mut check: impl FnMut(&mut Frame, Row) -> Result<()>) {
        self.drop_rows(|frame, row| check(frame, row).map(|()| false));
    }

    /// The same, and drops the rows for which it gives true.
    pub fn drop_rows(&mut self, mut is_dropped: impl FnMut(&mut Frame, Row) -> Result<bool>) {
        for (row, kept) in self
            .table
            .rows()
            .zip(&mut self.kept)
            .filter(|(_, kept)| **kept)
        {
            match is_dropped(&mut self.frame, row) {
                Ok(is_dropped) => *kept = !is_dropped,
                Err(fault) => return self.faults.push(fault),
            }
        }
    }

    pub fn finish(mut self) -> Result<Survey> {
        Error::all(self.faults)?;
        let formulas = self
            .frame
            .readers()
            .filter_map(|reader| reader.variable.expression.as_ref());
        self.notices
            .extend(formulas.flat_map(|formula| formula.near_misses(self.table)));
        let used = self.kept.iter().filter(|&&kept| kept).count();
        Ok(Survey {
            notices: self.notices,
            dates: columns::dates(self.table, self.frame.columns.iter().copied()),
            ..Survey::new(
                columns::count_rows(self.table, used, &self.frame.columns),
                &self.facts,
            )
        })
    }
}

/// The columns that `.` stands for at this site.
fn other_columns(specification: &Specification, site: &Site, table: &Table) -> Result<Vec<String>> {
    if !specification.named.takes_the_rest {
        return Ok(Vec::new());
    }
    let label =
        (table.is_sparse() && specification.named.response.is_empty()).then_some(Table::LABEL);
    let names = specification
        .set_aside()
        .chain(site.settings.by().iter().map(String::as_str))
        .chain(label)
        .chain(site.options.patient.as_deref());
    let mut taken = names
        .filter_map(|name| table.find(name).transpose())
        .collect::<Result<Vec<_>>>()?;
    taken.extend(shares::node_column(&site.settings, table)?);
    let rest: Vec<usize> = table
        .data_columns()
        .filter(|column| table.is_read(*column) && !taken.contains(column))
        .collect();
    if rest.len() > MAX_DIMENSION {
        let problem = format!(
            "{} gives {} features, and the limit is {MAX_DIMENSION} parameters",
            table.source(),
            rest.len()
        );
        return Err(Error::new(problem).remedy(format!("choose some with {}", specification.key)));
    }
    Ok(rest
        .into_iter()
        .map(|column| table.name(column).to_owned())
        .collect())
}

fn check_names(
    specification: &Specification,
    terms: &Terms,
    frame: &Frame,
    table: &Table,
) -> Result<()> {
    let (key, used) = (specification.key, terms.used());
    let removed = terms
        .variables
        .iter()
        .enumerate()
        .filter(|(place, _)| used.binary_search(place).is_err());
    Reader::bind_all(removed.map(|(_, variable)| variable), table)?;
    let response: Vec<usize> = frame.response.iter().filter_map(Reader::column).collect();
    if let Some(reader) = frame.variables.iter().find(|reader| {
        reader
            .column()
            .is_some_and(|column| response.contains(&column))
    }) {
        return Err(
            Error::new(format!("{} is the response", quote(&reader.variable.name)))
                .remedy(format!("take it out of {key}")),
        );
    }
    let mut idle =
        columns::require_all(table, specification.categorical.iter().map(String::as_str))?;
    idle.retain(|column| !frame.columns.contains(column));
    idle.retain(|&column| stand_in(table, table.name(column)).is_none());
    match idle.is_empty() {
        true => Ok(()),
        false => Err(Error::new(format!(
            "{} is under `categorical` but is no feature",
            list(idle.iter().map(|&column| table.name(column)))
        ))
        .remedy(format!("add it to {key}"))),
    }
}
