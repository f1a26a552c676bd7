//! The network of a MATPOWER case, in per unit.

use crate::matpower::{Fields, Matrix};
use dnewton_table::text::Text;
use dnewton_table::{Error, Result};
use foldhash::HashMap;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

/// pandapower adds these beside `branch`, with one number for each of its rows.
const BESIDE_BRANCHES: [&str; 5] = [
    "branch_g",
    "branch_r_asym",
    "branch_x_asym",
    "branch_g_asym",
    "branch_b_asym",
];
/// Up to here every whole number is exact.
pub(crate) const LARGEST_NUMBER: f64 = 1e15;

#[derive(Debug, Serialize)]
pub struct Case {
    pub(crate) base_mva: f64,
    pub(crate) buses: Vec<Bus>,
    pub(crate) branches: Vec<Branch>,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize)]
pub(crate) enum Role {
    Isolated,
    /// It has no load and no generator.
    Passive,
    Load,
    Generator,
    Reference,
}

#[derive(Debug, Serialize)]
pub(crate) struct Bus {
    pub number: u64,
    pub role: Role,
    pub shunt: Complex64,
    pub area: f64,
    /// In degrees.
    pub voltage: f64,
    pub angle: f64,
    pub base_kv: f64,
}

/// The current into one end of a branch is `own` times that end's voltage, plus `mutual` times the other's.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Admittances {
    pub own: Complex64,
    pub mutual: Complex64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Branch {
    /// The places of its from bus and its to bus.
    pub ends: [usize; 2],
    /// For each end. `None` if it is out of service.
    pub admittances: Option<[Admittances; 2]>,
    /// In degrees.
    pub shift: f64,
    /// In MVA, or 0 for none.
    pub rating: f64,
}

/// One row of one of the case's matrices.
struct Row<'a> {
    text: &'a Text,
    field: &'a str,
    place: usize,
    line: Option<usize>,
    cells: &'a [f64],
}

impl Row<'_> {
    fn error(&self, problem: impl std::fmt::Display) -> Error {
        let problem = format!("row {} of `{}` {problem}", self.place + 1, self.field);
        let error = match self.line {
            Some(line) => self.text.error(line, problem),
            None => Error::new(problem).at(&self.text.source),
        };
        error.remedy("correct it")
    }

    /// `column` counts from 1, as in MATPOWER's manual.
    fn number(&self, column: usize) -> Result<f64> {
        match self.cells.get(column - 1) {
            Some(value) if value.is_finite() => Ok(*value),
            Some(value) => Err(self.error(format_args!("has {value} in column {column}"))),
            None => Err(self.error(format_args!(
                "has {} columns, and needs {column}",
                self.cells.len()
            ))),
        }
    }

    fn bus(&self, column: usize, places: &HashMap<u64, usize>) -> Result<usize> {
        let number = self.number(column)?;
        let place = whole(number).and_then(|number| places.get(&number));
        place
            .copied()
            .ok_or_else(|| self.error(format_args!("names bus {number}, which is not in `bus`")))
    }
}

pub(crate) fn whole(number: f64) -> Option<u64> {
    (number.fract() == 0.0 && (0.0..=LARGEST_NUMBER).contains(&number)).then_some(number as u64)
}

fn rows<'a>(text: &'a Text, field: &'a str, matrix: &'a Matrix) -> impl Iterator<Item = Row<'a>> {
    matrix.rows().enumerate().map(move |(place, cells)| Row {
        text,
        field,
        place,
        line: matrix.lines.get(place).copied(),
        cells,
    })
}

impl Case {
    pub fn parse(text: &Text) -> Result<Self> {
        let wanted = [
            &["baseMVA", "bus", "gen", "branch", "dcline"][..],
            &BESIDE_BRANCHES,
        ]
        .concat();
        let mut fields = Fields::read(text, &wanted)?;
        let lacks = |what: &str| {
            Error::new(format!("{} has no {what}", text.source)).remedy("give a MATPOWER case file")
        };
        let mut matrix = |field: &str| {
            let matrix = fields.take(field).filter(|matrix| !matrix.cells.is_empty());
            matrix.ok_or_else(|| lacks(&format!("`mpc.{field}`")))
        };
        let (bus, branch) = (matrix("bus")?, matrix("branch")?);
        let base_mva = matrix("baseMVA")?
            .as_number()
            .filter(|base| base.is_normal() && *base > 0.0);
        let base_mva = base_mva.ok_or_else(|| lacks("`mpc.baseMVA` that is a number above 0"))?;

        let (mut buses, mut places) = (Vec::new(), HashMap::default());
        for row in rows(text, "bus", &bus) {
            let bus = Bus::read(&row, base_mva)?;
            if places.insert(bus.number, buses.len()).is_some() {
                return Err(row.error(format_args!("repeats bus {}", bus.number)));
            }
            buses.push(bus);
        }
        // Without it, a generator's bus would be taken to inject nothing.
        let generators = matrix("gen")?;
        // Both ends of a direct-current line act as generators.
        let lines = matrix("dcline").unwrap_or_default();
        for (field, table, ends, status) in [("gen", generators, 1, 8), ("dcline", lines, 2, 3)] {
            for row in rows(text, field, &table) {
                for column in 1..=ends {
                    let role = &mut buses[row.bus(column, &places)?].role;
                    if row.number(status)? > 0.0 && matches!(role, Role::Passive | Role::Load) {
                        *role = Role::Generator;
                    }
                }
            }
        }
        let beside = BESIDE_BRANCHES.map(|field| matrix(field).map(|matrix| matrix.cells).ok());
        if let Some(wrong) = (0..beside.len()).find(|&k| {
            beside[k]
                .as_ref()
                .is_some_and(|cells| cells.len() != branch.height())
        }) {
            return Err(lacks(&format!(
                "number for each branch in `mpc.{}`",
                BESIDE_BRANCHES[wrong]
            )));
        }
        let read_branch = |row: Row| {
            let ends = [row.bus(1, &places)?, row.bus(2, &places)?];
            let is_closed =
                row.number(11)? != 0.0 && ends.iter().all(|&end| buses[end].role != Role::Isolated);
            let further = beside
                .each_ref()
                .map(|cells| cells.as_ref().map_or(0.0, |cells| cells[row.place]));
            if is_closed && ends[0] == ends[1] {
                return Err(row.error("joins a bus to itself"));
            }
            Ok(Branch {
                ends,
                admittances: is_closed.then(|| pi_section(&row, further)).transpose()?,
                shift: row.number(10)?,
                rating: row.number(6).unwrap_or(0.0),
            })
        };
        let branches = rows(text, "branch", &branch)
            .map(read_branch)
            .collect::<Result<_>>()?;
        Ok(Self {
            base_mva,
            buses,
            branches,
        })
    }
}

impl Bus {
    fn read(row: &Row, base_mva: f64) -> Result<Self> {
        let number = whole(row.number(1)?)
            .ok_or_else(|| row.error("does not begin with a whole number from 0"))?;
        let has_load = row.number(3)? != 0.0 || row.number(4)? != 0.0;
        Ok(Self {
            number,
            role: match row.number(2)? {
                1.0 | 2.0 if has_load => Role::Load,
                1.0 | 2.0 => Role::Passive,
                3.0 => Role::Reference,
                4.0 => Role::Isolated,
                other => {
                    return Err(row.error(format_args!("has the type {other}, where 1 to 4 exist")));
                }
            },
            shunt: Complex64::new(row.number(5)?, row.number(6)?) / base_mva,
            area: row.number(7)?,
            voltage: row.number(8)?,
            angle: row.number(9)?,
            base_kv: row.number(10)?,
        })
    }
}

/// A π section behind an ideal transformer at its from end. `further` follows [`BESIDE_BRANCHES`].
fn pi_section(row: &Row, further: [f64; 5]) -> Result<[Admittances; 2]> {
    let [g, r_more, x_more, g_more, b_more] = further;
    let (impedance, charging) = (
        Complex64::new(row.number(3)?, row.number(4)?),
        Complex64::new(g, row.number(5)?),
    );
    let series =
        [impedance, impedance + Complex64::new(r_more, x_more)].map(|impedance| impedance.inv());
    let shunts =
        [charging, charging + Complex64::new(g_more, b_more)].map(|charging| charging / 2.0);
    let ratio = Some(row.number(9)?)
        .filter(|&ratio| ratio != 0.0)
        .unwrap_or(1.0);
    let tap = Complex64::from_polar(ratio, row.number(10)?.to_radians());
    let ends = [
        Admittances {
            own: (series[0] + shunts[0]) / tap.norm_sqr(),
            mutual: -series[0] / tap.conj(),
        },
        Admittances {
            own: series[1] + shunts[1],
            mutual: -series[1] / tap,
        },
    ];
    let is_sound =
        |end: &Admittances| end.own.norm() < LARGEST_NUMBER && end.mutual.norm() < LARGEST_NUMBER;
    match ends.iter().all(is_sound) {
        true => Ok(ends),
        false => Err(row
            .error("has no impedance")
            .remedy("give it a small reactance, or merge its two buses")),
    }
}
