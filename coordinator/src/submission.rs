//! Hands a plan of studies to each standing site that has a part in it. Nothing is computed.

use crate::plan::Plan;
use dnewton_model::Error;
use dnewton_proto::connection::Connection;
use dnewton_proto::control::{Claim, FromAgent, Register, Submission, ToAgent};
use dnewton_proto::event::{Event, Kind, Refusals};
use dnewton_proto::handshake::{self, Answer, Hello};
use dnewton_proto::keys::Keys;
use dnewton_proto::listener::{Arrival, Listener};
use dnewton_proto::{Cause, Failure, Refusal, Result, codec};
use dnewton_table::names::quote;
use std::collections::HashMap;
use std::io;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

/// How long a site gets to take in that its receipt has arrived.
const FAREWELL: Duration = Duration::from_secs(1);

/// In bytes. A greeting may be a little longer.
const LONGEST_PLAN: usize = 250_000;

/// What a site made of a plan.
pub enum Receipt {
    Waits,
    Approved,
    Refused(Failure),
}

/// The studies of a plan, each with its label.
pub struct Proposal {
    pub name: String,
    pub studies: Vec<(String, Plan)>,
}

impl Proposal {
    /// Those that take part in any study.
    pub fn sites(&self) -> Vec<String> {
        let mut sites: Vec<String> = Vec::new();
        for name in self.studies.iter().flat_map(|(_, plan)| &plan.names) {
            if !sites.contains(name) {
                sites.push(name.clone());
            }
        }
        sites
    }

    /// One listener must know every site, and each site's part must fit in a greeting.
    pub fn check(&self) -> dnewton_model::Result<()> {
        let mut keys = self
            .studies
            .iter()
            .map(|(label, plan)| (label, &plan.scenario.keys));
        if let Some((first, listed)) = keys.next()
            && let Some((other, _)) = keys.find(|other| other.1 != listed)
        {
            let (first, other) = (quote(first), quote(other));
            return Err(
                Error::new(format!("studies {first} and {other} list different keys"))
                    .remedy("give all the same `[keys]`, and leave sites out with `network.nodes`"),
            );
        }
        let is_too_long = |site: &String| codec::encode(&self.for_site(site)).len() > LONGEST_PLAN;
        match self.sites().iter().any(is_too_long) {
            true => Err(Error::new("the plan is too long").remedy("submit it in several parts")),
            false => Ok(()),
        }
    }

    fn for_site(&self, site: &str) -> Submission {
        let own = |(label, plan): &(String, Plan)| {
            let index = plan.names.iter().position(|name| name == site)?;
            Some((label.clone(), plan.admission(index)))
        };
        Submission {
            name: self.name.clone(),
            studies: self.studies.iter().filter_map(own).collect(),
        }
    }

    /// Passes on each site's receipt as it comes, and returns once all have.
    pub async fn submit(&self, listener: Listener, mut on_receipt: impl FnMut(&str, Receipt)) {
        let (keys, mut pending) = (listener.keys.clone(), self.sites());
        Event::saying(Kind::Listening, listener.address.to_string()).emit();
        let (sender, mut arrivals) = mpsc::channel::<Arrival>(64);
        let mut accepting = JoinSet::new();
        accepting.spawn(listener.serve(sender));
        let mut talks = JoinSet::<io::Result<(String, Receipt, Connection)>>::new();
        let mut refusals = Refusals::default();
        let mut latest = HashMap::<String, AbortHandle>::new();
        while !pending.is_empty() {
            tokio::select! {
                biased;
                Some(ended) = talks.join_next() => {
                    if let Ok(Ok((site, receipt, connection))) = ended {
                        pending.retain(|other| *other != site);
                        release(connection).await;
                        on_receipt(&site, receipt);
                    }
                }
                Some(Arrival { from, greeting }) = arrivals.recv() => {
                    match greeting.and_then(|greeting| vet(greeting, keys.as_ref(), &pending)) {
                        Ok(Some((site, connection))) => {
                            let talk = hand_over(site.clone(), self.for_site(&site), connection);
                            if let Some(earlier) = latest.insert(site, talks.spawn(talk)) {
                                earlier.abort();
                            }
                        }
                        Ok(None) => {}
                        Err(reason) => refusals.event(from, &reason.0).iter().for_each(|event| event.emit()),
                    }
                }
                else => return,
            }
        }
    }
}

/// The site that has come, if it is due the plan. Any other is sent away.
fn vet(
    (connection, hello): (Connection, Hello),
    keys: Option<&Keys>,
    pending: &[String],
) -> Result<Option<(String, Connection)>> {
    let refuse = |connection, reason: Refusal| {
        handshake::refuse(connection, &reason.0);
        Err(reason)
    };
    let Hello::Register(Register {
        claim: Claim::Name(site),
        asking,
        ..
    }) = hello
    else {
        let reason = "a plan goes only to standing sites that give their `--node`";
        return refuse(connection, Refusal::new(reason));
    };
    if let Err(reason) = Keys::check_sender(keys, &connection, &site) {
        return refuse(connection, reason);
    }
    let answer = match asking {
        Some(_) => Answer::AskedAnew,
        None if pending.contains(&site) => return Ok(Some((site, connection))),
        None => Answer::NotAsked("it is submitting a plan, and runs no study".to_owned()),
    };
    handshake::dismiss(connection, &answer);
    Ok(None)
}

async fn hand_over(
    site: String,
    submission: Submission,
    mut connection: Connection,
) -> io::Result<(String, Receipt, Connection)> {
    handshake::append(&Answer::Submit(submission), &mut connection.outgoing);
    loop {
        if let FromAgent::State(state) = connection.receive().await?
            && let Some(answer) = state.survey
        {
            let receipt = match answer {
                Ok(_) => Receipt::Approved,
                Err(failure) if failure.cause == Cause::Approval => Receipt::Waits,
                Err(failure) => Receipt::Refused(failure),
            };
            return Ok((site, receipt, connection));
        }
    }
}

async fn release(mut connection: Connection) {
    connection.queue(&ToAgent::Release);
    let _ = tokio::time::timeout(FAREWELL, connection.flush()).await;
}
