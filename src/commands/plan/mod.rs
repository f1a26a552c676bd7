//! `dnewton plan`: checks a scenario and predicts its cost, without a round.

mod needs;

use super::Exit;
use crate::display::{self, figure, or_dash, row};
use crate::local::{Local, Surveyed};
use crate::options::{ProgramOptions, ScenarioOptions};
use dnewton_coordinator::plan::Plan;
use dnewton_model::Agreed;
use dnewton_proto::Failure;
use dnewton_solver::collective::masks;
use dnewton_solver::elimination::{Footprint, Layout};
use dnewton_solver::graph::spectrum::Lambda2;
use dnewton_solver::method::{Method, Mixing, Step};
use dnewton_solver::network::PRACTICAL_ROUNDS;
use dnewton_solver::shape::Shape;
use dnewton_table::names::quote;
use needs::{needs, needs_to_eliminate};
use serde::Serialize;

/// A data frame's length, kind, number and vote.
const FRAME_OVERHEAD: u64 = 18;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  dnewton plan fit.toml --set network.topology=grid")]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// Print the predictions as one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    program: ProgramOptions,
}

#[derive(Serialize)]
struct Forecast {
    format: u32,
    nodes: usize,
    /// An undirected edge counts twice.
    links: usize,
    directed: bool,
    diameter: u64,
    lambda2: Lambda2,
    /// `None` where the table that decides them is not at hand.
    names: Option<Vec<String>>,
    mixing: &'static str,
    #[serde(flatten)]
    chosen: Cost,
    mixings: serde_json::Map<String, serde_json::Value>,
    /// Under elimination, for each link of its tree.
    cuts: Vec<Cut>,
    notices: Vec<String>,
}

#[derive(Serialize)]
struct Cut {
    node: String,
    parent: String,
    parameters: usize,
}

#[derive(Clone, Default, Serialize)]
struct Cost {
    step: Option<f64>,
    rate: Option<f64>,
    rounds: Option<u64>,
    bytes: Option<u64>,
    /// In bytes, for the agent that needs most.
    memory: Option<u64>,
    /// The same with `--state`, and what that keeps on the disk.
    memory_with_state: Option<u64>,
    disk: Option<u64>,
    /// Why there is no prediction.
    unavailable: Option<String>,
}

pub fn run(options: &Options) -> Exit {
    let local = Local::load(options.scenario.load()?, &options.program.command)?.resolve_step()?;
    let Plan {
        scenario, network, ..
    } = &local.plan;
    let traits = &scenario.problem.settings.traits;
    let can_survey = if traits.is_foreign {
        !local.command.is_empty()
    } else {
        traits.drawn_nodes.is_some() || scenario.data.is_some()
    };
    let surveyed = can_survey.then(|| local.survey()).transpose()?;
    let footprints = surveyed
        .as_ref()
        .map(footprints)
        .transpose()?
        .unwrap_or_default();
    let agreement = surveyed.map(|surveyed| surveyed.agreement);
    let shape = agreement
        .as_ref()
        .map(|agreement| agreement.shape.clone())
        .or_else(|| scenario.problem.shape_from_start());
    let agreed = agreement.as_ref().map(|agreement| &agreement.agreed);
    let costs = Mixing::NAMED.map(|(name, mixing)| {
        (
            name,
            cost(&local, mixing, shape.as_ref(), agreed, &footprints),
        )
    });
    let (method, reason) = shape.as_ref().map_or((scenario.method, None), |shape| {
        network.choose(&scenario.method, shape)
    });
    let layout = agreement
        .as_ref()
        .and_then(|agreement| agreement.layout.as_ref());
    let cuts = layout.map_or(Vec::new(), |layout| cuts(layout, &local.plan.names));
    let mixing = method.mixing.name();
    let mut notices = agreement.map_or_else(
        || local.plan.notices.iter().cloned().chain(reason).collect(),
        |agreement| agreement.agreed.notices,
    );
    let memory = dnewton_agent::memory::limit();
    notices.extend(
        footprints
            .iter()
            .zip(&local.plan.names)
            .find_map(|(footprint, node)| {
                let reason = footprint.check(memory).err()?;
                Some(format!(
                    "on this machine, node {} would refuse the run: {reason}",
                    quote(node)
                ))
            }),
    );
    if let Some(one) = scenario.problem.repeated_problem() {
        notices.push(format!(
            "these figures are for {one}; rounds, bytes and disk grow with their count"
        ));
    }
    let forecast = Forecast {
        format: 1,
        nodes: network.nodes(),
        links: network.graph.links().count(),
        directed: !network.graph.is_undirected(),
        diameter: network.diameter,
        lambda2: network.spectrum.lambda2,
        names: shape.map(|shape| shape.names),
        mixing,
        chosen: costs
            .iter()
            .find(|entry| entry.0 == mixing)
            .map(|entry| entry.1.clone())
            .unwrap_or_default(),
        mixings: costs
            .iter()
            .map(|(name, cost)| ((*name).to_owned(), serde_json::json!(cost)))
            .collect(),
        cuts,
        notices,
    };
    if options.json {
        display::say_json(&forecast)
    } else {
        display::say(text(&forecast, &scenario.step_name(), &costs))
    }
    Ok(0)
}

/// Each node's, from the pattern of its Hessian. Empty unless the run eliminates along a tree.
fn footprints(surveyed: &Surveyed) -> Result<Vec<Footprint>, Failure> {
    let Some(layout) = &surveyed.agreement.layout else {
        return Ok(Vec::new());
    };
    let pattern = |node: usize| {
        let pattern = surveyed.sites[node].pattern(&surveyed.agreement.agreed_at(node));
        pattern.map_err(|error| Failure::unfit(&surveyed.plan.names[node], error))
    };
    let patterns = (0..surveyed.sites.len())
        .map(pattern)
        .collect::<Result<Vec<_>, _>>()?;
    layout
        .footprints(&patterns)
        .map_err(|error| surveyed.blame(error))
}

/// The largest first.
fn cuts(layout: &Layout, names: &[String]) -> Vec<Cut> {
    let cut = |node: usize| {
        let parent = names[layout.trees.outward[node]?].clone();
        Some(Cut {
            node: names[node].clone(),
            parent,
            parameters: layout.cuts[node].len(),
        })
    };
    let mut cuts: Vec<Cut> = (0..names.len()).filter_map(cut).collect();
    cuts.sort_by_key(|cut| std::cmp::Reverse(cut.parameters));
    cuts
}

impl Cost {
    fn unavailable(reason: impl ToString) -> Self {
        Self {
            unavailable: Some(reason.to_string()),
            ..Self::default()
        }
    }
}

fn cost(
    local: &Local,
    mixing: Mixing,
    shape: Option<&Shape>,
    agreed: Option<&Agreed>,
    footprints: &[Footprint],
) -> Cost {
    let Plan {
        scenario, network, ..
    } = &local.plan;
    let is_chosen = mixing == scenario.method.mixing;
    let method = if is_chosen {
        scenario.method
    } else {
        let beta = scenario.method.beta.filter(|_| mixing != Mixing::Momentum);
        Method {
            mixing,
            step: Step::Adaptive,
            beta,
            discover: false,
            ..scenario.method
        }
    };
    let is_masked = scenario.problem.is_masked();
    let unmaskable = || format!("`{}` cannot be masked", mixing.name());
    if let Some(reason) = network
        .check(&method)
        .err()
        .or((is_masked && !is_chosen).then(unmaskable))
    {
        return Cost::unavailable(reason);
    }
    let layout = match agreed
        .map(|agreed| scenario.problem.lay_out(agreed, mixing, &network.graph))
        .transpose()
    {
        Ok(layout) => layout.flatten(),
        Err(reason) => return Cost::unavailable(reason),
    };
    let unknown = Shape {
        iterations: Some(6),
        ..Shape::numbered(1)
    };
    let prediction = layout.as_ref().map_or_else(
        || network.predict(&method, shape.unwrap_or(&unknown)),
        |layout| match footprints {
            [] => layout.predict(),
            _ => layout.predict_from(footprints),
        },
    );
    let bytes = prediction
        .numbers
        .saturating_mul(if is_masked { masks::BYTES as u64 } else { 8 })
        .saturating_add(prediction.messages.saturating_mul(FRAME_OVERHEAD));
    let impractical = || {
        format!(
            "step = \"guaranteed\" needs over {PRACTICAL_ROUNDS} rounds \
             here, which is impractical: use \"adaptive\""
        )
    };
    let needs = match &layout {
        Some(_) => needs_to_eliminate(local, footprints),
        None => shape.map(|shape| needs(local, mixing, shape, &prediction)),
    };
    Cost {
        memory: needs.map(|needs| needs.memory),
        memory_with_state: needs.map(|needs| needs.memory + needs.for_state),
        disk: needs.map(|needs| needs.disk),
        step: prediction.step,
        rate: local.optimal_rate.filter(|_| is_chosen).or(prediction.rate),
        rounds: prediction.rounds,
        bytes: shape.and(prediction.rounds).map(|_| bytes),
        unavailable: prediction.rounds.is_none().then(impractical),
    }
}

fn text(forecast: &Forecast, step: &str, costs: &[(&str, Cost)]) -> String {
    let Forecast {
        nodes,
        links,
        diameter,
        lambda2,
        ..
    } = forecast;
    let links = if forecast.directed {
        format!("{links}, one way each")
    } else {
        format!("{links} ({} edges, both ways)", links / 2)
    };
    let parameters = forecast
        .names
        .as_ref()
        .map_or("not known without `data`".to_owned(), |names| {
            names.len().to_string()
        });
    let cuts = forecast.cuts.first().map_or(
        String::new(),
        |Cut {
             node,
             parent,
             parameters,
         }| {
            let all: usize = forecast.cuts.iter().map(|cut| cut.parameters).sum();
            format!(
                "cuts        {all} parameters in all; the most, {parameters}, between {} and {}\n",
                quote(node),
                quote(parent)
            )
        },
    );
    let mut rows = vec![row([
        "mixing",
        "step",
        "rounds",
        "bytes",
        "memory per agent",
        "with --state",
        "disk",
    ])];
    for (name, cost) in costs {
        let name = if *name == forecast.mixing {
            format!("{name} (chosen)")
        } else {
            (*name).to_owned()
        };
        rows.push(vec![
            name,
            or_dash(cost.step.map(|step| figure(step, 4))),
            or_dash(cost.rounds),
            or_dash(cost.bytes.map(display::bytes)),
            or_dash(cost.memory.map(display::bytes)),
            or_dash(cost.memory_with_state.map(display::bytes)),
            or_dash(cost.disk.map(display::bytes)),
        ]);
    }
    let notes = costs
        .iter()
        .filter_map(|entry| entry.1.unavailable.as_ref())
        .chain(&forecast.notices);
    format!(
        "nodes       {nodes}\nlinks       {links}\ndiameter    {diameter}\nλ2          {lambda2}\nparameters  {parameters}\n{cuts}step        {step}\n\n{}{}",
        display::table(&rows),
        notes
            .map(|note| format!("\nnote: {note}"))
            .collect::<String>()
    )
}
