//! A folder to work in, and processes that end with the test.

pub mod cluster;
pub mod proxy;
pub mod radios;
pub mod sites;
pub mod tags;
pub mod tap;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// Only a hang comes near this.
const DEADLINE: Duration = Duration::from_secs(180);

/// The binary under test: `DNEWTON_BINARY`, or else the one that Cargo built for the tests.
pub fn binary() -> &'static str {
    static GIVEN: LazyLock<Option<String>> = LazyLock::new(|| std::env::var("DNEWTON_BINARY").ok());
    GIVEN.as_deref().unwrap_or(env!("CARGO_BIN_EXE_dnewton"))
}

pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < DEADLINE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect()
}

pub fn floats(value: &Value) -> Vec<f64> {
    value
        .as_array()
        .unwrap_or_else(|| panic!("{value} is no list"))
        .iter()
        .map(|entry| entry.as_f64().unwrap())
        .collect()
}

/// One row of a CSV text, by column name.
#[derive(Debug)]
pub struct CsvRow(pub std::collections::HashMap<String, String>);

impl CsvRow {
    pub fn number(&self, column: &str) -> f64 {
        self.0[column].parse().unwrap_or(f64::NAN)
    }
}

pub fn csv_rows(text: &str) -> Vec<CsvRow> {
    csv::Reader::from_reader(text.as_bytes())
        .deserialize()
        .map(|row| CsvRow(row.unwrap()))
        .collect()
}

pub fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(path)
}

pub const MIXINGS: [&str; 4] = ["momentum", "neighbors", "chebyshev", "exact"];

/// A seeded stream of numbers, for tests that make their own rows.
pub struct Random(pub u64);

impl Random {
    /// From 0 to 1, by SplitMix64.
    pub fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ mixed >> 31) >> 11) as f64 / (1_u64 << 53) as f64
    }

    pub fn normal(&mut self) -> f64 {
        (-2.0 * (1.0 - self.uniform()).ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }
}

pub fn each_node(result: &Value, field: &str) -> Vec<Value> {
    result["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|node| node[field].clone())
        .collect()
}

#[track_caller]
pub fn assert_near(found: &Value, expected: &[f64], within: f64) {
    let found = floats(found);
    assert!(
        found.len() == expected.len()
            && dnewton_solver::algebra::distance(&found, expected) <= within,
        "{found:?} is not within {within} of {expected:?}"
    );
}

#[track_caller]
pub fn assert_each_near(found: &Value, expected: &[f64], relative: f64) {
    let found = floats(found);
    let is_near =
        |(found, expected): (&f64, &f64)| (found - expected).abs() <= relative * expected.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_near),
        "{found:?} is not {expected:?} to {relative}"
    );
}

#[track_caller]
pub fn assert_same_bits(found: &Value, expected: &Value) {
    assert_eq!(
        (&found["status"], &found["rounds"], &found["bytes_sent"]),
        (
            &expected["status"],
            &expected["rounds"],
            &expected["bytes_sent"]
        ),
        "{}",
        found["message"]
    );
    assert_eq!(each_node(found, "x"), each_node(expected, "x"));
}

pub fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

/// A zombie has ended too; it only awaits whoever adopted it.
pub fn is_alive(pid: u32) -> bool {
    match fs::read_to_string(format!("/proc/{pid}/stat")) {
        Ok(stat) => !stat.contains(") Z "),
        Err(_) => rustix::process::test_kill_process(Pid::from_raw(pid as i32).unwrap()).is_ok(),
    }
}

pub struct Sandbox {
    folder: tempfile::TempDir,
    launched: AtomicUsize,
}

impl Sandbox {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            launched: AtomicUsize::new(0),
        }
    }

    pub fn with(files: &[(&str, &str)]) -> Self {
        let sandbox = Self::new();
        files
            .iter()
            .for_each(|(name, content)| sandbox.write(name, content));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn copy_in(&self, from: &Path, to: &str) {
        assert!(
            Command::new("cp")
                .arg("-R")
                .arg(from)
                .arg(self.path(to))
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn spawn(&self, command: &mut Command) -> Process {
        self.spawn_reading(command, Stdio::null())
    }

    /// Starts an agent whose rows the test writes as it goes.
    pub fn start_fed(&self, arguments: &str) -> (Process, std::process::ChildStdin) {
        self.spawn_fed(Command::new(binary()).args(arguments.split(' ')))
    }

    pub fn spawn_fed(&self, command: &mut Command) -> (Process, std::process::ChildStdin) {
        let mut process = self.spawn_reading(command, Stdio::piped());
        let stdin = process.child.stdin.take().unwrap();
        (process, stdin)
    }

    fn spawn_reading(&self, command: &mut Command, stdin: Stdio) -> Process {
        let number = self.launched.fetch_add(1, Ordering::Relaxed);
        let (stdout, stderr) = (
            self.path(&format!(".stdout{number}")),
            self.path(&format!(".stderr{number}")),
        );
        command
            .current_dir(self.folder.path())
            .env_remove("RUST_LOG")
            .stdin(stdin);
        let child = command
            .stdout(File::create(&stdout).unwrap())
            .stderr(File::create(&stderr).unwrap())
            .spawn();
        Process {
            child: child.unwrap_or_else(|error| panic!("{command:?}: {error}")),
            stdout,
            stderr,
        }
    }

    /// The arguments are split at single spaces.
    pub fn start(&self, arguments: &str) -> Process {
        self.spawn(
            Command::new(binary()).args(arguments.split(' ').filter(|word| !word.is_empty())),
        )
    }

    pub fn run(&self, arguments: &str) -> Ended {
        self.start(arguments).end()
    }

    #[track_caller]
    pub fn solve(&self, arguments: &str) -> Value {
        self.run(&format!("run --json {arguments}"))
            .expect(0, "converged")
            .json()
    }

    /// A coordinator for `s.toml`, and one agent for each of `nodes` with `{node}` filled in in `options`.
    pub fn by_hand(
        &self,
        coordinator: &str,
        nodes: &[&str],
        options: &str,
    ) -> (Process, Vec<Process>) {
        let coordinator = self.start(&format!(
            "coordinator s.toml --listen 127.0.0.1:0 --json --out out {coordinator}"
        ));
        let agent = |node: &&str| {
            self.start(&format!(
                "agent --coordinator {} --node {node} {options}",
                coordinator.address()
            ))
        };
        let agents = nodes.iter().map(agent).collect();
        (coordinator, agents)
    }

    /// Waits until `out/events.jsonl` holds `count` events of this kind, and returns them all.
    pub fn events(&self, kind: &str, count: usize) -> Vec<Value> {
        wait_for(kind, || {
            let events: Vec<Value> = json_lines(&self.read("out/events.jsonl"))
                .into_iter()
                .filter(|event| event["event"] == kind)
                .collect();
            (events.len() >= count).then_some(events)
        })
    }
}

pub struct Process {
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Process {
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Waits for a log line that holds `text`.
    pub fn logs(&self, text: &str) -> Value {
        let lines = || json_lines(&fs::read_to_string(&self.stderr).unwrap());
        wait_for(text, || {
            lines()
                .into_iter()
                .find(|line| line.to_string().contains(text))
        })
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.stderr).unwrap()
    }

    pub fn printed(&self) -> Vec<Value> {
        json_lines(&fs::read_to_string(&self.stdout).unwrap())
    }

    pub fn address(&self) -> String {
        self.logs("listening")["message"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }

    pub fn end(&mut self) -> Ended {
        let code = wait_for("a process to end", || self.child.try_wait().unwrap()).code();
        Ended {
            code,
            stdout: fs::read_to_string(&self.stdout).unwrap(),
            stderr: fs::read_to_string(&self.stderr).unwrap(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

#[derive(Debug)]
pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    pub fn expect(self, code: i32, text: &str) -> Self {
        assert!(
            self.code == Some(code) && (self.stdout.contains(text) || self.stderr.contains(text)),
            "expected {code} and {text:?}: {self:#?}"
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}
