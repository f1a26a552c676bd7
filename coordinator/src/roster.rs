//! The nodes' names and the weights between them, from a topology or a file.

use crate::scenario::{Nodes, Scenario, Source};
use dnewton_model::{Error, Result};
use dnewton_proto::keys::COORDINATOR;
use dnewton_solver::graph::{Graph, MAX_LINKS, MAX_NODES, WeightError, Weights};
use dnewton_solver::network::{Network, NetworkError};
use dnewton_table::graph::{Links, Matrix};
use dnewton_table::names::{list, natural_order, quote, suggest};
use dnewton_table::text::Text;
use std::collections::HashSet;
use std::path::Path;

const MAX_NAME_BYTES: usize = 200;

pub(crate) struct Roster {
    pub names: Vec<String>,
    pub network: Network,
    pub notices: Vec<String>,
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
    pub fn new(scenario: &Scenario, in_data: Option<&[String]>) -> Result<Self> {
        let regions = scenario.problem.settings.traits.regions.as_deref();
        let of_regions = regions.map(|regions| &regions.names[..]);
        let named = of_regions.or(in_data);
        let listed = if let Some(Nodes::Names(names)) = &scenario.nodes {
            Some(names.as_slice())
        } else {
            None
        };
        let mut keyed: Vec<String> = scenario
            .keys
            .nodes
            .keys()
            .filter(|name| *name != COORDINATOR)
            .cloned()
            .collect();
        keyed.sort_by(|a, b| natural_order(a, b));
        let (names, network, mut notices) = match &scenario.source {
            Source::Topology(topology) => {
                let names = match (
                    &scenario.nodes,
                    named,
                    scenario.problem.settings.traits.drawn_nodes,
                ) {
                    (Some(Nodes::Count(count)), ..) => numbered(*count),
                    (Some(Nodes::Names(names)), ..) => names.clone(),
                    (None, Some(names @ [_, ..]), _) => names.to_vec(),
                    _ if !keyed.is_empty() => keyed.clone(),
                    (None, _, Some(count)) => numbered(count),
                    _ => {
                        return Err(scenario.error(
                            "network.nodes",
                            "is missing: give a count or a list of names, or `data` with a `node_column`",
                        ));
                    }
                };
                check_names(&names)?;
                let weights = topology
                    .weights(names.len(), scenario.seed)
                    .map_err(|error| {
                        scenario.error("network.topology", format!("cannot be built: {error}"))
                    })?;
                (names, Network::new(weights), Vec::new())
            }
            Source::Edges { path, directed } => from_links(
                path,
                *directed,
                listed
                    .or(named)
                    .or(Some(&keyed[..]).filter(|keyed| !keyed.is_empty())),
            )?,
            Source::Weights(path) => from_matrix(path, listed, named)?,
            Source::Borders => {
                let names = of_regions.unwrap_or_default().to_vec();
                check_names(&names)?;
                let borders = regions
                    .iter()
                    .flat_map(|regions| regions.borders.iter().copied());
                let graph = joined(&Graph::new(names.len(), borders, false));
                (names, Network::from_graph(&graph), Vec::new())
            }
        };
        let origin = match &scenario.source {
            Source::Topology(_) | Source::Borders => "the network".to_owned(),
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
        if let Some(stranger) = in_data
            .into_iter()
            .flatten()
            .find(|name| !known.contains(name))
        {
            let data = scenario
                .data
                .as_deref()
                .unwrap_or(Path::new("the data"))
                .display();
            let remedy = if matches!(scenario.source, Source::Topology(_)) {
                "List it in `nodes`, or leave `nodes` out"
            } else if regions.is_some() {
                "Give it buses in `areas`"
            } else {
                "Add a link to it"
            };
            return Err(Error::new(format!(
                "{data} names the node {}, which is not in {origin}. {remedy}, or correct the name. {}",
                quote(stranger),
                suggest(stranger, &names)
            )));
        }
        if let Some(absent) = of_regions
            .into_iter()
            .flatten()
            .find(|name| !known.contains(name))
        {
            return Err(Error::new(format!(
                "{origin} has no node for the area {}",
                quote(absent)
            ))
            .remedy("add it, or leave `[network]` out"));
        }
        if let Some(keyless) = names
            .iter()
            .find(|name| !scenario.keys.is_empty() && !scenario.keys.nodes.contains_key(*name))
        {
            return Err(scenario.error(
                "keys",
                format!("has no key for node {}: add its line", quote(keyless)),
            ));
        }
        let unasked: Vec<&String> = keyed.iter().filter(|name| !known.contains(name)).collect();
        if !unasked.is_empty() {
            notices.push(format!(
                "this study leaves out {}, which `[keys]` lists and the network does not",
                list(unasked)
            ));
        }
        let network = network.map_err(|error| explain(&error, &origin, &names))?;
        Ok(Self {
            names,
            network,
            notices,
        })
    }
}

/// With a link from its first part to each of the others.
pub(crate) fn joined(graph: &Graph) -> Graph {
    let parts = graph.parts();
    let bridges = parts.iter().skip(1).map(|part| (parts[0][0], part[0]));
    Graph::new(graph.nodes(), graph.links().chain(bridges), false)
}

fn check_names(names: &[String]) -> Result<()> {
    let mut seen = HashSet::new();
    let is_bad = |name: &&String| {
        name.trim().is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control)
    };
    if names.len() > MAX_NODES {
        Err(Error::new(format!(
            "the network has {} nodes, and the limit is {MAX_NODES}: check `node_column`, or use fewer",
            names.len()
        )))
    } else if let Some(name) = names.iter().find(is_bad) {
        Err(Error::new(format!(
            "{} cannot name a node: use 1 to {MAX_NAME_BYTES} bytes, with no control characters",
            quote(name)
        )))
    } else if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        Err(Error::new(format!(
            "two nodes are named {}: rename one",
            quote(name)
        )))
    } else {
        Ok(())
    }
}

type Draft = (
    Vec<String>,
    std::result::Result<Network, NetworkError>,
    Vec<String>,
);

fn from_links(path: &Path, directed: Option<bool>, wanted: Option<&[String]>) -> Result<Draft> {
    let links = Links::read(path)?;
    // networkx numbers its ids afresh, and keeps the nodes' own numbers as labels.
    let are_names = |labels: &Vec<String>| match wanted {
        _ if covers(labels, &links.names) => true,
        Some(wanted) => covers(labels, wanted) && !covers(&links.names, wanted),
        None => false,
    };
    let names = links.labels.filter(are_names).unwrap_or(links.names);
    check_names(&names).map_err(|error| error.at(path.display()))?;
    let mut order: Vec<usize> = (0..names.len()).collect();
    if names.iter().all(|name| name.parse::<u64>().is_ok()) {
        order.sort_by(|&a, &b| natural_order(&names[a], &names[b]));
    }
    let mut places = vec![0; names.len()];
    order
        .iter()
        .enumerate()
        .for_each(|(place, &node)| places[node] = place);
    if links.pairs.len() > MAX_LINKS {
        return Err(Error::new(format!(
            "{} has over {MAX_LINKS} links, the limit: use a sparser graph",
            path.display()
        )));
    }
    let pairs = links
        .pairs
        .iter()
        .map(|&(from, to)| (places[from], places[to]));
    let is_directed = directed.or(links.directed).unwrap_or(false);
    let network = Network::from_graph(&Graph::new(names.len(), pairs, is_directed));
    let names: Vec<String> = order.iter().map(|&node| names[node].clone()).collect();
    match &network {
        Err(error @ NetworkError::Disconnected(_)) if is_directed => {
            let error = explain(error, &path.display().to_string(), &names);
            Err(Error::new(format!(
                "{error}\nIts links were read as one-way: if they go both ways, set `directed = false`"
            )))
        }
        _ => Ok((names, network, links.notices)),
    }
}

fn from_matrix(
    path: &Path,
    listed: Option<&[String]>,
    in_data: Option<&[String]>,
) -> Result<Draft> {
    let Matrix {
        names,
        rows,
        rounding,
    } = Matrix::parse(&Text::read(path)?)?;
    let (shown, count) = (path.display(), rows.len());
    let given = listed
        .or(in_data.filter(|names| !covers(&numbered(count), names)))
        .filter(|names| names.len() == count);
    let names = names
        .or(given.map(<[String]>::to_vec))
        .unwrap_or_else(|| numbered(count));
    check_names(&names).map_err(|error| error.at(&shown))?;
    let place = |index: usize| format!("{} (node {})", index + 1, quote(&names[index]));
    const REMEDY: &str = "Every row and column must sum to 1: correct it, or give `edges` and let dnewton choose the weights";
    let (weights, error) = Weights::from_matrix(&rows, rounding).map_err(|error| {
        Error::new(match error {
            WeightError::Negative { row, column } => {
                format!(
                    "{shown}: row {}, column {} is negative: correct it",
                    place(row),
                    place(column)
                )
            }
            WeightError::RowSum { row, sum } => {
                format!(
                    "{shown}: row {} sums to {}. {REMEDY}",
                    place(row),
                    sum as f32
                )
            }
            WeightError::ColumnSum { column, sum } => {
                format!(
                    "{shown}: column {} sums to {}. {REMEDY}",
                    place(column),
                    sum as f32
                )
            }
        })
    })?;
    let notice = (error > 1e-12).then(|| {
        format!(
            "{shown}: rounding left sums off by up to {error:.1e}, so the weights were repaired to sum to 1"
        )
    });
    Ok((names, Network::new(weights), notice.into_iter().collect()))
}

pub(crate) fn explain(error: &NetworkError, origin: &str, names: &[String]) -> Error {
    const SHOWN: usize = 8;
    Error::new(match error {
        NetworkError::Disconnected(parts) => {
            let shown = parts
                .iter()
                .take(SHOWN)
                .map(|part| format!("\n  {}", list(part.iter().map(|&node| &names[node]))));
            let more = if parts.len() > SHOWN { "\n  …" } else { "" };
            format!(
                "{origin} is not connected: add links so that every node can \
                 reach every other. Its {} parts are{}{more}",
                parts.len(),
                shown.collect::<String>()
            )
        }
        NetworkError::Periodic(period) => format!(
            "{origin} is periodic (period {period}), so averaging never settles. Row 1 (node {}), \
             like every row, has 0 on the diagonal: give a node some weight on itself",
            quote(&names[0])
        ),
        NetworkError::NeverMixes => format!(
            "{origin} mixes too slowly for its λ2 to be told from 1: add links, or raise the smallest weights"
        ),
    })
}
