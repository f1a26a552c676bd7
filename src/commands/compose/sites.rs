//! Projects for sites that keep their own table and key, and publish no port.

use super::Options;
use super::image::Image;
use super::services::{coordinator_service, scenario_mounts, service_name, write_network};
use super::yaml::{Project, Restart, Role, Service};
use crate::commands::Exit;
use crate::files::{self, stem};
use crate::{display, local};
use dnewton_coordinator::address::is_loopback;
use dnewton_coordinator::scenario::Scenario;
use dnewton_table::Error;
use std::path::Path;

const HUB: &str = "hub";
const RELAY_PORT: u16 = 7800;
const SITE_FILES: &[(&str, &str)] = &[
    ("--data", "/site/data.csv"),
    ("--key", "/site/key.pem"),
    ("--policy", "/site/policy.toml"),
    ("--audit", "/out/audit.jsonl"),
];
const STUDY_FILES: &[(&str, &str)] = &[
    ("--scenario", "/scenario.toml"),
    ("--state", "/out/state"),
    ("--out", "/out"),
];
const STANDING_FILES: &[(&str, &str)] = &[
    ("--serve", "/site/network.toml"),
    ("--studies", "/out/studies"),
];

/// The port of the hub's relay. `None` if the scenario names one on another host. Loopback, as in a
/// trial on one machine, would be each site's own container, and so stands for the hub.
fn relay_port(relay: Option<&str>, hub: &str) -> Option<u16> {
    let Some(relay) = relay else {
        return Some(RELAY_PORT);
    };
    let (host, port) = relay.rsplit_once(':')?;
    port.parse()
        .ok()
        .filter(|_| host == hub || is_loopback(host))
}

pub(super) fn write(options: &Options, mut scenario: Scenario, hub: &str) -> Exit {
    super::hosts::check_host(hub)
        .map_err(|complaint| Error::new(format!("`--hub {hub}` {complaint}")))?;
    if scenario.keys.is_empty() {
        return Err(scenario
            .error(
                "keys",
                "is missing: each site makes its own with `dnewton keys --node \
                 NAME --out key.pem`, and sends you the line",
            )
            .into());
    } else if options.standing && scenario.keys.analysts.is_empty() {
        let complaint = "is missing, and a standing site answers only those whom it lists: each analyst \
                         makes a key with `dnewton keys --node NAME --out key.pem`, and sends you the line";
        return Err(scenario.error("analysts", complaint).into());
    }
    let relay_port = relay_port(scenario.relay.as_deref(), hub);
    if relay_port == Some(options.port) {
        let problem = format!(
            "the relay and the coordinator would both listen on port {} of the hub",
            options.port
        );
        return Err(Error::new(problem).remedy("choose another `--port`").into());
    } else if let Some(port) = relay_port {
        scenario = scenario.with(&[format!("network.relay=\"{hub}:{port}\"")])?;
    }
    let (plan, image) = (
        local::plan_without_rows(scenario)?,
        Image::new(options.image.clone())?,
    );
    let write_project = |folder: &Path, services| {
        image.write(folder)?;
        files::write(
            &folder.join("docker-compose.yml"),
            Project {
                services,
                image: &image,
                publishes: true,
                run: String::new(),
                restart: match options.standing {
                    true => Restart::UnlessStopped,
                    false => Restart::OnFailure,
                },
            }
            .text(),
        )
    };
    let folder = options.out.join(HUB);
    let key =
        (!plan.scenario.keys.analysts.is_empty()).then(|| "./key.pem:/key.pem:ro,z".to_owned());
    let needs = if key.is_some() {
        "  (add the coordinator's key.pem)"
    } else {
        ""
    };
    // Standing sites are asked by a coordinator that the analyst starts for each study.
    let mut services = Vec::new();
    if !options.standing {
        services.push(coordinator_service(
            &folder,
            &plan,
            false,
            key,
            options.port,
        )?);
    }
    if let Some(port) = relay_port {
        let command = display::row(["relay", "--listen", &format!("0.0.0.0:{port}")]);
        services.push(Service {
            name: "relay".to_owned(),
            command,
            mounts: Vec::new(),
            port: Some(port),
            role: Role::Relay,
        });
    }
    display::say("Copy each folder to its host, and run `docker compose up` in it:");
    if !services.is_empty() {
        files::make_folder(&folder, 0o755)?;
        write_project(&folder, services)?;
        display::say(format_args!(
            "  {}{}",
            folder.display(),
            if options.standing { "" } else { needs }
        ));
    }
    for node in &plan.names {
        let folder = options.out.join(format!("site-{}", stem(node)));
        let mut command = display::row([
            "agent",
            "--coordinator",
            &format!("{hub}:{}", options.port),
            "--node",
            node,
            "--no-listen",
            "--exit-zero",
        ]);
        let files = SITE_FILES.iter().chain(if options.standing {
            STANDING_FILES
        } else {
            STUDY_FILES
        });
        command.extend(files.flat_map(|&(flag, path)| display::row([flag, path])));
        command.extend(
            options
                .program
                .command
                .first()
                .map(|_| "--".to_owned())
                .into_iter()
                .chain(options.program.command.iter().cloned()),
        );
        ["site", "out"]
            .into_iter()
            .try_for_each(|name| files::make_folder(&folder.join(name), 0o700))?;
        // A container would not see a file that an editor replaces, unless its folder is mounted.
        let mut mounts = match options.standing {
            true => write_network(&folder.join("site"), &plan).map(|()| Vec::new())?,
            false => scenario_mounts(&folder, &plan, false)?,
        };
        mounts.extend(display::row(["./site:/site:ro,z", "./out:/out:z"]));
        write_project(
            &folder,
            vec![Service {
                name: service_name(node),
                command,
                mounts,
                port: None,
                role: Role::Site,
            }],
        )?;
        display::say(format_args!(
            "  {}  (the site puts data.csv, key.pem and policy.toml in its site/)",
            folder.display()
        ));
    }
    if options.standing {
        write_network(&options.out, &plan)?;
        display::say(format_args!(
            "Analysts give {} to `submit` and `coordinator`, as `--network`.",
            options.out.join("network.toml").display()
        ));
    }
    Ok(0)
}
