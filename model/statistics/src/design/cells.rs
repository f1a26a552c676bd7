//! The cells of a design that its sums can show, and the people in each.
//!
//! A column sets people apart if few differ from a usual value. With a response of classes, the
//! sums show each such cell within each class. A sandwich also shows the cells of two columns.

use super::cell_names::{Cell, describe};
use super::classes::MAX_CLASSES;
use super::coding::{Coder, Coding};
use super::terms::Response;
use super::{Errors, Factor, Frame, Role, Scan, Schema, Specification, Terms};
use dnewton_interface::census::Census;
use dnewton_interface::disclosure::refusal;
use dnewton_interface::site::Site;
use dnewton_interface::survey::decode;
use dnewton_interface::{Agreed, Result};
use dnewton_table::{Level, Row, Table};
use std::collections::{BTreeMap, BTreeSet};

/// The values that code a category as numbers.
const CODES: [f64; 3] = [0.0, 1.0, 2.0];
/// The cells of pairs grow with its square.
const MAX_COLUMNS: usize = 300;

/// One usable row.
struct Member {
    patient: String,
    /// Its people in each class. Without classes, all are in the first.
    people: Vec<f64>,
    /// A column for every level, and then the response.
    values: Vec<f64>,
    stratum: Vec<Level>,
}

pub(super) fn census(
    specification: &Specification,
    site: &Site,
    table: &Table,
    agreed: Option<&Agreed>,
    min_cell: usize,
) -> Result<(Census, usize)> {
    let mut scan = Scan::new(specification, site, table)?;
    if specification.role == Role::Description {
        // Its table hides the small cells, so they cost no refusal.
        let people = scan.rows().count() as f64;
        return Ok((
            Census {
                people,
                sites: f64::from(people > 0.0),
                ..Census::default()
            },
            0,
        ));
    }
    let schema = match agreed {
        Some(agreed) => decode(&agreed.schema)?,
        None => own_schema(&scan)?,
    };
    let terms = specification.terms_of(&schema)?;
    scan.frame = Frame::new(specification, &terms, table, site.settings.node_column())?;
    let coding = Coding::of_every_level(&terms, &schema);
    if coding.width > MAX_COLUMNS {
        return Err(refusal("min_cell", "the model has too many cells to check"));
    }
    let (mut members, strays) = members(&mut scan, &coding, &schema)?;
    let classes = match specification.has_categories() {
        true => schema.classes.len(),
        false => 2,
    };
    let mut cells_of_curves = Vec::new();
    let has_own_strata = terms.strata.len() > terms.shared_strata;
    if specification.role == Role::StratifiedHazards {
        keep_informative(&mut members);
    } else if specification.role == Role::Curves && has_own_strata && !terms.terms.is_empty() {
        // The curves hold all rows, and the log-rank test only some. Both must pass.
        let all = Counter {
            members: &members,
            classes,
            enough: min_cell as f64,
        };
        cells_of_curves = all.cells(coding.width + 1, false);
        keep_informative(&mut members);
        keep_compared(&mut members, coding.width);
    }
    let counter = Counter {
        members: &members,
        classes,
        enough: min_cell as f64,
    };
    let has_sandwich = matches!(specification.errors, Errors::Robust { .. });
    let cells = counter.cells(coding.width + 1, has_sandwich);
    let is_small = |(_, people): &&(Cell, f64)| *people > 0.0 && *people < min_cell as f64;
    let small = cells.iter().chain(&cells_of_curves).find(is_small);
    let mut census = Census {
        small_cell: small
            .filter(|_| agreed.is_none())
            .map(|&(cell, _)| describe(cell, specification, &terms, &coding, &schema)),
        people: Counter {
            enough: f64::INFINITY,
            ..counter
        }
        .count(None, |_| true),
        sites: f64::from(!members.is_empty()),
        strays: strays as f64,
        levels: counter.levels(specification, &terms, &coding, &schema),
        cells: cells.iter().map(|cell| cell.1).collect(),
    };
    census.cells.extend(counter.between_knots(&terms, &coding));
    census
        .cells
        .extend(cells_of_curves.iter().map(|cell| cell.1));
    Ok((census, Coding::new(specification, &terms, &schema)?.width))
}

fn own_schema(scan: &Scan) -> Result<Schema> {
    let specification = scan.specification;
    let mut schema = scan.facts.schema();
    if let Some(response) = scan
        .frame
        .response
        .last()
        .filter(|_| scan.terms.form != Response::Counts)
    {
        let has_categories = specification.has_categories();
        let limit = if has_categories { MAX_CLASSES } else { 2 };
        schema.classes = scan
            .levels(&mut response.clone(), limit)?
            .into_iter()
            .flat_map(BTreeMap::into_keys)
            .collect();
        schema.event = specification
            .event
            .clone()
            .or(schema.classes.last().cloned())
            .filter(|_| !has_categories)
            .filter(|_| !schema.classes.is_empty() || specification.allows_many_classes);
    }
    Ok(schema)
}

/// Also gives the count of rows that have a level outside the schema.
fn members(scan: &mut Scan, coding: &Coding, schema: &Schema) -> Result<(Vec<Member>, usize)> {
    let rows: Vec<(Row, String)> = scan
        .rows()
        .map(|row| (row, scan.patients.name(row)))
        .collect();
    let (form, frame) = (scan.terms.form, &mut scan.frame);
    let mut coder = Coder::new(coding, frame, scan.table);
    let (mut members, mut strays) = (Vec::new(), 0);
    // Beside two classes, a value too rare to name is more likely a slip than a further cause.
    let allows_any_class =
        scan.specification.allows_many_classes && !matches!(schema.classes.len(), 1 | 2);
    for (row, patient) in rows {
        let mut values = vec![0.0; coding.width + 1];
        let response = match scan.specification.has_categories() {
            true => categorise(frame, row, schema)?,
            false => respond(frame, form, row, schema, allows_any_class)?
                .map(|(response, people)| (response, people.to_vec())),
        };
        let (Some((response, people)), Ok(())) = (response, coder.fill(frame, row, &mut values))
        else {
            strays += 1;
            continue;
        };
        values[coding.width] = response;
        let stratum = frame.stratum(row)?;
        members.push(Member {
            patient,
            people,
            values,
            stratum,
        });
    }
    Ok((members, strays))
}

/// The place of a row's category, and its people in each. `None` for one outside the schema.
fn categorise(frame: &mut Frame, row: Row, schema: &Schema) -> Result<Option<(f64, Vec<f64>)>> {
    let last = frame.response.len() - 1;
    let own = frame.response[last].level(row)?;
    let people = schema.classes.iter().map(|class| f64::from(*class == own));
    let place = schema.classes.iter().position(|class| *class == own);
    Ok(place.map(|place| (place as f64, people.collect())))
}

/// A row's response, and its people in either class. `None` for a class outside the schema.
fn respond(
    frame: &mut Frame,
    form: Response,
    row: Row,
    schema: &Schema,
    allows_any_class: bool,
) -> Result<Option<(f64, [f64; 2])>> {
    Ok(match (&mut frame.response[..], &schema.event) {
        ([events, others], _) if form == Response::Counts => {
            Some((0.0, [others.number(row)?, events.number(row)?]))
        }
        ([.., response], Some(event)) => {
            let class = response.level(row)?;
            let is_event = f64::from(class == *event);
            (allows_any_class || schema.classes.contains(&class))
                .then_some((is_event, [1.0 - is_event, is_event]))
        }
        (response, _) => Some((response[0].number(row)?, [1.0, 0.0])),
    })
}

/// A stratum adds to the sums of a Cox model or a log-rank test only if it has an event, and someone to compare that with.
fn keep_informative(members: &mut Vec<Member>) {
    let mut strata = BTreeMap::<Vec<Level>, (usize, f64)>::new();
    for member in members.iter() {
        let (rows, events) = strata.entry(member.stratum.clone()).or_default();
        *rows += 1;
        *events += member.people[1];
    }
    members.retain(|member| matches!(strata[&member.stratum], (2.., events) if events > 0.0));
}

/// A stratum adds to a log-rank test only if it has two groups, which the first `width` values tell apart.
fn keep_compared(members: &mut Vec<Member>, width: usize) {
    let (mut firsts, mut compared) = (BTreeMap::new(), BTreeSet::new());
    for member in members.iter() {
        let group = &member.values[..width];
        if *firsts.entry(&member.stratum).or_insert(group) != group {
            compared.insert(member.stratum.clone());
        }
    }
    members.retain(|member| compared.contains(&member.stratum));
}

#[derive(Clone, Copy)]
struct Counter<'a> {
    members: &'a [Member],
    classes: usize,
    /// Counting stops here.
    enough: f64,
}

impl Counter<'_> {
    /// The people of one class, or of all, whose values `belong`.
    fn count(self, class: Option<usize>, belong: impl Fn(&[f64]) -> bool) -> f64 {
        let (mut seen, mut count) = (BTreeSet::new(), 0.0);
        for Member {
            patient, people, ..
        } in self.members.iter().filter(|member| belong(&member.values))
        {
            let people = class.map_or(people.iter().sum(), |class| people[class]);
            if people > 0.0 && seen.insert(patient) {
                count += people;
            }
            if count >= self.enough {
                return self.enough;
            }
        }
        count
    }

    /// In an order that depends only on the arguments. The last column is the response.
    fn cells(self, columns: usize, has_sandwich: bool) -> Vec<(Cell, f64)> {
        let mut cells = Vec::new();
        for j in 0..columns {
            let commonest = self.commonest(j);
            cells.push((
                Cell::Unusual(j),
                self.count(None, |values| values[j] != commonest),
            ));
            for code in CODES {
                for class in 0..self.classes {
                    let people = self.count(Some(class), |values| values[j] != code);
                    cells.push((Cell::InClass((j, code), class), people));
                }
            }
            for k in 0..j {
                // Two columns that nearly agree set the exceptions apart by their difference.
                let people = self.count(None, |values| values[j] != values[k]);
                cells.push((Cell::Unequal(j, k), people));
                let codes = CODES
                    .iter()
                    .flat_map(|&one| CODES.map(|other| (one, other)));
                for (one, other) in codes.filter(|_| has_sandwich) {
                    let people = self.count(None, |values| values[j] != one && values[k] != other);
                    cells.push((Cell::Pair((j, one), (k, other)), people));
                }
            }
        }
        cells
    }

    /// The people at each level of a category that is a term of its own, and in each class.
    fn levels(
        self,
        specification: &Specification,
        terms: &Terms,
        coding: &Coding,
        schema: &Schema,
    ) -> Vec<f64> {
        let is_category = |term: &[usize]| matches!(term, &[place] if Factor::find(&schema.factors, &terms.variables[place].key).is_some());
        let categories = terms
            .terms
            .iter()
            .enumerate()
            .filter(|(_, term)| is_category(term));
        let columns = categories.flat_map(|(index, _)| coding.columns_of(index));
        let levels = columns.map(|column| self.count(None, |values| values[column] != 0.0));
        let classes = match (&schema.event, terms.form) {
            (None, Response::Plain) if specification.has_categories() => 0..self.classes,
            (None, _) => 0..0,
            // All may have the event.
            (_, Response::Survival) => 1..2,
            _ => 0..2,
        };
        let classes = classes.map(|class| self.count(Some(class), |_| true));
        levels.chain(classes).collect()
    }

    /// A spline's columns can be combined to one that is zero but between a few knots.
    fn between_knots(self, terms: &Terms, coding: &Coding) -> Vec<f64> {
        let mut cells = Vec::new();
        for (index, term) in terms.terms.iter().enumerate() {
            let splines = term
                .iter()
                .map(|&place| &terms.variables[place])
                .filter_map(|variable| {
                    variable
                        .spline
                        .as_ref()
                        .filter(|spline| spline.argument.key == variable.key)
                });
            for spline in splines {
                let edges = [&[f64::NEG_INFINITY], &spline.knots[..], &[f64::INFINITY]].concat();
                for column in coding.columns_of(index) {
                    let between = |edges: &[f64]| {
                        self.count(None, |values| {
                            edges[0] < values[column] && values[column] <= edges[1]
                        })
                    };
                    cells.extend(edges.windows(2).map(between));
                }
            }
        }
        cells
    }

    fn commonest(self, column: usize) -> f64 {
        let mut values: Vec<f64> = self
            .members
            .iter()
            .map(|member| member.values[column])
            .collect();
        values.sort_by(f64::total_cmp);
        values
            .chunk_by(|a, b| a == b)
            .max_by_key(|run| run.len())
            .map_or(0.0, |run| run[0])
    }
}
