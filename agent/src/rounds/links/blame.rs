//! Giving a link up, and saying whose fault that is: its other end's, the network's, or a go-between's.

use super::Links;
use crate::rounds::dialer::Way;
use crate::rounds::link::Link;
use dnewton_proto::{Cause, Failure};
use dnewton_table::names::quote;

impl Links {
    /// Gives a peer up. That is a failure only while this node still has rounds to run.
    pub(super) fn lose(&mut self, index: usize, how: &str) -> Result<(), Failure> {
        let link = &mut self.links[index];
        if std::mem::replace(&mut link.is_closed, true) || self.last_word.is_some() {
            return Ok(());
        }
        let troubles = Some(link.troubles())
            .filter(|troubles| !troubles.is_empty())
            .map_or(String::new(), |troubles| format!(": {troubles}"));
        Err(Failure::of_node(
            Cause::Node,
            &link.peer.name,
            format!(
                "{how} (seen from node {}{troubles})",
                quote(&self.hello.from)
            ),
        ))
    }

    pub(super) fn time_out(&mut self, index: usize) -> Result<(), Failure> {
        let (peer, timeout) = (self.links[index].peer.name.clone(), self.faults.timeout);
        let to_peer = || self.links.iter().filter(|link| link.peer.name == peer);
        let is_new = self.links[index].way.is_none() && !self.has_past;
        let go_between = self.go_between(&self.links[index]);
        let troubles = to_peer()
            .map(Link::troubles)
            .find(|troubles| !troubles.is_empty())
            .unwrap_or("nothing dialled this node".to_owned());
        let lost = self.lose(
            index,
            &format!(
                "has been silent for {timeout:?}, the `timeout`: check its log and the network"
            ),
        );
        if let Some(go_between) = go_between.filter(|_| !is_new) {
            let message = format!(
                "the link between nodes {} and {} has been silent for {timeout:?}, the `timeout` ({troubles}): \
                 check {go_between}",
                quote(&self.hello.from),
                quote(&peer)
            );
            return lost.map_err(|failure| Failure {
                cause: Cause::Route,
                message,
                ..failure
            });
        }
        let remedy = match &self.relay {
            Some(relay) => format!(
                "Start `dnewton relay` at {relay}, or see in each node's log why it cannot reach that"
            ),
            None => "Open that port, correct `--advertise`, or have both ends meet at a `dnewton relay` \
                     that `network.relay` names"
                .to_owned(),
        };
        let message = format!(
            "the link between nodes {} and {} never came up in {timeout:?} ({troubles}). {remedy}",
            quote(&self.hello.from),
            quote(&peer)
        );
        lost.map_err(|failure| {
            if is_new {
                Failure {
                    cause: Cause::Link,
                    message,
                    ..failure
                }
            } else {
                failure
            }
        })
    }

    /// What a link passes through that may fail while both of its ends are well.
    fn go_between(&self, link: &Link) -> Option<String> {
        let relay = self
            .relay
            .as_ref()
            .filter(|_| link.way.is_none_or(|way| way == Way::Relay));
        let relay = relay.map(|relay| format!("the relay at {relay}"));
        let proxy = self
            .dialer
            .proxy
            .as_ref()
            .map(|proxy| format!("the proxy {}", proxy.address));
        let peers_proxy = || format!("any proxy of node {}", quote(&link.peer.name));
        match (relay, proxy) {
            (Some(relay), Some(proxy)) => Some(format!("{relay}, and {proxy}")),
            (relay, proxy) => relay
                .or(proxy)
                .or_else(|| link.peer.address.is_none().then(peers_proxy)),
        }
    }
}
