use crate::support::cluster::{Cluster, SCENARIO};
use crate::support::{Process, Sandbox, assert_same_bits};
use dnewton_proto::handshake::{self, Hello, LinkHello};
use std::io::Write;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

fn send(address: &str, bytes: &[u8]) {
    TcpStream::connect(address)
        .unwrap()
        .write_all(bytes)
        .unwrap();
}

#[test]
fn garbage_and_idle_connections_are_refused_and_harm_nothing() {
    let mut cluster = Cluster::durable(500);
    let real = cluster.proxy.controls.greeting.lock().unwrap().clone();
    let Ok(Hello::Link(hello)) = handshake::decode(&real[4..]) else {
        panic!("the proxy saw no greeting")
    };
    let greeting = |hello: LinkHello| {
        let mut bytes = Vec::new();
        handshake::append(&Hello::Link(hello), &mut bytes);
        bytes
    };
    let agent = cluster.agents[0].address();
    for (bytes, logged) in [
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), "where the limit is"),
        (b"\x03\0\0\0abc".to_vec(), "not dnewton's"),
        (real[..real.len() - 1].to_vec(), "a truncated frame"),
        ([&real[..8], &[9], &real[9..]].concat(), "wire version 9"),
        (
            greeting(LinkHello {
                run: 1,
                ..hello.clone()
            }),
            "belongs to run 0000000000000001",
        ),
        (
            greeting(LinkHello {
                dimension: 7,
                ..hello.clone()
            }),
            "has 7 parameters",
        ),
        (
            greeting(LinkHello {
                from: "2".into(),
                ..hello.clone()
            }),
            "does not send to this one",
        ),
    ] {
        send(&cluster.address, &bytes);
        send(&agent, &bytes);
        assert_eq!(cluster.agents[0].logs(logged)["event"], "refused");
    }
    cluster.coordinator.logs("refused");
    let _idle: Vec<TcpStream> = (0..300)
        .map(|_| TcpStream::connect(&agent).unwrap())
        .collect();
    cluster.restart(&[1]);
    cluster.assert_unharmed();
}

#[test]
fn spoilt_frames_never_enter_a_nodes_state() {
    let mut cluster = Cluster::durable(50);
    *cluster.proxy.controls.spoilers.lock().unwrap() = vec![
        |frame| frame.iter_mut().rev().take(8).for_each(|byte| *byte = 0xFF),
        |frame| frame[3] = 0x7F,
        |frame| frame[4] = 9,
        |frame| {
            frame[0] += 8;
            frame.extend([0; 8]);
        },
    ];
    cluster.assert_unharmed();
    for logged in [
        "not finite",
        "where the limit is",
        "unknown kind",
        "wrong length",
    ] {
        assert_eq!(cluster.agents[0].logs(logged)["event"], "refused");
    }
}

#[test]
fn only_a_nodes_own_key_lets_it_in() {
    let sandbox = Sandbox::with(&[("s.toml", SCENARIO)]);
    ["keys", "others"].iter().for_each(|folder| {
        drop(
            sandbox
                .run(&format!("keys s.toml --out {folder}"))
                .expect(0, "6 keys"),
        )
    });
    sandbox
        .run("keys s.toml --out keys")
        .expect(2, "exists already");
    assert_eq!(
        std::fs::metadata(sandbox.path("keys/0.pem"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );

    let mut coordinator =
        sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json --key keys/coordinator.pem");
    let agent = |options: &str| {
        sandbox.start(&format!(
            "agent --coordinator {} {options}",
            coordinator.address()
        ))
    };
    agent("--node 0").end().expect(2, "it has no key");
    agent("--node 0 --key others/0.pem")
        .end()
        .expect(2, "keys of one run");
    agent("--node 0 --key keys/1.pem")
        .end()
        .expect(2, "is not the key of node `0`");
    let mut by_rank = std::process::Command::new(crate::support::binary());
    by_rank
        .args([
            "agent",
            "--coordinator",
            &coordinator.address(),
            "--key",
            "keys/1.pem",
        ])
        .env("SLURM_PROCID", "0");
    sandbox
        .spawn(&mut by_rank)
        .end()
        .expect(2, "its key is not that of node `0`");

    let _agents: Vec<Process> = (0..5)
        .map(|node| agent(&format!("--node {node} --key keys")))
        .collect();
    let result = coordinator.end().json();
    assert_same_bits(&result, &sandbox.solve("s.toml --in-process"));
    assert_same_bits(&result, &sandbox.solve("s.toml --keys keys"));
}
