//! The nodes' names and the weights between them, from a topology or a file.

use crate::scenario::{Nodes, Scenario, Source};
use dnewton_proto::problem::Kind;
use dnewton_solver::graph::{Graph, MAX_LINKS, MAX_NODES, WeightError, Weights};
use dnewton_solver::network::{Network, NetworkError};
use dnewton_table::graph::{Links, Matrix};
use dnewton_table::names::{list, quote, suggest};
use dnewton_table::text::Text;
use std::collections::HashSet;
use std::path::Path;

const CASE_STUDY_NODES: usize = 30;
const MAX_NAME_BYTES: usize = 200;

pub(crate) struct Roster {
    pub names: Vec<String>,
    pub network: Network,
    pub notice: Option<String>,
}

fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|index| index.to_string()).collect()
}

fn covers(names: &[String], wanted: &[String]) -> bool {
    let names: HashSet<&String> = names.iter().collect();
    wanted.iter().all(|name| names.contains(name))
}

impl Roster {
    /// `in_data` holds the names in the table's node column, in natural order, where it is at hand.
    pub fn new(scenario: &Scenario, in_data: Option<&[String]>) -> Result<Self, String> {
        let listed =
            if let Some(Nodes::Names(names)) = &scenario.nodes { Some(names.as_slice()) } else { None };
        let (names, network, notice) = match &scenario.source {
            Source::Topology(topology) => {
                let names = match (&scenario.nodes, in_data, &scenario.problem.kind) {
                    (Some(Nodes::Count(count)), ..) => numbered(*count),
                    (Some(Nodes::Names(names)), ..) => names.clone(),
                    (None, Some(names @ [_, ..]), _) => names.to_vec(),
                    (None, _, Kind::Range { target: Some(_), .. }) => numbered(CASE_STUDY_NODES),
                    _ => {
                        return Err(scenario.error(
                            "network.nodes",
                            "is missing: give a count or a list of names, or `data` with a `node_column`",
                        ));
                    }
                };
                check_names(&names)?;
                let weights = topology.weights(names.len(), scenario.seed).map_err(|error| {
                    scenario.error("network.topology", format!("cannot be built: {error}"))
                })?;
                (names, Network::new(weights), None)
            }
            Source::Edges { path, directed } => from_links(path, *directed, listed.or(in_data))?,
            Source::Weights(path) => from_matrix(path, listed, in_data)?,
        };
        let origin = match &scenario.source {
            Source::Topology(_) => "the network".to_owned(),
            Source::Edges { path, .. } | Source::Weights(path) => path.display().to_string(),
        };
        let agrees = match &scenario.nodes {
            Some(Nodes::Count(count)) => *count == names.len(),
            Some(Nodes::Names(listed)) => listed.len() == names.len() && covers(listed, &names),
            None => true,
        };
        if !agrees {
            let complaint = format!(
                "disagrees with {origin}, which has {} nodes ({}): leave it out",
                names.len(),
                list(&names)
            );
            return Err(scenario.error("network.nodes", complaint));
        }
        let known: HashSet<&String> = names.iter().collect();
        if let Some(stranger) = in_data.into_iter().flatten().find(|name| !known.contains(name)) {
            let data = scenario.data.as_deref().unwrap_or(Path::new("the data")).display();
            let remedy = if matches!(scenario.source, Source::Topology(_)) {
                "List it in `nodes`, or leave `nodes` out"
            } else {
                "Add a link to it"
            };
            return Err(format!(
                "{data} names the node {}, which is not in {origin}. {remedy}, or correct the name. {}",
                quote(stranger),
                suggest(stranger, &names)
            ));
        }
        let network = network.map_err(|error| explain(&error, &origin, &names))?;
        Ok(Self { names, network, notice })
    }
}

fn check_names(names: &[String]) -> Result<(), String> {
    let mut seen = HashSet::new();
    let is_bad = |name: &&String| {
        name.trim().is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control)
    };
    if names.len() > MAX_NODES {
        Err(format!(
            "the network has {} nodes, and the limit is {MAX_NODES}: check `node_column`, or use fewer",
            names.len()
        ))
    } else if let Some(name) = names.iter().find(is_bad) {
        Err(format!(
            "{} cannot name a node: use 1 to {MAX_NAME_BYTES} bytes, with no control characters",
            quote(name)
        ))
    } else if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        Err(format!("two nodes are named {}: rename one", quote(name)))
    } else {
        Ok(())
    }
}

type Draft = (Vec<String>, Result<Network, NetworkError>, Option<String>);

fn from_links(path: &Path, directed: Option<bool>, wanted: Option<&[String]>) -> Result<Draft, String> {
    let links = Links::parse(&Text::read(path)?)?;
    let wanted = wanted.filter(|wanted| !covers(&links.names, wanted));
    let names = links
        .labels
        .filter(|labels| wanted.is_some_and(|wanted| covers(labels, wanted)))
        .unwrap_or(links.names);
    check_names(&names).map_err(|error| format!("{}: {error}", path.display()))?;
    if links.pairs.len() > MAX_LINKS {
        return Err(format!("{} has over {MAX_LINKS} links, the limit: use a sparser graph", path.display()));
    }
    let graph = Graph::new(names.len(), links.pairs, directed.or(links.directed).unwrap_or(false));
    Ok((names, Network::from_graph(&graph), None))
}

fn from_matrix(path: &Path, listed: Option<&[String]>, in_data: Option<&[String]>) -> Result<Draft, String> {
    let Matrix { names, rows, rounding } = Matrix::parse(&Text::read(path)?)?;
    let (shown, count) = (path.display(), rows.len());
    let given = listed
        .or(in_data.filter(|names| !covers(&numbered(count), names)))
        .filter(|names| names.len() == count);
    let names = names.or(given.map(<[String]>::to_vec)).unwrap_or_else(|| numbered(count));
    check_names(&names).map_err(|error| format!("{shown}: {error}"))?;
    let place = |index: usize| format!("{} (node {})", index + 1, quote(&names[index]));
    const REMEDY: &str =
        "Every row and column must sum to 1: correct it, or give `edges` and let dnewton choose the weights";
    let (weights, error) = Weights::from_matrix(&rows, rounding).map_err(|error| match error {
        WeightError::Negative { row, column } => {
            format!("{shown}: row {}, column {} is negative: correct it", place(row), place(column))
        }
        WeightError::RowSum { row, sum } => {
            format!("{shown}: row {} sums to {}. {REMEDY}", place(row), sum as f32)
        }
        WeightError::ColumnSum { column, sum } => {
            format!("{shown}: column {} sums to {}. {REMEDY}", place(column), sum as f32)
        }
    })?;
    let notice = (error > 1e-12).then(|| {
        format!(
            "{shown}: rounding left sums off by up to {error:.1e}, so the weights were repaired to sum to 1"
        )
    });
    Ok((names, Network::new(weights), notice))
}

pub(crate) fn explain(error: &NetworkError, origin: &str, names: &[String]) -> String {
    const SHOWN: usize = 8;
    match error {
        NetworkError::Disconnected(parts) => {
            let shown = parts
                .iter()
                .take(SHOWN)
                .map(|part| format!("\n  {}", list(part.iter().map(|&node| &names[node]))));
            let more = if parts.len() > SHOWN { "\n  …" } else { "" };
            format!(
                "{origin} is not connected: add links so that every node can reach every other. Its {} parts are{}{more}",
                parts.len(),
                shown.collect::<String>()
            )
        }
        NetworkError::Periodic(period) => format!(
            "{origin} is periodic (period {period}), so averaging never settles. Row 1 (node {}), like every row, has 0 on the diagonal: give a node some weight on itself",
            quote(&names[0])
        ),
        NetworkError::NeverMixes => format!(
            "{origin} mixes too slowly for its λ2 to be told from 1: add links, or raise the smallest weights"
        ),
    }
}
