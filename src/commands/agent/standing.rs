//! `dnewton agent --serve`: study after study, each with a fresh agent, fresh masks and a fresh table.

use super::output;
use crate::commands::Exit;
use crate::process::on_signal;
use dnewton_agent::settings::Settings;
use dnewton_agent::studies::Studies;
use dnewton_agent::{Finished, Retry, Status};
use dnewton_coordinator::folder::Locked;
use dnewton_table::Result;
use std::sync::mpsc::channel;
use std::time::Duration;

/// After an attempt that came to nothing, the pause doubles between these.
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// The least after a refused key. Each such attempt is a line in the audit.
const PAUSE_AFTER_REFUSED_KEY: Duration = Duration::from_secs(1);

enum News {
    Signal,
    Ended { retry: Retry, exit_code: u8 },
}

/// Runs until a signal, or until a proxy refuses the password. `settings` reads the site's files afresh.
pub(super) fn serve(studies: &Studies, settings: impl Fn() -> Result<Settings>) -> Exit {
    let (teller, news) = channel();
    let signaller = teller.clone();
    on_signal(move || drop(signaller.send(News::Signal)))?;
    settings()?.rehearse()?;
    let mut pause = SHORTEST_PAUSE;
    loop {
        let (keeps_going, stop) = tokio::sync::oneshot::channel();
        let (retry, exit_code) = match settings() {
            Ok(settings) => {
                let (settings, teller) = (
                    Settings {
                        stop: Some(stop),
                        ..settings
                    },
                    teller.clone(),
                );
                let studies = studies.clone();
                let study = std::thread::spawn(move || {
                    let finished = dnewton_agent::run(settings);
                    if let Err(error) = keep_result(&studies, &finished) {
                        tracing::warn!(
                            event = "notice",
                            "this site's copy of the result is lost: {error}"
                        );
                    }
                    teller.send(News::Ended {
                        retry: finished.retry,
                        exit_code: finished.exit_code,
                    })
                });
                let ended = news.recv();
                drop(keeps_going);
                let _ = study.join();
                let Ok(News::Ended { retry, exit_code }) = ended else {
                    return Ok(0);
                };
                (retry, exit_code)
            }
            Err(error) => {
                tracing::error!(event = "failed", "{error}");
                (Retry::Soon, 0)
            }
        };
        pause = match retry {
            Retry::AtOnce => SHORTEST_PAUSE,
            Retry::Soon => (2 * pause).min(LONGEST_PAUSE),
            Retry::Later => (2 * pause).clamp(PAUSE_AFTER_REFUSED_KEY, LONGEST_PAUSE),
            Retry::Never => return Ok(exit_code),
        };
        if news.recv_timeout(pause).is_ok() {
            return Ok(0);
        }
    }
}

fn keep_result(studies: &Studies, finished: &Finished) -> Result<()> {
    let Some(id) = finished
        .study
        .as_ref()
        .filter(|_| finished.status < Status::Failed)
    else {
        return Ok(());
    };
    let folder = Locked::open(&studies.result_folder(id)?)?;
    output::keep(&folder, finished).map_err(|error| folder.incomplete(error))
}
