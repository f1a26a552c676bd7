//! Which area each bus belongs to, and which buses take part at all.

use crate::case::{Case, Role, whole};
use dnewton_interface::regions::Regions;
use dnewton_table::names::natural_order;
use dnewton_table::{Error, Hints, Level, Result, Table};
use foldhash::HashMap;
use petgraph::unionfind::UnionFind;
use serde::Serialize;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// A case, divided.
#[derive(Serialize)]
pub(crate) struct Areas {
    pub case: Case,
    /// In natural order.
    pub names: Vec<String>,
    /// Each bus's place among them. An isolated bus may stand with any.
    pub of_buses: Vec<usize>,
}

/// Gives each bus the place of one bus of its island. Only the branches that `counts` takes join buses.
pub(crate) fn islands(case: &Case, counts: impl Fn([usize; 2]) -> bool) -> Vec<usize> {
    let mut sets = UnionFind::new(case.buses.len());
    for branch in case
        .branches
        .iter()
        .filter(|branch| branch.admittances.is_some() && counts(branch.ends))
    {
        sets.union(branch.ends[0], branch.ends[1]);
    }
    sets.into_labeling()
}

/// A bus with no branch has no state to estimate, and neither has an island with no load or generator.
fn isolate_dead_buses(case: &mut Case) {
    let islands = islands(case, |_| true);
    let (mut sizes, mut is_fed) = (vec![0; islands.len()], vec![false; islands.len()]);
    for (bus, &island) in case.buses.iter().zip(&islands) {
        sizes[island] += 1;
        is_fed[island] |= bus.role > Role::Passive;
    }
    for (bus, &island) in case.buses.iter_mut().zip(&islands) {
        if sizes[island] == 1 || !is_fed[island] {
            bus.role = Role::Isolated;
        }
    }
    for branch in &mut case.branches {
        branch
            .admittances
            .take_if(|_| case.buses[branch.ends[0]].role == Role::Isolated);
    }
}

/// Each bus's area, by the file's columns `bus` and `area`.
fn read(path: &Path, case: &Case) -> Result<Vec<Option<String>>> {
    let hints = Hints {
        expected: ["bus", "area"].map(String::from).into(),
        verbatim: vec!["area".to_owned()],
        has_own_marks_only: true,
        ..Hints::default()
    };
    let table = Table::read(path, &hints)?;
    let (bus, area) = (table.require("bus")?, table.require("area")?);
    let places: HashMap<u64, usize> = case.buses.iter().map(|bus| bus.number).zip(0..).collect();
    let mut names = vec![None; case.buses.len()];
    for row in table.rows() {
        let place = row
            .number(bus)?
            .and_then(whole)
            .and_then(|number| places.get(&number));
        let &place = place.ok_or_else(|| {
            row.cell_error(bus, "is no bus of the case")
                .remedy("correct it")
        })?;
        if names[place].is_some() {
            return Err(row
                .cell_error(bus, "stands twice")
                .remedy("give each bus one area"));
        }
        names[place] = row.level(area).map(String::from);
    }
    let mut buses = case.buses.iter().zip(&names);
    match buses.find(|(bus, name)| bus.role != Role::Isolated && name.is_none()) {
        Some((bus, _)) => Err(Error::new(format!(
            "{} gives no area for bus {}",
            table.source(),
            bus.number
        ))
        .remedy("add its row")),
        None => Ok(names),
    }
}

impl Areas {
    /// By the `file`, or else by the case's own areas.
    pub fn new(mut case: Case, file: Option<&Path>) -> Result<Self> {
        isolate_dead_buses(&mut case);
        let of_buses = match file {
            Some(path) => read(path, &case)?,
            None => case
                .buses
                .iter()
                .map(|bus| Some(bus.area.to_string()))
                .collect(),
        };
        let live = case
            .buses
            .iter()
            .zip(&of_buses)
            .filter(|(bus, _)| bus.role != Role::Isolated);
        let names: BTreeSet<&String> = live.filter_map(|(_, name)| name.as_ref()).collect();
        let mut names: Vec<String> = names.into_iter().cloned().collect();
        names.sort_by(|a, b| natural_order(a, b));
        if names.is_empty() {
            return Err(
                Error::new("no bus of the case is joined to a load or a generator")
                    .remedy("put its branches in service"),
            );
        }
        let places: HashMap<&String, usize> = names.iter().zip(0..).collect();
        let place = |name: &Option<String>| {
            name.as_ref()
                .and_then(|name| places.get(name))
                .copied()
                .unwrap_or(0)
        };
        Ok(Self {
            of_buses: of_buses.iter().map(place).collect(),
            case,
            names,
        })
    }

    pub fn regions(&self, files: Vec<(&'static str, PathBuf)>) -> Regions {
        let closed = self
            .case
            .branches
            .iter()
            .filter(|branch| branch.admittances.is_some());
        let pairs = closed.map(|branch| branch.ends.map(|bus| self.of_buses[bus]).into());
        let borders: BTreeSet<(usize, usize)> = pairs.filter(|(from, to)| from != to).collect();
        let numbers = self
            .case
            .buses
            .iter()
            .map(|bus| Level::from(bus.number as f64));
        Regions {
            names: self.names.clone(),
            borders: borders.into_iter().collect(),
            column: "bus",
            of_values: numbers.zip(self.of_buses.iter().copied()).collect(),
            files,
        }
    }
}
