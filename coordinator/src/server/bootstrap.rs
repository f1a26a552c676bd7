//! Admits agents and hands out the assignments. The coordinator stores nothing: a run's id is a
//! digest of the scenario and of its agents, so a restarted one works it out again.

use super::Server;
use crate::agreement::Agreement;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{Assignment, Claim, Peer, Register, RunId, ToAgent};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::handshake::{self, Answer, Hello};
use dnewton_proto::listener::Arrival;
use dnewton_proto::{Cause, Failure, codec, digest};
use dnewton_table::names::{list, quote, suggest};
use std::net::{IpAddr, SocketAddr};

const START_AFRESH: &str = "To start a new run, empty every node's state folder";

impl Server<'_> {
    pub(super) fn on_arrival(&mut self, Arrival { from, greeting }: Arrival) -> Result<(), Failure> {
        let (connection, reason) = match greeting {
            Ok((connection, Hello::Register(register))) => match self.vet(&connection, &register, from) {
                Ok(index) => return self.admit(index, connection, register, from),
                Err(reason) => (Some(connection), reason),
            },
            Ok((connection, Hello::Link(_))) => {
                (Some(connection), "this is the coordinator, not an agent: check `--advertise`".to_owned())
            }
            Err(reason) => (None, reason),
        };
        connection.into_iter().for_each(|connection| handshake::refuse(connection, &reason));
        self.refusals.event(from, &reason).into_iter().for_each(|event| self.log(event));
        Ok(())
    }

    /// The seat that this agent may take.
    fn vet(&self, connection: &Connection, register: &Register, from: SocketAddr) -> Result<usize, String> {
        let names = &self.whole.names;
        let index = match &register.claim {
            Claim::Name(name) => {
                let unknown =
                    || format!("the scenario has no node {}. {}", quote(name), suggest(name, names));
                connection
                    .check_sender(name)
                    .and(names.iter().position(|known| known == name).ok_or_else(unknown))?
            }
            Claim::Rank(rank) if *rank < names.len() => *rank,
            Claim::Rank(rank) => {
                return Err(format!(
                    "rank {rank} is beyond the scenario's {} nodes: launch that many",
                    names.len()
                ));
            }
        };
        let (seat, name) = (&self.seats[index], quote(&names[index]));
        connection.check_sender(&seat.name)?;
        let is_loopback = |host: &String| host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
        let holder = seat.register.as_ref().filter(|holder| holder.instance != register.instance);
        if register.running.as_ref().is_some_and(|run| run.scenario != self.fingerprint) {
            Err(format!(
                "the checkpoint of node {name} is from another run, with another scenario. {START_AFRESH}"
            ))
        } else if register.address.0.as_ref().is_some_and(is_loopback)
            && !from.ip().to_canonical().is_loopback()
        {
            Err(format!(
                "node {name} listens on loopback, where other hosts cannot reach it: give `--listen 0.0.0.0:PORT`"
            ))
        } else if holder.is_some() && register.running.is_some() && self.assigned.is_some() {
            Err(format!("the checkpoint of node {name} is from another run. {START_AFRESH}"))
        } else if let Some(holder) =
            holder.filter(|_| seat.is_connected() && seat.silence < self.whole.scenario.faults.staleness())
        {
            Err(format!(
                "duplicate name: node {name} is already registered by process {}. Give each agent its own `--node`",
                holder.pid
            ))
        } else if holder.is_some_and(|holder| self.assigned.is_some() || holder.running.is_some()) {
            Err(format!(
                "the run has begun with another process as node {name}, which can rejoin only with its `--state`"
            ))
        } else {
            Ok(index)
        }
    }

    fn admit(
        &mut self,
        index: usize,
        mut connection: Connection,
        register: Register,
        from: SocketAddr,
    ) -> Result<(), Failure> {
        self.watcher.claim(register.running.is_some());
        if let (Some(run), None) = (&register.running, &self.assigned) {
            self.has_begun = true;
            if run.left_out.len() > self.left_out.len() {
                self.leave_out(run.left_out.clone())?;
            }
        }
        let (host, port) = (
            register.address.0.clone().unwrap_or_else(|| from.ip().to_canonical().to_string()),
            register.address.1,
        );
        let address = if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        handshake::append(&Answer::Admit(Box::new(self.whole.admission(index))), &mut connection.outgoing);
        let seat = &mut self.seats[index];
        if seat.register.as_ref().is_some_and(|holder| holder.instance != register.instance) {
            seat.vacate();
        }
        let event = Event {
            node: Some(seat.name.clone()),
            pid: Some(register.pid),
            ..Event::saying(Kind::Registered, &address)
        };
        let has_moved = std::mem::replace(&mut seat.address, address) != seat.address;
        seat.register = Some(register);
        seat.connect(index, connection, self.inputs.clone());
        if self.left_out.contains(&seat.name) {
            seat.send(ToAgent::Abort(Failure::of_node(
                Cause::Node,
                &seat.name,
                "was given up, and the run went on without it",
            )));
        }
        self.last_word.iter().for_each(|word| seat.send(word.clone()));
        self.log(event);
        if has_moved {
            self.send_assignments(|_| true);
        }
        Ok(())
    }

    /// An agent has read its rows.
    pub(super) fn on_ready(&mut self, index: usize) -> Result<(), Failure> {
        self.send_assignments(|seat| seat == index);
        self.assign_if_ready()
    }

    pub(super) fn assign_if_ready(&mut self) -> Result<(), Failure> {
        if self.assigned.is_some() || self.members().any(|seat| seat.survey.is_none()) {
            return Ok(());
        }
        let instances: Vec<u64> =
            self.members().filter_map(|seat| Some(seat.register.as_ref()?.instance)).collect();
        let id = digest(&codec::encode(&(self.fingerprint, &self.left_out, instances)));
        let run = RunId { id, scenario: self.fingerprint, left_out: self.left_out.clone() };
        let claims = self.members().filter_map(|seat| seat.claimed_run());
        if claims.filter(|claim| claim.epoch() == run.epoch()).any(|claim| claim.id != id) {
            return self.part_runs();
        }
        let surveys: Vec<_> = self.members().filter_map(|seat| seat.survey.clone()).collect();
        let agreement = Agreement::new(&self.plan, &surveys, run.epoch() > 0)?;
        self.watcher.begin(&self.plan, &agreement);
        (self.assigned, self.has_begun) = (Some((run, agreement)), true);
        self.startup.get_or_insert(self.launched.elapsed());
        self.log(Event::saying(Kind::Started, format!("{} nodes", self.plan.names.len())));
        self.send_assignments(|_| true);
        Ok(())
    }

    /// The agents are not all of one run. If most are, theirs goes on and the others are sent away.
    fn part_runs(&mut self) -> Result<(), Failure> {
        let claims: Vec<Option<u64>> =
            self.members().map(|seat| seat.claimed_run().map(|run| run.id)).collect();
        let is_most =
            |id: &u64| 2 * claims.iter().filter(|claim| **claim == Some(*id)).count() > claims.len();
        let Some(most) = claims
            .iter()
            .flatten()
            .copied()
            .find(is_most)
            .filter(|&most| claims.iter().any(|claim| *claim != Some(most)))
        else {
            let stale =
                list(self.members().filter(|seat| seat.claimed_run().is_some()).map(|seat| &seat.name));
            return Err(Failure::input(format!(
                "the checkpoints of {stale} are from another run than the other nodes'. {START_AFRESH}"
            )));
        };
        for seat in self
            .seats
            .iter_mut()
            .filter(|seat| seat.register.is_some() && seat.claimed_run().map(|run| run.id) != Some(most))
        {
            let message = format!(
                "has no checkpoint of the run that the other nodes are in: give it its `--state`. {START_AFRESH}"
            );
            seat.send(ToAgent::Abort(Failure::of_node(Cause::Input, &seat.name, message)));
            seat.vacate();
        }
        Ok(())
    }

    fn send_assignments(&self, is_due: impl Fn(usize) -> bool) {
        let Some((run, agreement)) = self.assigned.as_ref().filter(|_| self.last_word.is_none()) else {
            return;
        };
        let members: Vec<usize> =
            (0..self.seats.len()).filter(|&seat| !self.left_out.contains(&self.seats[seat].name)).collect();
        let peer = |&node: &usize| {
            let seat = &self.seats[members[node]];
            let is_durable = seat.register.as_ref().is_some_and(|register| register.is_durable);
            Peer { name: seat.name.clone(), address: seat.address.clone(), is_durable }
        };
        for (config, &seat) in agreement.configs.iter().zip(&members).filter(|(_, seat)| is_due(**seat)) {
            self.seats[seat].send(ToAgent::Assign(Box::new(Assignment {
                run: run.clone(),
                config: config.clone(),
                schema: agreement.schema.clone(),
                hears: config.hears.iter().map(|&node| self.plan.names[node].clone()).collect(),
                tells: config.tells.iter().map(peer).collect(),
                sampling: agreement.sampling,
            })));
        }
    }
}
