//! Which of a site's variables hold categories, and which of their levels it may name.

use super::facts::Factor;
use super::{Reader, Role, Scan};
use dnewton_interface::disclosure::refusal;
use dnewton_interface::{Error, Result};
use dnewton_solver::shape::MAX_DIMENSION;
use dnewton_table::names::quote;
use dnewton_table::{Level, Row};
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Beyond this many different values, labels such as `5 mg` are taken for measurements.
const FEW_LABELS: usize = 12;

/// A level's count of rows, and the first of them.
type Levels<'a> = BTreeMap<Level, (usize, Row<'a>)>;

impl<'a> Scan<'a> {
    /// `None` for a variable of numbers.
    pub(super) fn factor(&mut self, reader: &mut Reader) -> Result<Option<Factor>> {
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
