//! Faults of what lies around the nodes: a relay, a proxy, a full pipe, a power cut.

use crate::support::cluster::{Cluster, SCENARIO};
use crate::support::tap::Tap;
use crate::support::{Random, Sandbox, binary, signal, wait_for};
use rustix::process::Signal;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

const NODES: [&str; 5] = ["0", "1", "2", "3", "4"];
const ENDLESS: &str = "tolerance = 0\nmax_rounds = 100000000\n";

#[test]
fn a_dead_relay_is_named_and_costs_no_node() {
    let sandbox = Sandbox::new();
    let mut relay = sandbox.start("relay --listen 127.0.0.1:0");
    let scenario = SCENARIO.replace(
        "nodes = 5",
        &format!("nodes = 5\nrelay = {:?}", relay.address()),
    );
    sandbox.write(
        "s.toml",
        format!("{scenario}{ENDLESS}[faults]\ntimeout = 4\non_node_loss = \"continue\""),
    );
    let (mut coordinator, _agents) = sandbox.by_hand("", &NODES, "--no-listen");
    sandbox.events("round", 200);
    relay.kill();
    let result = coordinator.end().expect(3, "check the relay at").json();
    assert!(
        result["left_out"] == serde_json::json!([]) && result["failed_node"].is_null(),
        "{result}"
    );
}

#[test]
fn after_all_were_killed_each_waits_as_at_the_start() {
    let sandbox = Sandbox::with(&[("s.toml", &format!("{SCENARIO}[faults]\ntimeout = 3"))]);
    let mut cluster = Cluster::start(sandbox, "--state state/{node}", 500);
    cluster
        .agents
        .iter_mut()
        .chain([&mut cluster.coordinator])
        .for_each(|process| process.kill());
    cluster.restart_coordinator();
    cluster.restart(&[0, 1, 2, 3]);
    // The reminders come after 1, 2, 4 and 8 seconds, which is well past the timeout.
    let reminders = cluster.sandbox.events("waiting", 0).len();
    cluster.sandbox.events("waiting", reminders + 4);
    cluster.restart(&[4]);
    cluster.assert_unharmed();
}

#[test]
fn continuing_tells_the_share_of_rows_lost_and_keeps_to_min_sites() {
    let scenario = "[network]\nnodes = 5\n[problem]\nkind = \"linear\"\nresponse = \"y\"\nnode_column = \"site\"\n\
                    [method]\nstep = 0.01\n[faults]\non_node_loss = \"continue\"\n";
    let rows: String = (0..60)
        .map(|row| format!("{},{}\n", if row < 50 { row % 5 } else { 2 }, row % 7))
        .collect();
    for (least, code, text) in [
        (4, 0, "That is 33.3% of the rows"),
        (5, 2, "`min_sites` asks for 5"),
    ] {
        let policy = format!("columns = [\"y\"]\nmin_sites = {least}");
        let files = [
            ("s.toml", scenario),
            ("d.csv", &format!("site,y\n{rows}")),
            ("p.toml", &policy),
        ];
        let mut cluster =
            Cluster::start(Sandbox::with(&files), "--data d.csv --policy p.toml", 500);
        cluster.agents.remove(2).kill();
        cluster.proxy.release();
        cluster.coordinator.end().expect(code, text);
    }
}

/// Its writing end, which takes no further byte while the other end is kept.
fn full_pipe() -> (OwnedFd, UnixStream) {
    let (mut writer, reader) = UnixStream::pair().unwrap();
    writer.set_nonblocking(true).unwrap();
    while writer.write(&[b'\n'; 512]).is_ok() {}
    writer.set_nonblocking(false).unwrap();
    (writer.into(), reader)
}

#[test]
fn an_agent_whose_output_is_full_takes_part_and_obeys_sigterm() {
    let sandbox = Sandbox::with(&[("s.toml", SCENARIO)]);
    let (mut coordinator, _others) = sandbox.by_hand("", &NODES[1..], "");
    let ((stdout, _unread), (stderr, _also_unread)) = (full_pipe(), full_pipe());
    let arguments = [
        "agent",
        "--node",
        "0",
        "--wait",
        "60",
        "--coordinator",
        &coordinator.address(),
    ];
    let mut agent = Command::new(binary())
        .args(arguments)
        .stdout(stdout)
        .stderr(stderr)
        .spawn()
        .unwrap();
    let ended = coordinator.end();
    signal(agent.id(), Signal::TERM);
    assert_eq!(
        wait_for("the agent's end", || agent.try_wait().unwrap()).code(),
        Some(0)
    );
    agent.wait().unwrap();
    ended.expect(0, "converged");
}

#[test]
fn a_proxy_that_refuses_the_password_is_asked_once() {
    let (listener, sandbox) = (TcpListener::bind("127.0.0.1:0").unwrap(), Sandbox::new());
    let proxy = format!(
        "http://Aladdin:open%20sesame@{}",
        listener.local_addr().unwrap()
    );
    let mut agent = sandbox.start(&format!(
        "agent --node a --coordinator 127.0.0.1:1 --proxy {proxy}"
    ));
    let (mut stream, mut request) = (listener.accept().unwrap().0, Vec::new());
    while !request.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        request.extend(byte);
    }
    assert!(
        String::from_utf8(request)
            .unwrap()
            .contains("Proxy-Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==\r\n")
    );
    stream
        .write_all(
            b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 407 Proxy Authentication Required\r\n\r\n",
        )
        .unwrap();
    let ended = agent
        .end()
        .expect(2, "it answers 407, and refuses this user and password");
    assert!(!(ended.stdout + &ended.stderr).contains("sesame"));
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn a_proxys_unusual_replies_make_a_tunnel_or_get_the_right_remedy() {
    let scenario =
        "[network]\nnodes = 1\n[problem]\nkind = \"formula\"\nloss = \"a^2\"\nstart = { a = 1 }";
    let padded = |bytes: usize| format!("HTTP/1.1 200 OK\r\nVia: {}\r\n\r\n", "x".repeat(bytes));
    let no_basic =
        "HTTP/1.1 407 No\r\nProxy-Authenticate: Negotiate\r\nProxy-Authenticate: NTLM\r\n\r\n";
    for (reply, text) in [
        ("HTTP/1.1 200 OK\n\r\n".to_owned(), "asked"),
        (padded(9000), "asked"),
        (padded(70_000), "its reply is too long"),
        (
            no_basic.to_owned(),
            "does not offer Basic authentication, only `Negotiate, NTLM`",
        ),
    ] {
        let (sandbox, proxy) = (Sandbox::with(&[("s.toml", scenario)]), Tap::to(""));
        *proxy.recording.reply.lock().unwrap() = Some(reply);
        let wait = if text.contains("too long") { 2 } else { 300 };
        let options = format!("--wait {wait} --proxy http://me:secret@{}", proxy.address);
        sandbox.by_hand("", &["0"], &options).1[0].logs(text);
    }
}

#[test]
fn a_report_on_a_slow_line_is_waited_for() {
    let mut random = Random(1);
    let header: String = (0..79).map(|column| format!(",c{column}")).collect();
    let row = |row: usize| {
        let cells: String = (0..80)
            .map(|_| format!(",{:.2}", random.normal()))
            .collect();
        format!("{}{cells}\n", row % 2)
    };
    let rows: String = (0..200).map(row).collect();
    let sandbox = Sandbox::with(&[
        ("d.csv", &format!("site,y{header}\n{rows}")),
        (
            "s.toml",
            "[network]\nnodes = 2\n[problem]\nkind = \"linear\"\nmodel = \"y ~ .\"\nnode_column = \"site\"\n\
             [method]\nmixing = \"exact\"\n[faults]\ntimeout = 2",
        ),
    ]);
    let (mut coordinator, _fast) = sandbox.by_hand("", &["1"], "--data d.csv");
    let line = Tap::to(&coordinator.address());
    line.recording.is_slow.store(true, SeqCst);
    let slow = sandbox.start(&format!(
        "agent --coordinator {} --node 0 --data d.csv",
        line.address
    ));
    slow.logs("finished");
    // Longer than the coordinator bears silence, and than a finished agent waits with nothing to send.
    std::thread::sleep(Duration::from_secs(6));
    assert!(slow.printed().is_empty() && coordinator.printed().is_empty());
    line.recording.is_slow.store(false, SeqCst);
    let result = coordinator.end().expect(0, "converged").json();
    assert_eq!(result["std_err"].as_array().unwrap().len(), 80);
}

#[test]
fn run_passes_no_setting_of_an_agent_on() {
    let sandbox = Sandbox::new();
    let help = sandbox.run("agent --help").stdout;
    let names: Vec<&str> = help
        .split(|letter: char| !letter.is_ascii_uppercase() && letter != '_')
        .filter(|word| word.starts_with("DNEWTON_") && *word != "DNEWTON_LOG_FORMAT")
        .collect();
    assert!(names.contains(&"DNEWTON_SERVE") && names.contains(&"DNEWTON_MIN_ROWS"));
    let mut run = Command::new(binary());
    run.args(["run", "--set", "network.nodes=3"])
        .envs(names.iter().map(|name| (name, "nonsense")));
    sandbox.spawn(&mut run).end().expect(0, "converged");
}
