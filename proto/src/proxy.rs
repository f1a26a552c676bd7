//! An HTTP proxy, through which a connection is a CONNECT tunnel.

use base64::Engine;
use percent_encoding::percent_decode_str;
use std::io::{self, ErrorKind};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const LONGEST_REPLY: usize = 8192;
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
            let status = read_status(&mut stream).await?;
            match status.split(' ').nth(1).unwrap_or_default() {
                code if code.starts_with('1') => {}
                code if code.starts_with('2') => return Ok(stream),
                "407" => return Err(io::Error::new(ErrorKind::PermissionDenied, self.denial())),
                _ => {
                    let status = crate::quote(&status);
                    return Err(io::Error::other(format!(
                        "it answers {status}. It must allow CONNECT to {address}"
                    )));
                }
            }
        }
        Err(io::Error::other("it gives no final answer"))
    }

    fn denial(&self) -> &'static str {
        match self.credentials {
            Some(_) => {
                "it answers 407, and refuses this user and password: correct them in `--proxy`"
            }
            None => {
                "it answers 407, and wants a password: give `--proxy http://USER:PASSWORD@HOST:PORT`"
            }
        }
    }
}

/// The first line of one reply. Byte by byte, so that nothing behind the reply is taken.
async fn read_status(stream: &mut TcpStream) -> io::Result<String> {
    let mut reply = Vec::new();
    while !reply.ends_with(b"\r\n\r\n") && !reply.ends_with(b"\n\n") && reply.len() < LONGEST_REPLY
    {
        reply.push(stream.read_u8().await?);
    }
    Ok(String::from_utf8_lossy(&reply)
        .lines()
        .next()
        .unwrap_or_default()
        .to_owned())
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
