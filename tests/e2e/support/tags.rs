//! Tags that move among five anchors, as a recording and as live input.

use super::{Process, Sandbox, csv_rows, wait_for};

use std::io::Write;
use std::process::ChildStdin;

pub const ANCHORS: [[f64; 2]; 5] = [[0.0, 0.0], [10.0, 0.0], [10.0, 8.0], [0.0, 8.0], [5.0, 9.0]];

pub const HEADER: &str = "node,time,tag,x,y,range\n";

pub fn scenario(more: &str) -> String {
    format!(
        "[network]\nnodes = 5\n[problem]\nkind = \"range\"\ndata = \"d.csv\"\nby = [\"tag\"]\nnoise = 0.01\n[track]\nperiod = 0.1\n{more}\n"
    )
}

/// Each tag moves at (0.2, 0.1) per second.
pub fn place(tag: &str, time: f64) -> [f64; 2] {
    [
        if tag == "p" { 1.0 } else { 4.0 } + 0.2 * time,
        2.0 + 0.1 * time,
    ]
}

pub fn reading(node: usize, window: usize, tag: &str) -> String {
    let time = window as f64 / 10.0 + 0.01 * (1 + node) as f64;
    let ([x, y], [across, up]) = (ANCHORS[node], place(tag, time));
    format!(
        "{node},{time:.2},{tag},{x},{y},{}\n",
        (across - x).hypot(up - y)
    )
}

/// Tag `q` is there from window 30 to 59, and anchor 3 misses every other window.
pub fn recording() -> Sandbox {
    let tags = |window: usize| {
        ["p"]
            .into_iter()
            .chain((30..60).contains(&window).then_some("q"))
    };
    let heard = (0..100).flat_map(|window| {
        (0..5)
            .filter(move |node| *node != 3 || window % 2 == 0)
            .map(move |node| (window, node))
    });
    let rows: String = heard
        .flat_map(|(window, node)| tags(window).map(move |tag| reading(node, window, tag)))
        .collect();
    Sandbox::with(&[
        ("s.toml", &scenario("")),
        ("d.csv", &format!("{HEADER}{rows}")),
    ])
}

pub struct Live {
    pub sandbox: Sandbox,
    pub coordinator: Process,
    pub agents: Vec<(Process, ChildStdin)>,
}

impl Live {
    pub fn start(more: &str) -> Self {
        let sandbox = Sandbox::with(&[("s.toml", &scenario(more))]);
        let coordinator = sandbox.by_hand("", &[], "").0;
        let mut agents: Vec<_> = (0..5)
            .map(|node| {
                sandbox.start_fed(&format!(
                    "agent --coordinator {} --node {node} --data - --out {node}",
                    coordinator.address()
                ))
            })
            .collect();
        agents
            .iter_mut()
            .for_each(|agent| agent.1.write_all(HEADER.as_bytes()).unwrap());
        sandbox.events("started", 1);
        Self {
            sandbox,
            coordinator,
            agents,
        }
    }

    pub fn feed(&mut self, nodes: std::ops::Range<usize>, windows: std::ops::Range<usize>) {
        for node in nodes {
            self.agents[node]
                .1
                .write_all(
                    windows
                        .clone()
                        .map(|window| reading(node, window, "p"))
                        .collect::<String>()
                        .as_bytes(),
                )
                .unwrap();
        }
    }

    pub fn await_position(&self, node: usize, time: f64) {
        wait_for("a position", || {
            self.agents[node]
                .0
                .printed()
                .iter()
                .any(|line| line["time"] == time)
                .then_some(())
        });
    }

    pub fn finish(mut self) -> (serde_json::Value, Vec<super::CsvRow>) {
        let _agents: Vec<Process> = self.agents.into_iter().map(|agent| agent.0).collect();
        (
            self.coordinator.end().expect(0, "converged").json(),
            csv_rows(&self.sandbox.read("out/estimates.csv")),
        )
    }
}
