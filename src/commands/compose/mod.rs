//! `dnewton compose`: a Docker Compose project, or one per host.

mod hosts;
mod image;
mod sites;
mod yaml;

use super::Exit;
use super::{coordinator, keys};
use crate::display;
use crate::files::{self, COORDINATOR, short_hash, stem};
use crate::local::Local;
use crate::options::{ProgramOptions, ScenarioOptions};
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::{FORMAT, Source};
use dnewton_proto::Failure;
use dnewton_table::{Error, Result, Table};
use hosts::{Place, Placement};
use image::Image;
use std::path::{Path, PathBuf};
use yaml::{Project, Role, Service};

const EXAMPLES: &str = "\
Examples:
  dnewton compose fit.toml --out project && cd project
  docker compose up -d && exit $(docker wait $(docker compose ps -aq coordinator))
  dnewton compose fit.toml --hosts hosts.csv --out projects
  dnewton compose study.toml --sites --hub hub.example --out projects

hosts.csv has the columns node and host, and optionally port. A row for the node `coordinator`
places the coordinator; without one it shares the first row's host.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// The folder to write. It must be new or empty
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Write one self-contained folder per host
    #[arg(long, value_name = "FILE")]
    hosts: Option<PathBuf>,
    /// Write a folder for each site, which brings its own table, policy and key and publishes no port.
    /// It needs no table here
    #[arg(long, requires = "hub", conflicts_with = "hosts")]
    sites: bool,
    /// With --sites: the host of the coordinator and the relay, as the sites know it
    #[arg(long, value_name = "HOST", requires = "sites")]
    hub: Option<String>,
    /// The coordinator's port. With --hosts, nodes take the ports after it
    #[arg(long, default_value_t = 7700, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
    /// Use this image, whose entry point is dnewton. By default the project builds one from this binary
    #[arg(long, value_name = "NAME")]
    image: Option<String>,
    #[command(flatten)]
    program: ProgramOptions,
}

/// All that the folders of one run share.
struct Deployment {
    local: Local,
    placement: Placement,
    image: Image,
    /// The nodes' keys, then the coordinator's.
    keys: Vec<String>,
}

pub fn run(options: &Options) -> Exit {
    let scenario = options.scenario.load()?;
    coordinator::refuse_optimal(&scenario)?;
    if scenario.problem.traits.is_foreign && (options.image.is_none() || options.program.command.is_empty()) {
        return Err(Failure::input(
            "kind = \"external\" needs `--image` with an image that holds your program, and `-- COMMAND`",
        ));
    } else if std::fs::read_dir(&options.out).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Failure::input(format!(
            "{} is not empty: remove it, or choose another `--out`",
            options.out.display()
        )));
    } else if let Some(hub) = &options.hub {
        return sites::write(options, scenario, hub);
    }
    let mut local = Local::load(scenario, &options.program.command)?;
    local.plan.scenario = local.plan.scenario.with(&["keys=".to_owned()])?;
    if !local.plan.scenario.problem.traits.is_foreign {
        local.survey()?;
    }
    let names = &local.plan.names;
    let placement = match &options.hosts {
        Some(path) => Placement::read(path, names, options.port)?,
        None => Placement::together(names.iter().map(|name| service_name(name)), options.port),
    };
    let deployment =
        Deployment { keys: keys::issue(names)?, image: Image::new(options.image.clone())?, placement, local };
    let out = options.out.display();
    if options.hosts.is_none() {
        deployment.write(&options.out, None)?;
        display::say(format_args!(
            "Wrote {out}. In it, run `docker compose up`; the result appears in out/result.json."
        ));
        return Ok(0);
    }
    display::say("Copy each folder to its host, and run `docker compose up` in it:");
    for host in deployment.placement.hosts() {
        let folder = options.out.join(stem(host));
        deployment.write(&folder, Some(host))?;
        let aside = if deployment.placement.coordinator.host == host {
            " (the result appears in its out/result.json)"
        } else {
            ""
        };
        display::say(format_args!("  {}{aside}", folder.display()));
    }
    Ok(0)
}

/// It also serves as a host name, so it holds only small letters, digits and hyphens.
fn service_name(node: &str) -> String {
    let plain: String = node
        .chars()
        .map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' })
        .take(24)
        .collect();
    if plain == node && !plain.ends_with('-') {
        format!("node-{plain}")
    } else {
        format!("node-{plain}-{}", short_hash(node.as_bytes()))
    }
}

impl Deployment {
    /// Writes the services of `host`, or all of them.
    fn write(&self, folder: &Path, host: Option<&str>) -> Result<()> {
        // The container's user is nobody on the host, so a key is kept private by its folder.
        files::make_folder(&folder.join("keys"), 0o700)?;
        self.image.write(folder)?;
        let is_here = |place: &Place| host.is_none_or(|host| place.host == host);
        let mut services = Vec::new();
        if is_here(&self.placement.coordinator) {
            services.push(self.coordinator(folder)?);
        }
        for index in (0..self.local.plan.names.len()).filter(|&index| is_here(&self.placement.nodes[index])) {
            services.push(self.agent(folder, index)?);
        }
        let project = Project {
            services,
            image: &self.image,
            publishes: host.is_some(),
            run: short_hash(self.keys[0].as_bytes()),
        };
        files::write(&folder.join("docker-compose.yml"), project.text())
    }

    fn coordinator(&self, folder: &Path) -> Result<Service> {
        let key =
            mount(folder, &format!("keys/{COORDINATOR}.pem"), &self.keys[self.keys.len() - 1], "/key.pem")?;
        let is_rewritten = self.local.shares.iter().flatten().any(|table: &Table| !table.is_sparse());
        coordinator_service(
            folder,
            &self.local.plan,
            is_rewritten,
            Some(key),
            self.placement.coordinator.port,
        )
    }

    fn agent(&self, folder: &Path, index: usize) -> Result<Service> {
        let (node, place) = (&self.local.plan.names[index], &self.placement.nodes[index]);
        let (coordinator, listen) = (self.placement.coordinator.address(), format!("0.0.0.0:{}", place.port));
        let mut command =
            display::row(["agent", "--coordinator", &coordinator, "--node", node, "--listen", &listen]);
        command.extend(display::row([
            "--advertise",
            &place.address(),
            "--key",
            "/key.pem",
            "--state",
            "/state",
            "--exit-zero",
        ]));
        let mut mounts =
            vec![mount(folder, &format!("keys/{}.pem", stem(node)), &self.keys[index], "/key.pem")?];
        if let Some(table) = &self.local.shares[index] {
            let mut rows = Vec::new();
            let names = dnewton_model::shares::node_column(&self.local.plan.scenario.problem, table)?;
            table.write(&mut rows, names).map_err(Error::new)?;
            files::make_folder(&folder.join("data"), 0o700)?;
            let file = format!("{}.{}", stem(node), if table.is_sparse() { "libsvm" } else { "csv" });
            let inside = format!("/data/{file}");
            mounts.push(mount(folder, &format!("data/{file}"), rows, &inside)?);
            command.extend(["--data".to_owned(), inside]);
        }
        if !self.local.command.is_empty() {
            command.push("--".to_owned());
            command.extend(self.local.command.iter().cloned());
        }
        Ok(Service { name: service_name(node), command, mounts, port: Some(place.port), role: Role::Agent })
    }
}

/// Writes a file that a container reads, and returns its mount.
fn mount(folder: &Path, file: &str, content: impl AsRef<[u8]>, inside: &str) -> Result<String> {
    files::write_readable(&folder.join(file), content, 0o644)?;
    Ok(format!("./{file}:{inside}:ro,z"))
}

fn coordinator_service(
    folder: &Path,
    plan: &Plan,
    is_rewritten: bool,
    key: Option<String>,
    port: u16,
) -> Result<Service> {
    let mut command = display::row([
        "coordinator",
        "/scenario.toml",
        "--listen",
        &format!("0.0.0.0:{port}"),
        "--out",
        "/out",
    ]);
    command.extend(key.iter().flat_map(|_| display::row(["--key", "/key.pem"])));
    files::make_folder(&folder.join("out"), 0o777)?;
    let mounts = key
        .into_iter()
        .chain(scenario_mounts(folder, plan, is_rewritten)?)
        .chain(["./out:/out:z".to_owned()])
        .collect();
    Ok(Service { name: COORDINATOR.to_owned(), command, mounts, port: Some(port), role: Role::Coordinator })
}

/// Writes the scenario as a container needs it: every node named, and no table. `is_rewritten` tells
/// that the agents' tables were written here.
fn scenario_mounts(folder: &Path, plan: &Plan, is_rewritten: bool) -> Result<Vec<String>> {
    let mut scenario = plan.scenario.to_toml();
    scenario.insert("format".to_owned(), (FORMAT as i64).into());
    scenario.extend(plan.scenario.problem.settings());
    if let Some(network) =
        scenario.entry("network").or_insert_with(|| toml::Table::new().into()).as_table_mut()
    {
        network.insert("nodes".to_owned(), plan.names.clone().into());
        for (_, path) in network.iter_mut().filter(|(key, _)| ["edges", "weights"].contains(&key.as_str())) {
            *path = "network.txt".into();
        }
    }
    if let Some(problem) =
        scenario.get_mut("problem").and_then(toml::Value::as_table_mut).filter(|_| is_rewritten)
    {
        problem.remove("sheet");
        problem.extend([("header".to_owned(), true.into()), ("decimal".to_owned(), ".".into())]);
    }
    let mut mounts = vec![mount(folder, "scenario.toml", scenario.to_string(), "/scenario.toml")?];
    if let Source::Edges { path, .. } | Source::Weights(path) = &plan.scenario.source {
        mounts.push(mount(
            folder,
            "network.txt",
            dnewton_table::text::Text::read(path)?.content,
            "/network.txt",
        )?);
    }
    Ok(mounts)
}
