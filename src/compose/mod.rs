//! `dnewton compose`: a Docker Compose project, or one per host.

mod hosts;
mod image;
mod yaml;

use crate::cli::{ProgramOptions, ScenarioOptions};
use crate::files::{self, COORDINATOR, short_hash, stem};
use crate::local::Local;
use crate::{Exit, coordinator, display, keys};
use dnewton_coordinator::scenario::{FORMAT, Source};
use dnewton_proto::problem::Kind;
use dnewton_table::Table;
use hosts::{Place, Placement};
use image::Image;
use std::path::{Path, PathBuf};
use yaml::{Project, Service};

const EXAMPLES: &str = "\
Examples:
  dnewton compose fit.toml --out project && cd project && docker compose up
  dnewton compose fit.toml --hosts hosts.csv --out projects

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
    let local = Local::load(options.scenario.load()?, &options.program.command)?;
    coordinator::refuse_optimal(&local.plan.scenario)?;
    if !matches!(local.plan.scenario.problem.kind, Kind::External { .. }) {
        local.survey()?;
    } else if options.image.is_none() || local.command.is_empty() {
        return Err(
            "kind = \"external\" needs `--image` with an image that holds your program, and `-- COMMAND`"
                .to_owned()
                .into(),
        );
    }
    if std::fs::read_dir(&options.out).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(
            format!("{} is not empty: remove it, or choose another `--out`", options.out.display()).into()
        );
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
    fn write(&self, folder: &Path, host: Option<&str>) -> Result<(), String> {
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

    /// Writes a file that a container reads, and returns its mount.
    fn mount(folder: &Path, file: &str, content: impl AsRef<[u8]>, inside: &str) -> Result<String, String> {
        files::write_readable(&folder.join(file), content, 0o644)?;
        Ok(format!("./{file}:{inside}:ro"))
    }

    fn coordinator(&self, folder: &Path) -> Result<Service, String> {
        let port = self.placement.coordinator.port;
        let mut mounts = vec![
            Self::mount(
                folder,
                &format!("keys/{COORDINATOR}.pem"),
                &self.keys[self.keys.len() - 1],
                "/key.pem",
            )?,
            Self::mount(folder, "scenario.toml", self.scenario(), "/scenario.toml")?,
            "./out:/out".to_owned(),
        ];
        if let Source::Edges { path, .. } | Source::Weights(path) = &self.local.plan.scenario.source {
            mounts.push(Self::mount(
                folder,
                "network.txt",
                dnewton_table::text::Text::read(path)?.content,
                "/network.txt",
            )?);
        }
        files::make_folder(&folder.join("out"), 0o777)?;
        let command = [
            "coordinator",
            "/scenario.toml",
            "--listen",
            &format!("0.0.0.0:{port}"),
            "--key",
            "/key.pem",
            "--out",
            "/out",
        ];
        Ok(Service {
            name: COORDINATOR.to_owned(),
            command: display::row(command),
            mounts,
            port,
            is_agent: false,
        })
    }

    fn agent(&self, folder: &Path, index: usize) -> Result<Service, String> {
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
            vec![Self::mount(folder, &format!("keys/{}.pem", stem(node)), &self.keys[index], "/key.pem")?];
        if let Some(table) = &self.local.shares[index] {
            let mut rows = Vec::new();
            let names =
                self.local.plan.scenario.problem.node_column().map_or(Ok(None), |name| table.find(name))?;
            table.write(&mut rows, names).map_err(|error| error.to_string())?;
            files::make_folder(&folder.join("data"), 0o700)?;
            let file = format!("{}.{}", stem(node), if table.is_sparse() { "libsvm" } else { "csv" });
            let inside = format!("/data/{file}");
            mounts.push(Self::mount(folder, &format!("data/{file}"), rows, &inside)?);
            command.extend(["--data".to_owned(), inside]);
        }
        if !self.local.command.is_empty() {
            command.push("--".to_owned());
            command.extend(self.local.command.iter().cloned());
        }
        Ok(Service { name: service_name(node), command, mounts, port: place.port, is_agent: true })
    }

    /// The scenario as the coordinator needs it: every node named, and no table.
    fn scenario(&self) -> String {
        let plan = &self.local.plan;
        let mut scenario = plan.scenario.to_toml();
        scenario.insert("format".to_owned(), (FORMAT as i64).into());
        if let Some(network) =
            scenario.entry("network").or_insert_with(|| toml::Table::new().into()).as_table_mut()
        {
            network.insert("nodes".to_owned(), plan.names.clone().into());
            for (_, path) in
                network.iter_mut().filter(|(key, _)| ["edges", "weights"].contains(&key.as_str()))
            {
                *path = "network.txt".into();
            }
        }
        if let Some(problem) = scenario.get_mut("problem").and_then(toml::Value::as_table_mut) {
            problem.remove("data");
            if self.local.shares.iter().flatten().any(|table: &Table| !table.is_sparse()) {
                problem.extend([("header".to_owned(), true.into()), ("decimal".to_owned(), ".".into())]);
            }
        }
        scenario.to_string()
    }
}
