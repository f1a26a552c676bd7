//! Runs all nodes in this process. The results, and the bytes counted, equal those over TCP.

use super::Surveyed;
use dnewton_coordinator::result::{Evidence, Member, RunResult};
use dnewton_coordinator::server::Watcher;
use dnewton_model::Resumption;
use dnewton_proto::control::Report;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::round_log::RoundLog;
use dnewton_proto::{Failure, link};
use dnewton_solver::collective::masks::{self, Masks};
use dnewton_solver::config::Config;
use dnewton_solver::node::{Equipment, Node};
use dnewton_solver::simulation::Simulation;
use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(100);

/// A simulation that counts what its links would carry.
pub struct Metered {
    pub simulation: Simulation,
    pub bytes: Vec<u64>,
    sequences: Vec<Vec<u64>>,
    /// The nodes that advanced in the latest pass.
    pub advanced: Vec<usize>,
    header: Vec<u8>,
}

impl Metered {
    pub fn new(simulation: Simulation) -> Self {
        let sequences = simulation
            .nodes
            .iter()
            .map(|node| vec![0; node.config().tells.len()])
            .collect();
        let count = simulation.nodes.len();
        let mut metered = Self {
            simulation,
            bytes: vec![0; count],
            sequences,
            advanced: (0..count).collect(),
            header: Vec::new(),
        };
        metered.count();
        metered
    }

    /// False once the run is over.
    pub fn pass(&mut self, surveyed: &Surveyed) -> Result<bool, Failure> {
        self.advanced.clear();
        self.advanced.extend(
            self.simulation
                .pass()
                .map_err(|error| surveyed.blame(error))?,
        );
        self.count();
        Ok(!self.advanced.is_empty())
    }

    fn count(&mut self) {
        for &node in &self.advanced {
            let (message, slots) = self.simulation.nodes[node].outgoing();
            for &slot in slots {
                self.bytes[node] +=
                    link::data_len(self.sequences[node][slot], message, &mut self.header) as u64;
                self.sequences[node][slot] += 1;
            }
        }
    }
}

/// Under masks, the sums are in fixed point as over TCP. In one process the seeds hide nothing.
fn simulation(surveyed: &Surveyed) -> Result<Simulation, Failure> {
    let (agreement, configs) = (&surveyed.agreement, &surveyed.agreement.configs);
    let common = Arc::new(agreement.agreed.clone());
    let equip = |config: &Config| {
        let (site, index, nodes) = (&surveyed.sites[config.index], config.index, config.nodes());
        let agreed = match agreement.agreed_at(index) {
            Cow::Borrowed(_) => common.clone(),
            Cow::Owned(own) => Arc::new(own),
        };
        let starter = site
            .starter(agreed, config, Resumption::default(), None)
            .map_err(|error| Failure::unfit(&site.options().name, error))?;
        let masks = site.problem.is_masked().then(|| {
            Masks::new(
                index,
                nodes,
                masks::partners(index, nodes).iter().map(|_| [0; 32]),
            )
        });
        Ok(Equipment {
            starter,
            masks,
            is_durable: false,
        })
    };
    Simulation::start(
        configs.clone(),
        configs.iter().map(equip).collect::<Result<_, Failure>>()?,
    )
    .map_err(|error| surveyed.blame(error))
}

pub fn run(
    surveyed: &Surveyed,
    watcher: &mut dyn Watcher,
    launched: Instant,
    is_interrupted: &AtomicBool,
) -> RunResult {
    let Surveyed {
        plan, agreement, ..
    } = surveyed;
    let mut metered = match simulation(surveyed) {
        Ok(simulation) => Metered::new(simulation),
        Err(failure) => return RunResult::of_failure(failure),
    };
    let run = agreement.configs[0].run;
    watcher.claim(None);
    watcher.begin(plan, agreement);
    watcher.event(
        &Event {
            run: Some(run),
            ..Event::saying(Kind::Started, format!("{} nodes", plan.names.len()))
        },
        true,
    );
    let (begun, mut ticked) = (Instant::now(), Instant::now());
    let mut logs = vec![RoundLog::new(agreement.sampling); plan.names.len()];
    let mut committed = None;
    let failure = loop {
        match metered.pass(surveyed) {
            Ok(true) if is_interrupted.load(Ordering::Relaxed) => {
                break Some(Failure::interrupted());
            }
            Ok(true) => {}
            ended => break ended.err(),
        }
        for &index in &metered.advanced {
            let node = &mut metered.simulation.nodes[index];
            for commit in node.take_commits().iter().filter(|_| index == 0) {
                committed = Some(commit.end());
                watcher.commit(commit);
            }
            let (progress, bytes) = (node.progress(), metered.bytes[index]);
            let mut log = |event| {
                watcher.event(
                    &Event {
                        run: Some(run),
                        node: Some(plan.names[index].clone()),
                        ..event
                    },
                    false,
                )
            };
            if let Some(event) = logs[index].take_fallback(node) {
                log(event);
            }
            if logs[index].take_round(node) {
                log(Event::round(progress, node.point(), bytes));
            }
            if let Some(outcome) = node.outcome() {
                log(Event {
                    progress: Some(progress),
                    bytes: Some(bytes),
                    ..Event::ending(outcome.verdict.status, &outcome.verdict.message)
                });
            }
        }
        if ticked.elapsed() > TICK {
            ticked = Instant::now();
            watcher.tick();
        }
    };
    let report = |(node, &bytes_sent): (&Node, &u64)| Report {
        run,
        end: node
            .outcome()
            .cloned()
            .ok_or_else(|| failure.clone().unwrap_or_else(Failure::interrupted)),
        x: node.x(),
        progress: node.progress(),
        total_rounds: node.total_rounds(),
        committed,
        bytes_sent,
        seconds: begun.elapsed().as_secs_f64(),
    };
    let reports: Vec<Report> = metered
        .simulation
        .nodes
        .iter()
        .zip(&metered.bytes)
        .map(report)
        .collect();
    let member = |index: usize| Member {
        name: &plan.names[index],
        pid: Some(std::process::id()),
        survey: surveyed.surveys.get(index),
        report: reports.get(index),
    };
    let members = (0..reports.len()).map(member).collect();
    let startup = (begun - launched).as_secs_f64();
    let result = RunResult::new(
        &Evidence {
            lost_share: None,
            plan,
            agreement: Some(agreement),
            members,
            run: Some(run),
            left_out: &[],
            gaps: watcher.close_estimates(committed),
            startup,
            logged_round: 0,
        },
        failure,
    );
    watcher.event(
        &Event {
            run: Some(run),
            ..Event::ending(result.status, &result.message)
        },
        true,
    );
    result
}
