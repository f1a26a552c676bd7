//! The parts of a Compose project that one host and many sites have alike.

use super::yaml::{Role, Service};
use crate::display;
use crate::files::{self, short_hash};
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::{FORMAT, Source};
use dnewton_proto::keys::COORDINATOR;
use dnewton_table::{Error, Result};
use std::path::Path;

/// It also serves as a host name, so it holds only small letters, digits and hyphens.
pub(super) fn service_name(node: &str) -> String {
    let plain: String = node
        .chars()
        .map(|c| {
            if c.is_ascii_alphanumeric() {
                c.to_ascii_lowercase()
            } else {
                '-'
            }
        })
        .take(24)
        .collect();
    if plain == node && !plain.ends_with('-') {
        format!("node-{plain}")
    } else {
        format!("node-{plain}-{}", short_hash(node.as_bytes()))
    }
}

/// Writes a file that a container reads, and returns its mount.
pub(super) fn mount(
    folder: &Path,
    file: &str,
    content: impl AsRef<[u8]>,
    inside: &str,
) -> Result<String> {
    files::write_readable(&folder.join(file), content, 0o644)?;
    Ok(format!("./{file}:{inside}:ro,z"))
}

pub(super) fn coordinator_service(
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
    Ok(Service {
        name: COORDINATOR.to_owned(),
        command,
        mounts,
        port: Some(port),
        role: Role::Coordinator,
    })
}

/// Writes the scenario as a container needs it: every node named, and no table. `is_rewritten` tells
/// that the agents' tables were written here.
pub(super) fn scenario_mounts(
    folder: &Path,
    plan: &Plan,
    is_rewritten: bool,
) -> Result<Vec<String>> {
    let mut scenario = network_of(plan);
    scenario.extend(plan.scenario.problem.given());
    if let Some(problem) = scenario
        .get_mut("problem")
        .and_then(toml::Value::as_table_mut)
        .filter(|_| is_rewritten)
    {
        problem.remove("sheet");
        problem.extend([
            ("header".to_owned(), true.into()),
            ("decimal".to_owned(), ".".into()),
        ]);
    }
    let mut mounts = Vec::new();
    let regions = plan.scenario.problem.settings.traits.regions.iter();
    for (key, path) in regions.flat_map(|regions| &regions.files) {
        let content = std::fs::read(path)
            .map_err(|error| Error::new(format!("cannot read {}: {error}", path.display())))?;
        mounts.push(mount(folder, key, content, &format!("/{key}"))?);
        if let Some(toml::Value::Table(problem)) = scenario.get_mut("problem") {
            problem.insert((*key).to_owned(), (*key).into());
        }
    }
    let own = mount(
        folder,
        "scenario.toml",
        scenario.to_string(),
        "/scenario.toml",
    )?;
    mounts.insert(0, own);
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

/// All of the scenario but its problem, with every node named.
fn network_of(plan: &Plan) -> toml::Table {
    let mut scenario = plan.scenario.to_toml();
    scenario.insert("format".to_owned(), (FORMAT as i64).into());
    if let Some(network) = scenario
        .entry("network")
        .or_insert_with(|| toml::Table::new().into())
        .as_table_mut()
    {
        network.insert("nodes".to_owned(), plan.names.clone().into());
        for (_, path) in network
            .iter_mut()
            .filter(|(key, _)| ["edges", "weights"].contains(&key.as_str()))
        {
            *path = "network.txt".into();
        }
    }
    scenario
}

/// Writes the network file of standing sites, and the file of links that it may name.
pub(super) fn write_network(folder: &Path, plan: &Plan) -> Result<()> {
    let mut network = network_of(plan);
    network.remove("problem");
    files::write(&folder.join("network.toml"), network.to_string())?;
    match &plan.scenario.source {
        Source::Edges { path, .. } | Source::Weights(path) => {
            let links = dnewton_table::text::Text::read(path)?.content;
            files::write(&folder.join("network.txt"), links)
        }
        _ => Ok(()),
    }
}
