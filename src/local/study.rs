//! Measurements that need all the data in one place: the true error of a run, and Γ(α).

use super::Surveyed;
use super::in_process::Metered;
use dnewton_proto::Failure;
use dnewton_solver::algebra::{distance, largest};
use dnewton_solver::method::{Method, Mixing};
use dnewton_solver::node::Equipment;
use dnewton_solver::outcome::Verdict;
use dnewton_solver::shape::Task;
use dnewton_solver::simulation::Simulation;
use dnewton_solver::step_size::optimal::Linearisation;
use dnewton_solver::{Evaluation, Status};
use std::time::Instant;

/// A run, round by round.
pub struct Trace {
    pub verdict: Verdict,
    /// Each round, with the worst node's distance from the minimiser.
    pub errors: Vec<(f64, f64)>,
    /// For each node, its step in each round. Kept only on request.
    pub steps: Vec<Vec<(f64, f64)>>,
    pub bytes: u64,
    pub seconds: f64,
}

impl Trace {
    /// The round from which the error stays at or below `accuracy`.
    pub fn rounds_to(&self, accuracy: f64) -> Option<u64> {
        let first = self
            .errors
            .iter()
            .rposition(|&(_, error)| error > accuracy || error.is_nan())
            .map_or(0, |above| above + 1);
        self.errors.get(first).map(|&(round, _)| round as u64)
    }

    pub fn last_error(&self) -> f64 {
        self.errors.last().map_or(f64::NAN, |&(_, error)| error)
    }

    /// The error's factor per round: a line through its logarithm over the second half of the
    /// run, short of the rounding floor.
    pub fn rate(&self, floor: f64) -> Option<f64> {
        let end = self.errors.iter().position(|&(_, error)| error <= floor).unwrap_or(self.errors.len());
        let points = &self.errors[end / 2..end];
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            points.iter().map(|&(round, error)| of(round, error.ln())).sum::<f64>() / points.len() as f64
        };
        let centre = mean(&|round, _| round);
        let slope = mean(&|round, log| (round - centre) * log) / mean(&|round, _| (round - centre).powi(2));
        Some(slope.exp()).filter(|rate| rate.is_finite() && points.len() >= 8)
    }
}

impl Surveyed<'_> {
    /// A node's bare function, with no recipe around it.
    pub fn task(&self, index: usize) -> Result<Task, Failure> {
        self.plan.scenario.problem.check_is_single()?;
        self.sites[index]
            .task(&self.agreement.agreed, self.sites.len())
            .map_err(|error| Failure::unfit(&self.plan.names[index], error))
    }

    /// This very method, with no other to fall back on.
    fn simulation(&self, method: &Method) -> Result<Simulation, Failure> {
        let configs = self.plan.network.configure(
            &Method { may_fall_back: false, ..*method },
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
            let mut simulation =
                self.simulation(&Method { mixing: Mixing::Exact, tolerance, ..Method::default() })?;
            simulation.run().map_err(|error| self.blame(error))?;
            match simulation.nodes[0].outcome().map(|outcome| &outcome.verdict) {
                Some(verdict) if verdict.status != Status::Converged => message.clone_from(&verdict.message),
                _ => return Ok(simulation),
            }
        }
        Err(Failure::input(format!("this needs the problem's solution, and none was found: {message}")))
    }

    pub fn minimiser(&self) -> Result<Vec<f64>, Failure> {
        Ok(self.solve()?.nodes[0].x())
    }

    pub fn linearise(&self) -> Result<Linearisation, Failure> {
        let x = self.minimiser()?;
        let mut hessians = Vec::new();
        for index in 0..self.sites.len() {
            let mut at_x = Evaluation::new(x.len());
            at_x.compute(self.task(index)?.objective.as_mut(), &x).map_err(Failure::input)?;
            hessians.push(at_x.hessian);
        }
        Linearisation::new(&self.plan.network.weights, &hessians).map_err(Failure::input)
    }

    pub fn trace(&self, method: &Method, minimiser: &[f64], keeps_steps: bool) -> Result<Trace, Failure> {
        let mut metered = Metered::new(self.simulation(method)?);
        let (mut errors, mut steps) =
            (Vec::new(), vec![Vec::new(); if keeps_steps { self.sites.len() } else { 0 }]);
        let begun = Instant::now();
        let mut is_running = true;
        loop {
            let nodes = &metered.simulation.nodes;
            let round = nodes.iter().map(|node| node.progress().round).min().unwrap_or(0) as f64;
            if !is_running {
                errors.pop_if(|&mut (last, _)| last == round);
            }
            if errors.last().is_none_or(|&(last, _)| last < round) {
                errors.push((round, largest(nodes.iter().map(|node| distance(&node.x(), minimiser)))));
                for (steps, node) in steps.iter_mut().zip(nodes).filter(|_| round > 0.0) {
                    steps.push((round, node.progress().step));
                }
            }
            if !is_running {
                break;
            }
            is_running = metered.pass(self)?;
        }
        let verdicts = metered.simulation.nodes.iter().filter_map(|node| Some(&node.outcome()?.verdict));
        let verdict = verdicts
            .rev()
            .max_by_key(|verdict| verdict.status)
            .cloned()
            .ok_or_else(|| Failure::input("no node finished"))?;
        Ok(Trace {
            verdict,
            errors,
            steps,
            bytes: metered.bytes.iter().sum(),
            seconds: begun.elapsed().as_secs_f64(),
        })
    }
}
