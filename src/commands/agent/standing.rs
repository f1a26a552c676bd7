//! `dnewton agent --serve`: study after study, each with a fresh agent, fresh masks and a fresh table.

use super::output::on_signal;
use crate::commands::Exit;
use crate::local;
use dnewton_agent::Status;
use dnewton_agent::settings::Settings;
use dnewton_table::Result;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

/// After an attempt that came to nothing, the pause doubles between these.
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

enum News {
    Signal,
    Ended(Status),
}

/// Runs until a signal. `settings` is asked before each study, so a changed policy applies to the next.
pub(super) fn serve(settings: impl Fn() -> Result<Settings>) -> Exit {
    let (teller, news) = channel();
    let signaller = teller.clone();
    on_signal(move || drop(signaller.send(News::Signal))).map_err(local::system_failure)?;
    settings()?.rehearse()?;
    let mut pause = SHORTEST_PAUSE;
    loop {
        let (began, (keeps_going, stop)) = (Instant::now(), tokio::sync::oneshot::channel());
        let status = match settings() {
            Ok(settings) => {
                let (settings, teller) = (
                    Settings {
                        stop: Some(stop),
                        ..settings
                    },
                    teller.clone(),
                );
                let study = std::thread::spawn(move || {
                    teller.send(News::Ended(dnewton_agent::run(settings).status))
                });
                let ended = news.recv();
                drop(keeps_going);
                let _ = study.join();
                let Ok(News::Ended(status)) = ended else {
                    return Ok(0);
                };
                status
            }
            Err(error) => {
                tracing::error!(event = "failed", "{error}");
                Status::Failed
            }
        };
        let was_fruitless =
            status == Status::Failed && began.elapsed() < SHORTEST_PAUSE.max(pause / 4);
        pause = if was_fruitless {
            (2 * pause).min(LONGEST_PAUSE)
        } else {
            SHORTEST_PAUSE
        };
        if news.recv_timeout(pause).is_ok() {
            return Ok(0);
        }
    }
}
