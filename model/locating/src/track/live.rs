//! Live input, between the agent's reading thread and the recipe.

use super::lines::Lines;
use super::losses::Dropped;
use super::settings::Track;
use super::timed::{Parser, Timed};
use super::windows::Windows;
use crate::readings::Layout;
use crate::settings::RangeModel;
use dnewton_interface::Result;
use dnewton_interface::feed::{Feed, Live};
use dnewton_interface::function::lock;
use dnewton_interface::settings::Settings;
use dnewton_interface::shares;
use dnewton_table::Table;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// How the lines after the header are read.
struct Reader {
    lines: Mutex<Lines>,
    parser: Parser,
    node: String,
    node_column: Option<usize>,
}

enum Line {
    Reading(Timed),
    Unusable,
    /// Blank, or another node's.
    Skipped,
}

impl Reader {
    fn read(&self, line: &str, stamp: f64) -> Result<Line> {
        let table = lock(&self.lines).read(line)?;
        let Some(row) = table.rows().next() else {
            return Ok(Line::Skipped);
        };
        if let Some(column) = self.node_column
            && !shares::names_node(row, column, &self.node)?
        {
            return Ok(Line::Skipped);
        }
        Ok(self
            .parser
            .parse(row, Some(stamp))?
            .map_or(Line::Unusable, Line::Reading))
    }
}

pub(crate) struct LiveWindows {
    pub(super) windows: Arc<Mutex<Windows>>,
    /// `None` if the input was empty.
    reader: Option<Reader>,
    first_row: Option<String>,
}

impl LiveWindows {
    pub fn open(
        model: &RangeModel,
        track: &Track,
        settings: &Settings,
        node: &str,
        live: Live,
    ) -> Result<(Option<Table>, Self)> {
        let windows = Arc::new(Mutex::new(Windows::new(track, node)));
        let measured = model.column(if model.speed().is_some() {
            "arrival"
        } else {
            "range"
        });
        let Some((lines, first_row)) = Lines::open(live, measured)? else {
            return Ok((
                None,
                Self {
                    windows,
                    reader: None,
                    first_row: None,
                },
            ));
        };
        let header = lines.header();
        let reader = Reader {
            parser: Parser::new(
                model,
                track,
                Layout::new(model, node, &header)?,
                settings.by(),
                &header,
                true,
            )?,
            node_column: shares::node_column(settings, &header)?,
            node: node.to_owned(),
            lines: Mutex::new(lines),
        };
        Ok((
            Some(header),
            Self {
                windows,
                reader: Some(reader),
                first_row,
            },
        ))
    }
}

impl Feed for LiveWindows {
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
            Line::Reading(timed) => lock(&self.windows).push(timed, now),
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
