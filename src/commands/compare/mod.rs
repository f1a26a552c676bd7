//! `dnewton compare`: variants of the method on one problem, measured against its true solution.

mod output;
mod sweep;

use super::Exit;
use crate::display;
use crate::local::Local;
use crate::options::{ProgramOptions, ScenarioOptions};
use dnewton_proto::Failure;
use dnewton_solver::Status;
use dnewton_solver::algebra::norm;
use dnewton_solver::method::{Algorithm, Method, Mixing, Step};
use output::{Comparison, Variant};
use std::path::PathBuf;

/// Unless the scenario limits them, variants get this many times Newton's predicted rounds.
const PATIENCE: u64 = 10;

/// A stop rule only estimates the error. An answer this many tolerances from the solution is wrong.
const WRONG: f64 = 100.0;

const EXAMPLES: &str = "\
Examples:
  dnewton compare fit.toml --out comparison       every algorithm, and every mixing
  dnewton compare --set network.packet_loss=0.1   the same on links that lose messages
  dnewton compare --steps adaptive,offline,optimal,0.003
  dnewton compare fit.toml --algorithms newton,network-giant --mixings neighbors,chebyshev

Several lists give every combination. All variants run in this process, so the times hold no latency.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// The algorithms to compare, separated by commas: newton, a, b, vzcps, gradient-tracking,
    /// network-giant, ra-nrc
    #[arg(long, alias = "algorithm", value_delimiter = ',', value_name = "LIST")]
    algorithms: Vec<String>,
    /// The step rules or fixed step sizes to compare. Without this option, gradient-tracking,
    /// network-giant and ra-nrc each use the best step size that a search finds
    #[arg(long, alias = "step", value_delimiter = ',', value_name = "LIST")]
    steps: Vec<String>,
    /// The mixings to compare, separated by commas: momentum, neighbors, chebyshev, exact
    #[arg(long, alias = "mixing", value_delimiter = ',', value_name = "LIST")]
    mixings: Vec<String>,
    /// Print the comparison as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Write compare.json, compare.csv, compare.svg, compare-bytes.svg and curves.csv to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    program: ProgramOptions,
}

pub fn run(options: &Options) -> Exit {
    let mut scenario = options.scenario.load()?;
    if scenario.problem.is_masked() {
        // All rows are in this process, and masks would rule out every variant but one.
        scenario = scenario.with(&["privacy.masked=false".to_owned()])?;
    }
    // Variants that would be refused under loss are run too, to show how they fail.
    let packet_loss = scenario.packet_loss;
    let lossless = scenario.with(&["network.packet_loss=".to_owned()])?;
    let mut local = Local::load(lossless, &options.program.command)?;
    local.plan.network = local.plan.network.losing(packet_loss);
    let mut comparison = Comparison {
        format: 1,
        minimiser: local.survey()?.minimiser()?,
        variants: Vec::new(),
        skipped: Vec::new(),
    };
    let scenarios = combinations(options)
        .into_iter()
        .map(|changes| local.plan.scenario.with(&changes));
    for scenario in scenarios.collect::<Result<Vec<_>, _>>()? {
        if let Err(reason) = local.plan.network.check_can_run(&scenario.method) {
            comparison
                .skipped
                .extend((!comparison.skipped.contains(&reason)).then_some(reason));
            continue;
        }
        let mut variant = local.clone();
        variant.plan.scenario = scenario;
        comparison.variants.push(measure(
            &variant.resolve_step()?,
            &comparison.minimiser,
            options.steps.is_empty(),
        )?);
    }
    if comparison.variants.is_empty() {
        return Err(Failure::input(comparison.skipped.join("; ")));
    }
    if options.json {
        display::say_json(&comparison)
    } else {
        display::say(output::text(&comparison))
    }
    options
        .out
        .iter()
        .try_for_each(|folder| output::write(folder, &comparison))?;
    Ok(0)
}

/// Each variant as changes to the scenario.
fn combinations(options: &Options) -> Vec<Vec<String>> {
    let change = |key: &str, value: &str| format!("method.{key}={value}");
    let lists = [
        ("algorithm", &options.algorithms),
        ("step", &options.steps),
        ("mixing", &options.mixings),
    ];
    if lists.iter().all(|(_, values)| values.is_empty()) {
        let algorithms = Algorithm::ALL.iter().map(|algorithm| {
            vec![
                change("algorithm", algorithm.name),
                change("mixing", "neighbors"),
            ]
        });
        let faster = ["chebyshev", "exact"].map(|name| {
            vec![
                change("algorithm", "newton"),
                change("mixing", name),
                change("step", ""),
            ]
        });
        let momentum = vec![
            change("algorithm", "newton"),
            change("mixing", "momentum"),
            change("step", ""),
            change("beta", ""),
        ];
        return algorithms.chain([momentum]).chain(faster).collect();
    }
    let mut variants = vec![Vec::new()];
    for (key, values) in lists.iter().filter(|(_, values)| !values.is_empty()) {
        let with_each = |changes: &Vec<String>| {
            values
                .iter()
                .map(|value| [&changes[..], &[change(key, value)]].concat())
                .collect::<Vec<_>>()
        };
        variants = variants.iter().flat_map(with_each).collect();
    }
    // It has no use for the paper's floor, which the other variants keep.
    for changes in variants
        .iter_mut()
        .filter(|changes| changes.contains(&change("mixing", "momentum")))
    {
        changes.push(change("beta", ""));
    }
    variants
}

fn measure(local: &Local, minimiser: &[f64], may_sweep: bool) -> Result<Variant, Failure> {
    let (surveyed, scenario) = (local.survey()?, &local.plan.scenario);
    let mut method = scenario.method;
    let size = norm(minimiser).max(1.0);
    let accuracy = size
        * if method.tolerance > 0.0 {
            method.tolerance
        } else {
            Method::default().tolerance
        };
    let newton = Method {
        algorithm: Algorithm::NEWTON,
        step: Step::Adaptive,
        ..method
    };
    let usual = local
        .plan
        .network
        .predict(&newton, &surveyed.agreement.shape)
        .rounds
        .unwrap_or(0)
        .max(100);
    if method.mixing != Mixing::Exact && !matches!(method.step, Step::Guaranteed(_)) {
        method.max_rounds = method.max_rounds.or(Some(PATIENCE * usual));
        method.may_diagnose = false;
    }
    let is_swept = may_sweep && !method.algorithm.has_step_rule();
    if is_swept {
        let trial = Method {
            max_rounds: method.max_rounds.min(Some(2 * usual)),
            ..method
        };
        method.step = Step::Fixed(sweep::best_step(&surveyed, &trial, minimiser, accuracy)?);
    }
    let mut trace = surveyed.trace(&method, minimiser, false)?;
    let is_misled = local.plan.network.check(&method).is_err()
        && trace.verdict.status == Status::Converged
        && trace.last_error() > WRONG * accuracy;
    if is_misled {
        trace.verdict.status = Status::Stalled;
        trace.verdict.message =
            "the nodes agree on a wrong answer, since dropped messages have changed the tracked gradient"
                .to_owned();
    }
    Ok(Variant {
        algorithm: method.algorithm.name,
        step: if is_swept {
            "swept".to_owned()
        } else {
            scenario.step_name()
        },
        mixing: method.mixing.name(),
        status: trace.verdict.status,
        rounds: trace.verdict.progress.round,
        rounds_to_tolerance: trace.rounds_to(accuracy),
        bytes: trace.bytes,
        seconds: trace.seconds,
        rate: trace
            .rate(1e-12 * size)
            .filter(|_| method.mixing != Mixing::Exact),
        error: trace.last_error() / size,
        last_step: trace.verdict.progress.step,
        curve: trace.relative_to(size),
        message: trace.verdict.message,
    })
}
