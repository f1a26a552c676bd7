//! What can be told of an address from its text.

use std::net::IpAddr;

/// Whether it has the form HOST:PORT.
pub fn has_port(address: &str) -> bool {
    let is_port = |(_, port): (&str, &str)| port.parse::<u16>().is_ok();
    address.rsplit_once(':').is_some_and(is_port) && !address.contains("://")
}

pub fn is_loopback(host: &str) -> bool {
    let ip = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost") || ip.is_ok_and(|ip| ip.is_loopback())
}
