//! What can go wrong at a site that is left running.

use crate::support::sites::{Sites, files};
use crate::support::{binary, wait_for};
use serde_json::{Value, json};

fn with_study(policy: &[&str]) -> Sites {
    let sites = Sites::with_policy("common", policy);
    sites.write_study("s.toml", "kind = 'linear'\nmodel = 'log(crp) ~ arm'");
    sites
}

fn files_in(sites: &Sites, folder: &str) -> Vec<std::path::PathBuf> {
    let entries = std::fs::read_dir(sites.sandbox.path(folder)).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn a_site_keeps_its_own_result() {
    let sites = Sites::of("standing-site-loses-its-effects");
    let result = sites.fit("scenario.toml");
    let own: Value = wait_for("the site's copy", || {
        let folder = files_in(&sites, "east/results").pop()?;
        serde_json::from_slice(&std::fs::read(folder.join("result.json")).ok()?).ok()
    });
    assert_eq!(
        (&own["x"], &own["random_effects"][0]["cluster"]),
        (&result["x"], &json!("east"))
    );
}

#[test]
fn an_asking_that_waits_for_an_absent_site_counts_once() {
    let mut sites = with_study(&["studies_per_day = 2"]);
    sites.restart(0, "--data data.csv --wait 0.2");
    sites.agents[3].kill();
    sites
        .ask("s.toml --wait 3")
        .expect(3, "1 of 4 nodes: `west`");
    sites.restart(3, "--data data.csv");
    sites.fit("s.toml");
}

#[test]
fn times_in_the_future_count_for_a_day_at_most() {
    let sites = with_study(&["studies_per_day = 1"]);
    let path = "east/budget.json";
    sites.fit("s.toml");
    sites.await_rest();
    let budget = || serde_json::from_str::<Value>(&sites.sandbox.read(path)).unwrap();
    let (mut ahead, now) = (
        budget(),
        budget()["analysts"]["ann"]["asked"][0].as_u64().unwrap(),
    );
    ahead["analysts"]["ann"]["asked"][0] = json!(now + 400 * 86_400);
    sites.sandbox.write(path, ahead.to_string());
    sites.ask("s.toml").expect(2, "`studies_per_day` allows 1");
    wait_for("the time to be set back", || {
        (budget()["analysts"]["ann"]["asked"][0].as_u64()? < now + 86_400).then_some(())
    });
}

#[test]
fn a_damaged_file_blocks_nothing_else() {
    let sites = with_study(&["approval = 'each'"]);
    sites
        .ask("s.toml --set problem.model=age~arm")
        .expect(2, "yet to approve");
    let damaged = files_in(&sites, "east/waiting").remove(0);
    std::fs::write(&damaged, "").unwrap();
    sites.ask("s.toml").expect(2, "yet to approve");
    assert!(
        sites
            .listing_with("1 waiting")
            .contains("Damaged: cannot read")
    );
    let id = &damaged.file_name().unwrap().to_str().unwrap()[..8];
    sites
        .sandbox
        .run(&format!("approve east {id}"))
        .expect(2, "take it out with `--revoke`");
    sites.approve_at_all("s.toml");
    sites
        .sandbox
        .run(&format!("approve east {id} --revoke"))
        .expect(0, "Revoked");
    assert!(!damaged.exists());

    sites.fit("s.toml");
    sites.await_rest();
    for path in [
        files_in(&sites, "east/cohorts"),
        vec![sites.sandbox.path("east/budget.json")],
    ]
    .concat()
    {
        std::fs::write(path, "{").unwrap();
    }
    sites.fit("s.toml");
    sites.agents[0].logs("so it is passed over");
}

#[test]
fn an_audit_verifies_after_a_torn_line() {
    let sites = with_study(&[]);
    let path = "east/audit.jsonl";
    sites.fit("s.toml");
    sites.await_rest();
    let audit = sites.sandbox.read(path);
    sites.sandbox.write(path, &audit[..audit.len() - 40]);
    sites.fit("s.toml");
    let check = || sites.sandbox.run(&format!("check --audit {path}"));
    check()
        .expect(0, &format!("Line {} was cut short", audit.lines().count()))
        .expect(0, "The last has the hash");
    // Cutting a line afterwards is an edit.
    sites
        .sandbox
        .write(path, sites.sandbox.read(path).replacen("}\n", "\n", 1));
    check().expect(2, "line 2: the chain breaks");
}

/// While the file `1969` exists, the wall clock is a day before 1970.
#[cfg(target_os = "linux")]
#[test]
fn a_site_answers_again_once_its_clock_is_right() {
    use std::process::Command;
    const SHIM: &str = "#include <sys/syscall.h>\n#include <time.h>\n#include <unistd.h>\n\
        int clock_gettime(clockid_t clock, struct timespec *time) {\n\
        long outcome = syscall(SYS_clock_gettime, clock, time);\n\
        if (clock == CLOCK_REALTIME && access(\"1969\", F_OK) == 0) time->tv_sec = -86400;\n\
        return outcome; }\n";
    let mut sites = with_study(&[]);
    sites.sandbox.write("shim.c", SHIM);
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-o", "shim.so", "shim.c"]);
    sites.sandbox.spawn(&mut compiler).end().expect(0, "");
    sites.agents[0].kill();
    let mut agent = Command::new(binary());
    agent.args(sites.agent_command("east", "--data data.csv").split(' '));
    sites.agents[0] = sites
        .sandbox
        .spawn(agent.env("LD_PRELOAD", sites.sandbox.path("shim.so")));
    sites.fit("s.toml");
    sites.sandbox.write("1969", "");
    sites.fit("s.toml");
    std::fs::remove_file(sites.sandbox.path("1969")).unwrap();
    sites.fit("s.toml");
    assert!(
        sites
            .sandbox
            .read("east/audit.jsonl")
            .contains("1970-01-01")
    );
}

#[test]
fn compose_takes_a_network_file_and_writes_services_that_outlast_docker() {
    let sites = Sites::launch(files("common"));
    let compose = "compose network.toml --sites --standing --hub hub.example --out";
    sites
        .sandbox
        .run(&format!("{compose} one"))
        .expect(0, "site-east");
    for folder in ["hub", "site-east"] {
        let project = sites
            .sandbox
            .read(&format!("one/{folder}/docker-compose.yml"));
        assert!(project.contains("restart: unless-stopped"), "{project}");
    }
    let network = sites.sandbox.read("one/site-east/site/network.toml");
    assert!(
        network.contains("[analysts]") && !network.contains("[problem]"),
        "{network}"
    );
    sites
        .sandbox
        .run(&format!("{compose} two --set analysts="))
        .expect(2, "`analysts` is missing");
}
