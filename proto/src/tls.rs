//! Mutual TLS. A run has its own authority, and each certificate is bound to one party's name.

use crate::connection::Connection;
use crate::handshake::HELLO_LIMIT;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, PKCS_ED25519};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, NamedGroup, RootCertStore, ServerConfig};
use std::error::Error;
use std::io;
use std::path::Path;
use std::sync::Arc;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

#[derive(Clone, Copy, Debug)]
pub enum Party<'a> {
    Coordinator,
    Node(&'a str),
}

impl Party<'_> {
    /// A node's name may be any text, so its certificate holds a hash of it.
    fn host_name(self) -> String {
        let Self::Node(name) = self else { return "coordinator.dnewton".to_owned() };
        let hash = ring::digest::digest(&ring::digest::SHA256, name.as_bytes());
        let hex: String = hash.as_ref()[..24].iter().map(|byte| format!("{byte:02x}")).collect();
        format!("n{hex}.node.dnewton")
    }

    fn owns(self, certificate: &CertificateDer) -> bool {
        let (name, certificate) =
            (ServerName::try_from(self.host_name()), ParsedCertificate::try_from(certificate));
        matches!((name, certificate), (Ok(name), Ok(parsed)) if rustls::client::verify_server_name(&parsed, &name).is_ok())
    }
}

/// One PEM text per party: its key, its certificate and the authority's. The authority's own key
/// is dropped, so nobody can add a party later.
pub fn issue(parties: &[Party]) -> Result<Vec<String>, String> {
    let issue = || -> Result<Vec<String>, rcgen::Error> {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        authority.distinguished_name.push(DnType::CommonName, "dnewton run");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate_for(&PKCS_ED25519)?)?;
        let certify = |party: &Party| {
            let key = KeyPair::generate_for(&PKCS_ED25519)?;
            let certificate = CertificateParams::new([party.host_name()])?.signed_by(&key, &authority)?;
            Ok(key.serialize_pem() + &certificate.pem() + &authority.pem())
        };
        parties.iter().map(certify).collect()
    };
    issue().map_err(|error| format!("cannot make keys: {error}"))
}

#[derive(Clone)]
pub struct Keys {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
    own: CertificateDer<'static>,
}

impl Keys {
    /// Where `party` is known, another party's key is an error.
    pub fn load(path: &Path, party: Option<Party>) -> Result<Self, String> {
        let shown = path.display();
        let text = dnewton_table::text::Text::read(path)?;
        let keys = Self::from_pem(&text.content).map_err(|error| {
            format!("{shown} is not a dnewton key file ({error}): make one with `dnewton keys`")
        })?;
        let owner = match party {
            Some(party) if party.owns(&keys.own) => return Ok(keys),
            None => return Ok(keys),
            Some(Party::Coordinator) => "the coordinator".to_owned(),
            Some(Party::Node(name)) => format!("node {}", dnewton_table::names::quote(name)),
        };
        Err(format!(
            "{shown} is not the key of {owner}: give `--key` the file that `dnewton keys` made for it"
        ))
    }

    pub fn from_pem(pem: &str) -> Result<Self, Box<dyn Error>> {
        let key = PrivateKeyDer::from_pem_slice(pem.as_bytes())?;
        let certificates = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>()?;
        let [own, authority] =
            <[_; 2]>::try_from(certificates).map_err(|_| "it must hold two certificates")?;
        let mut roots = RootCertStore::empty();
        roots.add(authority)?;
        #[allow(deprecated, reason = "ring has no post-quantum exchange, but builds with a C compiler alone")]
        let mut provider = rustls::crypto::ring::default_provider();
        // ring's P-384 takes milliseconds per handshake, so curve 25519 serves here and in the keys.
        provider.kx_groups.retain(|group| group.name() == NamedGroup::X25519);
        let provider = Arc::new(provider);
        let verifier =
            WebPkiClientVerifier::builder_with_provider(Arc::new(roots.clone()), provider.clone()).build()?;
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(verifier)
            .with_single_cert(vec![own.clone()], key.clone_key())?;
        server.send_tls13_tickets = 0;
        let client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_client_auth_cert(vec![own.clone()], key)?;
        Ok(Self { connector: Arc::new(client).into(), acceptor: Arc::new(server).into(), own })
    }

    pub(crate) async fn connect(&self, stream: TcpStream, party: Party<'_>) -> io::Result<Connection> {
        let name = ServerName::try_from(party.host_name()).map_err(io::Error::other)?;
        Ok(Connection::new(self.connector.connect(name, stream).await?, HELLO_LIMIT))
    }

    pub(crate) async fn accept(&self, stream: TcpStream) -> io::Result<Connection> {
        let stream = self.acceptor.accept(stream).await?;
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first).cloned();
        let mut connection = Connection::new(stream, HELLO_LIMIT);
        connection.certificate = Some(certificate.ok_or_else(|| io::Error::other("no certificate"))?);
        Ok(connection)
    }
}

impl Connection {
    /// An error if an accepted TLS connection comes from anyone but this node.
    pub fn check_sender(&self, name: &str) -> Result<(), String> {
        match &self.certificate {
            Some(certificate) if !Party::Node(name).owns(certificate) => {
                Err(format!("its key is not that of node {}", dnewton_table::names::quote(name)))
            }
            _ => Ok(()),
        }
    }
}
