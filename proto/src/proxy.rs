//! An HTTP proxy, through which a connection is a CONNECT tunnel.

use base64::Engine;
use percent_encoding::percent_decode_str;
use std::io::{self, ErrorKind};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Squid's own limit for the headers of a reply.
const LONGEST_REPLY: usize = 64 << 10;
const MAX_INTERIM_REPLIES: usize = 8;

/// It has no `Debug`, and shows itself without its password.
#[derive(Clone)]
pub struct Proxy {
    /// As HOST:PORT.
    pub address: String,
    /// USER:PASSWORD in base64.
    credentials: Option<String>,
}

impl std::str::FromStr for Proxy {
    /// It never quotes the text, which may hold a password.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (rest, is_url) = match text.split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (rest, true),
            Some(_) => return Err("is no HTTP proxy: give http://HOST:PORT"),
            None => (text, false),
        };
        let (user, place) = rest
            .rsplit_once('@')
            .map_or((None, rest), |(user, place)| (Some(user), place));
        let place = place.strip_suffix('/').unwrap_or(place);
        let address = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            _ if place.is_empty() || place.contains('/') => None,
            Some((_, port)) => port.parse::<u16>().ok().map(|_| place.to_owned()),
            None => is_url.then(|| format!("{place}:80")),
        };
        let encode = |user: &str| {
            let mut pair: Vec<u8> = percent_decode_str(user).collect();
            pair.extend((!user.contains(':')).then_some(b':'));
            base64::engine::general_purpose::STANDARD.encode(pair)
        };
        Ok(Self {
            address: address
                .ok_or("has no host and port: give HOST:PORT, or http://USER:PASSWORD@HOST:PORT")?,
            credentials: user.map(encode),
        })
    }
}

impl Proxy {
    /// An error of the kind `PermissionDenied` is final: trying again could lock the account.
    pub(crate) async fn tunnel(
        &self,
        mut stream: TcpStream,
        address: &str,
    ) -> io::Result<TcpStream> {
        if !address.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(io::Error::other("the address is not HOST:PORT"));
        }
        let mut request = format!("CONNECT {address} HTTP/1.1\r\nHost: {address}\r\n");
        if let Some(credentials) = &self.credentials {
            request += &format!("Proxy-Authorization: Basic {credentials}\r\n");
        }
        stream.write_all((request + "\r\n").as_bytes()).await?;
        for _ in 0..MAX_INTERIM_REPLIES {
            let reply = read_reply(&mut stream).await?;
            let status = reply.lines().next().unwrap_or_default();
            match status.split(' ').nth(1).unwrap_or_default() {
                code if code.starts_with('1') => {}
                code if code.starts_with('2') => return Ok(stream),
                "407" => {
                    return Err(io::Error::new(
                        ErrorKind::PermissionDenied,
                        self.denial(&reply),
                    ));
                }
                _ => {
                    let status = crate::quote(status);
                    return Err(io::Error::other(format!(
                        "it answers {status}. It must allow CONNECT to {address}"
                    )));
                }
            }
        }
        Err(io::Error::other("it gives no final answer"))
    }

    fn denial(&self, reply: &str) -> String {
        let schemes = offered_schemes(reply);
        let is_basic = |scheme: &&str| scheme.eq_ignore_ascii_case("basic");
        let complaint = match self.credentials {
            _ if !schemes.is_empty() && !schemes.iter().any(is_basic) => &format!(
                "does not offer Basic authentication, only {}: ask its operator to allow Basic, or \
                 to let this host through without a password",
                crate::quote(&schemes.join(", "))
            ),
            Some(_) => "refuses this user and password: correct them in `--proxy`",
            None => "wants a password: give `--proxy http://USER:PASSWORD@HOST:PORT`",
        };
        format!("it answers 407, and {complaint}")
    }
}

/// One header may list several challenges, with their parameters between them (RFC 9110, 11.7.1).
fn offered_schemes(reply: &str) -> Vec<&str> {
    let headers = reply.lines().filter_map(|line| line.split_once(':'));
    headers
        .filter(|(name, _)| name.eq_ignore_ascii_case("proxy-authenticate"))
        .flat_map(|(_, value)| value.split('"').step_by(2))
        .flat_map(|unquoted| unquoted.split(','))
        .filter_map(|challenge| challenge.split_whitespace().next())
        .filter(|word| !word.contains('='))
        .collect()
}

/// One reply, up to its empty line. Byte by byte, so that nothing behind the reply is taken.
async fn read_reply(stream: &mut TcpStream) -> io::Result<String> {
    let mut reply = Vec::new();
    while !reply.ends_with(b"\n\r\n") && !reply.ends_with(b"\n\n") {
        if reply.len() == LONGEST_REPLY {
            return Err(io::Error::other(
                "its reply is too long, at over 64 KiB: check that `--proxy` names an HTTP proxy",
            ));
        }
        reply.push(stream.read_u8().await?);
    }
    Ok(String::from_utf8_lossy(&reply).into_owned())
}

#[test]
fn the_schemes_of_a_challenge_are_told_from_its_parameters() {
    let reply = "HTTP/1.1 407 x\r\nproxy-authenticate: Negotiate\r\nVia: Basic\r\n\
                 Proxy-Authenticate: Digest realm=\"a, b\", qop=auth, Basic realm=\"c\"\r\n\r\n";
    assert_eq!(offered_schemes(reply), ["Negotiate", "Digest", "Basic"]);
}

#[test]
fn a_proxy_is_an_address_or_a_url() {
    let read = |text: &str| {
        text.parse::<Proxy>()
            .map(|proxy| (proxy.address, proxy.credentials))
            .ok()
    };
    assert_eq!(read("hub:8888"), Some(("hub:8888".to_owned(), None)));
    assert_eq!(read("HTTP://[::1]/"), Some(("[::1]:80".to_owned(), None)));
    // The example of RFC 7617.
    let credentials = Some("QWxhZGRpbjpvcGVuIHNlc2FtZQ==".to_owned());
    assert_eq!(
        read("http://Aladdin:open%20sesame@hub:3128/"),
        Some(("hub:3128".to_owned(), credentials))
    );
    for text in [
        "hub",
        "socks5://hub:1",
        "https://hub:1",
        "http://",
        "http://hub:1/path",
        "hub:port",
    ] {
        assert_eq!(read(text), None, "{text}");
    }
}
