//! Four hospitals, each in a network namespace of its own that drops every inbound connection.
//! It needs root, `ip`, `nft`, `tinyproxy` and ../shared.

use crate::masks::{MASKED, own_keys};
use crate::shared;
use crate::support::{Process, Sandbox, binary, wait_for};
use serde_json::Value;
use std::process::Command;

const MODEL: &str = "disease ~ age + I(age^2) + sex * exang + oldpeak * C(cp) + log(thalach)";
/// The smallest hospital has 46 rows, and cells of one row in this model.
const POLICY: &str = "columns = [\"disease\", \"age\", \"sex\", \"exang\", \"oldpeak\", \"cp\", \"thalach\"]\nmasked = true\nmin_cell = 1\n";
const HUB: &str = "10.77.0.1";

/// Each hospital's own table and key, with no pooled table at hand.
pub struct Study {
    pub sandbox: Sandbox,
    pub sites: Vec<String>,
    keys: String,
}

impl Study {
    pub fn new() -> Self {
        let (sandbox, rows) = (
            Sandbox::with(&[("policy.toml", POLICY)]),
            std::fs::read_to_string(shared::path("data/regression/heart4_complete.csv")).unwrap(),
        );
        let (header, rows) = rows.split_once('\n').unwrap();
        let mut sites: Vec<&str> = rows
            .lines()
            .filter_map(|row| row.split(',').next())
            .collect();
        sites.dedup();
        for site in &sites {
            sandbox.write(
                &format!("{site}.csv"),
                [header]
                    .into_iter()
                    .chain(rows.lines().filter(|row| row.starts_with(site)))
                    .collect::<Vec<_>>()
                    .join("\n"),
            );
        }
        Self {
            keys: own_keys(&sandbox, &[&sites[..], &["coordinator"]].concat()),
            sites: sites.into_iter().map(str::to_owned).collect(),
            sandbox,
        }
    }

    pub fn write_scenario(&self, network: &str) {
        let problem = format!(
            "kind = \"logistic\"\nmodel = {MODEL:?}\nbaseline = {{ cp = 4 }}\nerrors = \"robust\""
        );
        self.sandbox.write(
            "s.toml",
            format!(
                "[network]\n{network}\n[problem]\n{problem}\n{MASKED}{}",
                self.keys
            ),
        );
    }

    pub fn assert_pooled(&self, result: &Value) {
        shared::models::assert_matches(
            &shared::reference("models.json")[0],
            "std_err_robust",
            result,
        );
    }
}

/// The hub's namespace holds the bridge, so nothing here touches the machine's own network.
struct Namespaces(Vec<String>);

fn sh(script: &str) {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(
        output.status.success(),
        "{script}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
}

impl Namespaces {
    fn new(label: &str, open: Option<usize>) -> Self {
        let namespaces = Self(
            (0..5)
                .map(|host| format!("dnewton-{}-{label}{host}", std::process::id()))
                .collect(),
        );
        let hub = &namespaces.0[0];
        sh(&format!(
            "ip netns add {hub}; ip -n {hub} link add bridge up type bridge; ip -n {hub} addr add {HUB}/24 dev bridge; ip -n {hub} link set lo up"
        ));
        for (host, name) in namespaces.0.iter().enumerate().skip(1) {
            sh(&format!(
                "ip netns add {name}; ip -n {hub} link add port{host} up master bridge type veth peer name eth netns {name}"
            ));
            sh(&format!(
                "ip -n {name} addr add 10.77.0.{}/24 dev eth; ip -n {name} link set eth up; ip -n {name} link set lo up",
                1 + host
            ));
            if open != Some(host) {
                namespaces.drop_packets(host, "input", "tcp flags == syn");
            }
        }
        namespaces
    }

    fn drop_packets(&self, host: usize, hook: &str, which: &str) {
        let rules = format!(
            "add table inet f; add chain inet f {hook} {{ type filter hook {hook} priority 0; }}; add rule inet f {hook} {which} drop"
        );
        sh(&format!("ip netns exec {} nft '{rules}'", self.0[host]));
    }

    fn start(&self, sandbox: &Sandbox, host: usize, program: &str, arguments: &str) -> Process {
        sandbox.spawn(
            Command::new("ip")
                .args(["netns", "exec", &self.0[host], program])
                .args(arguments.split_whitespace()),
        )
    }

    fn run_study(&self, study: &Study, options: impl Fn(usize) -> String) -> Value {
        let mut coordinator = self.start(
            &study.sandbox,
            0,
            binary(),
            "coordinator s.toml --listen 0.0.0.0:7700 --key coordinator.pem --json",
        );
        let agent = |(place, site): (usize, &String)| {
            let own = format!(
                "--node {site} --data {site}.csv --key {site}.pem --scenario s.toml --policy policy.toml"
            );
            self.start(
                &study.sandbox,
                1 + place,
                binary(),
                &format!(
                    "agent --coordinator {HUB}:7700 {own} {}",
                    options(1 + place)
                ),
            )
        };
        let _agents: Vec<Process> = study.sites.iter().enumerate().map(agent).collect();
        coordinator.end().expect(0, "converged").json()
    }
}

impl Drop for Namespaces {
    fn drop(&mut self) {
        self.0
            .iter()
            .for_each(|name| drop(Command::new("ip").args(["netns", "delete", name]).output()));
    }
}

#[test]
#[ignore = "needs root and ../shared"]
fn four_closed_hospitals_get_the_pooled_fit_through_the_relay_and_a_proxy() {
    let (study, network) = (Study::new(), Namespaces::new("r", None));
    study.write_scenario(&format!("relay = \"{HUB}:7800\""));
    study.sandbox.write(
        "proxy.conf",
        format!(
            "Port 8888\nListen {HUB}\nConnectPort 7700\nConnectPort 7800\nLogFile \"proxy.log\"\n"
        ),
    );
    let _services = [
        network.start(&study.sandbox, 0, binary(), "relay --listen 0.0.0.0:7800"),
        network.start(&study.sandbox, 0, "tinyproxy", "-d -c proxy.conf"),
    ];
    network.drop_packets(4, "output", "tcp dport != 8888");
    // One hospital listens behind its firewall, as if it did not know of it.
    let options = |host: usize| {
        [
            "",
            "--listen 0.0.0.0:7701",
            "--no-listen",
            "--no-listen",
            &format!("--no-listen --proxy {HUB}:8888"),
        ][host]
            .to_owned()
    };
    study.assert_pooled(&network.run_study(&study, options));
    wait_for("the proxy's log", || {
        study
            .sandbox
            .read("proxy.log")
            .contains(&format!("CONNECT {HUB}:7800"))
            .then_some(())
    });
}

#[test]
#[ignore = "needs root and ../shared"]
fn a_star_of_hospitals_with_only_its_hub_open_needs_no_relay() {
    let (study, network) = (Study::new(), Namespaces::new("s", Some(1)));
    study.write_scenario("topology = \"star\"");
    study.assert_pooled(&network.run_study(&study, |host| {
        if host <= 2 {
            "--listen 0.0.0.0:7701"
        } else {
            "--no-listen"
        }
        .to_owned()
    }));
}

#[test]
#[ignore = "needs root and ../shared"]
fn an_agent_beside_the_coordinator_is_not_handed_out_as_loopback() {
    let (sandbox, network) = (
        Sandbox::with(&[(
            "s.toml",
            "[network]\nnodes = 2\n[problem]\nkind = \"squared-range\"\n",
        )]),
        Namespaces::new("l", None),
    );
    let mut coordinator = network.start(
        &sandbox,
        0,
        binary(),
        "coordinator s.toml --listen 0.0.0.0:7700 --insecure",
    );
    let _near = network.start(
        &sandbox,
        0,
        binary(),
        "agent --coordinator 127.0.0.1:7700 --node 0 --listen 0.0.0.0:7701 --insecure",
    );
    let _far = network.start(
        &sandbox,
        1,
        binary(),
        &format!("agent --coordinator {HUB}:7700 --node 1 --no-listen"),
    );
    coordinator.end().expect(0, "converged");
}
