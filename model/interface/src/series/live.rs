//! Live input, between the agent's reading thread and the recipe.

use super::lines::Lines;
use super::losses::Dropped;
use super::timing::Timestamped;
use super::timing::Timing;
use super::windows::{SharedWindows, Windows};
use crate::feed::{Feed, Live};
use crate::function::lock;
use crate::{Result, shares};
use dnewton_table::{Row, Table};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Reads a kind's own row, which came at this stamp. `None` for one that cannot be used.
pub type RowReader<R> = Box<dyn Fn(Row, f64) -> Result<Option<R>> + Send + Sync>;

/// How the lines after the header are read.
struct Reader<R> {
    lines: Mutex<Lines>,
    read_row: RowReader<R>,
    node: String,
    node_column: Option<usize>,
}

enum Line<R> {
    Reading(R),
    Unusable,
    /// Blank, or another node's.
    Skipped,
}

impl<R> Reader<R> {
    fn read(&self, line: &str, stamp: f64) -> Result<Line<R>> {
        let table = lock(&self.lines).read(line)?;
        let Some(row) = table.rows().next() else {
            return Ok(Line::Skipped);
        };
        if let Some(column) = self.node_column
            && !shares::names_node(row, column, &self.node)?
        {
            return Ok(Line::Skipped);
        }
        Ok((self.read_row)(row, stamp)?.map_or(Line::Unusable, Line::Reading))
    }
}

pub struct LiveWindows<R> {
    pub windows: SharedWindows<R>,
    /// `None` if the input was empty.
    reader: Option<Reader<R>>,
    first_row: Option<String>,
}

impl<R: Timestamped> LiveWindows<R> {
    /// Reads up to the header, which has the column `measured`, and gives that. There is none if the
    /// input is empty.
    pub fn open(
        live: Live,
        timing: &Timing,
        measured: &str,
        row_reader: impl FnOnce(&Table) -> Result<RowReader<R>>,
    ) -> Result<(Option<Table>, Self)> {
        let (settings, node) = (live.settings, live.node);
        let mut feed = Self {
            windows: Arc::new(Mutex::new(Windows::new(timing, node))),
            reader: None,
            first_row: None,
        };
        let Some((lines, first_row)) = Lines::open(live, measured)? else {
            return Ok((None, feed));
        };
        let header = lines.header();
        feed.first_row = first_row;
        feed.reader = Some(Reader {
            read_row: row_reader(&header)?,
            node_column: shares::node_column(settings, &header)?,
            node: node.to_owned(),
            lines: Mutex::new(lines),
        });
        Ok((Some(header), feed))
    }
}

impl<R: Timestamped> Feed for LiveWindows<R> {
    fn first_row(&self) -> Option<String> {
        self.first_row.clone()
    }

    fn push(&self, line: &str, now: Duration, stamp: f64) -> Result<()> {
        let Some(reader) = &self.reader else {
            return Ok(());
        };
        let count = |cause: Dropped| lock(&self.windows).losses[cause as usize] += 1;
        match reader
            .read(line, stamp)
            .inspect_err(|_| count(Dropped::Unreadable))?
        {
            Line::Reading(row) => lock(&self.windows).push(row, now),
            Line::Unusable => count(Dropped::Unusable),
            Line::Skipped => {}
        }
        Ok(())
    }

    fn take_news(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.windows).health.news)
    }

    fn close(&self) {
        lock(&self.windows).has_ended = true;
    }

    fn is_full(&self) -> bool {
        lock(&self.windows).is_full()
    }

    fn wait_until(&self, now: Duration) -> Option<Duration> {
        lock(&self.windows).wait_until(now)
    }
}
