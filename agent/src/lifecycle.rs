//! An agent from start to end: join, read its rows, take an assignment, run the rounds.

use crate::Finished;
use crate::acceptance::accept;
use crate::checkpoint::{Checkpoint, RunHeader};
use crate::driver::{Context, Epoch, drive};
use crate::feed::LiveInput;
use crate::finished::Retry;
use crate::gate::{Cleared, Declined};
use crate::intake::{Intake, Loaded};
use crate::journal::Journal;
use crate::rounds::{Contact, End, Order, Origin};
use crate::set_up::set_up;
use crate::settings::Settings;
use crate::studies::Request;
use crate::submission;
use crate::terms::Terms;
use bytes::Bytes;
use dnewton_model::{Problem, Resumption};
use dnewton_proto::control::{Admission, Assignment, Submission};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::{Cause, Failure};
use dnewton_solver::Status;
use dnewton_solver::outcome::Progress;
use dnewton_table::Error;
use dnewton_table::names::quote;
use serde_json::json;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, timeout_at};

/// How long a restarted agent waits to hear that its checkpoint belongs to this run.
const VERDICT_WAIT: Duration = Duration::from_secs(2);

const FOR_EVER: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Blocks until the run ends.
pub fn run(settings: Settings) -> Finished {
    let label = settings.label();
    let crashed = |error: String| {
        Finished::failed(
            label.clone(),
            Failure::of_node(Cause::Node, &label, format!("failed: {error}")),
        )
    };
    match tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
    {
        Ok(runtime) => {
            // Waking a spawned task is free; waking the future in `block_on` costs a system call.
            let finished = runtime.block_on(runtime.spawn(run_agent(settings)));
            // An evaluation that hangs must not keep the process alive.
            runtime.shutdown_background();
            finished.unwrap_or_else(|error| crashed(error.to_string()))
        }
        Err(error) => crashed(error.to_string()),
    }
}

async fn run_agent(mut settings: Settings) -> Finished {
    let journal = Journal::default();
    journal.identify(&settings.label(), None);
    let failed = |failure: Failure| {
        journal.log_failure(&failure, Event::new(Kind::Failed));
        Finished::failed(journal.node(), failure)
    };
    let (mut context, latest) = match set_up(&mut settings, &journal) {
        Ok(ready) => ready,
        Err(error) => return failed(Failure::unfit(&journal.node(), error)),
    };
    let is_standing = settings.terms.is_standing();
    let taken = take_part(&mut context, settings, latest).await;
    let contact = context.coordinator.contact.borrow().clone();
    let finished = taken.unwrap_or_else(|failure| {
        if context.audit.lacks_ending() {
            let ending = || json!({"status": failure.status(), "message": failure.message});
            let _ = context.audit.record("finished", ending);
        } else if is_standing && contact == Contact::Untrusted {
            let attempt = || json!({"authenticated": false, "message": failure.message});
            let _ = context.audit.record("refused", attempt);
        }
        if contact != Contact::Outdated {
            return failed(failure);
        }
        journal.log(Event::saying(Kind::Notice, &failure.message));
        Finished::failed(journal.node(), failure)
    });
    context.coordinator.hang_up().await;
    let retry = match contact {
        Contact::Idle | Contact::Sending | Contact::Outdated => Retry::AtOnce,
        Contact::Down(_) => Retry::Soon,
        Contact::Untrusted => Retry::Later,
        Contact::Denied => Retry::Never,
    };
    Finished { retry, ..finished }
}

async fn take_part(
    context: &mut Context,
    settings: Settings,
    latest: Option<Checkpoint>,
) -> Result<Finished, Failure> {
    let Settings {
        data,
        function,
        threads,
        terms,
        wait,
        state,
        ..
    } = settings;
    let (stored, saved) = latest.map_or((None, None), |latest| (latest.header.run, latest.body));
    let patience = if terms.is_standing() { FOR_EVER } else { wait };
    let earlier = saved.as_ref().map(|(body, _)| &body.admission);
    let admission = match await_asking(context, earlier, patience).await? {
        Asking::Study(admission) => *admission,
        Asking::Plan(plan) => return Ok(take_plan(context, &terms, &plan).await),
    };
    context.journal.identify(&admission.name, None);
    let terms = Arc::new(terms);
    let intake = Intake {
        data,
        function,
        threads,
        is_durable: state.is_some(),
    };
    let mut loaded = match record_asking(context, &admission, &terms) {
        Ok((problem, request)) => {
            let (admission, terms) = (admission.clone(), terms.clone());
            let read = move || intake.load(&admission, &problem, request, &terms);
            load(context, read, wait).await?
        }
        Err(error) => Err(Declined::Refused(error)),
    };
    if let (Ok(Loaded { data, .. }), Some((body, _)), Some(folder)) = (&loaded, &saved, &state)
        && *data != body.data
    {
        let problem = format!(
            "the checkpoint in {} was made from other data",
            folder.display()
        );
        loaded = Err(Declined::Refused(Error::new(problem).remedy(
            "restore the data, or start a new run with empty state folders",
        )));
    }
    let record = |loaded: Loaded| {
        context
            .audit
            .record("sent", || json!({"to": "coordinator", "survey": *loaded.survey, "approved_by": loaded.warrant.to_string()}))
            .map_err(Declined::Refused)?;
        Ok(loaded)
    };
    let Loaded {
        site,
        survey,
        own_notices,
        data,
        lines,
        warrant,
        request,
    } = match loaded.and_then(record) {
        Ok(loaded) => loaded,
        Err(declined) => {
            // A wrong restart is its operator's to correct, so the run waits for this node meanwhile.
            let failure = refuse(
                context,
                terms.gate().refusal(&admission.name, &declined),
                saved.is_none(),
            );
            // A standing site that left at once would come back to the same study.
            if terms.is_standing() {
                let _ = first_assignment(context, FOR_EVER).await;
            }
            return Err(failure);
        }
    };
    for notice in own_notices {
        context.journal.log(Event::saying(Kind::Notice, notice));
    }
    context.coordinator.send_survey(&survey);
    drop(survey);
    context.live = site
        .feed()
        .zip(lines)
        .map(|(feed, lines)| LiveInput::start(feed.clone(), lines, context.journal.clone()));
    let (mut assignment, mut resumption, mut stored_seeds, mut origin) = match saved {
        Some((body, messages)) => {
            let origin = Origin::Saved(Box::new(body.rounds), messages);
            (body.assignment, body.resumption, Some(body.seeds), origin)
        }
        None => {
            let assignment = first_assignment(context, patience)
                .await
                .inspect_err(|failure| {
                    if failure.cause == Cause::Approval {
                        terms.refund(&request);
                    }
                })?;
            context
                .journal
                .identify(&admission.name, Some(assignment.run.id));
            let stored = stored.filter(|_| assignment.config.first_round > 0);
            let resumption = stored.map(|stored| resume_from_header(context, stored));
            (
                assignment,
                resumption.unwrap_or_default(),
                None,
                Origin::New(Bytes::new()),
            )
        }
    };
    let finished = loop {
        let accepted = terms.confirm(&warrant).and_then(|()| {
            accept(
                context,
                &terms,
                &admission,
                &site.problem,
                &assignment,
                stored_seeds.take(),
            )
        });
        let (agreed, seeds) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                let failure = terms
                    .gate()
                    .refusal(&admission.name, &Declined::Refused(error));
                break Err(refuse(context, failure, true));
            }
        };
        let epoch = Epoch {
            site: site.clone(),
            gate: terms.gate(),
            admission: admission.clone(),
            agreed: Arc::new(agreed),
            resumption,
            seeds,
            data,
        };
        match drive(context, &epoch, assignment, origin).await {
            (End::Leave(end), rounds) => {
                if matches!(&*end, Err(failure) if failure.cause == Cause::Approval)
                    && let Err(error) = terms.hold(&request, &warrant)
                {
                    context
                        .journal
                        .log(Event::saying(Kind::Notice, error.to_string()));
                }
                break Ok(epoch.finished(&rounds, *end));
            }
            (End::NewEpoch(next), rounds) => {
                let x = epoch.agreed.names.iter().cloned().zip(rounds.x()).collect();
                (assignment, resumption) = (*next, Resumption { x });
                origin = Origin::New(rounds.carried);
            }
        }
    };
    site.stop_programs();
    finished.map(|finished| Finished {
        study: Some(request.id),
        ..finished
    })
}

async fn take_plan(context: &mut Context, terms: &Terms, plan: &Submission) -> Finished {
    let receipt = submission::receive(context, terms, plan);
    let news = match &receipt {
        Ok(()) => format!("plan {} is approved already", quote(&plan.name)),
        Err(failure) => failure.clone().into_inner().in_full().message,
    };
    let node = context.journal.node();
    Event {
        node: Some(node.clone()),
        ..Event::saying(Kind::Notice, &news)
    }
    .emit();
    match receipt {
        Ok(()) => context.coordinator.send_approval(),
        Err(failure) => context.coordinator.send_refusal(failure),
    }
    // The next order is the release, which shows that the receipt has arrived.
    let _ = next_order(context, Instant::now() + VERDICT_WAIT).await;
    Finished::new(node, Status::Interrupted, news)
}

/// For a checkpoint that another build wrote.
fn resume_from_header(context: &Context, stored: RunHeader) -> Resumption {
    context.journal.log(Event {
        progress: Some(Progress {
            round: stored.round,
            ..Progress::START
        }),
        ..Event::new(Kind::Resumed)
    });
    let x = stored.names.into_iter().zip(stored.x).collect();
    Resumption { x }
}

fn refuse(context: &Context, failure: Cleared<Failure>, tells_coordinator: bool) -> Failure {
    // The refusal stands whether or not it can be recorded.
    let _ = context.audit.record(
        "refused",
        || json!({"message": failure.message, "detail": failure.private}),
    );
    if tells_coordinator {
        context.coordinator.send_refusal(failure.clone());
    }
    failure.into_inner()
}

enum Asking {
    Study(Box<Admission>),
    Plan(Submission),
}

async fn await_asking(
    context: &mut Context,
    saved: Option<&Admission>,
    wait: Duration,
) -> Result<Asking, Failure> {
    match (
        next_order(
            context,
            Instant::now() + if saved.is_some() { VERDICT_WAIT } else { wait },
        )
        .await?,
        saved,
    ) {
        (_, Some(saved)) => Ok(Asking::Study(Box::new(saved.clone()))),
        (Some(Order::Admit(admission)), _) => Ok(Asking::Study(admission)),
        (Some(Order::Submit(plan)), _) => Ok(Asking::Plan(*plan)),
        _ => {
            let address = &context.audit.coordinator;
            let trouble = match context.coordinator.contact.borrow().clone() {
                Contact::Down(reason) => reason,
                _ => String::new(),
            };
            let message = format!(
                "cannot reach the coordinator at {address} ({trouble}) after \
                 {wait:?}: start it, or raise `--wait`"
            );
            Err(Failure::of_node(
                Cause::Node,
                &context.journal.node(),
                message,
            ))
        }
    }
}

fn record_asking(
    context: &Context,
    admission: &Admission,
    terms: &Terms,
) -> dnewton_table::Result<(Problem, Request)> {
    terms.check_can_stand()?;
    let analyst = context.coordinator.analyst.get();
    let name = analyst.map(|analyst| analyst.name.clone());
    let parsed = Problem::parse(&admission.problem).map(|problem| {
        let request = terms.request(admission, &problem, name.clone());
        (problem, request)
    });
    let problem = parsed.as_ref().map_or_else(
        |_| admission.problem.clone().into(),
        |(problem, _)| problem.settings_to_json(),
    );
    if !terms.is_launched() {
        context
            .journal
            .log(Event::saying(Kind::Asked, problem.to_string()));
    }
    let keys = context.dialer.keys.as_ref();
    let line = || {
        json!({
            "authenticated": keys.is_some_and(|keys| keys.knows_coordinator()),
            "analyst": name,
            "key": analyst.map(|analyst| analyst.key.to_string()),
            "study": parsed.as_ref().ok().map(|(_, request)| &request.id),
            "problem": problem,
            "mixing": admission.method.mixing.name(),
            "method": crate::studies::stored(&admission.method),
            "nodes": admission.nodes,
            "faults": admission.faults,
            "version": env!("CARGO_PKG_VERSION"),
        })
    };
    context.audit.record("asked", line)?;
    parsed
}

/// Reads on another thread, while orders to stop are still heard.
async fn load(
    context: &mut Context,
    read: impl FnOnce() -> Result<Loaded, Declined> + Send + 'static,
    wait: Duration,
) -> Result<Result<Loaded, Declined>, Failure> {
    let mut loading = tokio::task::spawn_blocking(read);
    loop {
        tokio::select! {
            loaded = &mut loading => return Ok(loaded.unwrap_or_else(|_| Err(Error::new("reading its rows failed").into()))),
            order = next_order(context, Instant::now() + wait) => drop(order?),
        }
    }
}

async fn first_assignment(context: &mut Context, wait: Duration) -> Result<Assignment, Failure> {
    let deadline = Instant::now() + wait;
    loop {
        match next_order(context, deadline).await? {
            Some(Order::Assign(assignment)) => return Ok(*assignment),
            Some(_) => {}
            None => {
                let message = format!(
                    "waited {wait:?} for the other nodes: see the coordinator's log, or raise `--wait`"
                );
                return Err(Failure::of_node(
                    Cause::Node,
                    &context.journal.node(),
                    message,
                ));
            }
        }
    }
}

/// The next order that does not end the agent. `None` at the deadline.
async fn next_order(context: &mut Context, deadline: Instant) -> Result<Option<Order>, Failure> {
    match timeout_at(deadline, context.coordinator.orders.recv())
        .await
        .ok()
        .flatten()
    {
        Some(Order::Stop) => Err(Failure::interrupted()),
        Some(Order::Abort(failure)) => Err(failure),
        Some(Order::Refuse(reason)) => Err(Failure::of_node(
            Cause::Input,
            &context.journal.node(),
            reason,
        )),
        Some(Order::Release) => {
            context.is_released = true;
            Ok(Some(Order::Release))
        }
        order => Ok(order),
    }
}
