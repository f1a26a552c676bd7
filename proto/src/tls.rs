//! Mutual TLS, under a run's own authority or with listed public keys.

use crate::connection::Connection;
use crate::public_key::{Listed, PublicKey};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{CryptoProvider, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::time_provider::TimeProvider;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, NamedGroup,
    RootCertStore, ServerConfig, SignatureScheme,
};
use std::io;
use std::sync::Arc;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

type Built = Result<Tls, Box<dyn std::error::Error>>;

pub(crate) struct Tls {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
    clients: Arc<dyn ClientCertVerifier>,
}

fn provider() -> Arc<CryptoProvider> {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum exchange, but builds with a C compiler alone"
    )]
    let mut provider = rustls::crypto::ring::default_provider();
    // ring's P-384 takes milliseconds per handshake, so curve 25519 serves here and in the keys.
    provider
        .kx_groups
        .retain(|group| group.name() == NamedGroup::X25519);
    Arc::new(provider)
}

/// The library's own clock panics before 1970.
#[derive(Debug)]
struct Clock;

impl Clock {
    fn now() -> UnixTime {
        UnixTime::since_unix_epoch(crate::clock::since_1970())
    }
}

impl TimeProvider for Clock {
    fn current_time(&self) -> Option<UnixTime> {
        Some(Self::now())
    }
}

pub(crate) fn has_name(certificate: &CertificateDer, name: &ServerName) -> bool {
    ParsedCertificate::try_from(certificate)
        .is_ok_and(|parsed| verify_server_name(&parsed, name).is_ok())
}

impl Tls {
    pub fn under_authority(
        key: PrivateKeyDer<'static>,
        own: &CertificateDer<'static>,
        authority: &CertificateDer<'static>,
    ) -> Built {
        let mut roots = RootCertStore::empty();
        roots.add(authority.clone())?;
        let roots = Arc::new(roots);
        let clients =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider()).build()?;
        Self::new(
            key,
            own,
            clients,
            WebPkiServerVerifier::builder_with_provider(roots, provider()).build()?,
        )
    }

    pub fn pinned(
        key: PrivateKeyDer<'static>,
        own: &CertificateDer<'static>,
        listed: &Listed,
    ) -> Built {
        let verifier = Arc::new(Pinned {
            keys: listed.nodes.values().copied().collect(),
            provider: provider(),
        });
        Self::new(key, own, verifier.clone(), verifier)
    }

    fn new(
        key: PrivateKeyDer<'static>,
        own: &CertificateDer<'static>,
        clients: Arc<dyn ClientCertVerifier>,
        servers: Arc<dyn ServerCertVerifier>,
    ) -> Built {
        let mut server = ServerConfig::builder_with_details(provider(), Arc::new(Clock))
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(clients.clone())
            .with_single_cert(vec![own.clone()], key.clone_key())?;
        server.send_tls13_tickets = 0;
        let client = ClientConfig::builder_with_details(provider(), Arc::new(Clock))
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(servers)
            .with_client_auth_cert(vec![own.clone()], key)?;
        Ok(Self {
            connector: Arc::new(client).into(),
            acceptor: Arc::new(server).into(),
            clients,
        })
    }

    pub fn trusts(&self, certificate: &CertificateDer) -> bool {
        self.clients
            .verify_client_cert(certificate, &[], Clock::now())
            .is_ok()
    }

    /// The caller must still check whose certificate the connection has.
    pub async fn connect(
        &self,
        stream: TcpStream,
        name: ServerName<'static>,
    ) -> io::Result<Connection> {
        Ok(connection(
            self.connector.connect(name, stream).await?.into(),
        ))
    }

    pub async fn accept(&self, stream: TcpStream) -> io::Result<Connection> {
        Ok(connection(self.acceptor.accept(stream).await?.into()))
    }
}

fn connection(stream: tokio_rustls::TlsStream<TcpStream>) -> Connection {
    let certificate = stream
        .get_ref()
        .1
        .peer_certificates()
        .and_then(<[_]>::first)
        .cloned();
    let mut connection = Connection::new(stream);
    connection.certificate = certificate;
    connection
}

/// Proves that the peer holds its certificate's key. A client's must be listed. A server's is
/// compared with the one that is wanted as soon as the handshake ends, before anything is sent.
#[derive(Debug)]
struct Pinned {
    keys: Vec<PublicKey>,
    provider: Arc<CryptoProvider>,
}

macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("TLS 1.2 is not spoken".to_owned()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(
                message,
                certificate,
                signed,
                &self.provider.signature_verification_algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }
    };
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for Pinned {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match PublicKey::of(certificate).is_some_and(|key| self.keys.contains(&key)) {
            true => Ok(ClientCertVerified::assertion()),
            false => Err(CertificateError::UnknownIssuer.into()),
        }
    }

    verify_signatures!();
}
