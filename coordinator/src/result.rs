//! `result.json`: the nodes' reports as one answer.

use crate::agreement::Agreement;
pub use crate::inference::Inference;
use crate::inference::infer;
use crate::plan::Plan;
use crate::scenario::Scenario;
use dnewton_proto::Failure;
use dnewton_proto::control::Report;
use dnewton_proto::problem::{Kind, Survey};
use dnewton_solver::Status;
use dnewton_solver::graph::spectrum::Lambda2;
use dnewton_solver::method::{Mixing, Shape};
use dnewton_solver::node::{Outcome, Verdict};
use dnewton_solver::objectives::RangeKind;
use dnewton_table::names::list;
use serde::{Deserialize, Serialize};

pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunResult {
    pub format: u32,
    pub run: Option<String>,
    pub status: Status,
    pub message: String,
    pub rounds: u64,
    pub names: Vec<String>,
    pub x: Vec<f64>,
    pub std_err: Option<Vec<f64>>,
    pub inference: Option<Inference>,
    pub objective: Option<f64>,
    pub lambda2: Option<Lambda2>,
    pub bytes_sent: u64,
    pub seconds: Seconds,
    pub failed_node: Option<String>,
    pub left_out: Vec<String>,
    pub notices: Vec<String>,
    pub nodes: Vec<NodeResult>,
    #[serde(skip)]
    pub exit_code: u8,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Seconds {
    pub startup: f64,
    pub rounds: f64,
}

/// What a node did not report is `null`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeResult {
    pub name: String,
    pub pid: Option<u32>,
    pub status: Option<Status>,
    pub rounds: Option<u64>,
    pub x: Option<Vec<f64>>,
    pub step: Option<f64>,
    pub residual: Option<f64>,
    pub bytes_sent: Option<u64>,
    pub rows_used: Option<usize>,
    pub rows_dropped: Option<usize>,
}

/// All that is known of one node.
pub struct Member<'a> {
    pub name: &'a str,
    pub pid: Option<u32>,
    pub survey: Option<&'a Survey>,
    pub report: Option<&'a Report>,
}

/// All that is known of a run at its end.
pub struct Evidence<'a> {
    pub plan: &'a Plan,
    pub agreement: Option<&'a Agreement>,
    pub members: Vec<Member<'a>>,
    pub run: Option<u64>,
    pub left_out: &'a [String],
    pub startup: f64,
}

impl RunResult {
    /// A run that failed before it had a plan.
    pub fn of_failure(failure: Failure) -> Self {
        Self {
            format: FORMAT,
            run: None,
            status: failure.status(),
            exit_code: failure.exit_code(),
            message: failure.message,
            rounds: 0,
            names: Vec::new(),
            x: Vec::new(),
            std_err: None,
            inference: None,
            objective: None,
            lambda2: None,
            bytes_sent: 0,
            seconds: Seconds::default(),
            failed_node: failure.node,
            left_out: Vec::new(),
            notices: Vec::new(),
            nodes: Vec::new(),
        }
    }

    /// Without a `failure`, every member must have reported an outcome.
    pub fn new(evidence: &Evidence, failure: Option<Failure>) -> Self {
        let Evidence { plan, agreement, members, .. } = evidence;
        let reports = || members.iter().filter_map(|member| member.report);
        let has_failed = failure.is_some();
        let mut result = Self {
            run: evidence.run.map(dnewton_proto::event::run_name),
            rounds: reports().map(|report| report.progress.round).max().unwrap_or(0),
            names: agreement.map(|agreement| agreement.shape.names.clone()).unwrap_or_default(),
            lambda2: Some(plan.network.spectrum.lambda2),
            bytes_sent: reports().map(|report| report.bytes_sent).sum(),
            seconds: Seconds {
                startup: evidence.startup,
                rounds: reports().map(|report| report.seconds).fold(0.0, f64::max),
            },
            left_out: evidence.left_out.to_vec(),
            notices: agreement.map_or(&plan.notices, |agreement| &agreement.notices).clone(),
            nodes: members.iter().map(NodeResult::of).collect(),
            ..Self::of_failure(failure.unwrap_or_else(|| Failure::input("no node reported")))
        };
        let outcomes: Vec<&Outcome> = reports().filter_map(|report| report.end.as_ref().ok()).collect();
        if let Some(worst) =
            outcomes.iter().rev().max_by_key(|outcome| outcome.verdict.status).filter(|_| !has_failed)
        {
            result.take_verdict(evidence, worst, outcomes.iter().map(|outcome| outcome.value).sum());
        }
        if !evidence.left_out.is_empty() {
            result.message += &format!(
                ". The data of {} is left out, because the run lost contact",
                list(evidence.left_out)
            );
        }
        result
    }

    fn take_verdict(&mut self, evidence: &Evidence, worst: &Outcome, objective: f64) {
        let verdict = &worst.verdict;
        (self.status, self.exit_code) = (verdict.status, dnewton_proto::exit_code(verdict.status));
        (self.message, self.x) = (verdict.message.clone(), worst.x.clone());
        self.objective = Some(objective).filter(|objective| objective.is_finite());
        self.lambda2 = worst.discovered.or(self.lambda2);
        let Some(agreement) = evidence.agreement else { return };
        if let Some(positive) = &agreement.schema.positive {
            self.notices
                .push(format!("the model predicts that the response is {}", list([positive.to_string()])));
        }
        if self.status == Status::Converged {
            self.qualify(&evidence.plan.scenario, &agreement.shape, verdict, objective);
        }
    }

    /// Adds the standard errors, and what a reader should know before trusting the estimates.
    fn qualify(&mut self, scenario: &Scenario, shape: &Shape, verdict: &Verdict, objective: f64) {
        let problem = &scenario.problem;
        let rows = self.nodes.iter().filter_map(|node| node.rows_used).sum();
        match infer(problem, shape.model, &self.x, verdict.variances.as_deref(), objective, rows) {
            Ok((std_err, inference)) => (self.std_err, self.inference) = (Some(std_err), Some(inference)),
            Err(reason) => self.notices.push(reason.to_owned()),
        }
        // `exact` takes one more Newton step after its last residual.
        let accuracy =
            verdict.progress.residual.powi(if scenario.method.mixing == Mixing::Exact { 2 } else { 1 });
        let is_blurred = |(x, error): (&f64, &f64)| accuracy.max(1e-14) * x.abs() > 0.1 * error;
        if self.x.iter().zip(self.std_err.iter().flatten()).any(is_blurred) {
            self.notices.push(
                "the standard errors are about as small as the solver's own error, so they and the tests are \
                 unreliable: the fit is perfect, or it needs a lower `tolerance`".to_owned(),
            );
        }
        let is_unguided = problem.start.is_none() && !shape.starts_differ;
        if is_unguided && matches!(problem.kind, Kind::Range { kind: RangeKind::Plain, .. }) {
            self.notices.push(format!(
                "the ranges miss the estimate by {:.1e} (root mean square). If that is well above their noise, \
                 this is a false minimum: set `start` near the target",
                (objective / rows as f64).sqrt()
            ));
        }
    }
}

impl NodeResult {
    fn of(member: &Member) -> Self {
        let Member { name, pid, survey, report } = *member;
        Self {
            name: name.to_owned(),
            pid,
            status: report.map(|report| {
                report.end.as_ref().map_or_else(Failure::status, |outcome| outcome.verdict.status)
            }),
            rounds: report.map(|report| report.progress.round),
            x: report.map(|report| report.x.clone()),
            step: report.map(|report| report.progress.step),
            residual: report.map(|report| report.progress.residual),
            bytes_sent: report.map(|report| report.bytes_sent),
            rows_used: survey.map(|survey| survey.rows_used),
            rows_dropped: survey.map(|survey| survey.rows_dropped),
        }
    }
}
