//! A party's public key, as the scenario lists it.

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::pki_types::CertificateDer;
use rustls::server::ParsedCertificate;
use std::collections::BTreeMap;

pub(super) const PREFIX: &str = "ed25519:";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PublicKey(pub(crate) [u8; 32]);

/// The scenario's `[keys]` and `[analysts]`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Listed {
    /// All of `[keys]`.
    pub nodes: BTreeMap<String, PublicKey>,
    /// Those who may coordinate: `[analysts]`, and any `coordinator` under `[keys]`.
    pub analysts: BTreeMap<String, PublicKey>,
}

impl Listed {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub(crate) fn analyst_with(&self, key: PublicKey) -> Option<&str> {
        let found = self.analysts.iter().find(|(_, listed)| **listed == key);
        found.map(|(name, _)| name.as_str())
    }
}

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
