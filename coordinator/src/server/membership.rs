//! Who takes part: nodes are lost under `continue`, and may join a track. Each change begins an epoch.

use super::Server;
use super::seat::Seat;
use dnewton_model::Survey;
use dnewton_proto::control::ToAgent;
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::{Cause, Failure};
use dnewton_solver::config::Membership;
use std::borrow::Cow;
use std::time::Duration;

/// Agents look for a coordinator twice a second. So by now, those of a track that is still running
/// have come, and a few that were started afresh cannot begin another in its place.
const ROLL_CALL: Duration = Duration::from_secs(1);

impl Server<'_> {
    pub(super) fn is_open(&self) -> bool {
        self.whole.scenario.is_open()
    }

    pub(super) fn is_member(&self, seat: usize) -> bool {
        !self.left_out.contains(&self.seats[seat].name)
    }

    /// For a node that the scenario does not list, and whose key is trusted.
    pub(super) fn add_seat(&mut self, name: &str) -> usize {
        self.whole.to_mut().names.push(name.to_owned());
        self.seats.push(Seat::new(name.to_owned()));
        self.left_out.push(name.to_owned());
        self.left_out.dedup();
        self.seats.len() - 1
    }

    /// Later than any that a node has been in, since a node takes no order to go back.
    pub(super) fn next_epoch(&self) -> u32 {
        let claimed = self
            .seats
            .iter()
            .filter_map(|seat| Some(seat.claimed_run()?.epoch));
        claimed.fold(self.plan.membership.epoch, u32::max) + 1
    }

    pub(super) fn begin_epoch(
        &mut self,
        epoch: u32,
        left_out: Vec<String>,
    ) -> dnewton_model::Result<()> {
        let nodes = (0..self.seats.len())
            .filter(|&seat| !left_out.contains(&self.seats[seat].name))
            .collect();
        self.plan = Cow::Owned(self.whole.among(Membership { epoch, nodes })?);
        self.left_out = left_out;
        self.assigned = None;
        self.logged_round = 0;
        Ok(())
    }

    pub(super) fn go_on_without(&mut self, index: usize, failure: Failure) -> Result<(), Failure> {
        let name = self.seats[index].name.clone();
        self.log(Event {
            peer: Some(name.clone()),
            ..Event::saying(Kind::NodeLost, &failure.message)
        });
        let (is_open, timeout) = (self.is_open(), self.whole.scenario.faults.timeout);
        let seat = &mut self.seats[index];
        if is_open {
            // One that only the coordinator can reach would stall the track each time that it joins.
            seat.penalty = timeout * ((1 << seat.losses.min(6)) - 1);
            seat.losses += 1;
        } else {
            seat.send(ToAgent::Abort(failure.clone()));
        }
        let left_out = [self.left_out.as_slice(), &[name]].concat();
        self.begin_epoch(self.next_epoch(), left_out)
            .map_err(|reason| Failure {
                message: format!("{}. The run cannot continue: {reason}", failure.message),
                ..failure
            })?;
        self.assign_if_ready()
    }

    /// A track does not wait for a member that cannot come back as it was, since it can join again.
    pub(super) fn let_go(&mut self, index: usize, how: &str) -> Result<(), Failure> {
        let seat = &self.seats[index];
        let is_running = self.has_begun && self.last_word.is_none() && !self.has_answered(seat);
        if !self.is_open()
            || seat.is_durable()
            || !is_running
            || !self.is_member(index)
            || self.plan.names.len() == 1
        {
            return Ok(());
        }
        self.go_on_without(index, Failure::of_node(Cause::Node, &seat.name, how))
    }

    /// A node that cannot join is sent away, and the track goes on.
    pub(super) fn turn_away(&mut self, index: usize, failure: Failure) {
        self.log(Event {
            peer: Some(self.seats[index].name.clone()),
            ..Event::saying(Kind::Notice, &failure.message)
        });
        self.seats[index].send(ToAgent::Abort(failure));
        self.seats[index].vacate();
    }

    fn is_ready(&self, seat: &Seat) -> bool {
        seat.is_alive(&self.whole.scenario.faults)
            && seat.survey.is_some()
            && seat.penalty.is_zero()
    }

    /// Whether this node's rows suit the model of the members.
    fn check_suits(&self, index: usize) -> dnewton_model::Result<()> {
        let seats = || self.members().chain([&self.seats[index]]);
        let names: Vec<String> = seats().map(|seat| seat.name.clone()).collect();
        let surveys: Vec<&Survey> = seats().filter_map(|seat| seat.survey.as_ref()).collect();
        self.whole
            .scenario
            .problem
            .agree(&names, &surveys)
            .map(drop)
    }

    /// Begins a track once `min_nodes` have come, and takes in those that come later.
    pub(super) fn take_in_waiting(&mut self) -> Result<(), Failure> {
        let is_early = !self.has_begun && self.launched.elapsed() < ROLL_CALL;
        if !self.is_open() || self.last_word.is_some() || is_early {
            return Ok(());
        } else if !self.has_begun {
            let absent: Vec<String> = self
                .seats
                .iter()
                .filter(|seat| !self.is_ready(seat))
                .map(|seat| seat.name.clone())
                .collect();
            let are_enough = self
                .whole
                .scenario
                .min_nodes
                .is_some_and(|least| self.seats.len() - absent.len() >= least);
            // Those who have come may not be connected yet.
            let has_begun = are_enough && self.begin_epoch(self.next_epoch(), absent).is_ok();
            return if has_begun {
                self.assign_if_ready()
            } else {
                Ok(())
            };
        }
        for index in 0..self.seats.len() {
            let is_ending =
                self.assigned.is_none() || self.members().any(|seat| self.has_answered(seat));
            if is_ending || self.is_member(index) || !self.is_ready(&self.seats[index]) {
                continue;
            }
            let name = self.seats[index].name.clone();
            if let Err(error) = self.check_suits(index) {
                self.turn_away(index, Failure::unfit(&name, error));
                continue;
            }
            let others = self
                .left_out
                .iter()
                .filter(|other| **other != name)
                .cloned()
                .collect();
            if self.begin_epoch(self.next_epoch(), others).is_ok() {
                self.log(Event {
                    peer: Some(name),
                    ..Event::new(Kind::NodeJoined)
                });
                self.assign_if_ready()?;
            }
        }
        Ok(())
    }
}
