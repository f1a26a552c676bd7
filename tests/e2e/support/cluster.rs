//! A coordinator and five agents started one by one, with a proxy in front of node 0.

use super::proxy::Proxy;
use super::{Process, Sandbox, assert_same_bits};
use serde_json::Value;

/// The short step makes the run last some thousand rounds.
pub const SCENARIO: &str =
    "[network]\nnodes = 5\n[problem]\nkind = \"squared-range\"\n[method]\nstep = 0.01\n";

pub struct Cluster {
    pub coordinator: Process,
    pub agents: Vec<Process>,
    pub proxy: Proxy,
    pub address: String,
    pub sandbox: Sandbox,
    agent_options: String,
}

impl Cluster {
    /// Returns once the run is held at message `hold_at`.
    pub fn start(sandbox: Sandbox, agent_options: &str, hold_at: u64) -> Self {
        let coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json --out out");
        let (address, proxy) = (coordinator.address(), Proxy::holding_at(hold_at));
        let mut cluster = Self {
            coordinator,
            agents: Vec::new(),
            proxy,
            address,
            sandbox,
            agent_options: agent_options.to_owned(),
        };
        cluster.agents = (0..5).map(|node| cluster.agent(node)).collect();
        cluster.proxy.wait_until_held();
        cluster
    }

    pub fn durable(hold_at: u64) -> Self {
        Self::start(
            Sandbox::with(&[("s.toml", SCENARIO)]),
            "--state state/{node}",
            hold_at,
        )
    }

    pub fn agent(&self, node: usize) -> Process {
        let advertise = if node == 0 {
            format!("--advertise {}", self.proxy.address)
        } else {
            String::new()
        };
        let agent = self.sandbox.start(&format!(
            "agent --coordinator {} --node {node} {advertise} {}",
            self.address, self.agent_options
        ));
        if node == 0 {
            *self.proxy.controls.target.lock().unwrap() = agent.address();
        }
        agent
    }

    pub fn restart(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|&node| self.agents[node].kill());
        nodes
            .iter()
            .for_each(|&node| self.agents[node] = self.agent(node));
    }

    pub fn restart_coordinator(&mut self) {
        self.coordinator.kill();
        self.coordinator = self.sandbox.start(&format!(
            "coordinator s.toml --listen {} --json --out out",
            self.address
        ));
    }

    /// Waits until the node has a checkpoint from after its first round.
    pub fn wait_for_checkpoint(&self, node: usize) {
        let is_late = |event: &Value| {
            event["node"] == node.to_string().as_str() && event["round"].as_u64() > Some(0)
        };
        super::wait_for("a checkpoint", || {
            self.sandbox
                .events("checkpoint", 1)
                .iter()
                .any(is_late)
                .then_some(())
        });
    }

    pub fn calm_result(&self) -> Value {
        self.sandbox.solve("s.toml --in-process")
    }

    /// Lets the run go on, and checks that it ends as if nothing had happened.
    #[track_caller]
    pub fn assert_unharmed(&mut self) {
        self.proxy.release();
        assert_same_bits(&self.coordinator.end().json(), &self.calm_result());
        self.assert_agents_agree();
    }

    pub fn assert_agents_agree(&mut self) {
        let calm = self.calm_result();
        for (node, agent) in self.agents.iter_mut().enumerate() {
            let printed = agent.end().expect(0, "converged").json();
            assert_eq!(
                (&printed["x"], &printed["rounds"]),
                (&calm["nodes"][node]["x"], &calm["rounds"])
            );
        }
    }
}
