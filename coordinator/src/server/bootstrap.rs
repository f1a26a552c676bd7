//! Admits agents and hands out the assignments. The coordinator stores nothing: a run's id is a
//! digest of the scenario and of its agents, so a restarted one works it out again.

use super::Server;
use crate::address::is_loopback;
use crate::agreement::Agreement;
use dnewton_proto::Refusal;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{Assignment, Claim, Listening, Register, RunId, ToAgent};
use dnewton_proto::event::{Event, Kind};
use dnewton_proto::handshake::{self, Answer, Hello};
use dnewton_proto::keys::Keys;
use dnewton_proto::listener::Arrival;
use dnewton_proto::{Cause, Failure, codec, digest};
use dnewton_solver::collective::masks;
use dnewton_table::names::{list, quote};
use std::net::SocketAddr;

const START_AFRESH: &str = "To start a new run, empty every node's state folder";
const UNREACHABLE: &str = "no address that can be dialled, since it listens on IPv4 and came by IPv6: give it `--advertise`";

impl Server<'_> {
    pub(super) fn on_arrival(
        &mut self,
        Arrival { from, greeting }: Arrival,
    ) -> Result<(), Failure> {
        let (connection, reason) = match greeting {
            Ok((connection, Hello::Register(register)))
                if register.asking.is_some_and(|asking| asking != self.asking) =>
            {
                handshake::dismiss(connection, &Answer::AskedAnew);
                return Ok(());
            }
            Ok((connection, Hello::Register(register))) => {
                self.make_room_for(&connection, &register);
                match self.vet(&connection, &register, from) {
                    Ok(index) => return self.admit(index, connection, register, from),
                    Err(reason) if self.is_unasked(&connection, &register) => {
                        handshake::dismiss(connection, &Answer::NotAsked(reason.0));
                        return Ok(());
                    }
                    Err(reason) => (Some(connection), reason),
                }
            }
            Ok((connection, Hello::Link(_) | Hello::CallBack(_))) => (
                Some(connection),
                Refusal::new("this is the coordinator, not an agent: check `--advertise`"),
            ),
            Err(reason) => (None, reason),
        };
        if let Some(connection) = connection {
            handshake::refuse(connection, &reason.0);
        }
        if let Some(event) = self.refusals.event(from, &reason.0) {
            self.log(event);
        }
        Ok(())
    }

    /// Whether this is a site that `[keys]` lists and the study leaves out.
    fn is_unasked(&self, connection: &Connection, register: &Register) -> bool {
        matches!(&register.claim, Claim::Name(name)
            if self.whole.scenario.keys.nodes.contains_key(name)
                && !self.whole.names.contains(name)
                && Keys::check_sender(self.keys.as_ref(), connection, name).is_ok())
    }

    /// A track that is laid out afresh has a seat for whoever holds a trusted key.
    fn make_room_for(&mut self, connection: &Connection, register: &Register) {
        let (Claim::Name(name), Some(keys)) = (&register.claim, &self.keys) else {
            return;
        };
        let is_new = self.whole.scenario.is_laid_out_afresh() && !self.whole.names.contains(name);
        if is_new && Keys::check_sender(Some(keys), connection, name).is_ok() {
            self.add_seat(name);
        }
    }

    /// The seat that this agent may take.
    fn vet(
        &self,
        connection: &Connection,
        register: &Register,
        from: SocketAddr,
    ) -> Result<usize, Refusal> {
        let names = &self.whole.names;
        let index = match &register.claim {
            Claim::Name(name) => {
                Keys::check_sender(self.keys.as_ref(), connection, name)?;
                let index = self.whole.index_of(name);
                index.map_err(|error| Refusal(error.to_string()))?
            }
            Claim::Rank(rank) if *rank < names.len() => *rank,
            Claim::Rank(rank) => {
                return Err(Refusal(format!(
                    "rank {rank} is beyond the scenario's {} nodes: launch that many",
                    names.len()
                )));
            }
        };
        let (seat, name) = (&self.seats[index], quote(&names[index]));
        Keys::check_sender(self.keys.as_ref(), connection, &seat.name)?;
        let is_foreign = |run: &RunId| {
            run.scenario != self.fingerprint
                && Some(run.scenario) != self.whole.fingerprint_in_format_1()
        };
        let holder = seat
            .register
            .as_ref()
            .filter(|holder| holder.instance != register.instance);
        if holder.is_some() && self.last_word.is_some() {
            Err(Refusal::new("this run is over"))
        } else if register.earlier_run().is_some_and(is_foreign) {
            Err(Refusal(format!(
                "the checkpoint of node {name} is from another run, with another scenario. {START_AFRESH}"
            )))
        } else if matches!(&register.address, Some(Listening::At { host, .. }) if is_loopback(host))
            && !from.ip().to_canonical().is_loopback()
        {
            Err(Refusal(format!(
                "node {name} listens on loopback, where other hosts cannot reach it: \
                 give `--listen 0.0.0.0:PORT`, or `--no-listen`"
            )))
        } else if self.whole.scenario.problem.is_masked() && register.offer.is_none() {
            Err(Refusal::new(
                "masks need keys, to sign their seeds with: give every agent and the coordinator `--key`",
            ))
        } else if holder.is_some()
            && register.running.is_some()
            && self.assigned.is_some()
            && !self.is_open()
        {
            Err(Refusal(format!(
                "the checkpoint of node {name} is from another run. {START_AFRESH}"
            )))
        } else if let Some(holder) = holder.filter(|_| seat.is_alive(&self.whole.scenario.faults)) {
            Err(Refusal(format!(
                "duplicate name: node {name} is already registered by process \
                 {}. Give each agent its own `--node`",
                holder.pid
            )))
        } else if holder.is_some_and(|holder| self.assigned.is_some() || holder.running.is_some())
            && !self.is_open()
        {
            let remedy = if self.whole.scenario.problem.is_track() {
                "under on_node_loss = \"continue\", or with its `--state`"
            } else {
                "with its `--state`"
            };
            Err(Refusal(format!(
                "the run has begun with another process as node {name}, which can rejoin only {remedy}"
            )))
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
        self.watcher.claim(register.earlier_run().map(|run| run.id));
        if let (Some(run), None) = (register.earlier_run(), &self.assigned) {
            self.has_begun |= register.running.is_some();
            if run.epoch > self.plan.membership.epoch {
                self.begin_epoch(run.epoch, run.left_out.clone())?;
            }
        }
        handshake::append(
            &Answer::Admit {
                admission: Box::new(self.whole.admission(index)),
                asking: self.asking,
            },
            &mut connection.outgoing,
        );
        if self.seats[index]
            .register
            .as_ref()
            .is_some_and(|holder| holder.instance != register.instance)
        {
            self.seats[index].vacate();
            self.let_go(index, "has been started afresh")?;
            self.seats[index].vacate();
        }
        let is_given_up = !self.is_member(index) && !self.is_open();
        let seat = &mut self.seats[index];
        let origin = Some(from.ip().to_canonical());
        let has_moved = seat.origin != origin
            || seat
                .register
                .as_ref()
                .is_none_or(|known| known.address != register.address);
        let (pid, listens) = (Some(register.pid), register.address.is_some());
        seat.origin = origin;
        seat.register = Some(register);
        let place = match seat.address_for(seat) {
            Some(address) => address.spelled(""),
            None if listens => UNREACHABLE.to_owned(),
            None => "not listening".to_owned(),
        };
        let event = Event {
            node: Some(seat.name.clone()),
            pid,
            ..Event::saying(Kind::Registered, place)
        };
        seat.connect(index, connection, self.inputs.clone());
        if is_given_up {
            seat.send(ToAgent::Abort(Failure::of_node(
                Cause::Node,
                &seat.name,
                "was given up, and the run went on without it",
            )));
        }
        self.last_word
            .iter()
            .for_each(|word| seat.send(word.clone()));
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
        let instances: Vec<u64> = self
            .members()
            .filter_map(|seat| Some(seat.register.as_ref()?.instance))
            .collect();
        let method = self.plan.scenario.method;
        let is_limited = method.max_rounds.is_some() || method.tolerance == 0.0;
        let carried_over = self
            .members()
            .filter_map(|seat| seat.register.as_ref()?.carried_over(is_limited))
            .max();
        let epoch = self.plan.membership.epoch;
        let mut described =
            codec::encode(&(self.fingerprint, &self.left_out, instances, carried_over));
        if self.is_open() {
            // The same processes may meet again in a later epoch.
            codec::append(&epoch, &mut described);
        }
        let id = digest(&described);
        let run = RunId {
            id,
            scenario: self.fingerprint,
            epoch,
            left_out: self.left_out.clone(),
            carried_over,
        };
        let claims = self.members().filter_map(|seat| seat.claimed_run());
        if claims
            .filter(|claim| claim.epoch == run.epoch)
            .any(|claim| claim.id != id)
        {
            if !self.is_open() {
                return self.part_runs();
            }
            // A member has been started afresh while the coordinator was away.
            self.begin_epoch(self.next_epoch(), self.left_out.clone())?;
            return self.assign_if_ready();
        }
        let surveys: Vec<_> = self
            .members()
            .filter_map(|seat| seat.survey.as_ref())
            .collect();
        let agreement = Agreement::new(&self.plan, &surveys, id, carried_over.unwrap_or(0))?;
        self.check_links(&agreement)?;

        self.watcher.begin(&self.plan, &agreement);
        self.assigned = Some((run, agreement));

        self.has_begun = true;
        for &seat in self.plan.membership.nodes.iter() {
            self.seats[seat].first_epoch.get_or_insert(epoch);
        }
        self.startup.get_or_insert(self.launched.elapsed());
        self.log(Event::saying(
            Kind::Started,
            format!("{} nodes", self.plan.names.len()),
        ));
        self.send_assignments(|_| true);
        Ok(())
    }

    /// Refuses a link that has no way to come up.
    fn check_links(&self, agreement: &Agreement) -> Result<(), Failure> {
        let seats: Vec<_> = self.members().collect();
        let mut links = agreement.configs.iter().flat_map(|config| {
            config
                .tells
                .iter()
                .map(|&to| (seats[config.index], seats[to]))
        });
        match links.find(|(from, to)| {
            self.plan.scenario.relay.is_none()
                && from.address_for(to).is_none()
                && to.address_for(from).is_none()
        }) {
            Some((from, to)) => Err(Failure::input(format!(
                "the link between nodes {} and {} cannot come up, since neither listens where the other \
                 can dial it: let one listen, or start a `dnewton relay` and name it as `network.relay`",
                quote(&from.name),
                quote(&to.name)
            ))),
            None => Ok(()),
        }
    }

    /// The agents are not all of one run. If most are, theirs goes on and the others are sent away.
    fn part_runs(&mut self) -> Result<(), Failure> {
        let claims: Vec<Option<u64>> = self
            .members()
            .map(|seat| seat.claimed_run().map(|run| run.id))
            .collect();
        let is_most = |id: &u64| {
            2 * claims.iter().filter(|claim| **claim == Some(*id)).count() > claims.len()
        };
        let Some(most) = claims
            .iter()
            .flatten()
            .copied()
            .find(is_most)
            .filter(|&most| claims.iter().any(|claim| *claim != Some(most)))
        else {
            let stale = list(
                self.members()
                    .filter(|seat| seat.claimed_run().is_some())
                    .map(|seat| &seat.name),
            );
            return Err(Failure::input(format!(
                "the checkpoints of {stale} are from another run than the other nodes'. {START_AFRESH}"
            )));
        };
        for seat in self.seats.iter_mut().filter(|seat| {
            seat.register.is_some() && seat.claimed_run().map(|run| run.id) != Some(most)
        }) {
            let message = format!(
                "has no checkpoint of the run that the other nodes are in: \
                 give it its `--state`. {START_AFRESH}"
            );
            seat.send(ToAgent::Abort(Failure::of_node(
                Cause::Input,
                &seat.name,
                message,
            )));
            seat.vacate();
        }
        Ok(())
    }

    fn send_assignments(&self, is_due: impl Fn(usize) -> bool) {
        let Some((run, agreement)) = self.assigned.as_ref().filter(|_| self.last_word.is_none())
        else {
            return;
        };
        let members = &self.plan.membership.nodes;
        let common = agreement
            .layout
            .is_none()
            .then(|| agreement.agreed.to_json());
        let partner = |node: usize| {
            let seat = &self.seats[members[node]];
            Some((seat.name.clone(), seat.register.as_ref()?.offer.clone()?))
        };
        for (config, &seat) in agreement
            .configs
            .iter()
            .zip(members.iter())
            .filter(|(_, seat)| is_due(**seat))
        {
            let peer = |&node: &usize| self.seats[members[node]].as_peer_of(&self.seats[seat]);
            let partners = if self.plan.scenario.problem.is_masked() {
                masks::partners(config.index, config.nodes())
            } else {
                Vec::new()
            };
            self.seats[seat].send(ToAgent::Assign(Box::new(Assignment {
                run: run.clone(),
                config: config.clone(),
                agreed: common
                    .clone()
                    .unwrap_or_else(|| agreement.agreed_at(config.index).to_json()),
                hears: config.hears.iter().map(peer).collect(),
                tells: config.tells.iter().map(peer).collect(),
                sampling: agreement.sampling,
                relay: self.plan.scenario.relay.clone(),
                partners: partners.into_iter().filter_map(partner).collect(),
            })));
        }
    }
}
