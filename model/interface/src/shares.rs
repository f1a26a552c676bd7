//! Which rows belong to which node.

use super::groups;
use super::regions::Regions;
use super::settings::{Settings, Undivided};
use crate::{Error, Result};
use dnewton_table::names::{are_twins, natural_order, normal_form, quote};
use dnewton_table::{Cell, Row, Table};
use foldhash::HashMap;

/// The column that names each row's node, if the table has it.
pub fn node_column(settings: &Settings, table: &Table) -> Result<Option<usize>> {
    settings
        .node_columns()
        .iter()
        .find_map(|name| table.find(name).transpose())
        .transpose()
}

/// Whether the row is of the node of this name. A near miss is an error, or its rows would vanish.
pub fn names_node(row: Row, column: usize, name: &str) -> Result<bool> {
    let text = row.text(column);
    let (text, name) = (normal_form(&text), normal_form(name));
    if are_twins(&text, &name) {
        return Err(row
            .cell_error(column, "is nearly this node's name")
            .remedy("correct it, or take the row out of this node's file"));
    }
    Ok(text == name)
}

/// The rows that name this node; all of them if the table has no node column.
pub fn own_rows(settings: &Settings, table: Table, name: &str) -> Result<Table> {
    let Some(column) = node_column(settings, &table)? else {
        return Ok(table);
    };
    let mut is_own = Memo::new(column, |row: Row| names_node(row, column, name));
    let own = table
        .rows()
        .map(|row| is_own.get(row))
        .collect::<Result<Vec<bool>>>()?;
    if own.iter().all(|&is_own| is_own) {
        return Ok(table);
    }
    Ok(table.keep(&own))
}

/// Works something out once for each spelling of a column's cells.
pub struct Memo<T, F> {
    column: usize,
    known: HashMap<(usize, u64), T>,
    last: Option<((usize, u64), T)>,
    work_out: F,
}

impl<T: Copy, F: FnMut(Row) -> Result<T>> Memo<T, F> {
    /// The table must stay whole while this is in use.
    pub fn new(column: usize, work_out: F) -> Self {
        Self {
            column,
            known: HashMap::default(),
            last: None,
            work_out,
        }
    }

    pub fn get(&mut self, row: Row) -> Result<T> {
        let identity = row.identity(self.column);
        let value = match self
            .last
            .filter(|last| last.0 == identity)
            .map(|last| last.1)
            .or_else(|| self.known.get(&identity).copied())
        {
            Some(value) => value,
            None => {
                let value = (self.work_out)(row)?;
                self.known.insert(identity, value);
                value
            }
        };
        self.last = Some((identity, value));
        Ok(value)
    }
}

/// A table that holds every node's rows.
pub struct Whole {
    table: Table,
    /// The names in the node column as they first appear, and each row's place among them.
    owners: Option<(Vec<String>, Vec<Option<u32>>)>,
    pub notice: Option<String>,
}

impl Whole {
    /// A name in `listed` is one even if it looks like a missing value.
    pub fn new(settings: &Settings, table: Table, listed: &[String]) -> Result<Self> {
        let no_row = |which| {
            Error::new(format!("{} has no row{which}", table.source()))
                .remedy("check `data` and `node_column`")
        };
        let column = settings.node_column().map_or_else(
            || node_column(settings, &table),
            |name| table.require(name).map(Some),
        )?;
        if table.is_empty() {
            return Err(no_row(""));
        }
        let Some(column) = column else {
            if let Some(regions) = &settings.traits.regions {
                return Self::by_region(regions, table);
            }
            return Ok(Self {
                table,
                owners: None,
                notice: None,
            });
        };
        let (mut names, mut places) = (Vec::new(), HashMap::default());
        let mut owner = Memo::new(column, |row: Row| {
            let name = normal_form(&row.text(column)).into_owned();
            if row.cell(column) == Cell::Missing && !listed.contains(&name) {
                return Ok(None);
            } else if (0..table.width())
                .all(|other| !table.is_read(other) || row.text(other) == table.name(other))
            {
                return Err(row
                    .error("the header stands here again")
                    .remedy("remove it"));
            }
            Ok(Some(*places.entry(name).or_insert_with_key(|name| {
                names.push(name.clone());
                names.len() as u32 - 1
            })))
        });
        let owners = table
            .rows()
            .map(|row| owner.get(row))
            .collect::<Result<Vec<_>>>()?;
        let nameless = owners.iter().filter(|owner| owner.is_none()).count();
        if nameless == table.len() {
            return Err(no_row(" that names its node"));
        }
        let notice = (nameless > 0).then(|| {
            format!(
                "{nameless} rows were dropped because their {} is missing",
                quote(table.name(column))
            )
        });
        Ok(Self {
            table,
            owners: Some((names, owners)),
            notice,
        })
    }

    fn by_region(regions: &Regions, table: Table) -> Result<Self> {
        let column = table.require(regions.column)?;
        let owner = |row: Row| match regions.of_row(row, column)? {
            Some(region) => Ok(Some(region as u32)),
            None => Err(row
                .error(format_args!("its {} is missing", quote(regions.column)))
                .remedy("fill it in, or remove the row")),
        };
        let owners = table.rows().map(owner).collect::<Result<_>>()?;
        Ok(Self {
            table,
            owners: Some((regions.names.clone(), owners)),
            notice: None,
        })
    }

    /// The names in the node column, in natural order.
    pub fn names(&self) -> Option<Vec<String>> {
        let mut names = self.owners.as_ref()?.0.clone();
        names.sort_by(|a, b| natural_order(a, b));
        Some(names)
    }

    /// One table per node. With no node column, the rows are dealt out in consecutive blocks.
    pub fn deal(self, settings: &Settings, nodes: &[String]) -> Result<Vec<Table>> {
        let (rows, count) = (self.table.len(), nodes.len());
        let owners: Vec<Option<u32>> = match self.owners {
            Some((names, mut owners)) => {
                let index: HashMap<_, u32> = nodes
                    .iter()
                    .map(|name| normal_form(name))
                    .zip(0..)
                    .collect();
                let places: Vec<Option<u32>> = names
                    .iter()
                    .map(|name| index.get(name.as_str()).copied())
                    .collect();
                owners
                    .iter_mut()
                    .for_each(|owner| *owner = owner.and_then(|name| places[name as usize]));
                owners
            }
            None => (0..count)
                .flat_map(|node| {
                    std::iter::repeat_n(
                        Some(node as u32),
                        rows / count + usize::from(node < rows % count),
                    )
                })
                .collect(),
        };
        check_undivided(&self.table, &settings.traits.undivided, &owners)?;
        Ok(self.table.deal(count, &owners))
    }
}

fn check_undivided(table: &Table, undivided: &Undivided, owners: &[Option<u32>]) -> Result<()> {
    let columns = groups::by_columns(table, &undivided.columns)?;
    let Some(&last) = columns.last() else {
        return Ok(());
    };
    let mut homes = std::collections::BTreeMap::new();
    for (row, owner) in table.rows().zip(owners) {
        if let (Some(label), Some(owner)) = (groups::label(row, &columns), owner)
            && *homes.entry(label).or_insert(owner) != owner
        {
            return Err(row
                .cell_error(last, "stands at two nodes")
                .remedy(undivided.remedy));
        }
    }
    Ok(())
}
