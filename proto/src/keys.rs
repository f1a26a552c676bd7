//! Keys, and whom they make a process trust. Either one authority has signed all keys of a run, or
//! each site made its own, and the scenario lists the public halves.

use crate::connection::Connection;
use crate::public_key::{Listed, PublicKey};
use crate::tls::{self, Tls};
use crate::{Refusal, Result, quote};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, PKCS_ED25519,
};
use ring::signature::{ED25519, Ed25519KeyPair, UnparsedPublicKey};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use std::io;
use std::sync::Arc;
use tokio::net::TcpStream;

/// The coordinator's name in `[keys]`.
pub const COORDINATOR: &str = "coordinator";

const OWN_KEY_FORMAT: &str = "dnewton own key, format 1";

#[derive(Clone, Copy, Debug)]
pub enum Party<'a> {
    Coordinator,
    Node(&'a str),
}

impl Party<'_> {
    /// A node's name may be any text, so its certificate holds a hash of it.
    fn host_name(self) -> String {
        let Self::Node(name) = self else {
            return "coordinator.dnewton".to_owned();
        };
        let hex = crate::hex(&crate::sha256(name.as_bytes())[..24]);
        format!("n{hex}.node.dnewton")
    }
}

impl std::fmt::Display for Party<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Coordinator => f.write_str("the coordinator"),
            Self::Node(name) => write!(f, "node {}", quote(name)),
        }
    }
}

fn cannot_make(error: impl std::fmt::Display) -> Refusal {
    Refusal(format!("cannot make keys: {error}"))
}

/// One PEM text per party: its key, its certificate and the authority's. The authority's own key
/// is dropped, so nobody can add a party later.
pub fn issue(parties: &[Party]) -> Result<Vec<String>> {
    let issue = || -> std::result::Result<Vec<String>, rcgen::Error> {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        authority
            .distinguished_name
            .push(DnType::CommonName, "dnewton run");
        let authority =
            CertifiedIssuer::self_signed(authority, KeyPair::generate_for(&PKCS_ED25519)?)?;
        let certify = |party: &Party| {
            let key = KeyPair::generate_for(&PKCS_ED25519)?;
            let certificate =
                CertificateParams::new([party.host_name()])?.signed_by(&key, &authority)?;
            Ok(key.serialize_pem() + &certificate.pem() + &authority.pem())
        };
        parties.iter().map(certify).collect()
    };
    issue().map_err(cannot_make)
}

/// A site's own key as PEM text, and its public half.
pub fn make_own() -> Result<(String, PublicKey)> {
    let key = KeyPair::generate_for(&PKCS_ED25519).map_err(cannot_make)?;
    let certificate = CertificateParams::new(["site.dnewton".to_owned()])
        .and_then(|params| params.self_signed(&key))
        .map_err(cannot_make)?;
    let public = PublicKey::of(certificate.der()).ok_or_else(|| cannot_make("no public key"))?;
    Ok((
        format!(
            "{OWN_KEY_FORMAT}\npublic half: {public}\n{}{}",
            key.serialize_pem(),
            certificate.pem()
        ),
        public,
    ))
}

/// Whoever has proved to be a coordinator that a site trusts.
#[derive(Clone, Debug, PartialEq)]
pub struct Analyst {
    pub name: String,
    pub key: PublicKey,
}

#[derive(Clone)]
pub struct Keys(Arc<Inner>);

struct Inner {
    tls: Tls,
    own: CertificateDer<'static>,
    signer: Ed25519KeyPair,
    /// `None` under an authority.
    listed: Option<Listed>,
}

impl Keys {
    /// An error goes on from the file's name. `listed` counts only for a site's own key.
    pub fn from_pem(pem: &str, listed: &Listed) -> Result<Self> {
        let malformed = |error: &dyn std::fmt::Display| {
            Refusal(format!(
                "is not a dnewton key file ({error}): make one with `dnewton keys`"
            ))
        };
        let key =
            PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|error| malformed(&error))?;
        let signer = Ed25519KeyPair::from_pkcs8_maybe_unchecked(key.secret_der())
            .map_err(|error| malformed(&error))?;
        let certificates = CertificateDer::pem_slice_iter(pem.as_bytes())
            .collect::<std::result::Result<Vec<_>, _>>()
            .map_err(|error| malformed(&error))?;
        let (own, tls, listed) = match &certificates[..] {
            [own, authority] if listed.is_empty() => {
                (own, Tls::under_authority(key, own, authority), None)
            }
            [_, _] => {
                return Err(Refusal::new(
                    "is from a key folder, and the scenario lists `[keys]`: give this site's own key",
                ));
            }
            [_] if listed.is_empty() => {
                return Err(Refusal::new(
                    "is a site's own key, which needs the `[keys]` of a scenario: give \
                     one that has them, to an agent as `--scenario`",
                ));
            }
            [own] => (own, Tls::pinned(key, own, listed), Some(listed.clone())),
            _ => return Err(malformed(&"it must hold one certificate or two")),
        };
        Ok(Self(Arc::new(Inner {
            tls: tls.map_err(|error| malformed(&error))?,
            own: own.clone(),
            signer,
            listed,
        })))
    }

    pub fn is_of(&self, party: Party) -> bool {
        self.names(&self.0.own, party)
    }

    /// False where no analyst is listed, so that anyone can pose as the coordinator.
    pub fn knows_coordinator(&self) -> bool {
        self.0
            .listed
            .as_ref()
            .is_none_or(|listed| !listed.analysts.is_empty())
    }

    /// Who is at the other end of a connection to the coordinator. `None` if anyone could be.
    pub fn analyst(&self, connection: &Connection) -> Option<Analyst> {
        let key = PublicKey::of(connection.certificate.as_ref()?)?;
        let name = match &self.0.listed {
            Some(listed) => listed.analyst_with(key)?,
            None => COORDINATOR,
        };
        Some(Analyst {
            name: name.to_owned(),
            key,
        })
    }

    /// Whether a certificate that is otherwise trusted is this party's.
    fn names(&self, certificate: &CertificateDer, party: Party) -> bool {
        match (&self.0.listed, party) {
            (Some(listed), Party::Coordinator) => {
                let is_listed = |key| listed.analyst_with(key).is_some();
                listed.analysts.is_empty() || PublicKey::of(certificate).is_some_and(is_listed)
            }
            (Some(listed), Party::Node(name)) => listed
                .nodes
                .get(name)
                .is_some_and(|key| Some(*key) == PublicKey::of(certificate)),
            (None, _) => ServerName::try_from(party.host_name())
                .is_ok_and(|name| tls::has_name(certificate, &name)),
        }
    }

    fn check(&self, certificate: Option<&CertificateDer>, party: Party) -> Result<()> {
        match certificate.is_some_and(|certificate| self.names(certificate, party)) {
            true => Ok(()),
            false => Err(Refusal(format!("its key is not that of {party}"))),
        }
    }

    /// An error if an accepted connection comes from anyone but this node.
    pub fn check_sender(keys: Option<&Self>, connection: &Connection, name: &str) -> Result<()> {
        keys.map_or(Ok(()), |keys| {
            keys.check(connection.certificate.as_ref(), Party::Node(name))
        })
    }

    pub(crate) async fn connect(
        &self,
        stream: TcpStream,
        party: Party<'_>,
    ) -> io::Result<Connection> {
        let connection = self
            .0
            .tls
            .connect(
                stream,
                ServerName::try_from(party.host_name()).map_err(io::Error::other)?,
            )
            .await?;
        self.check(connection.certificate.as_ref(), party)
            .map_err(crate::connection::malformed)?;
        Ok(connection)
    }

    pub(crate) async fn accept(&self, stream: TcpStream) -> io::Result<Connection> {
        self.0.tls.accept(stream).await
    }

    /// The signature, and this key's certificate.
    pub(crate) fn sign(&self, message: &[u8]) -> (Vec<u8>, Vec<u8>) {
        (
            self.0.signer.sign(message).as_ref().to_vec(),
            self.0.own.to_vec(),
        )
    }

    pub(crate) fn verify(
        &self,
        node: &str,
        certificate: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> bool {
        let certificate = CertificateDer::from(certificate);
        let is_signed = |key: PublicKey| {
            UnparsedPublicKey::new(&ED25519, key.0)
                .verify(message, signature)
                .is_ok()
        };
        self.0.tls.trusts(&certificate)
            && self.names(&certificate, Party::Node(node))
            && PublicKey::of(&certificate).is_some_and(is_signed)
    }
}
