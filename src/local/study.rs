//! Measurements that need all the data in one place: the true error of a run, and Γ(α).

use super::Surveyed;
use super::in_process::Metered;
use dnewton_proto::Failure;
use dnewton_solver::algebra::{add_scaled, distance, largest};
use dnewton_solver::method::{Method, Mixing};
use dnewton_solver::node::Equipment;
use dnewton_solver::outcome::Verdict;
use dnewton_solver::shape::Task;
use dnewton_solver::simulation::Simulation;
use dnewton_solver::step_size::optimal::Linearisation;
use dnewton_solver::{Evaluation, Status};
use std::time::Instant;

/// The state after one round.
#[derive(Clone, Copy)]
pub struct Sample {
    pub round: u64,
    /// The worst node's distance from the minimiser, and from the nodes' mean.
    pub error: f64,
    pub disagreement: f64,
    /// All that has been sent so far.
    pub bytes: u64,
}

impl Sample {
    fn of(metered: &Metered, round: u64, minimiser: &[f64]) -> Self {
        let points: Vec<Vec<f64>> = metered
            .simulation
            .nodes
            .iter()
            .map(|node| node.x())
            .collect();
        let mut mean = vec![0.0; minimiser.len()];
        points
            .iter()
            .for_each(|x| add_scaled(&mut mean, 1.0 / points.len() as f64, x));
        let farthest = |from: &[f64]| largest(points.iter().map(|x| distance(x, from)));
        Self {
            round,
            error: farthest(minimiser),
            disagreement: farthest(&mean),
            bytes: metered.bytes.iter().sum(),
        }
    }
}

/// A run, round by round.
pub struct Trace {
    pub verdict: Verdict,
    pub samples: Vec<Sample>,
    /// For each node, its step in each round. Kept only on request.
    pub steps: Vec<Vec<(f64, f64)>>,
    pub bytes: u64,
    pub seconds: f64,
}

impl Trace {
    /// Each round with its error, for a plot.
    pub fn errors(&self) -> Vec<(f64, f64)> {
        self.samples
            .iter()
            .map(|sample| (sample.round as f64, sample.error))
            .collect()
    }

    /// The samples, with distances as shares of `size`.
    pub fn relative_to(&self, size: f64) -> Vec<Sample> {
        let scaled = |&sample: &Sample| Sample {
            error: sample.error / size,
            disagreement: sample.disagreement / size,
            ..sample
        };
        self.samples.iter().map(scaled).collect()
    }

    /// The round from which the error stays at or below `accuracy`.
    pub fn rounds_to(&self, accuracy: f64) -> Option<u64> {
        let last_above = self
            .samples
            .iter()
            .rposition(|sample| sample.error > accuracy);
        self.samples
            .get(last_above.map_or(0, |above| above + 1))
            .map(|sample| sample.round)
    }

    pub fn last_error(&self) -> f64 {
        self.samples.last().map_or(f64::NAN, |sample| sample.error)
    }

    /// The error's factor per round: a line through its logarithm over the second half of the
    /// run, short of the rounding floor.
    pub fn rate(&self, floor: f64) -> Option<f64> {
        let errors = self.errors();
        let end = errors
            .iter()
            .position(|&(_, error)| error <= floor)
            .unwrap_or(errors.len());
        let points = &errors[end / 2..end];
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            points
                .iter()
                .map(|&(round, error)| of(round, error.ln()))
                .sum::<f64>()
                / points.len() as f64
        };
        let centre = mean(&|round, _| round);
        let slope =
            mean(&|round, log| (round - centre) * log) / mean(&|round, _| (round - centre).powi(2));
        Some(slope.exp()).filter(|rate| rate.is_finite() && points.len() >= 8)
    }
}

impl Surveyed<'_> {
    /// A node's bare function, with no recipe around it.
    pub fn task(&self, index: usize) -> Result<Task, Failure> {
        self.task_under(&self.agreement.agreed, index)
    }

    /// The same, of only those parameters that the node would hold in a run.
    pub fn own_task(&self, index: usize) -> Result<Task, Failure> {
        self.task_under(&self.agreement.agreed_at(index), index)
    }

    fn task_under(&self, agreed: &dnewton_model::Agreed, index: usize) -> Result<Task, Failure> {
        self.plan.scenario.problem.check_is_single()?;
        self.sites[index]
            .task(agreed, self.sites.len())
            .map_err(|error| Failure::unfit(&self.plan.names[index], error))
    }

    /// This very method, with no other to fall back on.
    fn simulation(&self, method: &Method) -> Result<Simulation, Failure> {
        let configs = self.plan.network.configure(
            &Method {
                may_fall_back: false,
                ..*method
            },
            &self.agreement.shape,
            self.plan.scenario.seed,
        );
        let equipment = configs
            .iter()
            .map(|config| Ok(Equipment::for_task(self.task(config.index)?, config.method)))
            .collect::<Result<_, Failure>>()?;
        Simulation::start(configs, equipment).map_err(|error| self.blame(error))
    }

    /// Newton's method on the pooled function, to the limit of precision.
    fn solve(&self) -> Result<Simulation, Failure> {
        let mut message = String::new();
        for tolerance in [1e-11, Method::default().tolerance] {
            let mut simulation = self.simulation(&Method {
                mixing: Mixing::Exact,
                tolerance,
                ..Method::default()
            })?;
            simulation.run().map_err(|error| self.blame(error))?;
            match simulation.nodes[0]
                .outcome()
                .map(|outcome| &outcome.verdict)
            {
                Some(verdict) if verdict.status != Status::Converged => {
                    message.clone_from(&verdict.message)
                }
                _ => return Ok(simulation),
            }
        }
        Err(Failure::input(format!(
            "this needs the problem's solution, and none was found: {message}"
        )))
    }

    pub fn minimiser(&self) -> Result<Vec<f64>, Failure> {
        Ok(self.solve()?.nodes[0].x())
    }

    pub fn linearise(&self) -> Result<Linearisation, Failure> {
        let x = self.minimiser()?;
        let mut hessians = Vec::new();
        for index in 0..self.sites.len() {
            let mut at_x = Evaluation::new(x.len());
            at_x.compute(self.task(index)?.objective.as_mut(), &x)
                .map_err(Failure::input)?;
            hessians.push(at_x.hessian);
        }
        Linearisation::new(&self.plan.network.weights, &hessians).map_err(Failure::input)
    }

    pub fn trace(
        &self,
        method: &Method,
        minimiser: &[f64],
        keeps_steps: bool,
    ) -> Result<Trace, Failure> {
        let mut metered = Metered::new(self.simulation(method)?);
        let mut samples: Vec<Sample> = Vec::new();
        let mut steps = vec![Vec::new(); if keeps_steps { self.sites.len() } else { 0 }];
        let begun = Instant::now();
        let mut is_running = true;
        loop {
            let nodes = &metered.simulation.nodes;
            let round = nodes
                .iter()
                .map(|node| node.progress().round)
                .min()
                .unwrap_or(0);
            if !is_running {
                samples.pop_if(|last| last.round == round);
            }
            if samples.last().is_none_or(|last| last.round < round) {
                samples.push(Sample::of(&metered, round, minimiser));
                for (steps, node) in steps.iter_mut().zip(nodes).filter(|_| round > 0) {
                    steps.push((round as f64, node.progress().step));
                }
            }
            if !is_running {
                break;
            }
            is_running = metered.pass(self)?;
        }
        let verdicts = metered
            .simulation
            .nodes
            .iter()
            .filter_map(|node| Some(&node.outcome()?.verdict));
        let verdict = verdicts
            .rev()
            .max_by_key(|verdict| verdict.status)
            .cloned()
            .ok_or_else(|| Failure::input("no node finished"))?;
        Ok(Trace {
            verdict,
            samples,
            steps,
            bytes: metered.bytes.iter().sum(),
            seconds: begun.elapsed().as_secs_f64(),
        })
    }
}
