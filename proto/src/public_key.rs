//! A party's public key, as the scenario lists it.

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::pki_types::CertificateDer;
use rustls::server::ParsedCertificate;
use std::collections::BTreeMap;

pub(super) const PREFIX: &str = "ed25519:";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PublicKey(pub(crate) [u8; 32]);

/// The scenario's `[keys]`.
pub type Listed = BTreeMap<String, PublicKey>;

impl PublicKey {
    pub fn parse(text: &str) -> Option<Self> {
        BASE64_STANDARD
            .decode(text.strip_prefix(PREFIX)?)
            .ok()?
            .try_into()
            .ok()
            .map(Self)
    }

    pub(crate) fn of(certificate: &CertificateDer) -> Option<Self> {
        const ED25519_INFO: [u8; 12] = [0x30, 0x2A, 0x30, 5, 6, 3, 0x2B, 0x65, 0x70, 3, 0x21, 0];
        let info = ParsedCertificate::try_from(certificate)
            .ok()?
            .subject_public_key_info();
        info.strip_prefix(&ED25519_INFO)?.try_into().ok().map(Self)
    }
}

impl std::fmt::Display for PublicKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{PREFIX}{}", BASE64_STANDARD.encode(self.0))
    }
}
