//! Sites that are launched once, and answer study after study.

use crate::stewards::drawn_consortium;
use crate::support::sites::UNSUITED;
use crate::support::tap::Tap;
use crate::support::{Ended, Process, Sandbox, json_lines, signal, wait_for};
use rustix::process::Signal;
use serde_json::Value;

const SITES: [&str; 3] = ["0", "1", "2"];

struct Consortium {
    agents: Vec<Process>,
    relay: Process,
    /// The agents' fixed address for each study's coordinator.
    door: Tap,
    sandbox: Sandbox,
}

impl Consortium {
    fn launch(policy: &str) -> Self {
        let sandbox = drawn_consortium(5, &[200, 200, 200]);
        sandbox.write("policy.toml", sandbox.read("policy.toml") + policy);
        let relay = sandbox.start("relay --listen 127.0.0.1:0");
        let key = |name: &&str| {
            sandbox
                .run(&format!("keys --node {name} --out {name}.pem"))
                .stdout
        };
        let keys: String = SITES.iter().chain(&["coordinator"]).map(key).collect();
        sandbox.write(
            "network.toml",
            format!(
                "[network]\nnodes = 3\nrelay = {:?}\n[keys]\n{keys}",
                relay.address()
            ),
        );
        let mut consortium = Self {
            agents: Vec::new(),
            relay,
            door: Tap::to("127.0.0.1:1"),
            sandbox,
        };
        consortium.agents = SITES.map(|site| consortium.agent(site)).into();
        consortium
    }

    fn agent(&self, site: &str) -> Process {
        self.agent_with(site, "")
    }

    fn agent_with(&self, site: &str, options: &str) -> Process {
        self.sandbox.start(&format!(
            "agent {options} --serve network.toml --studies studies-{site} --policy policy.toml --key {site}.pem \
             --node {site} --data {site}.csv --no-listen --coordinator {}",
            self.door.address
        ))
    }

    fn begin(&self, model: &str) -> Process {
        let study = format!(
            "[problem]\nkind = \"linear\"\nmodel = '{model}'\n[privacy]\nmasked = true\n[faults]\ntimeout = 4\n"
        );
        self.sandbox
            .write("s.toml", self.sandbox.read("network.toml") + &study);
        let coordinator = self
            .sandbox
            .start("coordinator s.toml --listen 127.0.0.1:0 --key coordinator.pem --json");
        *self.door.recording.target.lock().unwrap() = coordinator.address();
        coordinator
    }

    fn ask(&self, model: &str) -> Ended {
        self.begin(model).end()
    }

    fn fit(&self, model: &str) -> Value {
        self.ask(model).expect(0, "converged").json()
    }

    /// Asks while site 2 is down, and returns once the others have sent their surveys.
    fn begin_without_the_last(&mut self) -> Process {
        self.agents[2].kill();
        let lines = |site: &str| self.audit(site).len();
        let before = ["0", "1"].map(|site| (site, lines(site)));
        let coordinator = self.begin("cd4 ~ age");
        wait_for("two surveys", || {
            let has_answered = |&(site, before): &(&str, usize)| {
                self.audit(site)[before..]
                    .iter()
                    .any(|line| line["event"] == "sent")
            };
            before.iter().all(has_answered).then_some(())
        });
        coordinator
    }

    fn approve(&self, site: &str, options: &str) {
        let ended = self
            .sandbox
            .run(&format!("approve studies-{site} s.toml {options}"));
        assert_eq!(ended.code, Some(0), "{ended:?}");
    }

    fn count(&self, site: &str, event: &str) -> usize {
        self.audit(site)
            .iter()
            .filter(|line| line["event"] == event)
            .count()
    }

    fn audit(&self, site: &str) -> Vec<Value> {
        json_lines(&self.sandbox.read(&format!("studies-{site}/audit.jsonl")))
    }
}

const UNASKED: &str = "approval = \"policy\"\n";

#[test]
fn sites_stay_up_through_kills_and_a_replaced_table() {
    let mut sites = Consortium::launch(UNASKED);
    let first = sites.fit("cd4 ~ age");
    let again = sites.fit("cd4 ~ age");
    assert_eq!(again["x"], first["x"]);
    assert_ne!(again["run"], first["run"]);
    sites
        .ask("cd4 ~ nothing")
        .expect(2, "does not allow the column `nothing`");

    sites.agents[1].kill();
    let mut abandoned = sites.begin("cd4 ~ arm");
    wait_for("two surveys", || {
        let has_answered = |site: &str| sites.audit(site).last().unwrap()["event"] == "sent";
        (has_answered("0") && has_answered("2")).then_some(())
    });
    abandoned.kill();
    sites.agents[1] = sites.agent("1");
    assert_eq!(sites.fit("cd4 ~ age")["x"], first["x"]);

    let address = sites.relay.address();
    sites.relay.kill();
    sites.ask("cd4 ~ age").expect(3, "relay");
    sites.relay = sites.sandbox.start(&format!("relay --listen {address}"));
    let table = sites.sandbox.read("2.csv");
    sites.sandbox.write(
        "2.csv",
        table.lines().take(101).collect::<Vec<_>>().join("\n"),
    );
    assert_eq!(sites.fit("cd4 ~ age")["rows_used"], 500);

    for (agent, site) in sites.agents.iter_mut().zip(SITES) {
        signal(agent.pid(), Signal::TERM);
        assert_eq!(agent.end().code, Some(0));
        sites
            .sandbox
            .run(&format!("check --audit studies-{site}/audit.jsonl"))
            .expect(0, "The chain holds");
    }
    let count = |events: &[&str]| {
        sites
            .audit("0")
            .iter()
            .filter(|line| events.contains(&line["event"].as_str().unwrap()))
            .count()
    };
    assert_eq!((count(&["asked"]), count(&["finished", "refused"])), (7, 7));
}

#[test]
fn a_study_waits_for_each_steward_and_its_text_stays_text() {
    let sites = Consortium::launch("");
    sites
        .ask("cd4 ~ age + I(stage == \"\u{9b}2J\u{202e}\")")
        .expect(2, "`2` have yet to approve");
    let listed = sites
        .sandbox
        .run("approve studies-0")
        .expect(0, "1 waiting")
        .stdout;
    assert!(
        listed.contains("Would leave") && !listed.contains(['\u{9b}', '\u{202e}']),
        "{listed}"
    );

    let told = sites
        .ask("cd4 ~ age")
        .expect(2, "nodes `0`, `1` and `2` have yet to approve study ")
        .stdout;
    let id = &told.split_once("approve study ").unwrap().1[..8];
    sites
        .sandbox
        .run(&format!("approve studies-0 {id} --by first"))
        .expect(0, "Approved");
    sites
        .sandbox
        .run("approve studies-1 s.toml")
        .expect(0, "Approved");
    let told = sites
        .ask("cd4 ~ age")
        .expect(2, "node `2` has yet to approve")
        .stdout;
    assert!(!told.contains("`0`") && !told.contains("`1`"));
    sites
        .sandbox
        .run(&format!("approve studies-2 {id}"))
        .expect(0, "Approved");
    sites.fit("cd4 ~ age");
    let sent = sites
        .audit("0")
        .into_iter()
        .rfind(|line| line["event"] == "sent")
        .unwrap();
    assert!(
        sent["approved_by"]
            .as_str()
            .unwrap()
            .starts_with("first, on ")
    );
    sites
        .sandbox
        .run(&format!("approve studies-0 {id} --revoke"))
        .expect(0, "Revoked");
    sites
        .ask("cd4 ~ age")
        .expect(2, "node `0` has yet to approve");
}

#[test]
fn the_budget_and_the_earlier_patients_survive_a_restart() {
    let mut sites = Consortium::launch(&format!("{UNASKED}studies_per_day = 3\n"));
    sites.fit("cd4 ~ age");
    sites.agents[0].kill();
    sites
        .sandbox
        .write("0.csv", sites.sandbox.read("0.csv") + "New,1,70,I,0,500\n");
    sites.agents[0] = sites.agent("0");
    sites.ask("cd4 ~ age").expect(2, "waits for the stewards");
    wait_for("the queue", || {
        let listed = sites.sandbox.run("approve studies-0").stdout;
        listed
            .contains("differ from an earlier study's")
            .then_some(())
    });
    sites
        .ask("cd4 ~ I(age * cd4)")
        .expect(2, "`1` and `2` have yet to approve");
    for _ in 0..2 {
        sites.ask("cd4 ~ I(age > 200)").expect(2, UNSUITED);
    }
    sites
        .ask("cd4 ~ age")
        .expect(2, "`studies_per_day` allows 3");
}

#[test]
fn the_queue_is_bounded() {
    let sites = Consortium::launch("studies_per_day = 200\n");
    for age in 0..100 {
        sites
            .ask(&format!("cd4 ~ I(age > {age})"))
            .expect(2, "yet to approve");
    }
    sites
        .ask("cd4 ~ age")
        .expect(2, "100 studies wait for its steward already");
}

#[test]
fn a_changed_audit_is_found_and_an_unwritable_one_stops_the_study() {
    let sites = Consortium::launch(UNASKED);
    sites.fit("cd4 ~ age");
    wait_for("the ending", || {
        (sites.audit("0").last()?["event"] == "finished").then_some(())
    });
    sites.sandbox.write(
        "changed.jsonl",
        sites
            .sandbox
            .read("studies-0/audit.jsonl")
            .replacen("cd4 ~ age", "cd4 ~ arm", 1),
    );
    sites
        .sandbox
        .run("check --audit changed.jsonl")
        .expect(2, "line 3: the chain breaks");

    let audit = sites.sandbox.path("studies-0/audit.jsonl");
    std::fs::remove_file(&audit)
        .and_then(|()| std::fs::create_dir(&audit))
        .unwrap();
    sites
        .ask("cd4 ~ age")
        .expect(2, "cannot write the audit file");
}

#[test]
fn compose_writes_standing_sites_and_a_hub_with_only_the_relay() {
    let sites = Consortium::launch("");
    sites.sandbox.run("compose network.toml --set problem.kind=linear --sites --standing --hub hub.example --image dnewton --out p").expect(0, "site-0");
    let (site, hub) = (
        sites.sandbox.read("p/site-0/docker-compose.yml"),
        sites.sandbox.read("p/hub/docker-compose.yml"),
    );
    assert!(
        site.contains("--serve") && site.contains("/out/studies") && !site.contains("--state"),
        "{site}"
    );
    assert!(
        hub.contains("relay") && !hub.contains("\"coordinator\""),
        "{hub}"
    );
}

#[test]
fn a_changed_policy_holds_for_the_very_next_study() {
    let sites = Consortium::launch(UNASKED);
    sites.fit("cd4 ~ age + offset(log(age / 365.25))");
    for (policy, reason) in [
        (
            "format = 2\ncolumns = [\"cd4\"]",
            "does not allow the column `age`",
        ),
        ("columns = [\"cd4\", \"age\"]", "needs a policy of format 2"),
    ] {
        // By the time that every agent has dialled again, it has read the earlier policy.
        sites.door.await_connections(12);
        sites.sandbox.write("policy.toml", policy);
        sites.ask("cd4 ~ age").expect(2, reason);
    }
}

#[test]
fn a_study_that_was_given_up_is_judged_afresh_when_it_is_asked_again() {
    let mut sites = Consortium::launch("");
    sites.ask("cd4 ~ age").expect(2, "yet to approve");
    SITES.iter().for_each(|site| sites.approve(site, ""));
    sites.begin_without_the_last().kill();
    sites.approve("0", "--revoke");
    sites.agents[2] = sites.agent("2");
    sites
        .ask("cd4 ~ age")
        .expect(2, "node `0` has yet to approve");
    assert_eq!(
        (sites.count("0", "asked"), sites.count("0", "sending")),
        (3, 0)
    );

    sites.approve("0", "");
    sites.begin_without_the_last().kill();
    let table = sites.sandbox.read("1.csv");
    sites
        .sandbox
        .write("1.csv", Vec::from_iter(table.lines().take(101)).join("\n"));
    sites.agents[2] = sites.agent("2");
    assert_eq!(sites.fit("cd4 ~ age")["rows_used"], 500);

    sites.begin_without_the_last().kill();
    sites
        .sandbox
        .write("policy.toml", "format = 2\ncolumns = [\"cd4\"]");
    sites
        .ask("cd4 ~ age")
        .expect(2, "does not allow the column `age`");
}

#[test]
fn a_stewards_word_counts_while_a_study_waits_for_another_site() {
    let mut sites = Consortium::launch("");
    sites.ask("cd4 ~ age").expect(2, "yet to approve");
    SITES.iter().for_each(|site| sites.approve(site, ""));
    let mut coordinator = sites.begin_without_the_last();
    sites.approve("0", "--revoke");
    sites.agents[2] = sites.agent("2");
    coordinator
        .end()
        .expect(2, "its steward has revoked the approval");

    sites.approve("0", "");
    let mut coordinator = sites.begin_without_the_last();
    let tightened = sites.sandbox.read("policy.toml") + "min_rows = 1000\n";
    sites.sandbox.write("policy.toml", tightened);
    sites.agents[2] = sites.agent("2");
    coordinator.end().expect(2, "cannot start");
    assert_eq!(sites.count("0", "sending"), 0);
}

#[test]
fn a_withdrawn_key_gets_no_study_and_its_successor_gets_the_first() {
    let sites = Consortium::launch(UNASKED);
    sites.fit("cd4 ~ age");
    sites.door.await_connections(12);
    let old = sites.sandbox.read("network.toml");
    let line = sites
        .sandbox
        .run("keys --node coordinator --out new.pem")
        .stdout;
    let others = &old[..old.find("coordinator").unwrap()];
    sites
        .sandbox
        .write("network.toml", format!("{others}{line}"));

    let mut withdrawn = sites
        .sandbox
        .start("coordinator s.toml --listen 127.0.0.1:0 --key coordinator.pem");
    *sites.door.recording.target.lock().unwrap() = withdrawn.address();
    let attempt = wait_for("a refusal", || {
        sites
            .audit("0")
            .into_iter()
            .find(|line| line["event"] == "refused")
    });
    withdrawn.kill();
    assert!(attempt["authenticated"] == false && attempt.to_string().contains("key is not that"));
    assert!(SITES.iter().all(|site| sites.count(site, "asked") == 1));

    std::fs::rename(
        sites.sandbox.path("new.pem"),
        sites.sandbox.path("coordinator.pem"),
    )
    .unwrap();
    sites.fit("cd4 ~ age");
}

#[test]
fn a_standing_site_sends_a_refused_password_once() {
    let (mut sites, proxy) = (Consortium::launch(UNASKED), Tap::to(""));
    let refusal = "HTTP/1.1 407 No\r\nProxy-Authenticate: Basic realm=\"x\"\r\n\r\n";
    *proxy.recording.reply.lock().unwrap() = Some(refusal.to_owned());
    sites.agents.clear();
    sites
        .agent_with("0", &format!("--proxy http://me:wrong@{}", proxy.address))
        .end()
        .expect(2, "refuses this user and password");
    assert_eq!(proxy.connections(), 1);
}
