//! `dnewton report`: a run's folder as one offline HTML page, with no script.

use super::Exit;
use crate::display::report::{history::History, page};
use crate::{display, files};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  dnewton run --out out && dnewton report out")]
pub struct Options {
    /// The --out folder of `run` or `coordinator`. The run may have failed, or still be going
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Where to write the page [default: DIR/report.html]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(options: &Options) -> Exit {
    let history = History::read(&options.folder)?;
    let path = options
        .out
        .clone()
        .unwrap_or_else(|| options.folder.join("report.html"));
    files::write(&path, page::html(&history))?;
    display::say(format_args!("Wrote {}", path.display()));
    Ok(0)
}
