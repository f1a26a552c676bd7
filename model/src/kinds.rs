//! The list of kinds, and the keys that they declare.

use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::key::{Key, Type};
use dnewton_interface::keys::COMMON;
use dnewton_interface::kind::Kind;
use dnewton_table::names::list;

pub(crate) const KINDS: &[Kind] = &[
    dnewton_locating::SQUARED,
    dnewton_locating::PLAIN,
    dnewton_locating::ARRIVAL,
    dnewton_statistics::regression::LINEAR,
    dnewton_statistics::regression::LOGISTIC,
    dnewton_statistics::regression::POISSON,
    dnewton_statistics::negative_binomial::KIND,
    dnewton_statistics::ordinal::KIND,
    dnewton_statistics::cox::COX,
    dnewton_statistics::kaplan_meier::KAPLAN_MEIER,
    dnewton_statistics::cumulative_incidence::KIND,
    dnewton_statistics::describe::DESCRIBE,
    dnewton_formula::FORMULA,
    dnewton_grid::GRID,
    dnewton_external::EXTERNAL,
];

pub fn names() -> [&'static str; KINDS.len()] {
    std::array::from_fn(|place| KINDS[place].name)
}

const KIND: Key = Key::new(
    "problem.kind",
    Type::choice(|| names().into()),
    "What each row adds to the function, as above.",
)
.required()
.plain();

/// One row of the table of keys.
pub struct KeyRow {
    pub key: Key,
    /// The kinds that take it. Empty if it does not depend on the kind.
    pub kinds: Vec<&'static str>,
}

fn declared(kind: &Kind) -> impl Iterator<Item = &'static Key> {
    kind.keys.iter().copied().flatten()
}

/// Every key of a problem. A name has two rows if kinds mean different things by it.
pub fn keys() -> Vec<KeyRow> {
    let row = |&key: &Key| KeyRow {
        key,
        kinds: Vec::new(),
    };
    let mut rows: Vec<KeyRow> = [KIND].iter().chain(COMMON).map(row).collect();
    for kind in KINDS {
        for key in declared(kind).filter(|key| key.refusal.is_none()) {
            let is_same = |row: &KeyRow| (row.key.path, row.key.meaning) == (key.path, key.meaning);
            let place = rows.iter().position(is_same).unwrap_or_else(|| {
                rows.push(row(key));
                rows.len() - 1
            });
            rows[place].kinds.push(kind.name);
        }
    }
    rows
}

/// The scenario's kind. An error if a key is given that only other kinds take.
pub(crate) fn read(document: &Document) -> Result<Kind> {
    let missing = || {
        document.error(
            KIND.path,
            format!("is missing. Choose from {}", list(names())),
        )
    };
    let named = Vec::from_iter(KINDS.iter().map(|kind| (kind.name, *kind)));
    let kind = document.choice(&KIND, &named)?.ok_or_else(missing)?;
    let rows = keys();
    for given in rows
        .iter()
        .filter(|row| !row.kinds.is_empty() && document.has(row.key.path))
    {
        let path = given.key.path;
        let reason = match declared(&kind).find(|own| own.path == path) {
            Some(Key { refusal: None, .. }) => continue,
            Some(Key {
                refusal: Some(reason),
                ..
            }) => format!("{reason}: remove it"),
            // A whole table that has no use is refused as one.
            None if given.key.table() != KIND.table() => continue,
            None => {
                let others = rows.iter().filter(|row| row.key.path == path);
                let others = list(others.flat_map(|row| &row.kinds));
                format!("which does not offer it. It serves only {others}")
            }
        };
        return Err(document.error(path, format!("has no use with this `kind`, {reason}")));
    }
    Ok(kind)
}
