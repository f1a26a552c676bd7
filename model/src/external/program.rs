//! A user's program as a function: one JSON line asks, one JSON line answers.

use crate::Error;
use crate::interface::function::{lock, stop};
use crate::interface::site::Site;
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use dnewton_table::names::quote;
use dnewton_table::{Cell, Table};
use serde::Deserialize;
use serde_json::{Value, json};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const PROTOCOL: u32 = 1;
const STDERR_KEPT: usize = 4000;

/// `null` stands for a number that is not finite.
#[derive(Deserialize)]
struct Reply {
    value: Option<f64>,
    #[serde(default)]
    gradient: Vec<Option<f64>>,
    #[serde(default)]
    hessian: Vec<Vec<Option<f64>>>,
}

pub(super) struct Program {
    process: Arc<Mutex<Child>>,
    dimension: usize,
    /// What the first request holds besides x.
    greeting: Option<Value>,
    requests: Sender<String>,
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
        dimension: usize,
        reply_timeout: Duration,
    ) -> crate::Result<Self> {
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

        let ((requests, asked), (answer, replies)) = (mpsc::channel::<String>(), mpsc::channel());
        let longest = 64 * (dimension as u64 + 100).pow(2);
        std::thread::spawn(move || {
            let mut stdout = BufReader::new(stdout);
            for request in asked {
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
            dimension,
            greeting,
            requests,
            replies,
            reply_timeout,
            stderr,
            stderr_open,
        })
    }

    fn ask(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let mut request = self.greeting.take().unwrap_or_else(|| json!({}));
        request["x"] = json!(x);
        let _ = self.requests.send(format!("{request}\n"));
        match self.replies.recv_timeout(self.reply_timeout) {
            Ok(Ok(line)) if !line.is_empty() => read_reply(&line, out)
                .map_err(|flaw| format!("gave a malformed reply ({flaw}): {}", quote(line.trim())).into()),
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
        "protocol": PROTOCOL,
        "node": site.options.name,
        "names": site.settings.common.parameters,
        "rows": rows.collect::<Value>(),
    })
}

fn read_reply(line: &str, out: &mut Evaluation) -> Result<(), ObjectiveError> {
    // Python writes these, though JSON has no such numbers.
    let line = ["-Infinity", "Infinity", "NaN"]
        .iter()
        .fold(line.to_owned(), |line, word| line.replace(word, "null"));
    let reply: Reply = serde_json::from_str(&line)?;
    out.value = reply.value.unwrap_or(f64::NAN);
    let n = out.gradient.len();
    if reply.value.is_none() {
        return if line.contains("\"value\"") {
            Ok(())
        } else {
            Err("it has no `value`".into())
        };
    } else if reply.gradient.len() != n
        || reply.hessian.len() != n
        || reply.hessian.iter().any(|row| row.len() != n)
    {
        return Err(
            format!("`gradient` must hold {n} numbers, and `hessian` {n} rows of {n}").into(),
        );
    }
    let entry = |i: usize, j: usize| reply.hessian[i][j].unwrap_or(f64::NAN);
    for i in 0..n {
        out.gradient[i] = reply.gradient[i].unwrap_or(f64::NAN);
        for j in 0..=i {
            let size = entry(i, j)
                .abs()
                .max((entry(i, i) * entry(j, j)).abs().sqrt());
            if (entry(i, j) - entry(j, i)).abs() > 1e-3 * size.max(1e-9) {
                return Err(format!(
                    "`hessian` is not symmetric in row {} and column {}",
                    i + 1,
                    j + 1
                )
                .into());
            }
            out.hessian[(i, j)] = 0.5 * (entry(i, j) + entry(j, i));
        }
    }
    Ok(())
}

impl Objective for Program {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.ask(x, out).map_err(|trouble| {
            stop(&self.process);
            let _ = self.stderr_open.recv_timeout(Duration::from_millis(200));
            match String::from_utf8_lossy(&lock(&self.stderr)).trim() {
                "" => format!("its program {trouble}. Its stderr is empty").into(),
                stderr => format!("its program {trouble}. Its stderr:\n{stderr}").into(),
            }
        })
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        stop(&self.process);
    }
}
