//! Writes a report's figures beside its page, and replaces no file that a user has made or changed.

use crate::display::report::figure::Figure;
use crate::{display, files};
use dnewton_table::{Error, Result};
use std::fs;
use std::path::Path;

const FOLDER: &str = "figures";

/// A file's last line. It matches the rest only while nobody has changed that.
fn stamp(svg: &str) -> String {
    let digest = files::short_hash(svg.as_bytes());
    format!("<!-- dnewton report {digest} -->\n")
}

fn is_unchanged_figure(path: &Path) -> bool {
    let is_stamped = |text: String| {
        let parts = text.rfind("<!--").map(|start| text.split_at(start));
        parts.is_some_and(|(svg, last)| last == stamp(svg))
    };
    is_plain_file(path) && fs::read_to_string(path).is_ok_and(is_stamped)
}

/// Neither a link nor a device, such as /dev/stdout.
fn is_plain_file(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|file| file.is_file())
}

/// Each file's name begins with `prefix`.
pub(super) fn write<'a>(
    page: &Path,
    prefix: &str,
    figures: impl Iterator<Item = &'a Figure>,
) -> Result<()> {
    if !is_plain_file(page) {
        return Err(Error::new(format!(
            "{} is not a plain file",
            page.display()
        )));
    }
    let (folder, mut written) = (page.with_file_name(FOLDER), Vec::new());
    for figure in figures {
        let name = format!("{prefix}{}.svg", figure.name);
        let path = folder.join(&name);
        if fs::symlink_metadata(&path).is_ok() && !is_unchanged_figure(&path) {
            display::warn(format_args!(
                "note: {} was kept, because it was edited or is not a report's. Move it away to get the new figure",
                path.display()
            ));
        } else {
            files::write(&path, figure.svg.clone() + &stamp(&figure.svg))?;
            written.push(name);
        }
    }
    if !written.is_empty() {
        let (folder, names) = (folder.display(), written.join(", "));
        display::warn(format_args!("Wrote the figures to {folder}: {names}"));
    }
    Ok(())
}
