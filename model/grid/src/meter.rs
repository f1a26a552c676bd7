//! A reading, matched with its place in the area.

use crate::area::Area;
use crate::reading::{Quantity, Reading};
use dnewton_table::{Error, Result};

/// Something that can be measured at one of the area's own buses.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub quantity: Quantity,
    pub bus: usize,
    /// `None` for the bus itself, or its injection.
    pub terminal: Option<usize>,
}

pub(crate) struct Meter {
    pub place: Place,
    /// The table's unit in one per unit, or 1 for degrees.
    pub base: f64,
    pub reading: Reading,
}

impl Meter {
    /// `None` for a meter at an isolated bus. `source` is the file that it was read from.
    pub fn new(area: &Area, reading: Reading, source: &str) -> Result<Option<Self>> {
        let (number, quantity) = (reading.bus, reading.quantity);
        let error = |cell: u64, problem: &str, remedy: &str| {
            Error::new(problem)
                .cell(&cell.to_string())
                .at_line(source, reading.line)
                .remedy(remedy)
        };
        let Some(bus) = area.own_bus(number) else {
            let remedy =
                "correct it. Give each agent only its own area's meters, or add a column `area`";
            return match area.isolated.contains(&number) {
                true => Ok(None),
                false => Err(error(
                    number,
                    "in column `bus` is no bus of this area",
                    remedy,
                )),
            };
        };
        let terminals = &area.buses[bus].terminals;
        let terminal = reading.branch.map(|branch| {
            let touching =
                || Vec::from_iter(terminals.iter().map(|terminal| terminal.branch.to_string()));
            let terminal = terminals
                .iter()
                .position(|terminal| terminal.branch as u64 == branch);
            terminal.ok_or_else(|| {
                error(
                    branch,
                    "in column `branch` does not touch the meter's bus",
                    "give the branch's row in the case, counting from 1",
                )
                .detail(format!(
                    "Bus {number} has the branches {}",
                    dnewton_table::names::list(touching())
                ))
            })
        });
        let base = match (quantity, area.buses[bus].base_kv) {
            (Quantity::Voltage | Quantity::Angle, _) => 1.0,
            (Quantity::Active | Quantity::Reactive, _) => area.base_mva,
            (Quantity::Current, base_kv) if base_kv > 0.0 => {
                area.base_mva / (3_f64.sqrt() * base_kv)
            }
            (Quantity::Current, _) => {
                return Err(error(
                    number,
                    "in column `bus` has no `baseKV`, which a current in kA needs",
                    "give it one in the case",
                ));
            }
        };
        let terminal = terminal.transpose()?;
        Ok(Some(Self {
            place: Place {
                quantity,
                bus,
                terminal,
            },
            base,
            reading,
        }))
    }

    /// In per unit.
    pub fn sigma(&self) -> f64 {
        self.reading.sigma / self.base
    }

    pub fn is_injection(&self) -> bool {
        self.place.terminal.is_none()
            && !matches!(self.place.quantity, Quantity::Voltage | Quantity::Angle)
    }
}
