//! A user's program as a function: one JSON line asks, one JSON line answers.

use super::replies;
use dnewton_interface::Error;
use dnewton_interface::function::{lock, stop};
use dnewton_interface::site::Site;
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use dnewton_solver::{SparseEvaluation, SparseObjective};
use dnewton_table::names::quote;
use dnewton_table::{Cell, Table};

use dnewton_interface::kind::Columns;
use dnewton_interface::survey::{RowCounts, Survey};
use serde_json::{Value, json};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// A program that never ends its line must not fill the memory.
const LONGEST_REPLY: u64 = 1 << 28;
const STDERR_KEPT: usize = 4000;

pub(super) struct Program {
    process: Arc<Mutex<Child>>,
    /// What the first request holds besides x.
    greeting: Option<Value>,
    /// Each with the most bytes that its reply may have.
    requests: Sender<(String, u64)>,
    replies: Receiver<io::Result<String>>,
    reply_timeout: Duration,
    stderr: Arc<Mutex<Vec<u8>>>,
    /// Disconnects when the program's stderr closes.
    stderr_open: Receiver<()>,
}

impl Program {
    pub fn start(
        command: &[String],
        site: &Site,
        table: Option<&Table>,
        reply_timeout: Duration,
    ) -> dnewton_interface::Result<Self> {
        let (name, arguments) = command
            .split_first()
            .ok_or_else(|| Error::new("the program's command is empty"))?;
        let mut launch = Command::new(name);
        launch
            .args(arguments)
            .env("DNEWTON_NODE", &site.options.name)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = launch.spawn().map_err(|error| {
            Error::new(format!(
                "cannot run {}: {error}. Check the command after `--`",
                quote(name)
            ))
        })?;
        let (Some(mut stdin), Some(stdout), Some(mut errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return Err(Error::new("the program has no pipes"));
        };

        let ((requests, asked), (answer, replies)) =
            (mpsc::channel::<(String, u64)>(), mpsc::channel());

        std::thread::spawn(move || {
            let mut stdout = BufReader::new(stdout);
            for (request, longest) in asked {
                let mut reply = Vec::new();
                let read = stdin
                    .write_all(request.as_bytes())
                    .and_then(|()| stdout.by_ref().take(longest).read_until(b'\n', &mut reply));
                let _ = answer.send(read.map(|_| String::from_utf8_lossy(&reply).into_owned()));
            }
        });
        let (stderr, (still_open, stderr_open)) =
            (Arc::new(Mutex::new(Vec::new())), mpsc::channel());
        let tail = stderr.clone();
        std::thread::spawn(move || {
            let mut chunk = [0; 1024];
            while let Ok(count @ 1..) = errors.read(&mut chunk) {
                let mut tail = lock(&tail);
                tail.extend_from_slice(&chunk[..count]);
                let excess = tail.len().saturating_sub(STDERR_KEPT);
                tail.drain(..excess);
            }
            drop::<Sender<()>>(still_open);
        });
        let process = Arc::new(Mutex::new(child));
        site.programs.add(&process);
        let greeting = Some(greeting(site, table));
        Ok(Self {
            process,
            greeting,
            requests,
            replies,
            reply_timeout,
            stderr,
            stderr_open,
        })
    }

    pub fn of_dimension(self, dimension: usize) -> Dense {
        Dense {
            program: self,
            dimension,
        }
    }

    pub fn ask_for_parameters(mut self) -> Result<Sparse, ObjectiveError> {
        let parameters = self.ask(None, replies::read_parameters)?;
        Ok(Sparse {
            program: self,
            parameters,
        })
    }

    /// Any trouble ends the program, and comes with its stderr.
    fn ask<T>(
        &mut self,
        x: Option<&[f64]>,
        read: impl FnOnce(&str) -> Result<T, ObjectiveError>,
    ) -> Result<T, ObjectiveError> {
        self.exchange(x, read).map_err(|trouble| {
            stop(&self.process);
            let _ = self.stderr_open.recv_timeout(Duration::from_millis(200));
            match String::from_utf8_lossy(&lock(&self.stderr)).trim() {
                "" => format!("its program {trouble}. Its stderr is empty").into(),
                stderr => format!("its program {trouble}. Its stderr:\n{stderr}").into(),
            }
        })
    }

    fn exchange<T>(
        &mut self,
        x: Option<&[f64]>,
        read: impl FnOnce(&str) -> Result<T, ObjectiveError>,
    ) -> Result<T, ObjectiveError> {
        let mut request = self.greeting.take().unwrap_or_else(|| json!({}));
        let mut longest = LONGEST_REPLY;
        if let Some(x) = x {
            request["x"] = json!(x);
            longest = longest.min(64 * (x.len() as u64 + 100).pow(2));
        }
        let _ = self.requests.send((format!("{request}\n"), longest));
        match self.replies.recv_timeout(self.reply_timeout) {
            Ok(Ok(line)) if !line.is_empty() => read(&line).map_err(|flaw| format!("gave a malformed reply ({flaw}): {}", quote(line.trim())).into()),
            Err(RecvTimeoutError::Timeout) => Err(format!(
                "did not reply within {:?}: flush its output after each line, or raise `reply_timeout`",
                self.reply_timeout
            )
            .into()),
            _ => {
                let _ = self.stderr_open.recv_timeout(Duration::from_secs(1));
                let status = lock(&self.process).try_wait().ok().flatten();
                Err(format!(
                    "ended without a reply{}",
                    status.map_or(String::new(), |status| format!(" ({status})"))
                )
                .into())
            }
        }
    }
}

/// A program is given every column.
pub(super) fn columns() -> Columns {
    Columns {
        takes_the_rest: true,
        ..Columns::default()
    }
}

/// Its node takes part even with no rows.
pub(super) fn survey(table: Option<&Table>, facts: &impl serde::Serialize) -> Survey {
    let rows = RowCounts {
        used: table.map_or(0, Table::len),
        ..RowCounts::default()
    };
    Survey {
        has_rows: true,
        ..Survey::new(rows, facts)
    }
}

fn greeting(site: &Site, table: Option<&Table>) -> Value {
    let rows = table.into_iter().flat_map(|table| {
        table.rows().map(move |row| {
            let cell = |column| match row.cell(column) {
                Cell::Missing => Value::Null,
                Cell::Number(value) => json!(value),
                Cell::Word(word) => json!(word),
            };
            table
                .data_columns()
                .filter(|&column| table.is_read(column))
                .map(|column| (table.name(column).to_owned(), cell(column)))
                .collect::<Value>()
        })
    });
    json!({
        "protocol": if site.settings.traits.is_indexed { 2 } else { 1 },
        "node": site.options.name,
        "names": site.settings.common.parameters,
        "rows": rows.collect::<Value>(),
    })
}

/// A program that takes all the run's parameters.
pub(super) struct Dense {
    program: Program,
    dimension: usize,
}

/// One that has named its own.
pub(super) struct Sparse {
    program: Program,
    parameters: Vec<String>,
}

impl Objective for Dense {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.program
            .ask(Some(x), |line| replies::read_dense(line, out))
    }
}

impl SparseObjective for Sparse {
    fn parameters(&self) -> Vec<String> {
        self.parameters.clone()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError> {
        self.program
            .ask(Some(x), |line| replies::read_sparse(line, out))
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        stop(&self.process);
    }
}
