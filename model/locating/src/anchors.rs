//! The key `anchors`: each node's place and delay, from a table or from a file.

use super::settings::{AXES, Anchor, RangeModel, point};
use crate::keys::ANCHORS;
use dnewton_interface::columns;
use dnewton_interface::document::{Document, number};
use dnewton_interface::settings::Common;
use dnewton_interface::{Error, Result};
use dnewton_table::{Hints, Table};

fn place_and_delay(value: &toml::Value) -> Option<(Vec<f64>, f64)> {
    let Some(keys) = value.as_table() else {
        return Some((point(value)?, 0.0));
    };
    let place: Vec<f64> = AXES
        .iter()
        .map_while(|axis| number(keys.get(*axis)?))
        .collect();
    let delay = keys.get("delay").map_or(Some(0.0), number)?;
    let has_no_other = keys.len() == place.len() + usize::from(keys.contains_key("delay"));
    (place.len() >= 2 && has_no_other).then_some((place, delay))
}

/// Reads `anchors`, and puts a file's content in its place, since no path is sent to an agent.
pub(super) fn read(
    document: &mut Document,
    common: &Common,
    model: &RangeModel,
) -> Result<Vec<Anchor>> {
    if document.get(ANCHORS.path).is_some_and(toml::Value::is_str)
        && let Some(path) = document.path(&ANCHORS)?
    {
        let nodes: Vec<String> = common
            .node_column
            .iter()
            .cloned()
            .chain(["node", "anchor"].map(str::to_owned))
            .collect();
        let table = Table::read(
            &path,
            &Hints {
                expected: [&nodes[..], &AXES.map(str::to_owned)].concat(),
                verbatim: nodes.clone(),
                ..Hints::default()
            },
        )?;
        let names = nodes
            .iter()
            .find_map(|name| table.find(name).transpose())
            .unwrap_or_else(|| table.require("node"))?;
        let axis = |role: &'static str| {
            table
                .find(model.column(role))
                .transpose()
                .or_else(|| table.find(role).transpose())
        };
        let axes = [
            axis("x").or(Some(table.require("x"))),
            axis("y").or(Some(table.require("y"))),
            axis("z"),
        ]
        .into_iter()
        .flatten()
        .collect::<Result<Vec<_>>>()?;
        let mut places = toml::Table::new();
        let delays = table.find("delay")?;
        for row in table.rows() {
            let mut place = Vec::new();
            if !columns::append_numbers(row, &axes, &mut place)? {
                return Err(row.error("a coordinate is missing").remedy("give it"));
            }
            let entry: toml::Value = match delays
                .map(|column| row.number(column))
                .transpose()?
                .flatten()
            {
                None => place.into(),
                Some(delay) => {
                    let named = AXES.into_iter().zip(place).chain([("delay", delay)]);
                    named
                        .map(|(key, value)| (key.to_owned(), value.into()))
                        .collect::<toml::Table>()
                        .into()
                }
            };
            if places
                .insert(
                    dnewton_table::without_guard(&row.text(names)).to_owned(),
                    entry,
                )
                .is_some()
            {
                return Err(row
                    .cell_error(names, "stands twice")
                    .remedy("give each node one place"));
            }
        }
        if places.is_empty() {
            return Err(Error::new(format!("{} has no rows", table.source()))
                .remedy("give each node's place"));
        }
        document.table["problem"]["anchors"] = places.into();
    }
    let anchors = document.named(&ANCHORS, place_and_delay)?;
    let anchors: Vec<Anchor> = anchors
        .into_iter()
        .map(|(node, (place, delay))| Anchor { node, place, delay })
        .collect();
    match anchors
        .iter()
        .all(|anchor| anchor.place.len() == anchors[0].place.len())
    {
        true => Ok(anchors),
        false => Err(document.error(
            ANCHORS.path,
            "has places in two dimensions and in three: make them agree",
        )),
    }
}
