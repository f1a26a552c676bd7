//! Masked sums, and the keys that sign their seeds.

use crate::models::trial;
use crate::support::tap::Tap;
use crate::support::{Sandbox, assert_each_near, assert_same_bits, each_node, floats};
use dnewton_proto::control::{Admission, Assignment, FromAgent, Peer, RunId, Sampling, ToAgent};
use dnewton_proto::handshake::{self, Answer, Hello};
use dnewton_proto::keys::{self, Keys, Party};
use dnewton_proto::listener::{Arrival, Listener};
use dnewton_proto::masking::Secret;
use dnewton_proto::public_key::Listed;

pub const SITES: [&str; 3] = ["s1", "s2", "s3"];
pub const MASKED: &str = "[privacy]\nmasked = true";

/// Makes `NAME.pem` for each, and returns the `[keys]` table.
pub fn own_keys(sandbox: &Sandbox, names: &[&str]) -> String {
    let line = |name: &&str| {
        sandbox
            .run(&format!("keys --node {name} --out {name}.pem"))
            .expect(0, "ed25519:")
            .stdout
    };
    format!("\n[keys]\n{}", names.iter().map(line).collect::<String>())
}

#[test]
fn a_masked_fit_is_the_unmasked_one_at_any_scale_within_its_range() {
    for (kind, model) in [
        ("logistic", "ill ~ x + g"),
        ("linear", "y ~ I(x * 1e-8) + I(z * 1e8)"),
        ("cox", "Surv(time, status) ~ I(x * 1e8) + I(z * 1e-8)"),
    ] {
        let sandbox = trial(kind, model, &format!("errors = \"robust\"\n{MASKED}"));
        let (masked, plain) = (
            sandbox.solve("s.toml"),
            sandbox.solve("s.toml --set privacy.masked=false --set method.mixing=exact"),
        );
        ["x", "std_err"]
            .iter()
            .for_each(|field| assert_each_near(&masked[field], &floats(&plain[field]), 1e-10));
        assert!(
            each_node(&masked, "rows_used")
                .iter()
                .all(|rows| rows.is_null())
                && masked["rows_used"] == plain["rows_used"]
        );
        assert_same_bits(&sandbox.solve("s.toml --in-process"), &masked);
    }
    for term in ["I(x * 1e20)", "I(x * 1e-16)"] {
        trial("linear", &format!("y ~ {term}"), MASKED)
            .run("run s.toml")
            .expect(2, "beyond the range of masked numbers");
    }
}

#[test]
fn what_would_undo_the_masks_is_refused() {
    let sandbox = trial("linear", "y ~ x", MASKED);
    sandbox
        .run("run s.toml --set method.mixing=neighbors")
        .expect(2, "must be \"exact\"");
    sandbox
        .run("run s.toml --set faults.on_node_loss=continue")
        .expect(2, "reveal that site");
    sandbox.write("d.csv", sandbox.read("d.csv").replace("s3,", "s2,"));
    sandbox
        .run("run s.toml --set network.nodes=[\"s1\",\"s2\",\"s3\"]")
        .expect(2, "three sites with rows");
}

#[test]
fn a_key_that_the_sites_own_list_does_not_have_is_refused() {
    let sandbox = trial("linear", "y ~ x", MASKED);
    let study = sandbox.read("s.toml");
    let listed = own_keys(&sandbox, &["s1", "s2", "s3", "coordinator"]);
    sandbox.write("own.toml", format!("{study}{listed}"));
    let other = own_keys(&sandbox, &["other"]);
    let coordinators = listed.lines().last().unwrap();
    sandbox.write(
        "s.toml",
        format!(
            "{study}{}",
            listed.replace(
                coordinators,
                &other
                    .lines()
                    .last()
                    .unwrap()
                    .replace("other", "coordinator")
            )
        ),
    );
    let (_coordinator, mut agents) = sandbox.by_hand(
        "--key other.pem",
        &["s1"],
        "--data d.csv --key {node}.pem --scenario own.toml",
    );
    agents[0]
        .end()
        .expect(2, "its key is not that of the coordinator");
    sandbox
        .run("agent --coordinator 127.0.0.1:1 --node s1 --key s2.pem --scenario own.toml")
        .expect(2, "is not the key of node `s1`");
    sandbox
        .run("agent --coordinator 127.0.0.1:1 --node s1 --key s1.pem")
        .expect(2, "`--scenario`");
}

/// The test is the coordinator, with its true key, and passes on halves that it has made itself.
#[tokio::test]
async fn a_coordinator_that_swaps_a_masks_key_is_refused() {
    let sandbox = trial(
        "linear",
        "y ~ x",
        &format!("{MASKED}\n[network]\nnodes = {SITES:?}"),
    );
    let pems = keys::issue(&[Party::Coordinator, Party::Node("s1")]).unwrap();
    sandbox.write("s1.pem", &pems[1]);
    let keys = Keys::from_pem(&pems[0], &Listed::new()).unwrap();
    let listener = Listener::bind("127.0.0.1:0", Some(keys.clone()), false).unwrap();
    let mut agent = sandbox.start(&format!(
        "agent --coordinator {} --node s1 --data d.csv --key s1.pem",
        listener.address
    ));
    let (sender, mut arrivals) = tokio::sync::mpsc::channel::<Arrival>(1);
    tokio::spawn(listener.serve(sender));
    let (mut connection, Hello::Register(_)) = arrivals.recv().await.unwrap().greeting.unwrap()
    else {
        panic!("no registration")
    };
    let plan = dnewton_coordinator::plan::Plan::new(
        dnewton_coordinator::scenario::Scenario::load(Some(&sandbox.path("s.toml")), &[]).unwrap(),
        None,
    )
    .unwrap();
    let admission: Admission = plan.admission(0);
    handshake::append(
        &Answer::Admit {
            admission: Box::new(admission),
            asking: 1,
        },
        &mut connection.outgoing,
    );
    let survey = loop {
        if let FromAgent::State(state) = connection.receive().await.unwrap()
            && let Some(survey) = state.survey
        {
            break dnewton_model::Survey::from_json(&survey.unwrap()).unwrap();
        }
    };
    let agreement =
        dnewton_coordinator::agreement::Agreement::new(&plan, &[&survey; 3], 1, 0).unwrap();
    let peers = |nodes: &[usize]| {
        nodes
            .iter()
            .map(|&node| Peer {
                name: SITES[node].to_owned(),
                address: None,
                is_durable: false,
            })
            .collect()
    };
    let config = agreement.configs[0].clone();
    connection.queue(&ToAgent::Assign(Box::new(Assignment {
        run: RunId {
            id: 1,
            scenario: plan.fingerprint(),
            epoch: 0,
            left_out: Vec::new(),
            carried_over: None,
        },
        agreed: agreement.agreed.to_json(),
        hears: peers(&config.hears),
        tells: peers(&config.tells),
        config,
        sampling: Sampling::Every(1),
        relay: None,
        partners: SITES[1..]
            .iter()
            .map(|name| (name.to_string(), Secret::new(&[7; 32], name).offer(&keys)))
            .collect(),
    })));
    connection.flush().await.unwrap();
    agent
        .end()
        .expect(2, "node `s2` is not signed by that node");
}

/// Links are encrypted, so the sums themselves are looked at in `agent/tests/masks.rs`.
#[test]
fn the_relay_and_the_proxy_see_only_ciphertext() {
    let sandbox = trial("logistic", "ill ~ x + g", MASKED);
    let relay = sandbox.start("relay --listen 127.0.0.1:0");
    let (before_relay, proxy) = (Tap::to(&relay.address()), Tap::to(""));
    let keys = own_keys(&sandbox, &["s1", "s2", "s3", "coordinator"]);
    sandbox.write(
        "s.toml",
        format!(
            "{}[network]\nrelay = {:?}{keys}",
            sandbox.read("s.toml"),
            before_relay.address
        ),
    );
    let options = format!(
        "--data d.csv --key {{node}}.pem --scenario s.toml --proxy {}",
        proxy.address
    );
    let (mut coordinator, _agents) = sandbox.by_hand("--key coordinator.pem", &SITES, &options);
    assert_same_bits(&coordinator.end().json(), &sandbox.solve("s.toml"));
    assert!(before_relay.text().contains("DNRELAY") && proxy.text().contains("CONNECT"));
    assert!(
        !(before_relay.text() + &proxy.text()).contains("DNWT") && !proxy.text().contains("ill ~")
    );
}

#[test]
fn each_group_needs_three_sites_with_usable_rows() {
    let sandbox = trial("linear", "y ~ 1", &format!("by = [\"ward\"]\n{MASKED}"));
    let shared = "site,ward,y\na,p,1\nb,p,2\nc,p,6\na,q,1\nb,q,2\n";
    for (last, code, text) in [
        ("", 2, "group `q`"),
        ("c,q,NA\n", 2, "group `q`"),
        ("c,q,9\nc,r,NA\n", 2, "group `r`"),
        ("c,q,9\n", 0, "all 2 groups"),
    ] {
        sandbox.write("d.csv", format!("{shared}{last}"));
        sandbox.run("run s.toml").expect(code, text);
    }
}

#[test]
fn plan_and_compare_allow_for_masks_and_groups() {
    let sandbox = trial("linear", "y ~ x", MASKED);
    let forecast = sandbox
        .run("plan s.toml --json")
        .expect(0, "`neighbors` cannot be masked")
        .json();
    let ratio = forecast["bytes"].as_f64().unwrap()
        / sandbox.solve("s.toml")["bytes_sent"].as_f64().unwrap();
    assert!((0.3..3.0).contains(&ratio), "{ratio}");
    sandbox
        .run("plan s.toml --set problem.by=g --set privacy.masked=false")
        .expect(0, "for one group");
    sandbox
        .run("compare s.toml --mixings neighbors,exact")
        .expect(0, "newton, adaptive");
}
