//! Where each service runs, and on which port.

use crate::files::COORDINATOR;
use dnewton_table::names::{list, quote, suggest};
use dnewton_table::{Hints, Table};
use std::collections::{BTreeSet, HashMap};
use std::path::Path;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub host: String,
    pub port: u16,
}

impl Place {
    pub fn address(&self) -> String {
        if self.host.contains(':') {
            format!("[{}]:{}", self.host, self.port)
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }
}

pub(super) struct Placement {
    pub coordinator: Place,
    pub nodes: Vec<Place>,
}

impl Placement {
    /// On one private network, where a service's name is its host name.
    pub fn together(services: impl Iterator<Item = String>, port: u16) -> Self {
        Self {
            coordinator: Place { host: COORDINATOR.to_owned(), port },
            nodes: services.map(|host| Place { host, port }).collect(),
        }
    }

    pub fn read(path: &Path, names: &[String], first_port: u16) -> Result<Self, String> {
        let table = Table::read(
            path,
            &Hints { expected: vec!["node".to_owned(), "host".to_owned()], ..Hints::default() },
        )?;
        let [node, host, port] =
            if table.has_header() { ["node", "host", "port"] } else { ["c1", "c2", "c3"] };
        let (node, host, port) = (table.require(node)?, table.require(host)?, table.find(port)?);
        let mut places = HashMap::new();
        for row in 0..table.rows() {
            let name = table.text(row, node).into_owned();
            let index = names.iter().position(|known| *known == name);
            if index.is_none() && name != COORDINATOR {
                return Err(table.cell_error(
                    row,
                    node,
                    &format!("is not a node of the scenario. {}", suggest(&name, names)),
                ));
            }
            let number = port.map_or(Ok(None), |port| table.number(row, port))?;
            let number =
                number.unwrap_or(f64::from(first_port) + index.map_or(0.0, |index| 1.0 + index as f64));
            if number.fract() != 0.0 || !(1.0..=65535.0).contains(&number) {
                return Err(
                    table.row_error(row, &format!("{number} is not a port: give one from 1 to 65535"))
                );
            }
            let place = Place { host: table.text(row, host).into_owned(), port: number as u16 };
            check_host(&place.host).map_err(|complaint| table.cell_error(row, host, complaint))?;
            if places.insert(index, place).is_some() {
                return Err(table.cell_error(row, node, "has a host already: keep one row"));
            }
        }
        let missing: Vec<&String> = (0..names.len())
            .filter(|&index| !places.contains_key(&Some(index)))
            .map(|index| &names[index])
            .collect();
        if !missing.is_empty() {
            return Err(format!(
                "{} gives no host for {}: add a row for each",
                table.source(),
                list(missing)
            ));
        }
        let coordinator = places
            .remove(&None)
            .unwrap_or_else(|| Place { host: table.text(0, host).into_owned(), port: first_port });
        let nodes: Vec<Place> = (0..names.len()).filter_map(|index| places.remove(&Some(index))).collect();
        let mut taken = BTreeSet::from([&coordinator]);
        if let Some(place) = nodes.iter().find(|&place| !taken.insert(place)) {
            return Err(format!(
                "{} puts two services at {}: give one another port",
                table.source(),
                quote(&place.address())
            ));
        }
        Ok(Self { coordinator, nodes })
    }

    pub fn hosts(&self) -> BTreeSet<&str> {
        self.nodes.iter().chain([&self.coordinator]).map(|place| place.host.as_str()).collect()
    }
}

fn check_host(host: &str) -> Result<(), &'static str> {
    let address = host.parse::<std::net::IpAddr>().ok();
    let is_name =
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_'));
    if host.eq_ignore_ascii_case("localhost")
        || address.is_some_and(|address| address.is_loopback() || address.is_unspecified())
    {
        Err("would lead a container to itself: give an address by which the other hosts know this one")
    } else if address.is_none() && !is_name {
        Err("is not a host name or an IP address: correct it (a port goes in a column `port`)")
    } else {
        Ok(())
    }
}
