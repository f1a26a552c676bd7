//! The coordinator cuts the case into the parts of the areas that take part in an epoch.

use crate::area::{
    self, Area, ClosedBranch, FixedAngle, Terminal, angle_name, voltage_name, wrapped,
};
use crate::areas::{Areas, islands};
use crate::case::{self, Case, Role};
use dnewton_interface::{Agreed, Error, Result};
use dnewton_solver::elimination::MAX_PARAMETERS;
use dnewton_table::names::list;
use foldhash::HashMap;
use std::collections::BTreeMap;

/// An injection couples all the neighbours of its bus, so the work grows with their square.
const MAX_NEIGHBOURS: usize = 500;

/// One area's part, while it is built. It knows buses by their places in the case.
#[derive(Default)]
struct Draft {
    area: Area,
    places: HashMap<usize, usize>,
    buses: Vec<usize>,
}

impl Draft {
    fn place(&mut self, bus: usize) -> usize {
        *self.places.entry(bus).or_insert_with(|| {
            self.buses.push(bus);
            self.buses.len() - 1
        })
    }

    fn add_bus(&mut self, case: &Case, bus: usize, island: usize) {
        let (place, bus) = (self.place(bus), &case.buses[bus]);
        self.area.buses.push(area::Bus {
            island,
            base_kv: bus.base_kv,
            voltage: bus.voltage,
            is_passive: bus.role == Role::Passive,
            star: vec![(place, bus.shunt)],
            terminals: Vec::new(),
        });
    }

    /// `end` is 0 for the from end. Returns the places of the bus and of its new terminal.
    fn add_terminal(&mut self, case: &Case, row: usize, end: usize) -> (usize, usize) {
        let branch = &case.branches[row];
        let near = self.place(branch.ends[end]);
        let far_bus = branch.admittances.map(|_| self.place(branch.ends[1 - end]));
        let admittances = branch.admittances.unwrap_or_default()[end];
        let area::Bus {
            star, terminals, ..
        } = &mut self.area.buses[near];
        let far = far_bus.map(|far_bus| {
            let slot = star
                .iter()
                .position(|entry| entry.0 == far_bus)
                .unwrap_or(star.len());
            star.resize(star.len().max(slot + 1), (far_bus, 0.0.into()));
            star[0].1 += admittances.own;
            star[slot].1 += admittances.mutual;
            slot
        });
        terminals.push(Terminal {
            branch: row + 1,
            far,
            admittances,
            shift: wrapped(branch.shift) * if end == 0 { 1.0 } else { -1.0 },
        });
        (near, terminals.len() - 1)
    }
}

/// For each island, the bus that keeps its angle: the case's reference bus, or else a generator's.
fn references(case: &Case, islands: &[usize], buses: &[usize]) -> BTreeMap<usize, usize> {
    let mut references = BTreeMap::new();
    for &bus in buses {
        let best = references.entry(islands[bus]).or_insert(bus);
        if case.buses[bus].role > case.buses[*best].role {
            *best = bus;
        }
    }
    references
}

fn stand_ins<'a>(
    case: &'a Case,
    references: &'a BTreeMap<usize, usize>,
) -> impl Iterator<Item = &'a case::Bus> {
    references
        .values()
        .map(|&bus| &case.buses[bus])
        .filter(|bus| bus.role != Role::Reference)
}

fn notices(case: &Case, references: &BTreeMap<usize, usize>) -> Vec<String> {
    let isolated = case.buses.iter().filter(|bus| bus.role == Role::Isolated);
    let lists = [
        (
            "these buses are isolated, so they and their meters are left out",
            Vec::from_iter(isolated),
        ),
        (
            "these buses stand in for the missing reference bus of their island, and keep the case's angle unless an angle is metered there",
            stand_ins(case, references).collect(),
        ),
    ];
    let lists = lists.into_iter().filter(|(_, buses)| !buses.is_empty());
    lists
        .map(|(what, buses)| {
            format!(
                "{what}: {}",
                list(buses.iter().map(|bus| bus.number.to_string()))
            )
        })
        .collect()
}

/// A node that is no area only relays. The buses of an area that is no node are left out.
pub(crate) fn agree(areas: &Areas, nodes: &[String]) -> Result<Agreed> {
    let case = &areas.case;
    let of_areas: Vec<Option<usize>> = areas
        .names
        .iter()
        .map(|name| nodes.iter().position(|node| node == name))
        .collect();
    let node_of = |bus: usize| of_areas[areas.of_buses[bus]];
    let is_live = |bus: usize| case.buses[bus].role != Role::Isolated;
    let islands = islands(case, |ends| {
        ends.into_iter().any(|bus| node_of(bus).is_some())
    });

    let mut is_touched: Vec<bool> = (0..case.buses.len())
        .map(|bus| is_live(bus) && node_of(bus).is_some())
        .collect();
    for branch in case
        .branches
        .iter()
        .filter(|branch| branch.admittances.is_some())
    {
        let is_known = branch.ends.iter().any(|&bus| node_of(bus).is_some());
        branch
            .ends
            .iter()
            .for_each(|&bus| is_touched[bus] |= is_known);
    }
    let mut touched: Vec<usize> = (0..case.buses.len())
        .filter(|&bus| is_touched[bus])
        .collect();
    let references = references(case, &islands, &touched);
    let island_numbers: HashMap<usize, usize> = references.keys().copied().zip(0..).collect();
    touched.sort_by_key(|&bus| case.buses[bus].number);
    if !(1..=MAX_PARAMETERS / 2).contains(&touched.len()) {
        let problem = format!(
            "the areas have {} buses, and a run has from 1 to {}",
            touched.len(),
            MAX_PARAMETERS / 2
        );
        return Err(Error::new(problem).remedy("check `case` and `areas`"));
    }

    let mut drafts: Vec<Draft> = nodes.iter().map(|_| Draft::default()).collect();
    for &bus in &touched {
        if let Some(node) = node_of(bus) {
            drafts[node].add_bus(case, bus, island_numbers[&islands[bus]]);
        }
    }
    for (bus, node) in (0..case.buses.len())
        .filter(|&bus| !is_live(bus))
        .filter_map(|bus| Some((bus, node_of(bus)?)))
    {
        drafts[node].area.isolated.push(case.buses[bus].number);
    }
    for (row, branch) in case.branches.iter().enumerate() {
        let [from, _] = [0, 1].map(|end| {
            let node = node_of(branch.ends[end]).filter(|_| is_live(branch.ends[end]))?;
            Some(drafts[node].add_terminal(case, row, end))
        });
        let Some(node) = node_of(branch.ends[0]) else {
            continue;
        };
        drafts[node].area.branches.push(area::Branch {
            row: row + 1,
            numbers: branch.ends.map(|bus| case.buses[bus].number),
            closed: from
                .zip(branch.admittances)
                .map(|((bus, terminal), [_, at_far_end])| ClosedBranch {
                    bus,
                    terminal,
                    at_far_end,
                }),
            rating: branch.rating,
        });
    }

    let numbers = || touched.iter().map(|&bus| case.buses[bus].number);
    let mut agreed = Agreed::named(
        numbers()
            .map(voltage_name)
            .chain(numbers().map(angle_name))
            .collect(),
    );
    let ranks: HashMap<usize, usize> = touched.iter().copied().zip(0..).collect();
    let fixed = |&bus: &usize| FixedAngle {
        bus: case.buses[bus].number,
        degrees: case.buses[bus].angle,
    };
    for Draft { area, buses, .. } in drafts {
        let area = Area {
            base_mva: case.base_mva,
            numbers: buses.iter().map(|&bus| case.buses[bus].number).collect(),
            references: references.values().map(fixed).collect(),
            stand_ins: stand_ins(case, &references).map(|bus| bus.number).collect(),
            nodes: nodes.to_vec(),
            ..area
        };
        if let Some(hub) = area
            .buses
            .iter()
            .position(|bus| bus.star.len() > MAX_NEIGHBOURS)
        {
            let problem = format!(
                "bus {} has {MAX_NEIGHBOURS} neighbours or more, which is the limit",
                area.numbers[hub]
            );
            return Err(Error::new(problem).remedy("split it into several buses"));
        }
        let parameters = buses
            .iter()
            .flat_map(|bus| [ranks[bus], touched.len() + ranks[bus]]);
        agreed.touched.push(parameters.collect());
        agreed.own_schemas.push(area.to_schema());
    }
    agreed.index = Some("bus".to_owned());
    agreed.notices = notices(case, &references);
    Ok(agreed)
}
