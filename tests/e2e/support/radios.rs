//! Anchors whose radios report a tag at (8, 6) in real time, each by a clock of its own.

use super::{CsvRow, Process, Sandbox, csv_rows, wait_for};
use std::collections::BTreeMap;
use std::io::Write;
use std::process::ChildStdin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub const PLACES: [[f64; 2]; 7] = [
    [0.0, 0.0],
    [12.0, 0.0],
    [12.0, 8.0],
    [0.0, 8.0],
    [6.0, -2.0],
    [6.0, 10.0],
    [-2.0, 4.0],
];
const PERIOD: Duration = Duration::from_millis(100);

pub struct Radio {
    pipe: ChildStdin,
    /// What its clock and its ranges are off by.
    pub skew: f64,
    pub error: f64,
    pub is_silent: bool,
}

type Radios = Mutex<BTreeMap<usize, Radio>>;

pub struct Field {
    pub sandbox: Sandbox,
    pub coordinator: Process,
    pub agents: BTreeMap<usize, Process>,
    radios: Arc<Radios>,
    began: Instant,
    options: String,
}

/// It ends with the field.
fn transmit(radios: &Arc<Radios>, began: Instant) {
    let radios = Arc::downgrade(radios);
    std::thread::spawn(move || {
        for tick in 0.. {
            std::thread::sleep((began + PERIOD * tick).saturating_duration_since(Instant::now()));
            let Some(radios) = radios.upgrade() else {
                return;
            };
            for (&anchor, radio) in radios
                .lock()
                .unwrap()
                .iter_mut()
                .filter(|(_, radio)| !radio.is_silent)
            {
                let ([x, y], time) = (PLACES[anchor], 1000.01 + 0.1 * f64::from(tick) + radio.skew);
                let _ = writeln!(
                    radio.pipe,
                    "{time:.2},{x},{y},{:.3}",
                    (x - 8.0).hypot(y - 6.0) + radio.error
                );
            }
        }
    });
}

impl Field {
    /// The sandbox holds `s.toml`, whose nodes are a1, a2 and so on. `options` are for every process.
    pub fn new(sandbox: Sandbox, options: &str) -> Self {
        let coordinator = sandbox.by_hand(options, &[], "").0;
        let (radios, began) = (Arc::default(), Instant::now());
        transmit(&radios, began);
        Self {
            sandbox,
            coordinator,
            agents: BTreeMap::new(),
            radios,
            began,
            options: options.to_owned(),
        }
    }

    pub fn boot(&mut self, anchor: usize, skew: f64) {
        let command = format!(
            "agent --coordinator {} --node a{} --data - {}",
            self.coordinator.address(),
            anchor + 1,
            self.options
        );
        let (agent, mut pipe) = self.sandbox.start_fed(command.trim());
        pipe.write_all(b"time,x,y,range\n").unwrap();
        self.agents.insert(anchor, agent);
        self.radios.lock().unwrap().insert(
            anchor,
            Radio {
                pipe,
                skew,
                error: 0.0,
                is_silent: false,
            },
        );
    }

    pub fn kill(&mut self, anchor: usize) {
        self.agents.remove(&anchor);
        self.radios.lock().unwrap().remove(&anchor);
    }

    pub fn tune(&self, anchors: std::ops::Range<usize>, change: impl Fn(&mut Radio)) {
        self.radios
            .lock()
            .unwrap()
            .range_mut(anchors)
            .for_each(|(_, radio)| change(radio));
    }

    pub fn restart_coordinator(&mut self, meanwhile: impl FnOnce(&mut Self)) {
        let address = self.coordinator.address();
        self.coordinator.kill();
        meanwhile(self);
        self.coordinator = self.sandbox.start(&format!(
            "coordinator s.toml --listen {address} --json --out out {}",
            self.options
        ));
    }

    /// Waits for a position from now on that this many anchors have heard.
    pub fn await_anchors(&self, count: u64) {
        let now = 1000.1 + self.began.elapsed().as_secs_f64();
        let is_due =
            |row: &serde_json::Value| row["time"].as_f64() > Some(now) && row["anchors"] == count;
        wait_for(&format!("a position from {count} anchors"), || {
            self.agents
                .values()
                .any(|agent| agent.printed().iter().any(is_due))
                .then_some(())
        });
    }

    pub fn await_notice(&self, text: &str) {
        wait_for(text, || self.coordinator.log().contains(text).then_some(()));
    }

    /// Ends the input. Every window has its row, once, and near the tag.
    pub fn finish(mut self) -> (serde_json::Value, Vec<CsvRow>) {
        self.radios.lock().unwrap().clear();
        let result = self.coordinator.end().expect(0, "converged").json();
        let rows = csv_rows(&self.sandbox.read("out/estimates.csv"));
        let windows: Vec<i64> = rows
            .iter()
            .map(|row| (10.0 * row.number("time")).round() as i64)
            .collect();
        assert!(
            windows.windows(2).all(|pair| pair[1] == pair[0] + 1),
            "{windows:?}"
        );
        assert!(
            rows.iter()
                .all(|row| (row.number("x") - 8.0).hypot(row.number("y") - 6.0) < 0.3),
            "{rows:?}"
        );
        (result, rows)
    }
}
