//! Whose fault a lost link is: its other end's, the network's, or a relay's or proxy's.

use super::io::Way;
use super::link::Link;
use dnewton_proto::{Cause, Failure};
use dnewton_table::names::quote;
use std::time::Duration;

/// What the node that gives a link up knows of itself.
pub(super) struct Witness {
    pub name: String,
    pub timeout: Duration,
    pub relay: Option<String>,
    pub proxy: Option<String>,
    /// Whether the links may have been up under an earlier process or epoch.
    pub has_past: bool,
}

impl Witness {
    pub fn blame_peer(&self, link: &Link, how: &str) -> Failure {
        let errors = link
            .errors()
            .map_or(String::new(), |errors| format!(": {errors}"));
        let message = format!("{how} (seen from node {}{errors})", quote(&self.name));
        Failure::of_node(Cause::Node, &link.peer.name, message)
    }

    /// `links` are all of this node's, since the one in the other direction may know why.
    pub fn blame_silence(&self, link: &Link, links: &[Link]) -> Failure {
        let (peer, timeout) = (&link.peer.name, self.timeout);
        let errors = links
            .iter()
            .filter(|other| other.peer.name == *peer)
            .find_map(Link::errors)
            .unwrap_or("nothing dialled this node".to_owned());
        let (cause, how) = if link.way.is_none() && !self.has_past {
            let remedy = match &self.relay {
                Some(relay) => format!(
                    "Start `dnewton relay` at {relay}, or see in each node's log why it cannot reach that"
                ),
                None => "Open that port, correct `--advertise`, or have both ends meet at a `dnewton relay` \
                         that `network.relay` names"
                    .to_owned(),
            };
            (
                Cause::Link,
                format!("never came up in {timeout:?} ({errors}). {remedy}"),
            )
        } else if let Some(intermediary) = self.intermediary(link) {
            let how = format!(
                "has been silent for {timeout:?}, the `timeout` ({errors}): check {intermediary}"
            );
            (Cause::Route, how)
        } else {
            let how = format!(
                "has been silent for {timeout:?}, the `timeout`: check its log and the network"
            );
            return self.blame_peer(link, &how);
        };
        let ends = format!("{} and {}", quote(&self.name), quote(peer));
        Failure {
            node: Some(peer.clone()),
            ..Failure::new(cause, format!("the link between nodes {ends} {how}"))
        }
    }

    /// What a link passes through that may fail while both of its ends are well.
    fn intermediary(&self, link: &Link) -> Option<String> {
        let relay = self
            .relay
            .as_ref()
            .filter(|_| link.way.is_none_or(|way| way == Way::Relay));
        let relay = relay.map(|relay| format!("the relay at {relay}"));
        let proxy = self
            .proxy
            .as_ref()
            .map(|proxy| format!("the proxy {proxy}"));
        let peers_proxy = || format!("any proxy of node {}", quote(&link.peer.name));
        match (relay, proxy) {
            (Some(relay), Some(proxy)) => Some(format!("{relay}, and {proxy}")),
            (relay, proxy) => relay
                .or(proxy)
                .or_else(|| link.peer.address.is_none().then(peers_proxy)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use dnewton_proto::control::{Address, Peer};

    #[test]
    fn silence_is_the_peers_fault_only_if_nothing_else_can_have_failed() {
        let (direct, relayed) = (Some(Way::Direct), Some(Way::Relay));
        // The way that worked, what else is so, and the verdict.
        for (way, facts, cause, text) in [
            (direct, "", Cause::Node, "node `b` has been silent for 30s"),
            (None, "", Cause::Link, "Open that port"),
            (None, "past", Cause::Node, "seen from node `a`"),
            (None, "relay", Cause::Link, "Start `dnewton relay` at hub:1"),
            (None, "relay past", Cause::Route, "check the relay at hub:1"),
            (direct, "relay", Cause::Node, "check its log"),
            (relayed, "relay", Cause::Route, "check the relay at hub:1"),
            (direct, "proxy", Cause::Route, "check the proxy gate:2"),
            (
                relayed,
                "relay proxy",
                Cause::Route,
                "hub:1, and the proxy gate:2",
            ),
            (
                Some(Way::CallBack),
                "deaf",
                Cause::Route,
                "any proxy of node `b`",
            ),
        ] {
            let witness = Witness {
                name: "a".to_owned(),
                timeout: Duration::from_secs(30),
                relay: facts.contains("relay").then(|| "hub:1".to_owned()),
                proxy: facts.contains("proxy").then(|| "gate:2".to_owned()),
                has_past: facts.contains("past"),
            };
            let peer = Peer {
                name: "b".to_owned(),
                address: (!facts.contains("deaf")).then_some(Address {
                    host: None,
                    port: 3,
                }),
                is_durable: false,
            };
            let links = [Link {
                way,
                ..Link::new(peer)
            }];
            let failure = witness.blame_silence(&links[0], &links);
            assert!(
                failure.cause == cause
                    && failure.node.as_deref() == Some("b")
                    && failure.message.contains(text),
                "{facts}: {failure:?}"
            );
        }
    }
}
