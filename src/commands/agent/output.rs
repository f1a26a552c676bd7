//! What an agent shows of a run: JSON lines on stdout, and its own files under `--out`.

use crate::display::{self, summary};
use crate::process::on_signal;
use dnewton_agent::commits::{Log, Reader};
use dnewton_agent::{Finished, Status};
use dnewton_coordinator::estimates::{self, EstimatesFile};
use dnewton_coordinator::folder::{Locked, Outage, RESULT};
use dnewton_proto::Failure;
use dnewton_table::Result;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

/// How long stdout may stay full once a signal has come.
const GRACE: Duration = Duration::from_secs(1);

enum News {
    Signal,
    Printed,
}

pub(super) struct Output {
    log: Log,
    printer: JoinHandle<()>,
    /// Hears of a signal, and of the end of printing.
    news: (Sender<News>, Receiver<News>),
    folder: Option<(Locked, JoinHandle<EstimatesFile>)>,
}

impl Output {
    pub fn follow(log: &Log, folder: Option<Locked>) -> std::result::Result<Self, Failure> {
        let news = channel();
        let teller = news.0.clone();
        on_signal(move || drop(teller.send(News::Signal)))?;
        let (printed, written) = (log.reader(), folder.as_ref().map(|_| log.reader()));
        let write = |(folder, reader): (Locked, Reader)| {
            let path = folder.path().to_owned();
            (
                folder,
                std::thread::spawn(move || write_estimates(reader, &path)),
            )
        };
        Ok(Self {
            log: log.clone(),
            printer: std::thread::spawn(move || print_estimates(printed)),
            news,
            folder: folder.zip(written).map(write),
        })
    }

    /// The files come first, so that they are whole even if nobody reads stdout.
    pub fn finish(self, finished: &mut Finished, logs_json: bool) -> Result<()> {
        self.log.close();
        let kept = self.folder.map_or(Ok(()), |(folder, writer)| {
            let mut file = writer
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            let stale = file.set_aside();
            let (gaps, error) = file.close(self.log.end());
            finished.note_gaps(gaps);
            let kept = keep(&folder, finished);
            error
                .map_or(stale.and(kept), Err)
                .map_err(|error| folder.incomplete(error))
        });

        // Stdout stays JSON, for programs. The table goes wherever a person reads the log.
        if !logs_json && finished.status < Status::Failed {
            display::warn(summary::text_at_agent(finished));
        }
        let (printer, (teller, news), result) =
            (self.printer, self.news, serde_json::json!(finished));
        std::thread::spawn(move || {
            let _ = printer.join();
            display::say_json(&result);
            let _ = teller.send(News::Printed);
        });
        if let Ok(News::Signal) = news.recv() {
            let _ = news.recv_timeout(GRACE);
        }
        kept
    }
}

fn write_estimates(reader: Reader, folder: &Path) -> EstimatesFile {
    let (mut file, mut outage) = (EstimatesFile::new(folder), Outage::default());
    for batch in reader {
        batch
            .commits
            .iter()
            .for_each(|commit| file.add(&batch.columns, commit));
        if let Some(notice) = outage.notice(folder, file.retry().err()) {
            notice.emit();
        }
    }
    file
}

/// One JSON line each, but for those that an earlier process has printed.
fn print_estimates(reader: Reader) {
    for batch in reader {
        let fresh = batch.commits[batch.restored..]
            .iter()
            .flat_map(|commit| &commit.estimates);
        let line = |estimate| {
            serde_json::Value::from(estimates::to_json(&batch.columns, estimate)).to_string()
        };
        let lines: Vec<String> = fresh.map(line).collect();
        if !lines.is_empty() {
            display::say(lines.join("\n"));
        }
    }
}

pub(super) fn keep(out: &Locked, finished: &Finished) -> std::io::Result<()> {
    let mut result = serde_json::json!({
        "format": dnewton_coordinator::result::FORMAT,
        "date": dnewton_proto::clock::timestamp(),
    });
    if let (Some(result), serde_json::Value::Object(fields)) =
        (result.as_object_mut(), serde_json::json!(finished))
    {
        result.extend(fields);
    }
    out.write(
        "summary.txt",
        (summary::text_at_agent(finished) + "\n").as_bytes(),
    )?;
    out.write_table(&finished.summary)?;
    out.write_parameters(
        finished.status,
        &finished.names,
        &finished.x,
        &finished.summary,
    )?;
    out.write_json(RESULT, &result)
}
