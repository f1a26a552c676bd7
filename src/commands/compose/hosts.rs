//! Where each service runs, and on which port.

use crate::files::COORDINATOR;
use dnewton_coordinator::address::is_loopback;
use dnewton_table::names::{list, quote, suggest};
use dnewton_table::{Error, Result};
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
        format!("{}:{}", self.host, self.port)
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
            coordinator: Place {
                host: COORDINATOR.to_owned(),
                port,
            },
            nodes: services.map(|host| Place { host, port }).collect(),
        }
    }

    pub fn read(path: &Path, names: &[String], first_port: u16) -> Result<Self> {
        let table = Table::read(
            path,
            &Hints {
                expected: vec!["node".to_owned(), "host".to_owned()],
                is_all_verbatim: true,
                ..Hints::default()
            },
        )?;
        let [node, host, port] = if table.has_header() {
            ["node", "host", "port"]
        } else {
            ["c1", "c2", "c3"]
        };
        let (node, host, port) = (
            table.require(node)?,
            table.require(host)?,
            table.find(port)?,
        );
        let mut places = HashMap::new();
        for row in table.rows() {
            let name = row.text(node).into_owned();
            let index = names.iter().position(|known| *known == name);
            if index.is_none() && name != COORDINATOR {
                return Err(row.cell_error(
                    node,
                    &format!("is not a node of the scenario. {}", suggest(&name, names)),
                ));
            }
            let number = port.map_or(Ok(None), |port| row.number(port))?;
            let number = number
                .unwrap_or(f64::from(first_port) + index.map_or(0.0, |index| 1.0 + index as f64));
            if number.fract() != 0.0 || !(1.0..=65535.0).contains(&number) {
                return Err(row.error(format!("{number} is not a port: give one from 1 to 65535")));
            }
            let place = Place {
                host: row.text(host).into_owned(),
                port: number as u16,
            };
            check_host(&place.host).map_err(|complaint| row.cell_error(host, complaint))?;
            if places.insert(index, place).is_some() {
                return Err(row.cell_error(node, "has a host already: keep one row"));
            }
        }
        let missing: Vec<&String> = (0..names.len())
            .filter(|&index| !places.contains_key(&Some(index)))
            .map(|index| &names[index])
            .collect();
        if !missing.is_empty() {
            return Err(Error::new(format!(
                "{} gives no host for {}: add a row for each",
                table.source(),
                list(missing)
            )));
        }
        let coordinator = places.remove(&None).unwrap_or_else(|| Place {
            host: table
                .rows()
                .next()
                .map(|row| row.text(host).into_owned())
                .unwrap_or_default(),
            port: first_port,
        });
        let nodes: Vec<Place> = (0..names.len())
            .filter_map(|index| places.remove(&Some(index)))
            .collect();
        let mut taken = BTreeSet::from([&coordinator]);
        if let Some(place) = nodes.iter().find(|&place| !taken.insert(place)) {
            return Err(Error::new(format!(
                "{} puts two services at {}: give one another port",
                table.source(),
                quote(&place.address())
            )));
        }
        Ok(Self { coordinator, nodes })
    }

    pub fn hosts(&self) -> BTreeSet<&str> {
        self.nodes
            .iter()
            .chain([&self.coordinator])
            .map(|place| place.host.as_str())
            .collect()
    }
}

pub(super) fn check_host(host: &str) -> std::result::Result<(), &'static str> {
    let address = host.parse::<std::net::IpAddr>().ok();
    let is_name = !host.is_empty()
        && host
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_'));
    if is_loopback(host) || address.is_some_and(|address| address.is_unspecified()) {
        Err(
            "would lead a container to itself: give an address by which the other hosts know this one",
        )
    } else if address.is_some_and(|address| address.is_ipv6()) {
        Err(
            "is an IPv6 address, which Docker's usual networks cannot reach: give an IPv4 address or a name",
        )
    } else if address.is_none() && !is_name {
        Err("is not a host name or an IP address: correct it (a port goes in a column `port`)")
    } else {
        Ok(())
    }
}
