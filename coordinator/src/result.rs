//! `result.json`: the nodes' reports as one answer.

use crate::agreement::Agreement;
use crate::plan::Plan;
use dnewton_model::{Findings, Summary, Survey, Totals};
use dnewton_proto::Failure;
use dnewton_proto::control::Report;
use dnewton_solver::Status;
use dnewton_solver::commit::Gap;
use dnewton_solver::graph::spectrum::Lambda2;
use dnewton_solver::outcome::Outcome;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

pub const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunResult {
    pub format: u32,
    pub run: Option<String>,
    /// When the run ended, in UTC.
    #[serde(default)]
    pub date: Option<String>,
    pub status: Status,
    pub message: String,
    pub rounds: u64,
    /// The same, with the hops of sums and side calculations.
    #[serde(default)]
    pub total_rounds: Option<u64>,
    /// The mixing that gave the answer.
    #[serde(default)]
    pub mixing: Option<String>,
    pub names: Vec<String>,
    pub x: Vec<f64>,
    #[serde(flatten)]
    pub summary: Summary,
    pub lambda2: Option<Lambda2>,
    pub bytes_sent: u64,
    pub seconds: Seconds,
    pub failed_node: Option<String>,
    pub left_out: Vec<String>,
    #[serde(default)]
    pub missing_estimates: Vec<Gap>,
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
    /// Those of its x, where it holds only the parameters that it touches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub names: Option<Vec<String>>,
    pub x: Option<Vec<f64>>,
    pub step: Option<f64>,
    pub residual: Option<f64>,
    pub bytes_sent: Option<u64>,
    pub rows_used: Option<usize>,
    pub rows_dropped: Option<usize>,
    /// The count of missing values in each column in use that has any.
    #[serde(default)]
    pub missing: serde_json::Map<String, serde_json::Value>,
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
    /// Their share of all rows, if it is known.
    pub lost_share: Option<f64>,
    /// The rows that `estimates.csv` lacks.
    pub gaps: Vec<Gap>,
    pub startup: f64,
    /// The furthest round that any node has logged.
    pub logged_round: u64,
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
            total_rounds: None,
            mixing: None,
            missing_estimates: Vec::new(),
            names: Vec::new(),
            x: Vec::new(),
            summary: Summary::default(),
            date: Some(dnewton_proto::clock::timestamp()),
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
        let Evidence {
            plan,
            agreement,
            members,
            ..
        } = evidence;
        let reports = || members.iter().filter_map(|member| member.report);
        let has_failed = failure.is_some();
        let mut result = Self {
            run: evidence.run.map(dnewton_proto::event::run_name),
            rounds: reports()
                .map(|report| report.progress.round)
                .fold(evidence.logged_round, u64::max),
            total_rounds: reports().map(|report| report.total_rounds).max(),
            summary: Summary::of_problem(&plan.scenario.problem),
            names: agreement
                .map(|agreement| agreement.shape.names.clone())
                .unwrap_or_default(),
            lambda2: Some(plan.network.spectrum.lambda2),
            bytes_sent: reports().map(|report| report.bytes_sent).sum(),
            seconds: Seconds {
                startup: evidence.startup,
                rounds: reports().map(|report| report.seconds).fold(0.0, f64::max),
            },
            left_out: evidence.left_out.to_vec(),
            notices: agreement
                .map_or(&plan.notices, |agreement| &agreement.agreed.notices)
                .clone(),
            nodes: members.iter().map(NodeResult::of).collect(),
            ..Self::of_failure(failure.unwrap_or_else(|| Failure::input("no node reported")))
        };
        if let Some(Agreement {
            agreed,
            layout: Some(layout),
            ..
        }) = agreement
        {
            for (node, touched) in result.nodes.iter_mut().zip(&layout.touched) {
                node.names = Some(
                    touched
                        .iter()
                        .map(|&parameter| agreed.names[parameter].clone())
                        .collect(),
                );
            }
        }
        let outcomes: Vec<&Outcome> = reports()
            .filter_map(|report| report.end.as_ref().ok())
            .collect();
        if let Some(worst) = outcomes
            .iter()
            .rev()
            .max_by_key(|outcome| outcome.verdict.status)
            .filter(|_| !has_failed)
            && let Err(error) = result.take_verdict(evidence, worst, &outcomes)
        {
            return Self::new(evidence, Some(Failure::input(error)));
        }
        result.message += &dnewton_proto::control::left_out_remark(evidence.left_out);
        if let Some(share) = evidence.lost_share {
            result.message += &format!(". That is {:.1}% of the rows", 100.0 * share);
        }
        Gap::amend(&evidence.gaps, &mut result.status, &mut result.message);
        if result.status == Status::Incomplete {
            result.exit_code = dnewton_proto::exit_code(result.status);
        }
        result.missing_estimates.clone_from(&evidence.gaps);
        result
    }

    fn take_verdict(
        &mut self,
        evidence: &Evidence,
        worst: &Outcome,
        outcomes: &[&Outcome],
    ) -> dnewton_model::Result<()> {
        let worst = &*evidence
            .agreement
            .map_or(Ok(Cow::Borrowed(worst)), |agreement| {
                agreement.agreed.whole_outcome(worst, outcomes)
            })?;
        self.status = worst.verdict.status;
        self.exit_code = dnewton_proto::exit_code(self.status);
        self.message.clone_from(&worst.verdict.message);
        self.x.clone_from(&worst.x);
        self.names.clone_from(&worst.names);
        let mixing = evidence
            .agreement
            .map_or(evidence.plan.scenario.method, |agreement| agreement.method)
            .mixing_behind(worst.verdict.has_fallen_back);
        self.mixing = Some(mixing.name().to_owned());
        self.lambda2 = worst.discovered.or(self.lambda2);
        let Some(agreement) = evidence.agreement else {
            return Ok(());
        };
        let totals = Totals {
            objective: outcomes
                .iter()
                .map(|outcome| Ok(Findings::of(outcome)?.objective_share))
                .sum::<dnewton_model::Result<_>>()?,
            rows: self.nodes.iter().map(|node| node.rows_used).sum(),
            rows_dropped: self.nodes.iter().map(|node| node.rows_dropped).sum(),
        };
        let (summary, notices) = Summary::new(
            &evidence.plan.scenario.problem,
            &agreement.agreed,
            worst,
            totals,
        )?;
        self.summary = summary;
        self.notices.extend(notices);
        Ok(())
    }
}

impl NodeResult {
    fn of(member: &Member) -> Self {
        let Member {
            name,
            pid,
            survey,
            report,
        } = *member;
        let rows = survey.and_then(|survey| survey.rows.as_ref());
        Self {
            name: name.to_owned(),
            pid,
            status: report.map(|report| {
                report
                    .end
                    .as_ref()
                    .map_or_else(Failure::status, |outcome| outcome.verdict.status)
            }),
            rounds: report.map(|report| report.progress.round),
            names: None,
            x: report.map(|report| report.x.clone()),
            step: report.map(|report| report.progress.step),
            residual: report.map(|report| report.progress.residual),
            bytes_sent: report.map(|report| report.bytes_sent),
            rows_used: rows.map(|rows| rows.used),
            rows_dropped: rows.map(|rows| rows.dropped),
            missing: rows
                .iter()
                .flat_map(|rows| &rows.missing)
                .map(|(column, count)| (column.clone(), (*count).into()))
                .collect(),
        }
    }
}
