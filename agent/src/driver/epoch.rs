//! The site's side of an epoch: the node that it runs, and what it stores, reports and shows of it.

use super::context::Context;
use super::disk;
use crate::checkpoint::{self, Body, RunHeader, StoredResult};
use crate::finished::Finished;
use crate::gate::Gate;
use crate::rounds::{Draft, Equip, Rounds, Setup};
use dnewton_model::{Agreed, Participant, Resumption, Summary, Totals, analyses};
use dnewton_proto::Failure;
use dnewton_proto::control::{Admission, Assignment, Report, left_out_remark};
use dnewton_proto::event::{Event, Kind};
use dnewton_solver::collective::masks::Masks;
use dnewton_solver::config::Config;
use dnewton_solver::node::Equipment;
use dnewton_solver::outcome::Outcome;
use std::sync::Arc;

pub(crate) struct Epoch {
    pub site: Arc<Participant>,
    pub gate: Gate,
    pub admission: Admission,
    pub agreed: Arc<Agreed>,
    pub resumption: Resumption,
    /// Of the masks.
    pub seeds: Vec<[u8; 32]>,
    /// A digest of the node's rows.
    pub data: u64,
}

impl Epoch {
    pub(super) fn setup(&self, context: &Context) -> Setup {
        let faults = self.admission.faults;
        Setup {
            name: self.admission.name.clone(),
            faults,
            startup_wait: context.wait,
            dimension: self.agreed.common_dimension(),
            is_durable: context.disk.is_some(),
            is_slow: self.site.is_slow(&self.agreed),
            may_rejoin: faults.continues && self.site.problem.is_track(),
            gate: self.gate,
            keys: context.dialer.keys.clone(),
            proxy: context
                .dialer
                .proxy
                .as_ref()
                .map(|proxy| proxy.address.clone()),
            journal: context.journal.clone(),
            log: context.log.clone(),
        }
    }

    pub(super) fn equip(&self, context: &Context, config: Config) -> Equip {
        let (site, agreed, resumption) = (
            self.site.clone(),
            self.agreed.clone(),
            self.resumption.clone(),
        );
        let (history, is_durable) = (Arc::new(context.log.clone()), context.disk.is_some());
        let (seeds, gate) = (self.seeds.clone(), self.gate);
        Box::new(move || {
            let masks = || Masks::new(config.index, config.nodes(), seeds);
            Ok(Equipment {
                starter: site
                    .starter(agreed, &config, resumption, Some(history))
                    .map_err(|error| {
                        gate.refusal(&site.options().name, &error.into())
                            .into_inner()
                    })?,
                masks: site.problem.is_masked().then(masks),
                is_durable,
            })
        })
    }

    /// The task that encodes and writes a checkpoint.
    pub(super) fn writing(
        &self,
        context: &Context,
        assignment: &Assignment,
        draft: Draft,
        copies: usize,
    ) -> impl FnOnce() -> dnewton_table::Result<()> + use<> {
        let run = &assignment.run;
        let header = RunHeader {
            id: run.id,
            scenario: run.scenario,
            epoch: Some(run.epoch),
            left_out: run.left_out.clone(),
            names: self.agreed.names.clone(),
            x: Some(draft.x)
                .filter(|x| dnewton_solver::algebra::all_finite(x))
                .unwrap_or_default(),
            round: draft.saved.node.progress().round,
            result: draft.verdict.map(|verdict| StoredResult {
                status: verdict.status,
                message: verdict.message,
            }),
        };
        let body = Body {
            admission: self.admission.clone(),
            assignment: assignment.clone(),
            data: self.data,
            seeds: self.seeds.clone(),
            resumption: self.resumption.clone(),
            rounds: draft.saved,
        };
        let (identity, disk) = (context.identity.clone(), context.disk.clone());
        move || {
            let pieces = checkpoint::encode(&identity, Some((header, &body, draft.messages)));
            drop(body);
            disk.map_or(Ok(()), |disk| disk::write(&disk, &pieces, copies))
        }
    }

    /// Takes out what must stay at the site, and records the rest before it leaves.
    pub(super) fn send_report(&self, context: &Context, assignment: &Assignment, report: Report) {
        let report = self.gate.report(&assignment.config.method, report);
        let recorded = context.audit.record("finished", || {
            let end = &report.end;
            let (status, message) = match end {
                Ok(outcome) => (outcome.verdict.status, &outcome.verdict.message),
                Err(failure) => (failure.status(), &failure.message),
            };
            let findings = end
                .as_ref()
                .ok()
                .and_then(|outcome| analyses::findings_to_json(outcome).ok());
            serde_json::json!({
                "status": status,
                "message": message,
                "detail": end.as_ref().err().and_then(|failure| failure.private.as_ref()),
                "x": report.x,
                "left_out": assignment.run.left_out,
                "own_loss": findings.as_ref().map(|findings| &findings["objective_share"]),
                "findings": findings,
                "estimates": report.committed.map(|end| end.rows),
                "rounds": report.progress.round,
                "bytes_sent": report.bytes_sent,
            })
        });
        if let Err(error) = recorded {
            context
                .journal
                .log(Event::saying(Kind::Notice, error.to_string()));
        }
        context.coordinator.send_report(report);
    }

    pub fn finished(&self, rounds: &Rounds, end: Result<Outcome, Failure>) -> Finished {
        let (node, problem, agreed) = (
            self.admission.name.clone(),
            &self.site.problem,
            &self.agreed,
        );
        let mut finished = match &end {
            Ok(outcome) => {
                // The launcher of a local run reads only the verdict, and a covariance may be large.
                let summary = if self.site.options().is_guarded {
                    Summary::new(problem, agreed, outcome, Totals::default())
                } else {
                    Ok(Default::default())
                };
                let ((summary, notices), random_effects) =
                    match (summary, analyses::random_effects(outcome)) {
                        (Ok(summary), Ok(effects)) => (summary, effects),
                        (Err(error), _) | (_, Err(error)) => {
                            return self.finished(rounds, Err(Failure::input(error)));
                        }
                    };
                let (verdict, method) = (&outcome.verdict, rounds.assignment.config.method);
                Finished {
                    mixing: Some(method.mixing_behind(verdict.has_fallen_back).name()),
                    names: outcome.names.clone(),
                    random_effects,
                    summary,
                    notices: [agreed.notices.clone(), notices].concat(),
                    ..Finished::new(node, verdict.status, verdict.message.clone())
                }
            }
            Err(failure) => Finished {
                names: agreed.names.clone(),
                ..Finished::failed(node, failure.clone())
            },
        };
        finished.rounds = rounds.progress.round;
        finished.total_rounds = rounds.total_rounds;
        finished.x = rounds.x();
        finished
            .left_out
            .clone_from(&rounds.assignment.run.left_out);
        finished.message += &left_out_remark(&finished.left_out);
        finished.summary.problem = problem.settings_to_json();
        finished
    }
}
