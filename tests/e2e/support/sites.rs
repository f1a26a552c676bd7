//! Four standing sites that share one table and one policy, and the analysts Ann and Bob.

use super::tap::Tap;
use super::{Ended, Process, Sandbox, fixture, json_lines, wait_for};
use serde_json::Value;

/// How the one sentence begins that an analyst gets if the rows are the reason.
pub const UNSUITED: &str = "the sites' rows do not suit this study.";

pub struct Sites {
    pub agents: Vec<Process>,
    pub names: [&'static str; 4],
    /// The agents' fixed address for each coordinator.
    pub door: Tap,
    pub sandbox: Sandbox,
}

/// The files of a folder of `tests/fixtures/cases/standing`, over those of `common`.
///
/// All the data are made up. In `common`, patient e18 at east is unusual: aged 97, with a crp of 187.3
/// and the diagnosis HIV, and dead at 71.3 months. Nobody else is over 88 or has a crp over 45.
pub fn files(case: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for folder in ["common", case] {
        sandbox.copy_in(&fixture(&format!("cases/standing/{folder}/.")), ".");
    }
    sandbox
}

impl Sites {
    pub fn of(case: &str) -> Self {
        Self::launch(files(case))
    }

    /// With more lines in the policy, in place of those that set the same keys.
    pub fn with_policy(case: &str, lines: &[&str]) -> Self {
        let sandbox = files(case);
        let key = |line: &str| line.split('=').next().unwrap().to_owned();
        let policy = sandbox.read("policy.toml");
        let kept = (policy.lines()).filter(|line| lines.iter().all(|new| key(new) != key(line)));
        let all: Vec<&str> = kept.chain(lines.iter().copied()).collect();
        sandbox.write("policy.toml", all.join("\n") + "\n");
        Self::launch(sandbox)
    }

    pub fn launch(sandbox: Sandbox) -> Self {
        let names = match sandbox.read("data.csv").contains("\neast,") {
            true => ["east", "north", "south", "west"],
            false => ["a", "b", "c", "d"],
        };
        let key = |name: &&str| {
            sandbox
                .run(&format!("keys --node {name} --out {name}.pem"))
                .stdout
        };
        let keys: String = names.iter().map(key).collect();
        let analysts: String = ["ann", "bob"].iter().map(key).collect();
        sandbox.write(
            "network.toml",
            format!("[network]\nnodes = {names:?}\n[keys]\n{keys}[analysts]\n{analysts}"),
        );
        let mut sites = Self {
            agents: Vec::new(),
            names,
            door: Tap::to("127.0.0.1:1"),
            sandbox,
        };
        sites.agents = names
            .map(|site| sites.agent(site, "--data data.csv"))
            .into();
        sites
    }

    pub fn agent_command(&self, site: &str, options: &str) -> String {
        format!(
            "agent --serve network.toml --studies {site} --policy policy.toml --key {site}.pem \
             --node {site} --coordinator {} {options}",
            self.door.address
        )
    }

    pub fn agent(&self, site: &str, options: &str) -> Process {
        self.sandbox.start(&self.agent_command(site, options))
    }

    pub fn restart(&mut self, place: usize, options: &str) {
        self.agents[place].kill();
        self.agents[place] = self.agent(self.names[place], options);
    }

    /// Runs `coordinator` or `submit`, where the sites dial.
    pub fn call(&self, analyst: &str, command: &str) -> Ended {
        let mut process = self.sandbox.start(&format!(
            "{command} --network network.toml --listen 127.0.0.1:0 --key {analyst}.pem"
        ));
        *self.door.recording.target.lock().unwrap() = process.address();
        process.end()
    }

    /// `study` is a file, with any further options.
    pub fn ask(&self, study: &str) -> Ended {
        self.call("ann", &format!("coordinator {study} --json"))
    }

    pub fn fit(&self, study: &str) -> Value {
        self.ask(study).expect(0, "converged").json()
    }

    /// Writes a masked study with these keys under `[problem]`.
    pub fn write_study(&self, file: &str, problem: &str) {
        let study = format!("[problem]\n{problem}\n[privacy]\nmasked = true\n");
        self.sandbox.write(file, study);
    }

    pub fn approve_at_all(&self, what: &str) {
        for site in self.names {
            self.sandbox
                .run(&format!("approve {site} {what}"))
                .expect(0, "Approved");
        }
    }

    /// What `approve` lists at the first site, once that has this text.
    pub fn listing_with(&self, text: &str) -> String {
        wait_for(text, || {
            let listed = self.sandbox.run(&format!("approve {}", self.names[0]));
            Some(listed.expect(0, "waiting").stdout).filter(|listed| listed.contains(text))
        })
    }

    /// Without the lines on the agent's starts.
    pub fn audit(&self, site: &str) -> Vec<Value> {
        let mut lines = json_lines(&self.sandbox.read(&format!("{site}/audit.jsonl")));
        lines.retain(|line| line["event"] != "started");
        lines
    }

    /// Returns once each site has recorded the end of its last study.
    pub fn await_rest(&self) {
        let has_ended = |site: &&str| {
            let is_end = |line: &Value| {
                !["asked", "sent", "sending"].contains(&line["event"].as_str().unwrap())
            };
            self.audit(site).last().is_none_or(is_end)
        };
        wait_for("the end of the study", || {
            self.names.iter().all(has_ended).then_some(())
        });
    }

    /// The analyst gets the one sentence, and nothing that tells a site apart.
    pub fn assert_unsuited(&self, study: &str) {
        let told = self.ask(study).expect(2, UNSUITED);
        let message = told.json()["message"].as_str().unwrap().to_owned();
        assert!(
            message.starts_with(UNSUITED) && message.ends_with("logs say why"),
            "{message}"
        );
        self.assert_names_no_site(&told);
    }

    pub fn assert_names_no_site(&self, told: &Ended) {
        let is_of_trouble = |line: &&Value| line["level"] != "INFO" || line["event"] == "notice";
        let log = json_lines(&told.stderr);
        let said = log.iter().filter(is_of_trouble).map(Value::to_string);
        let said: String = said.chain([told.json()["message"].to_string()]).collect();
        for site in self.names {
            assert!(
                !said.contains(&format!("`{site}`")) && !said.contains(&format!("\"{site}\"")),
                "{said}"
            );
        }
    }
}
