//! Starts one agent process per node, restarts it after a crash, and leaves none behind.
//!
//! An agent gets its rows on stdin, and stops when that pipe closes. So it also stops if this
//! process is killed.

use crate::files::stem;
use dnewton_coordinator::server::Outside;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::{Cause, Failure, codec};
use dnewton_table::Table;
use rustix::process::{Pid, Signal, kill_process_group};
use std::io;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{ChildStdin, Command};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

/// From this many bytes of rows on, huge pages save more in page faults than they waste in memory.
const LARGE_SHARE: usize = 8 << 20;
const TUNABLES: &str = "GLIBC_TUNABLES";
const MAX_RESTARTS: u32 = 3;
#[cfg(target_os = "linux")]
const WIDE_PIPE: usize = 1 << 18;
/// How long an agent gets to write its checkpoint and leave.
const LEAVING: Duration = Duration::from_secs(2);

pub struct Launch {
    pub coordinator: String,
    pub state: Option<PathBuf>,
    pub keys: Option<PathBuf>,
    /// One for each node, made for this run alone. Empty if it needs none.
    pub own_keys: Vec<String>,
    pub threads: usize,
    pub command: Vec<String>,
    /// Environment variables that are meant for an agent that is started by hand.
    pub withheld: Vec<std::ffi::OsString>,
}

pub struct Launcher {
    agents: JoinSet<()>,
    stop: watch::Sender<bool>,
}

impl Launcher {
    pub fn start(
        launch: Launch,
        names: &[String],
        shares: Vec<Option<Table>>,
        outside: &mpsc::UnboundedSender<Outside>,
    ) -> Self {
        let (launch, stop) = (Arc::new(launch), watch::Sender::new(false));
        let mut agents = JoinSet::new();
        for (index, (name, share)) in names.iter().zip(shares).enumerate() {
            agents.spawn(supervise(
                launch.clone(),
                name.clone(),
                Share::new(share, launch.own_keys.get(index)),
                stop.subscribe(),
                outside.clone(),
            ));
        }
        Self { agents, stop }
    }

    /// Returns once every process has been reaped.
    pub async fn stop(self) {
        self.stop.send_replace(true);
        self.agents.join_all().await;
    }
}

/// What an agent is sent.
struct Share {
    front: Vec<u8>,
    table: Option<Table>,
}

impl Share {
    fn new(table: Option<Table>, key: Option<&String>) -> Self {
        Self {
            front: codec::encode(&(&table, key)),
            table,
        }
    }

    async fn send(&self, pipe: &mut ChildStdin) -> io::Result<()> {
        pipe.write_all(&self.front).await?;
        let Some(table) = &self.table else {
            return Ok(());
        };
        // A wider pipe wakes both ends less often. A narrow one works too.
        #[cfg(target_os = "linux")]
        if table.size() > 2 * WIDE_PIPE {
            let _ = rustix::pipe::fcntl_setpipe_size(&*pipe, WIDE_PIPE);
        }
        for bytes in table.row_bytes() {
            pipe.write_all(&bytes).await?;
        }
        Ok(())
    }
}

/// The agent's end of the pipe: its rows, and any key. `None` if the pipe closed first.
pub fn receive_share() -> Option<(Option<Table>, Option<String>)> {
    let mut pipe = io::BufReader::new(io::stdin().lock());
    let (mut table, key): (Option<Table>, _) = codec::read(&mut pipe).ok()?;
    if let Some(table) = &mut table {
        table.read_rows(&mut pipe).ok()?;
    }
    Some((table, key))
}

async fn supervise(
    launch: Arc<Launch>,
    name: String,
    share: Share,
    mut stop: watch::Receiver<bool>,
    outside: mpsc::UnboundedSender<Outside>,
) {
    for restarts in 0.. {
        let failure = match run_once(&launch, &name, &share, &mut stop).await {
            Err(error) => Failure::of_node(
                Cause::Node,
                &name,
                format!("could not be launched: {error}. Check `ulimit -u` and the free memory"),
            ),
            _ if *stop.borrow() => return,
            Ok((status, _)) if matches!(status.code(), Some(0 | 1)) => return,
            Ok((status, Some(message))) if matches!(status.code(), Some(2 | 3)) => Failure {
                cause: if status.code() == Some(2) {
                    Cause::Input
                } else {
                    Cause::Node
                },
                node: Some(name),
                message,
                private: None,
            },
            Ok((status, _)) if launch.state.is_some() && restarts < MAX_RESTARTS => {
                let message = format!(
                    "its process ended ({status}); restart {} of {MAX_RESTARTS}",
                    restarts + 1
                );
                let _ = outside.send(Outside::Note(Event {
                    node: Some(name.clone()),
                    ..Event::saying(Kind::Restarted, message)
                }));
                continue;
            }
            Ok((status, _)) => {
                let remedy = if launch.state.is_some() {
                    format!(" after {MAX_RESTARTS} restarts")
                } else {
                    ". With `--state DIR` it would be restarted".to_owned()
                };
                Failure::of_node(
                    Cause::Node,
                    &name,
                    format!("ended unexpectedly ({status}){remedy}"),
                )
            }
        };
        let _ = outside.send(Outside::Lost(failure));
        return;
    }
}

/// One process from start to end: how it exited, and the message that it printed.
async fn run_once(
    launch: &Launch,
    name: &str,
    share: &Share,
    stop: &mut watch::Receiver<bool>,
) -> io::Result<(ExitStatus, Option<String>)> {
    let mut command = command(launch, name)?;
    let is_large = |table: &Table| table.size() > LARGE_SHARE;
    if share.table.as_ref().is_some_and(is_large) && std::env::var_os(TUNABLES).is_none() {
        command.env(TUNABLES, "glibc.malloc.hugetlb=1");
    }
    let mut child = command.spawn()?;
    let group = child.id().and_then(|id| Pid::from_raw(id as i32));
    let (Some(mut stdin), Some(mut stdout)) = (child.stdin.take(), child.stdout.take()) else {
        return Err(io::Error::other("it has no pipes"));
    };
    let hold_pipe = async move {
        let feed = async {
            let _ = share.send(&mut stdin).await;
            std::future::pending::<()>().await;
        };
        tokio::select! { () = feed => {} _ = stop.wait_for(|&stop| stop) => {} }
        drop(stdin);
        tokio::time::sleep(LEAVING).await;
    };
    let mut printed = Vec::new();
    tokio::select! { () = hold_pipe => {} _ = stdout.read_to_end(&mut printed) => {} }
    // The agent has exited or overstayed. Until it is reaped its id cannot be reused, so this
    // reaches only its own group: itself, and any external program that it left.
    group
        .into_iter()
        .for_each(|group| _ = kill_process_group(group, Signal::KILL));
    let said = serde_json::from_slice::<serde_json::Value>(&printed).ok();
    Ok((
        child.wait().await?,
        said.and_then(|said| Some(said["message"].as_str()?.to_owned())),
    ))
}

fn command(launch: &Launch, name: &str) -> io::Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args([
        "agent",
        "--coordinator",
        &launch.coordinator,
        "--node",
        name,
        "--launched",
    ]);
    command.args(["--threads", &launch.threads.to_string()]);
    if let Some(state) = &launch.state {
        command
            .arg("--state")
            .arg(std::path::absolute(state.join(stem(name)))?);
    }
    if let Some(keys) = &launch.keys {
        command.arg("--key").arg(std::path::absolute(keys)?);
    }
    command.arg("--").args(&launch.command);
    for variable in &launch.withheld {
        command.env_remove(variable);
    }
    // The coordinator has every event, so the agents' own logs are shown only on request.
    if std::env::var_os("RUST_LOG").is_none() {
        command
            .env("RUST_LOG", "off")
            .env(crate::display::logging::LAUNCHED, "1");
    }
    // In its own group it misses the terminal's Ctrl-C, and is stopped in good order instead.
    command
        .process_group(0)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    Ok(command)
}
