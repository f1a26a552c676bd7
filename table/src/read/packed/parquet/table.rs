//! Joins the parts of a Parquet table under one header.

use super::file::Opened;
use super::folder::{Part, parts};
use crate::names::list;
use crate::read::hints::Hints;
use crate::read::layout::ROW_MARK;
use crate::read::packed::converted::{Converted, Lines, quoted};
use crate::{Error, Result};
use std::path::Path;

pub(in crate::read::packed) fn to_text(
    path: &Path,
    source: &str,
    hints: &Hints,
) -> Result<Converted> {
    let mut lines = Lines {
        source,
        text: ROW_MARK.to_owned(),
    };
    let mut converted = Converted {
        content: String::new(),
        notices: Vec::new(),
        index: Vec::new(),
    };
    let mut header: Option<Vec<String>> = None;
    for Part { path, mut keys } in parts(path, source)? {
        let file = Opened::new(&path, hints)?;
        let mut names = file.names();
        keys.retain(|(key, _)| !names.contains(key));
        names.extend(keys.iter().map(|(key, _)| key.clone()));
        if header.is_none() {
            names
                .iter()
                .try_for_each(|name| lines.push(&format!(",{}", quoted(name))))?;
            converted.notices = file.notices(hints);
            converted.index = file.index();
        }
        let header = header.get_or_insert_with(|| names.clone());
        if *header != names {
            return Err(Error::new(format!(
                "{} has other columns than the parts before it",
                path.display()
            ))
            .remedy("save every part with the same columns, in the same order")
            .detail(format!(
                "It has {}, and they have {}",
                list(&names),
                list(&*header)
            )));
        }
        let shared_cells: String = keys
            .iter()
            .map(|(_, value)| format!(",{}", quoted(value)))
            .collect();
        file.write_rows(&shared_cells, &mut lines)?;
    }
    lines.push("\n")?;
    Ok(Converted {
        content: lines.text,
        ..converted
    })
}
