//! Sites that cannot be dialled: calling back, the relay, and links that never come up.

use crate::masks::{MASKED, own_keys};
use crate::support::cluster::SCENARIO;
use crate::support::tap::Tap;
use crate::support::{Process, Sandbox, assert_same_bits, wait_for};
use dnewton_proto::handshake::LinkHello;
use dnewton_proto::relay::Ticket;
use std::io::Write;
use std::net::{TcpListener, TcpStream};

const NODES: [&str; 5] = ["0", "1", "2", "3", "4"];

fn closed_port() -> String {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .to_string()
}

fn with_network(keys: &str) -> Sandbox {
    Sandbox::with(&[(
        "s.toml",
        &SCENARIO.replace("[network]", &format!("[network]\n{keys}")),
    )])
}

fn agent(sandbox: &Sandbox, coordinator: &Process, node: &str, options: &str) -> Process {
    sandbox.start(&format!(
        "agent --coordinator {} --node {node} {options}",
        coordinator.address()
    ))
}

#[test]
fn a_star_with_only_its_hub_open_needs_no_relay() {
    // The leaves say that they do not listen, or listen where nobody can reach them.
    for leaf in [
        "--no-listen".to_owned(),
        format!("--advertise {}", closed_port()),
    ] {
        let sandbox = with_network("topology = \"star\"");
        let (mut coordinator, _leaves) = sandbox.by_hand("", &NODES[1..], &leaf);
        let _hub = agent(&sandbox, &coordinator, "0", "");
        assert_same_bits(
            &coordinator.end().json(),
            &sandbox.solve("s.toml --in-process"),
        );
    }
}

#[test]
fn a_link_that_never_comes_up_is_reported_as_that() {
    let (sandbox, closed) = (with_network(""), closed_port());
    sandbox
        .by_hand("", &NODES, "--no-listen")
        .0
        .end()
        .expect(2, "neither listens");
    let result = sandbox
        .by_hand(
            "--set faults.timeout=2",
            &NODES,
            &format!("--advertise {closed}"),
        )
        .0
        .end()
        .expect(3, "never came up")
        .json();
    let message = result["message"].as_str().unwrap();
    assert!(
        message.contains(&closed) && message.contains("relay") && result["failed_node"].is_null(),
        "{result}"
    );
}

#[test]
fn killing_the_relay_or_an_agent_of_a_masked_run_changes_no_bit() {
    let sandbox = Sandbox::new();
    let mut relay = sandbox.start("relay --listen 127.0.0.1:0");
    let (tap, keys) = (Tap::to(&relay.address()), own_keys(&sandbox, &NODES));
    let method = "[method]\ntolerance = 0\nmax_rounds = 6000";
    sandbox.write(
        "s.toml",
        format!(
            "[network]\nrelay = {:?}\n[problem]\nkind = \"squared-range\"\n{method}\n{MASKED}{keys}",
            tap.address
        ),
    );
    let options = "--no-listen --key {node}.pem --scenario s.toml --state state/{node}";
    let (mut coordinator, mut agents) = sandbox.by_hand("", &NODES, options);
    for (step, bytes) in [50_000, 150_000, 250_000].into_iter().enumerate() {
        // While the test holds the recording, nothing passes the tap.
        let _held = wait_for("traffic", || {
            Some(tap.recording.bytes.lock().unwrap()).filter(|passed| passed.len() > bytes)
        });
        if step == 1 {
            agents[2].kill();
            agents[2] = agent(&sandbox, &coordinator, "2", options);
        } else {
            relay.kill();
            relay = sandbox.start("relay --listen 127.0.0.1:0");
            *tap.recording.target.lock().unwrap() = relay.address();
        }
    }
    assert_same_bits(
        &coordinator.end().json(),
        &sandbox.run("run s.toml --json --in-process").json(),
    );
    assert!(!sandbox.events("resumed", 1).is_empty());
}

#[test]
fn idle_strangers_cannot_starve_a_run_at_the_relay() {
    let sandbox = Sandbox::new();
    let script = "ulimit -n 160; exec \"$0\" relay --listen 127.0.0.1:0";
    let relay = sandbox.spawn(std::process::Command::new("sh").args([
        "-c",
        script,
        crate::support::binary(),
    ]));
    let address = relay.address();
    let stranger = |number: u64| {
        // A third say nothing, a third wait alone, and a third are joined in pairs.
        let link = LinkHello {
            run: if number % 3 == 1 {
                number + 1000
            } else {
                number / 6
            },
            epoch: 0,
            from: String::new(),
            to: String::new(),
            dimension: 0,
        };
        let mut stream = TcpStream::connect(&address).unwrap();
        if !number.is_multiple_of(3) {
            stream
                .write_all(&Ticket::new(&link, number.is_multiple_of(2)).greeting())
                .unwrap();
        }
        stream
    };
    let _strangers: Vec<TcpStream> = (0..210).map(stranger).collect();
    sandbox.write(
        "s.toml",
        SCENARIO.replace("[network]", &format!("[network]\nrelay = {address:?}")),
    );
    assert_same_bits(
        &sandbox.by_hand("", &NODES, "--no-listen").0.end().json(),
        &sandbox.solve("s.toml --in-process"),
    );
}

#[tokio::test]
async fn a_name_whose_first_address_does_not_answer_still_connects() {
    // With its backlog full, a listener lets further attempts go unanswered.
    let silent = tokio::net::TcpSocket::new_v4().unwrap();
    silent.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let (silent, open) = (
        silent.listen(0).unwrap(),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let _filler = TcpStream::connect(silent.local_addr().unwrap()).unwrap();
    let addresses = vec![
        silent.local_addr().unwrap(),
        closed_port().parse().unwrap(),
        open.local_addr().unwrap(),
    ];
    assert_eq!(
        dnewton_proto::dial::first_to_answer(addresses)
            .await
            .unwrap()
            .peer_addr()
            .unwrap(),
        open.local_addr().unwrap()
    );
}

#[test]
fn the_projects_for_sites_move_a_relay_from_loopback_to_the_hub() {
    let sandbox = Sandbox::new();
    let keys = own_keys(&sandbox, &["a", "b"]);
    sandbox.write(
        "s.toml",
        format!(
            "[network]\nrelay = '127.0.0.1:7801'\n[problem]\nkind = 'linear'\nmodel = 'y ~ x'{keys}"
        ),
    );
    let compose = "compose s.toml --sites --hub hub.example --image dnewton --out projects";
    sandbox
        .run(&format!("{compose} --port 7801"))
        .expect(2, "another `--port`");
    sandbox.run(compose).expect(0, "Copy each folder");
    assert!(
        sandbox
            .read("projects/site-a/scenario.toml")
            .contains("hub.example:7801")
    );
    assert!(
        sandbox
            .read("projects/hub/docker-compose.yml")
            .contains("0.0.0.0:7801")
    );
}
