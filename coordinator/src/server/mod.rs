//! The coordinator's loop. `bootstrap` admits agents and assigns them; this file follows the
//! run to its end.

mod bootstrap;
mod collection;
mod membership;
mod seat;

use crate::agreement::Agreement;
use crate::plan::Plan;
use crate::result::{Evidence, Member, RunResult};
use dnewton_model::Survey;
use dnewton_proto::control::{AgentState, FromAgent, Report, RunId, ToAgent};
use dnewton_proto::event::{Event, Kind, Refusals};
use dnewton_proto::keys::Keys;
use dnewton_proto::listener::Listener;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::commit::{Commit, Gap, Position};

use dnewton_table::names::list;
use seat::{FAREWELL, Heard, Input, Seat};
use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};
use tokio::sync::mpsc;

const TICK: Duration = Duration::from_millis(100);

/// Neighbours notice a loss first and say more about it, so the coordinator waits this much longer.
const DEFERENCE: Duration = Duration::from_secs(2);

/// Whoever keeps the run's folder and shows its progress.
pub trait Watcher {
    /// An agent has come, to a new run or to resume the one of this id.
    fn claim(&mut self, resumed: Option<u64>);
    fn begin(&mut self, plan: &Plan, agreement: &Agreement);
    /// `is_own` tells the coordinator's events from those that agents sent.
    fn event(&mut self, event: &Event, is_own: bool);
    /// It may repeat an earlier one.
    fn commit(&mut self, commit: &Commit);
    /// The end of the estimates that need not come again.
    fn written(&mut self) -> Option<Position>;
    /// Returns the rows that were not kept, of a table that goes up to `end`.
    fn close_estimates(&mut self, end: Option<Position>) -> Vec<Gap>;
    fn tick(&mut self);
}

/// What only the process around the coordinator can know.
pub enum Outside {
    Note(Event),
    /// A node's process has ended for good.
    Lost(Failure),
    /// A signal. Unless told to stop, the agents go on alone.
    Interrupt {
        stops_agents: bool,
    },
}

pub struct Server<'a> {
    /// The scenario's nodes, and any others that have joined.
    whole: Cow<'a, Plan>,
    fingerprint: u64,
    /// Tells this process from any other that asks the same study.
    asking: u64,
    /// The plan of the nodes that are not left out.
    plan: Cow<'a, Plan>,
    /// One per node of the whole plan.
    seats: Vec<Seat>,
    left_out: Vec<String>,
    /// This epoch, once every member has been heard.
    assigned: Option<(RunId, Agreement)>,
    /// Whether rounds have begun, under this coordinator or an earlier one.
    has_begun: bool,
    last_word: Option<ToAgent>,
    keys: Option<Keys>,
    /// The seat whose estimates are taken, and how far the agents know them to be written.
    source: Option<usize>,
    confirmed: Option<Position>,
    logged_round: u64,
    watcher: &'a mut dyn Watcher,
    inputs: mpsc::Sender<Input>,
    refusals: Refusals,
    launched: Instant,
    startup: Option<Duration>,
    wait: Duration,
    next_reminder: Duration,
}

/// Coordinates one run. `wait` bounds the time from `launched` until every agent has come.
pub async fn serve(
    plan: &Plan,
    listener: Listener,
    mut outside: mpsc::UnboundedReceiver<Outside>,
    watcher: &mut dyn Watcher,
    launched: Instant,
    wait: Duration,
) -> RunResult {
    let (inputs, mut received) = mpsc::channel(256);
    watcher.event(
        &Event::saying(Kind::Listening, listener.address.to_string()),
        true,
    );
    let keys = listener.keys.clone();
    let accepting = tokio::spawn(listener.serve(inputs.clone()));
    let mut server = Server {
        whole: Cow::Borrowed(plan),
        fingerprint: plan.fingerprint(),
        asking: RandomState::new().hash_one(launched),
        plan: Cow::Borrowed(plan),
        seats: plan
            .names
            .iter()
            .map(|name| Seat::new(name.clone()))
            .collect(),
        left_out: Vec::new(),
        assigned: None,
        has_begun: false,
        last_word: None,
        keys,
        source: None,
        confirmed: None,
        logged_round: 0,
        watcher,
        inputs,
        refusals: Refusals::default(),
        launched,
        startup: None,
        wait,
        next_reminder: launched.elapsed() + Duration::from_secs(1),
    };
    let period = TICK.min(plan.scenario.faults.heartbeat());
    let mut ticks = tokio::time::interval(period);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut stops_agents = true;
    let failure = loop {
        let step = tokio::select! {
            Some(input) = received.recv() => server.on_input(input),
            _ = ticks.tick() => server.on_tick(period),
            Some(news) = outside.recv() => match news {
                Outside::Note(event) => {
                    server.log(event);
                    Ok(())
                }
                Outside::Lost(failure) => server.lose(failure),
                Outside::Interrupt { stops_agents: stops } => {
                    stops_agents = stops;
                    Err(Failure::interrupted())
                }
            },
        };
        server.choose_source();
        match step {
            Err(failure) => break Some(failure),
            Ok(()) if server.is_complete() => break None,
            Ok(()) => {}
        }
    };
    if stops_agents {
        server
            .say_farewell(
                failure.clone().map_or(ToAgent::Release, ToAgent::Abort),
                &mut received,
            )
            .await;
    }
    accepting.abort();
    server.conclude(failure)
}

impl Server<'_> {
    fn log(&mut self, event: Event) {
        self.watcher.event(
            &Event {
                run: self.assigned.as_ref().map(|(run, _)| run.id),
                ..event
            },
            true,
        );
    }

    fn members(&self) -> impl Iterator<Item = &Seat> {
        self.plan
            .membership
            .nodes
            .iter()
            .map(|&seat| &self.seats[seat])
    }

    /// The seat's report, if it is of this epoch.
    fn report<'s>(&self, seat: &'s Seat) -> Option<&'s Report> {
        let claimed = seat
            .claimed_run()
            .filter(|run| run.epoch == self.plan.membership.epoch);
        let run = self.assigned.as_ref().map(|(run, _)| run).or(claimed)?;
        seat.report.as_ref().filter(|report| report.run == run.id)
    }

    fn has_answered(&self, seat: &Seat) -> bool {
        self.report(seat).is_some_and(|report| report.end.is_ok())
    }

    fn is_complete(&self) -> bool {
        self.assigned.is_some()
            && self.members().all(|seat| self.has_answered(seat))
            && self.has_collected()
    }

    fn on_input(&mut self, input: Input) -> Result<(), Failure> {
        let (index, heard) = match input {
            Input::Arrival(arrival) => return self.on_arrival(*arrival),
            Input::Agent { seat, line, heard } if self.seats[seat].is_on_line(line) => {
                (seat, heard)
            }
            Input::Agent { .. } => return Ok(()),
        };
        let seat = &mut self.seats[index];
        seat.hear(&heard);
        match heard {
            Heard::Bytes => {}
            Heard::Closed => {
                seat.hang_up();
                self.let_go(index, "has hung up on the coordinator")?;
            }
            Heard::Frame(FromAgent::Events(events)) => {
                let run = self.assigned.as_ref().map(|(run, _)| run.id);
                for event in events {
                    if let Some(progress) = event.progress.filter(|_| event.run == run) {
                        self.logged_round = self.logged_round.max(progress.round);
                    }
                    self.watcher.event(
                        &Event {
                            node: Some(seat.name.clone()),
                            ..event
                        },
                        false,
                    );
                }
            }
            Heard::Frame(FromAgent::Commits(commits)) => self.on_commits(index, &commits),
            Heard::Frame(FromAgent::State(state)) => self.on_state(index, *state)?,
        }
        Ok(())
    }

    fn on_state(&mut self, index: usize, state: AgentState) -> Result<(), Failure> {
        let (is_member, is_open) = (self.is_member(index), self.is_open());
        let seat = &mut self.seats[index];
        seat.report = state.report.or(seat.report.take());
        let Some(survey) = state
            .survey
            .filter(|_| self.last_word.is_none() && (is_member || is_open))
        else {
            return Ok(());
        };
        match survey {
            Err(failure) if !is_member => self.turn_away(index, failure),
            Err(failure) if failure.cause == Cause::Approval => seat.unapproved = Some(failure),
            survey => seat.survey = Some(Survey::from_json(&survey?)?),
        }
        if is_member {
            self.check_approvals()?;
            self.on_ready(index)?;
            let failure = self
                .report(&self.seats[index])
                .and_then(|report| report.end.clone().err());
            failure.map_or(Ok(()), |failure| self.lose(failure))?;
        }
        self.take_in_waiting()
    }

    fn on_tick(&mut self, period: Duration) -> Result<(), Failure> {
        let faults = self.whole.scenario.faults;
        self.watcher.tick();
        self.confirm_written();
        self.seats
            .iter_mut()
            .for_each(|seat| seat.tick(period, faults.heartbeat()));
        if self.assigned.is_none() {
            self.remind()?;
        }
        self.take_in_waiting()?;
        // All may have been killed together, so one that has not come yet gets as long as at the start.
        let has_loss = self.members().any(|seat| {
            seat.report
                .as_ref()
                .is_some_and(|report| report.end.is_err())
        });
        let is_fleeting = |seat: &Seat| {
            seat.register
                .as_ref()
                .is_some_and(|register| !register.is_durable)
        };
        let has_lived_on = self.is_open() && self.members().any(is_fleeting);
        let is_starting = |seat: &Seat| {
            seat.register.is_none() && self.assigned.is_none() && !has_loss && !has_lived_on
        };
        let limit = |seat: &Seat| match is_starting(seat) && self.wait > faults.timeout {
            true => (self.wait, "`--wait`"),
            false => (faults.timeout, "`timeout`"),
        };
        let is_silent = |seat: &&Seat| self.has_begun && seat.silence > limit(seat).0 + DEFERENCE;
        let pending: Vec<&Seat> = self
            .members()
            .filter(|seat| !self.has_answered(seat))
            .collect();
        // While any node still runs, its neighbours watch each other, unless they await a new epoch.
        let is_unwatched = pending.iter().all(is_silent)
            || (self.assigned.is_none() && (has_lived_on || !self.left_out.is_empty()));
        match pending.into_iter().find(is_silent).filter(|_| is_unwatched) {
            Some(seat) => {
                let (time, setting) = limit(seat);
                let how = format!(
                    "has not been heard by the coordinator for {time:?}, the {setting}: check its log and the network"
                );
                self.lose(Failure::of_node(Cause::Node, &seat.name, how))
            }
            None => Ok(()),
        }
    }

    /// Every site hears a study before it is given up, so that all their stewards can read it.
    fn check_approvals(&self) -> Result<(), Failure> {
        if self
            .members()
            .any(|seat| seat.survey.is_none() && seat.unapproved.is_none())
        {
            return Ok(());
        }
        let lacking = Failure::in_brief(self.members().filter_map(|seat| seat.unapproved.as_ref()));
        match lacking.is_empty() {
            true => Ok(()),
            false => Err(Failure::new(
                Cause::Approval,
                format!(
                    "{}. Ask again once each steward has run `dnewton approve`",
                    lacking.join("; ")
                ),
            )),
        }
    }

    /// Says whom the bootstrap is waiting for, at widening intervals.
    fn remind(&mut self) -> Result<(), Failure> {
        let waited = self.launched.elapsed();
        let missing: Vec<&str> = self
            .members()
            .filter(|seat| seat.survey.is_none() && seat.unapproved.is_none())
            .map(|seat| seat.name.as_str())
            .collect();
        let message = format!(
            "{} of {} nodes: {}",
            missing.len(),
            self.plan.names.len(),
            list(&missing)
        );
        if waited > self.wait && !self.has_begun {
            let otherwise = match self.whole.scenario.keys.analysts.is_empty() {
                true => "",
                false => {
                    ". If they are up, their logs say why they do not come: they may not list your key. A site that stays down can be left out of `network.nodes`, with approval"
                }
            };
            let message = format!(
                "gave up after {:?} waiting for {message}. Start them, or raise `--wait`{otherwise}",
                self.wait
            );
            return Err(Failure {
                node: missing.first().map(|&name| name.to_owned()),
                ..Failure::new(Cause::Node, message)
            });
        } else if waited > self.next_reminder {
            self.next_reminder = waited + waited.min(Duration::from_secs(30));
            self.log(Event::saying(
                Kind::Waiting,
                format!("waiting for {message}"),
            ));
        }
        Ok(())
    }

    /// Ends the run, or under `continue` begins a new epoch without the node at fault.
    fn lose(&mut self, mut failure: Failure) -> Result<(), Failure> {
        let Some(index) = self
            .seats
            .iter()
            .position(|seat| Some(&seat.name) == failure.node.as_ref())
        else {
            return Err(failure);
        };
        let name = self.seats[index].name.clone();
        if matches!(failure.cause, Cause::Link | Cause::Route)
            && self.seats[index].is_alive(&self.whole.scenario.faults)
        {
            return Err(Failure {
                node: None,
                ..failure
            });
        } else if failure.cause == Cause::Route {
            let how = "has fallen silent, and the coordinator has lost it too: check its log, and any proxy that it uses";
            failure = Failure::of_node(Cause::Node, &name, how);
        } else if failure.cause == Cause::Link {
            failure = Failure::of_node(
                Cause::Node,
                &name,
                "has been silent since before its links came up, and the \
                 coordinator has lost it too: check its log",
            );
        }
        let is_awaited = self
            .members()
            .any(|seat| self.report(seat).is_some_and(|report| report.end.is_err()));
        if self.left_out.contains(&name) || (self.has_answered(&self.seats[index]) && !is_awaited) {
            return Ok(());
        } else if !(self.whole.scenario.faults.continues
            && self.has_begun
            && failure.cause == Cause::Node)
        {
            return Err(failure);
        }
        self.go_on_without(index, failure)
    }

    async fn say_farewell(&mut self, word: ToAgent, received: &mut mpsc::Receiver<Input>) {
        self.seats.iter().for_each(|seat| seat.send(word.clone()));
        let culprit = if let ToAgent::Abort(failure) = &word {
            failure.node.clone()
        } else {
            None
        };
        self.last_word = Some(word);
        let deadline = tokio::time::Instant::now() + FAREWELL;
        let is_owed = |server: &Self| {
            let is_late = |seat: &Seat| {
                !server.has_begun && seat.register.is_none() && Some(&seat.name) != culprit.as_ref()
            };
            server
                .members()
                .any(|seat| seat.is_connected() || is_late(seat))
        };
        while is_owed(self)
            && let Ok(Some(input)) = tokio::time::timeout_at(deadline, received.recv()).await
        {
            let _ = self.on_input(input);
        }
    }

    /// The share of all rows that the nodes left out had. `None` unless every count is known.
    fn lost_share(&self) -> Option<f64> {
        let rows = |seat: &Seat| Some(seat.survey.as_ref()?.rows.as_ref()?.used);
        let all = self
            .seats
            .iter()
            .map(rows)
            .sum::<Option<usize>>()
            .filter(|&all| all > 0)?;
        let kept = self.members().map(rows).sum::<Option<usize>>()?;
        (!self.left_out.is_empty()).then(|| (all - kept) as f64 / all as f64)
    }

    fn conclude(mut self, failure: Option<Failure>) -> RunResult {
        let end = self.end_of_estimates();
        let gaps = self.watcher.close_estimates(end);
        let members = self.members().map(|seat| Member {
            name: &seat.name,
            pid: seat.register.as_ref().map(|register| register.pid),
            survey: seat.survey.as_ref(),
            report: self.report(seat),
        });
        let evidence = Evidence {
            plan: &self.plan,
            agreement: self.assigned.as_ref().map(|(_, agreement)| agreement),
            members: members.collect(),
            run: self.assigned.as_ref().map(|(run, _)| run.id),
            left_out: &self.left_out,
            lost_share: self.lost_share(),
            gaps,
            logged_round: self.logged_round,
            startup: self
                .startup
                .unwrap_or_else(|| self.launched.elapsed())
                .as_secs_f64(),
        };
        let result = RunResult::new(&evidence, failure);
        self.log(Event {
            peer: result.failed_node.clone(),
            ..Event::ending(result.status, &result.message)
        });
        result
    }
}
