//! In containers, on networks that these tests make. They use the image `dnewton:ci`
//! (`deploy/build-image dnewton:ci`), or build one from the binary under test.

use crate::shared;
use crate::support::{Ended, Sandbox, assert_near, assert_same_bits, floats, json_lines, wait_for};
use serde_json::Value;
use std::process::Command;

const IMAGE: &str = "dnewton:ci";

fn docker(arguments: &str) -> String {
    let output = Command::new("docker")
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "docker {arguments}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        .trim()
        .to_owned()
}

/// A compose project that is taken down when the test ends.
struct Project<'a> {
    sandbox: &'a Sandbox,
    folder: String,
    name: String,
}

impl<'a> Project<'a> {
    fn up(sandbox: &'a Sandbox, folder: &str, name: &str) -> Self {
        let project = Self {
            sandbox,
            folder: folder.to_owned(),
            name: format!("dnewton-test-{}-{name}", std::process::id()),
        };
        project.compose("up --detach").expect(0, "");
        project
    }

    fn compose(&self, arguments: &str) -> Ended {
        let has_plugin = Command::new("docker")
            .args(["compose", "version"])
            .output()
            .unwrap()
            .status
            .success();
        let mut command = Command::new("env");
        command.args([
            "RUST_LOG=info",
            if has_plugin {
                "docker"
            } else {
                "docker-compose"
            },
        ]);
        command.args(has_plugin.then_some("compose")).args([
            "-p",
            &self.name,
            "-f",
            &format!("{}/docker-compose.yml", self.folder),
        ]);
        self.sandbox.spawn(command.args(arguments.split(' '))).end()
    }

    fn containers(&self, more: &str) -> String {
        docker(
            format!(
                "ps --quiet --filter label=com.docker.compose.project={} {more}",
                self.name
            )
            .trim(),
        )
    }

    fn result(&self) -> Value {
        wait_for("result.json", || {
            json_lines(
                &self
                    .sandbox
                    .read(&format!("{}/out/result.json", self.folder)),
            )
            .pop()
        })
    }
}

impl Drop for Project<'_> {
    fn drop(&mut self) {
        self.compose("down --volumes --timeout 1");
    }
}

#[test]
#[ignore = "needs Docker"]
fn a_project_with_awkward_names_gives_the_same_bits_and_then_stays_down() {
    let toml = "[network]\nnodes = [\"a b\", \"it's \\\"x\\\"\", \"$HOME\", \"Zürich\", \"-1\"]\n[problem]\nkind = \"squared-range\"\n";
    let sandbox = Sandbox::with(&[("s.toml", toml)]);
    sandbox.run("compose s.toml --out p").expect(0, "Wrote");
    let project = Project::up(&sandbox, "p", "names");
    assert_same_bits(&project.result(), &sandbox.solve("s.toml"));
    wait_for("the containers to exit", || {
        project.containers("").is_empty().then_some(())
    });
    let restarts = docker(&format!(
        "inspect --format {{{{.RestartCount}}}} {}",
        project.containers("--all").replace('\n', " ")
    ));
    assert_eq!(restarts.split('\n').collect::<Vec<_>>(), ["0"; 6]);
}

#[test]
#[ignore = "needs Docker"]
fn the_image_is_small_and_not_root() {
    let described = docker(&format!(
        "image inspect --format {{{{.Size}}}},{{{{.Config.User}}}} {IMAGE}"
    ));
    let (size, user) = described.split_once(',').unwrap();
    assert!(
        size.parse::<u64>().unwrap() < 25_000_000 && user == "65532:65532",
        "{described}"
    );
}

#[test]
#[ignore = "needs Docker"]
fn a_kill_a_stop_and_a_disconnect_leave_the_result_unchanged() {
    // The short step keeps x moving to the last round, and the run going through the faults.
    let toml = "[network]\nnodes = 4\n[problem]\nkind = \"squared-range\"\n[method]\nstep = 1e-5\ntolerance = 0\nmax_rounds = 200000\n";
    let sandbox = Sandbox::with(&[("s.toml", toml)]);
    sandbox
        .run(&format!("compose s.toml --image {IMAGE} --out p"))
        .expect(0, "Wrote");
    let project = Project::up(&sandbox, "p", "faults");
    let agent = project.containers("--filter label=com.docker.compose.service=node-1");
    let logs = |text: &str, count: usize| {
        wait_for(text, || {
            (docker(&format!("logs {agent}")).matches(text).count() >= count).then_some(())
        })
    };
    logs("\"round\"", 1);
    docker(&format!("kill {agent}"));
    docker(&format!("start {agent}"));
    logs("resumed", 1);
    docker(&format!("stop {agent}"));
    assert_eq!(docker(&format!("wait {agent}")), "130");
    docker(&format!("start {agent}"));
    logs("resumed", 2);
    docker(&format!(
        "network disconnect {}_default {agent}",
        project.name
    ));
    std::thread::sleep(std::time::Duration::from_secs(10));
    assert_eq!(
        sandbox.read("p/out/result.json"),
        "",
        "the run ended before the disconnect"
    );
    docker(&format!(
        "network connect --alias node-1 {}_default {agent}",
        project.name
    ));
    assert_same_bits(
        &project.result(),
        &sandbox.run("run s.toml --json --in-process").json(),
    );
}

/// A bridge of its own gives this machine one more address, and so stands in for a host.
struct Host(String);

impl Drop for Host {
    fn drop(&mut self) {
        let _ = Command::new("docker")
            .args(["network", "rm", &self.0])
            .output();
    }
}

#[test]
#[ignore = "needs Docker and ../shared"]
fn four_hospitals_on_four_hosts_give_the_pooled_fit() {
    let data = shared::path("data/regression/heart4_complete.csv");
    let rows = std::fs::read_to_string(&data).unwrap();
    let mut sites: Vec<&str> = rows
        .lines()
        .skip(1)
        .filter_map(|row| row.split(',').next())
        .collect();
    sites.dedup();
    let hosts: Vec<Host> = sites
        .iter()
        .map(|site| {
            Host(docker(&format!(
                "network create dnewton-test-{}-{site}",
                std::process::id()
            )))
        })
        .collect();
    let addresses: Vec<String> = hosts
        .iter()
        .map(|host| {
            docker(&format!(
                "network inspect --format {{{{range.IPAM.Config}}}}{{{{.Gateway}}}}{{{{end}}}} {}",
                host.0
            ))
        })
        .collect();
    let listeners = [(); 5].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let ports = listeners.map(|listener| listener.local_addr().unwrap().port());
    let placed: String = (0..4)
        .map(|host| format!("{},{},{}\n", sites[host], addresses[host], ports[host]))
        .collect();
    let toml = format!(
        "[problem]\nkind = \"logistic\"\ndata = {data:?}\nnode_column = \"site\"\nresponse = \"disease\"\n"
    );
    let sandbox = Sandbox::with(&[
        ("s.toml", &toml),
        ("hosts.csv", &format!("node,host,port\n{placed}")),
    ]);
    sandbox
        .run(&format!(
            "compose s.toml --hosts hosts.csv --port {} --image {IMAGE} --out p",
            ports[4]
        ))
        .expect(0, "Copy each folder");
    let projects: Vec<Project> = (0..4)
        .map(|host| {
            Project::up(
                &sandbox,
                &format!("p/{}", addresses[host]),
                &format!("host{host}"),
            )
        })
        .collect();
    let result = projects[0].result();
    assert_near(
        &result["x"],
        &floats(&shared::reference("pooled_fits.json")["heart"]["x"]),
        1e-6,
    );
    assert_same_bits(&result, &sandbox.solve("s.toml"));
    for (site, address) in sites.iter().zip(&addresses) {
        let listed = |folder: &str| {
            std::fs::read_dir(sandbox.path(&format!("p/{address}/{folder}")))
                .unwrap()
                .map(|file| file.unwrap().file_name())
        };
        assert!(
            listed("data")
                .chain(listed("keys"))
                .all(|file| file == "coordinator.pem" || file.to_string_lossy().starts_with(site))
        );
        assert!(
            sandbox
                .read(&format!("p/{address}/data/{site}.csv"))
                .lines()
                .skip(1)
                .all(|row| row.contains(site))
        );
    }
}

#[test]
#[ignore = "needs Docker"]
fn a_project_written_under_a_strict_umask_and_a_library_path_runs() {
    let sandbox = Sandbox::with(&[(
        "s.toml",
        "[network]\nnodes = 3\n[problem]\nkind = \"squared-range\"\n",
    )]);
    let script = "umask 027; mkdir lib; cp $(ldd \"$0\" | grep -o '/.*libgcc_s[^ ]*') lib; LD_LIBRARY_PATH=$PWD/lib \"$0\" compose s.toml --out p";
    sandbox
        .spawn(Command::new("sh").args(["-c", script, crate::support::binary()]))
        .end()
        .expect(0, "Wrote");
    assert_same_bits(
        &Project::up(&sandbox, "p", "umask").result(),
        &sandbox.solve("s.toml"),
    );
}

#[test]
#[ignore = "needs Docker and ../shared"]
fn sites_with_their_own_files_and_no_published_port_give_the_pooled_fit() {
    let study = crate::hospitals::Study::new();
    let hub = Host(docker(&format!(
        "network create dnewton-test-{}-hub",
        std::process::id()
    )));
    let address = docker(&format!(
        "network inspect --format {{{{range.IPAM.Config}}}}{{{{.Gateway}}}}{{{{end}}}} {}",
        hub.0
    ));
    let [port, relay] = [(); 2]
        .map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|listener| listener.local_addr().unwrap().port());
    study.write_scenario(&format!("relay = \"{address}:{relay}\""));
    let sandbox = &study.sandbox;
    sandbox
        .run(&format!(
            "compose s.toml --sites --hub {address} --port {port} --image {IMAGE} --out p"
        ))
        .expect(0, "site-");
    sandbox.copy_in(&sandbox.path("coordinator.pem"), "p/hub/key.pem");
    let mut projects = vec![Project::up(sandbox, "p/hub", "hub")];
    for site in &study.sites {
        for (from, to) in [
            (format!("{site}.csv"), "data.csv"),
            (format!("{site}.pem"), "key.pem"),
            ("policy.toml".to_owned(), "policy.toml"),
        ] {
            sandbox.copy_in(&sandbox.path(&from), &format!("p/site-{site}/site/{to}"));
        }
        assert!(
            !sandbox
                .read(&format!("p/site-{site}/docker-compose.yml"))
                .contains("ports")
        );
        projects.push(Project::up(
            sandbox,
            &format!("p/site-{site}"),
            &site.to_lowercase(),
        ));
    }
    study.assert_pooled(&projects[0].result());
}

#[test]
#[ignore = "needs Docker"]
fn the_live_example_follows_its_simulated_tag() {
    let rows = live_example("live-track");
    let misses = rows
        .iter()
        .skip(20)
        .map(|row| (row.number("x") - 5.0).hypot(row.number("y") - 4.0) - 3.0);
    assert!(rows.len() > 100 && misses.map(f64::abs).fold(0.0, f64::max) < 0.5);
}

#[test]
#[ignore = "needs Docker"]
fn the_live_grid_has_a_state_every_second() {
    let rows = live_example("live-grid");
    // The simulated voltage at bus 1 is 1.03.
    let first = Vec::from_iter(
        rows.iter()
            .filter(|row| row.0["bus"] == "1" && row.0["status"] == "converged"),
    );
    assert!(first.len() >= 10);
    assert!(
        first
            .iter()
            .all(|row| (row.number("v") - 1.03).abs() < 6.0 * row.number("v_std_err"))
    );
}

/// Runs a project of `deploy/` to its end, and returns its estimates.
fn live_example(name: &str) -> Vec<crate::support::CsvRow> {
    let (sandbox, root) = (
        Sandbox::new(),
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")),
    );
    for folder in ["deploy", "examples"] {
        sandbox.copy_in(&root.join(folder), folder);
    }
    let folder = format!("deploy/{name}");
    sandbox
        .spawn(Command::new("sh").args([&format!("{folder}/prepare"), crate::support::binary()]))
        .end()
        .expect(0, "");
    let result = Project::up(&sandbox, &folder, name).result();
    // Areas that start or end a second apart leave a snapshot without their meters.
    assert!(
        result["status"] == "converged" || (name == "live-grid" && result["status"] == "stalled"),
        "{result}"
    );
    crate::support::csv_rows(&sandbox.read(&format!("{folder}/out/estimates.csv")))
}

/// Sites in Compose projects of their own, and analysts who listen on this machine.
struct Standing<'a> {
    sandbox: &'a Sandbox,
    hub: String,
    port: u16,
}

impl<'a> Standing<'a> {
    fn key(&self, name: &str) -> String {
        let _ = std::fs::remove_file(self.sandbox.path(&format!("{name}.pem")));
        self.sandbox
            .run(&format!("keys --node {name} --out {name}.pem"))
            .expect(0, "")
            .stdout
    }

    fn compose(&self, network: &str, folder: &str) {
        let Self { sandbox, hub, port } = self;
        let options = format!("--sites --standing --hub {hub} --port {port} --image {IMAGE}");
        sandbox
            .run(&format!("compose {network} {options} --out {folder}"))
            .expect(0, "site-");
    }

    fn start(&self, folder: &str, site: &str) -> Project<'a> {
        let folder = format!("{folder}/site-{site}");
        for (from, to) in [
            ("data.csv", "data.csv"),
            (&format!("{site}.pem"), "key.pem"),
            ("policy.toml", "policy.toml"),
        ] {
            self.sandbox
                .copy_in(&self.sandbox.path(from), &format!("{folder}/site/{to}"));
        }
        Project::up(self.sandbox, &folder, site)
    }

    fn call(&self, analyst: &str, command: &str) -> Ended {
        let Self { sandbox, hub, port } = self;
        sandbox.run(&format!(
            "{command} --network p/network.toml --listen {hub}:{port} --key {analyst}.pem"
        ))
    }

    /// Changes everyone's copy of the network file.
    fn edit(&self, sites: &[Project], change: impl Fn(String) -> String) {
        let copies = sites
            .iter()
            .map(|site| format!("{}/site/network.toml", site.folder));
        for path in copies.chain(["p/network.toml".to_owned()]) {
            self.sandbox.write(&path, change(self.sandbox.read(&path)));
        }
    }
}

#[test]
#[ignore = "needs Docker"]
fn standing_sites_take_a_plan_through_a_restart_a_new_key_and_a_new_site() {
    const SITES: [&str; 4] = ["east", "north", "south", "west"];
    let sandbox = &crate::support::sites::files("harmless-studies-wait");
    let table = sandbox.read("data.csv");
    let fifth = table
        .lines()
        .filter(|line| line.starts_with("west,"))
        .take(100);
    let fifth: String = fifth
        .map(|line| line.replace("west,", "centre,c") + "\n")
        .collect();
    sandbox.write("data.csv", table + &fifth);
    sandbox.write(
        "policy.toml",
        sandbox
            .read("policy.toml")
            .replace("\"policy\"", "\"each\""),
    );
    let network = Host(docker(&format!(
        "network create dnewton-test-{}-standing",
        std::process::id()
    )));
    let gateway = "{{range.IPAM.Config}}{{.Gateway}}{{end}}";
    let hub = docker(&format!("network inspect --format {gateway} {}", network.0));
    let [port, relay] = [(); 2]
        .map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|listener| listener.local_addr().unwrap().port());
    let relay = format!("{hub}:{relay}");
    let all = Standing { sandbox, hub, port };
    let (keys, ann) = (SITES.map(|site| all.key(site)).concat(), all.key("ann"));
    let analysts = ann.clone() + &all.key("bob");
    sandbox.write(
        "network.toml",
        format!(
            "[network]\nnodes = {SITES:?}\nrelay = {relay:?}\n[keys]\n{keys}[analysts]\n{analysts}"
        ),
    );
    all.compose("network.toml", "p");
    let hub = Project::up(sandbox, "p/hub", "relay");
    let mut sites = Vec::from(SITES.map(|site| all.start("p", site)));

    let write = |file: &str, problem: String| {
        sandbox.write(
            file,
            format!("[problem]\n{problem}\n[privacy]\nmasked = true\n"),
        );
    };
    let plan: Vec<String> = (0..40).map(|number| format!("{number}.toml")).collect();
    for (number, file) in plan.iter().enumerate() {
        let (kind, response) = [
            ("linear", "months"),
            ("logistic", "died"),
            ("poisson", "died"),
            ("cox", "Surv(months, died)"),
        ][number % 4];
        write(
            file,
            format!(
                "kind = '{kind}'\nmodel = '{response} ~ arm'\nsubset = 'age > {}'",
                40 + number / 4
            ),
        );
    }
    write(
        "single.toml",
        "kind = 'linear'\nmodel = 'months ~ stage'".to_owned(),
    );
    let submit = format!("submit paper {}", plan.join(" "));
    all.call("ann", &submit)
        .expect(0, "it waits for the steward");
    let told = all
        .call("bob", "coordinator single.toml --json")
        .expect(2, "yet to approve")
        .stdout;
    let id = &told.split_once("approve study ").unwrap().1[..8];
    let approve = |site: &Project, what: &str| {
        let name = site.folder.rsplit("site-").next().unwrap();
        let command = format!("exec -T node-{name} /dnewton approve /out/studies {what}");
        site.compose(&command).expect(0, "with 40 studies");
    };
    sites
        .iter()
        .for_each(|site| approve(site, &format!("paper {id}")));

    let run = |analyst: &str, files: &[String], nodes: usize| {
        for file in files {
            let result = all
                .call(analyst, &format!("coordinator {file} --json"))
                .expect(0, "converged")
                .json();
            assert_eq!(result["nodes"].as_array().unwrap().len(), nodes);
        }
    };
    run("ann", &plan[..10], 4);
    sites
        .iter()
        .chain([&hub])
        .for_each(|project| drop(project.compose("restart").expect(0, "")));
    run("ann", &plan[10..20], 4);

    let new = all.key("ann");
    all.edit(&sites, |network| network.replace(&ann, &new));
    run("ann", &plan[20..30], 4);
    run("bob", &["single.toml".to_owned()], 4);

    let centre = all.key("centre");
    all.edit(&sites, |network| {
        network
            .replace("\"west\"]", "\"west\", \"centre\"]")
            .replace("[keys]\n", &format!("[keys]\n{centre}"))
    });
    all.compose("p/network.toml", "q");
    sites.push(all.start("q", "centre"));
    let told = all
        .call("ann", &submit)
        .expect(0, "Site `centre` has the plan")
        .stdout;
    assert_eq!(told.matches("has approved the plan").count(), 4);
    approve(&sites[4], "paper");
    run("ann", &plan[30..], 5);
    sandbox
        .run("check --audit p/site-east/out/audit.jsonl")
        .expect(0, "The chain holds");
    wait_for("the site's copies", || {
        let copies = std::fs::read_dir(sandbox.path("p/site-east/out/studies/results")).unwrap();
        (copies.count() == 41).then_some(())
    });
}
