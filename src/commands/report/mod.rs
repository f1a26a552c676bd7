//! `dnewton report`: a run's folder as one offline HTML page, and its figures as SVG files.

mod figure_files;

use super::Exit;
use crate::display::report::{history::History, page::Report};
use crate::{display, files};
use std::path::PathBuf;

const PAGE: &str = "report";
const EXAMPLE: &str = "\
Example:
  dnewton run --out out && dnewton report out

The page needs no network and no other file. Each of its figures is also written as an SVG file, in a
folder `figures` beside the page. A figure that you have edited there is not replaced.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Options {
    /// The folder that `run` or `coordinator` wrote with --out. The run may have failed, or still be going
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Write the page to this file [default: DIR/report.html]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(options: &Options) -> Exit {
    let report = Report::of(&History::read(&options.folder)?);
    let default = || options.folder.join(PAGE).with_extension("html");
    let page = options.out.clone().unwrap_or_else(default);
    files::write(&page, report.html())?;
    display::say(format_args!("Wrote {}", page.display()));
    // The figures of two pages in one folder must not replace each other.
    let stem = page.file_stem().unwrap_or_default().to_string_lossy();
    let prefix = match &*stem {
        PAGE => String::new(),
        other => format!("{}-", files::stem(other)),
    };
    // The page holds every figure, so a report without their files is still whole.
    if let Err(error) = figure_files::write(&page, &prefix, report.figures()) {
        display::warn(format_args!(
            "note: the figures are only in the page: {error}"
        ));
    }
    Ok(0)
}
