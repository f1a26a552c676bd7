//! How two nodes come to share a seed for their masks: X25519 with signed halves, and HKDF.

use crate::keys::Keys;
use crate::{Refusal, Result, codec, quote};
use ring::hkdf::{HKDF_SHA256, Salt};
use serde::{Deserialize, Serialize};
use x25519_dalek::{PublicKey, StaticSecret};

const PURPOSE: &[u8] = b"dnewton masks 1";

/// A node's public half, signed with its own key. The coordinator passes it on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Offer {
    pub public: [u8; 32],
    signature: Vec<u8>,
    certificate: Vec<u8>,
}

pub struct Secret(StaticSecret);

impl Secret {
    /// `random` is kept across restarts. Another `build` may send other messages, and so gets other masks.
    pub fn new(random: &[u8; 32], build: &str) -> Self {
        Self(crate::sha256(&[random, build.as_bytes()].concat()).into())
    }

    pub fn offer(&self, keys: &Keys) -> Offer {
        let public = PublicKey::from(&self.0).to_bytes();
        let (signature, certificate) = keys.sign(&[PURPOSE, &public].concat());
        Offer {
            public,
            signature,
            certificate,
        }
    }

    /// The seed that this node shares with `partner`. Both must give the same `run`, which holds all
    /// that decides their messages.
    pub fn seed(
        &self,
        keys: &Keys,
        partner: &str,
        offer: &Offer,
        run: &impl Serialize,
    ) -> Result<[u8; 32]> {
        let swapped = || {
            Refusal(format!(
                "the key for the masks of node {} is not signed by that node, so it may have been swapped",
                quote(partner)
            ))
        };
        let shared = self.0.diffie_hellman(&offer.public.into());
        if !keys.verify(
            partner,
            &offer.certificate,
            &[PURPOSE, &offer.public].concat(),
            &offer.signature,
        ) || !shared.was_contributory()
        {
            return Err(swapped());
        }
        let own = PublicKey::from(&self.0).to_bytes();
        let (context, mut seed) = (
            codec::encode(&(own.min(offer.public), own.max(offer.public), run)),
            [0; 32],
        );
        let key = Salt::new(HKDF_SHA256, PURPOSE).extract(shared.as_bytes());
        key.expand(&[&context], HKDF_SHA256)
            .and_then(|derived| derived.fill(&mut seed))
            .map_err(|_| swapped())?;
        Ok(seed)
    }
}
