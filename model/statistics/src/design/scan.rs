//! One site's look at its table: which rows are usable, which columns hold categories, and what is wrong.

use super::content::{Content, sort_cells};
use super::facts::{Factor, Facts};
use super::frame::stand_in;
use super::{Errors, Frame, Reader, Role, Specification, Terms};
use dnewton_interface::columns;
use dnewton_interface::disclosure::refusal;
use dnewton_interface::patients::Patients;
use dnewton_interface::site::Site;
use dnewton_interface::{Error, Result, Survey, shares};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Row, Table};
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Beyond this many different values, labels such as `5 mg` are taken for measurements.
const FEW_LABELS: usize = 12;

/// A level's count of rows, and the first of them.
pub(crate) type Levels<'a> = BTreeMap<Level, (usize, Row<'a>)>;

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
    contents: HashMap<usize, Content<'a>>,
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
    fn rows_with(&self, reader: &Reader) -> impl Iterator<Item = Row<'a>> + use<'a, '_> {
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

    /// `None` for a variable of numbers.
    fn factor(&mut self, reader: &mut Reader) -> Result<Option<Factor>> {
        let fewest = self
            .site
            .pooled_thresholds()
            .map_or(1, |own| own.min_cell.max(1));
        if self.frame.may_keep_gaps() && self.rows_with(reader).nth(fewest - 1).is_none() {
            self.facts.blank.push(reader.variable.key.clone());
            return Ok(None);
        }
        let first_word = self.first_word(reader)?;
        if first_word.is_none() && !reader.variable.is_factor {
            let mut computed = self
                .rows_with(reader)
                .take_while(|_| reader.variable.expression.is_some())
                .collect::<Vec<_>>()
                .into_iter();
            return computed
                .try_for_each(|row| reader.number(row).map(drop))
                .map(|()| None);
        }
        let name = quote(&reader.variable.name);
        let too_many = || {
            let problem = format!(
                "column {name} has over {MAX_DIMENSION} different values, the \
                 limit for categories. Leave it out of {}",
                self.specification.key
            );
            Error::new(problem).at(self.table.source())
        };
        let levels = self.levels(reader, MAX_DIMENSION)?.ok_or_else(too_many)?;
        let content = reader
            .column()
            .and_then(|column| self.contents.get(&column))
            .filter(|_| first_word.is_some());
        if let (Some(content), Some(column)) = (content, reader.column()) {
            match content
                .with_unit
                .or(content.first_word.filter(|_| content.numbers > 0))
            {
                Some(row) if levels.len() > FEW_LABELS => return Err(self.stray_word(row, column)),
                Some(_) => self.notices.push(format!(
                    "column {name} has labels that begin with numbers, and is read as categories"
                )),
                None => {}
            }
        }
        let levels = self.nameable(reader, levels)?;
        Ok(Some(Factor {
            key: reader.variable.key.clone(),
            levels,
            first_word,
        }))
    }

    /// For a column that holds categories only by its words: the error to give, should another site
    /// hold numbers there. Words among numbers are an error at once.
    pub fn first_word(&self, reader: &Reader) -> Result<Option<String>> {
        let content = reader
            .column()
            .filter(|_| !reader.variable.is_factor)
            .and_then(|column| Some((column, self.contents.get(&column)?)));
        let Some((column, content)) = content else {
            return Ok(None);
        };
        match (content.disguised, content.first_number, content.unbanded) {
            (Some(row), ..) => Err(self.stray_word(row, column)),
            (_, Some(row), Some(_)) if content.numbers < content.words => Err(row
                .cell_error(column, "is a number among words")
                .remedy(format!("correct it. {}", self.declare(column)))),
            (_, Some(_), Some(row)) => Err(self.stray_word(row, column)),
            _ => Ok(content
                .first_word
                .map(|row| match self.site.options.thresholds {
                    Some(_) => format!("column {} holds words", quote(self.table.name(column))),
                    None => self
                        .site
                        .outward(&row.cell_error(column, "is not a number"))
                        .to_string(),
                })),
        }
    }

    fn declare(&self, column: usize) -> String {
        format!(
            "If {} holds categories, list it under `categorical`",
            quote(self.table.name(column))
        )
    }

    fn stray_word(&self, row: Row, column: usize) -> Error {
        row.not_a_number(column).detail(self.declare(column))
    }

    /// `None` if there are more than `limit`.
    pub fn levels(&self, reader: &mut Reader, limit: usize) -> Result<Option<Levels<'a>>> {
        let (mut levels, mut spellings) = (BTreeMap::<Level, usize>::new(), HashMap::new());
        let mut tallies: Vec<(usize, Row)> = Vec::new();
        let mut recent: [Option<((usize, u64), usize)>; 2] = [None; 2];
        for row in self.rows_with(reader) {
            let identity = reader.identity(row)?;
            // Most columns have two levels. Choosing between them is faster than a hash or a branch.
            let is_older = recent[1].is_some_and(|(known, _)| known.1 == identity.1);
            let known = recent[usize::from(is_older)]
                .filter(|(known, _)| *known == identity)
                .map(|(_, place)| place);
            let place = match known.or_else(|| spellings.get(&identity).copied()) {
                Some(place) => place,
                None => *levels.entry(reader.level(row)?).or_insert(tallies.len()),
            };
            if known.is_none() {
                spellings.insert(identity, place);
                recent = [Some((identity, place)), recent[0]];
            }
            if place == limit {
                return Ok(None);
            } else if place == tallies.len() {
                tallies.push((0, row));
            }
            tallies[place].0 += 1;
        }
        Ok(Some(
            levels
                .into_iter()
                .map(|(level, place)| (level, tallies[place]))
                .collect(),
        ))
    }

    /// The levels that may leave the site. Where cells are judged over all sites, a rare one is
    /// left out and costs no refusal.
    pub fn nameable(&self, reader: &mut Reader, levels: Levels) -> Result<Vec<Level>> {
        let Some(thresholds) = self.site.pooled_thresholds() else {
            return self
                .guard(reader, &levels)
                .map(|()| levels.into_keys().collect());
        };
        // The model's text gives these, so naming them all tells nothing.
        let variable = &reader.variable;
        match (&variable.bands, &variable.expression) {
            (Some(bands), _) if self.specification.role == Role::Description => {
                return Ok(bands.labels.clone());
            }
            (None, Some(test)) if test.is_logical => {
                return Ok(["FALSE", "TRUE"].map(Level::new).into());
            }
            _ => {}
        }
        let mut holders = BTreeMap::<Level, BTreeSet<String>>::new();
        for row in self.rows_with(reader) {
            let patients = holders.entry(reader.level(row)?).or_default();
            patients
                .extend((patients.len() < thresholds.min_cell).then(|| self.patients.name(row)));
        }
        holders.retain(|_, patients| patients.len() >= thresholds.min_cell);
        Ok(holders.into_keys().collect())
    }

    /// Levels leave the site, so they must not be single rows' cells.
    fn guard(&self, reader: &Reader, levels: &Levels) -> Result<()> {
        let name = quote(&reader.variable.name);
        let alone = levels.values().filter(|tally| tally.0 == 1).count();
        let is_stray =
            |(level, tally): (&Level, &(usize, Row))| tally.0 == 1 && level.number().is_none();
        let numbers = levels
            .keys()
            .filter(|level| level.number().is_some())
            .count();
        let problem = match self.site.options.thresholds {
            Some(thresholds) if levels.values().any(|tally| tally.0 < thresholds.min_cell) => {
                return Err(refusal(
                    "min_cell",
                    format!("a level of {name} has too few rows"),
                ));
            }
            Some(_) => return Ok(()),
            None if !self.site.options.is_guarded => return Ok(()),
            None if alone >= 3 && 2 * alone > levels.values().map(|tally| tally.0).sum() => {
                "most rows stand alone in"
            }
            None if 2 * numbers >= levels.len() && levels.iter().any(is_stray) => {
                "a word stands alone among the numbers in"
            }
            None => return Ok(()),
        };
        Err(Error::new(format!(
            "{problem} the category column {name}, so its levels would show single rows"
        ))
        .remedy(format!(
            "leave it out of {}, or give this agent a `--policy` with `min_cell = 1`",
            self.specification.key
        )))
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
