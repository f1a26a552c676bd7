//! `dnewton compose`: a Docker Compose project, or one per host.

mod hosts;
mod image;
mod options;
mod services;
mod sites;
mod yaml;

pub use options::Options;

use super::{Exit, coordinator, keys};
use crate::display;
use crate::files::{self, COORDINATOR, short_hash, stem};
use crate::local::Local;
use dnewton_coordinator::scenario::Scenario;
use dnewton_proto::Failure;
use dnewton_table::{Error, Result, Table};
use hosts::{Place, Placement};
use image::Image;
use services::{coordinator_service, mount, service_name};
use std::path::Path;
use yaml::{Project, Restart, Role, Service};

/// All that the folders of one run share.
struct Deployment {
    local: Local,
    placement: Placement,
    image: Image,
    /// The nodes' keys, then the coordinator's.
    keys: Vec<String>,
}

pub fn run(options: &Options) -> Exit {
    let scenario = match (&options.scenario.scenario, options.standing) {
        (Some(network), true) => Scenario::load_network(network, &options.scenario.changes)?,
        _ => options.scenario.load()?,
    };
    coordinator::refuse_optimal(&scenario)?;
    if scenario.problem.settings.traits.is_foreign
        && (options.image.is_none() || options.program.command.is_empty())
    {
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
    // The project has keys of its own.
    local.plan.scenario = local
        .plan
        .scenario
        .with(&["keys=", "analysts="].map(str::to_owned))?;
    if !local.plan.scenario.problem.settings.traits.is_foreign {
        local.survey()?;
    }
    let names = &local.plan.names;
    let placement = match &options.hosts {
        Some(path) => Placement::read(path, names, options.port)?,
        None => Placement::together(names.iter().map(|name| service_name(name)), options.port),
    };
    let deployment = Deployment {
        keys: keys::issue(names)?,
        image: Image::new(options.image.clone())?,
        placement,
        local,
    };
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
        for index in
            (0..self.local.plan.names.len()).filter(|&index| is_here(&self.placement.nodes[index]))
        {
            services.push(self.agent(folder, index)?);
        }
        let project = Project {
            services,
            image: &self.image,
            publishes: host.is_some(),
            restart: Restart::OnFailure,
            run: short_hash(self.keys[0].as_bytes()),
        };
        files::write(&folder.join("docker-compose.yml"), project.text())
    }

    fn coordinator(&self, folder: &Path) -> Result<Service> {
        let key = mount(
            folder,
            &format!("keys/{COORDINATOR}.pem"),
            &self.keys[self.keys.len() - 1],
            "/key.pem",
        )?;
        let is_rewritten = self
            .local
            .shares
            .iter()
            .flatten()
            .any(|table: &Table| !table.is_sparse());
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
        let (coordinator, listen) = (
            self.placement.coordinator.address(),
            format!("0.0.0.0:{}", place.port),
        );
        let mut command = display::row([
            "agent",
            "--coordinator",
            &coordinator,
            "--node",
            node,
            "--listen",
            &listen,
        ]);
        command.extend(display::row([
            "--advertise",
            &place.address(),
            "--key",
            "/key.pem",
            "--state",
            "/state",
            "--exit-zero",
        ]));
        let mut mounts = vec![mount(
            folder,
            &format!("keys/{}.pem", stem(node)),
            &self.keys[index],
            "/key.pem",
        )?];
        if let Some(table) = &self.local.shares[index] {
            let mut rows = Vec::new();
            let names = dnewton_model::shares::node_column(
                &self.local.plan.scenario.problem.settings,
                table,
            )?;
            table.write(&mut rows, names).map_err(Error::new)?;
            files::make_folder(&folder.join("data"), 0o700)?;
            let file = format!(
                "{}.{}",
                stem(node),
                if table.is_sparse() { "libsvm" } else { "csv" }
            );
            let inside = format!("/data/{file}");
            mounts.push(mount(folder, &format!("data/{file}"), rows, &inside)?);
            command.extend(["--data".to_owned(), inside]);
        }
        if !self.local.command.is_empty() {
            command.push("--".to_owned());
            command.extend(self.local.command.iter().cloned());
        }
        Ok(Service {
            name: service_name(node),
            command,
            mounts,
            port: Some(place.port),
            role: Role::Agent,
        })
    }
}
