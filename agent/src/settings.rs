//! What an agent is told by its own arguments.

use crate::audit::Audit;
use crate::commits::Log;
use crate::intake::Data;
use crate::terms::Terms;
use dnewton_model::Function;
use dnewton_proto::control::Claim;
use dnewton_proto::keys::{Keys, Party};
use dnewton_proto::listener::Listener;
use dnewton_proto::public_key::Listed;
use dnewton_table::text::Text;
use dnewton_table::{Error, Result};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tokio::sync::oneshot;

pub enum Key {
    None,
    File(PathBuf),
    /// Made for this run alone.
    Pem(String),
}

pub struct Settings {
    pub coordinator: String,
    pub claim: Claim,
    pub data: Data,
    pub function: Function,
    /// `None` for an agent that only dials.
    pub listen: Option<String>,
    pub advertise: Option<String>,
    pub proxy: Option<dnewton_proto::proxy::Proxy>,
    pub state: Option<PathBuf>,
    pub key: Key,
    pub insecure: bool,
    pub terms: Terms,
    pub audit: Option<PathBuf>,
    pub threads: usize,
    /// How long to wait for the coordinator and the other nodes.
    pub wait: Duration,
    /// Where its estimates go. The caller may read along.
    pub log: Log,
    /// Stops the agent as a signal does, when it fires or its sender is dropped.
    pub stop: Option<oneshot::Receiver<()>>,
}

impl Settings {
    pub const LISTEN: &str = "127.0.0.1:0";

    pub fn new(coordinator: String, claim: Claim) -> Self {
        Self {
            coordinator,
            claim,
            data: Data::None,
            function: Function::BuiltIn,
            listen: Some(Self::LISTEN.to_owned()),
            advertise: None,
            proxy: None,
            state: None,
            key: Key::None,
            insecure: false,
            terms: Terms::default(),
            audit: None,
            threads: 1,
            wait: dnewton_proto::control::STARTUP_WAIT,
            log: Log::default(),
            stop: None,
        }
    }

    /// Finds now what would keep a standing site from every study.
    pub fn rehearse(&self) -> Result<()> {
        let keys = self.keys()?;
        if !keys.as_ref().is_some_and(Keys::knows_coordinator) && !self.insecure {
            return Err(Error::new("a standing site must know who may ask it")
                .remedy("list the `coordinator` and every site under `[keys]`, and give `--key`"));
        }
        self.terms.check_can_stand()?;
        if let Some(address) = &self.listen {
            // A socket registers with a runtime.
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_io()
                .build()
                .map_err(Error::new)?;
            runtime
                .block_on(async { Listener::bind(address, keys, self.insecure).map(drop) })
                .map_err(Error::new)?;
        }
        self.open_audit().record_start()
    }

    pub(crate) fn open_audit(&self) -> Audit {
        Audit::new(self.audit.clone(), self.label(), self.coordinator.clone())
    }

    pub(crate) fn label(&self) -> String {
        match &self.claim {
            Claim::Name(name) => name.clone(),
            Claim::Rank(rank) => rank.to_string(),
        }
    }

    pub(crate) fn keys(&self) -> Result<Option<Keys>> {
        let pin = self.terms.pin.as_ref().filter(|pin| !pin.keys.is_empty());
        let listed = pin.map(|pin| pin.keys.clone()).unwrap_or_default();
        let party = if let Claim::Name(name) = &self.claim {
            Some(Party::Node(name))
        } else {
            None
        };
        match &self.key {
            Key::None => pin.map_or(Ok(None), |pin| {
                Err(Error::new(format!("its `{}` lists `[keys]`", pin.flag()))
                    .remedy("give this site's own as `--key`"))
            }),
            Key::File(path) => load_keys(path, &listed, party).map(Some),
            Key::Pem(pem) => Keys::from_pem(pem, &Listed::new())
                .map(Some)
                .map_err(Error::new),
        }
    }
}

/// Where `party` is known, another party's key is an error.
pub fn load_keys(path: &Path, listed: &Listed, party: Option<Party>) -> Result<Keys> {
    let keys = Keys::from_pem(&Text::read(path)?.content, listed)
        .map_err(|refusal| Error::new(format!("{} {refusal}", path.display())))?;
    let remedy = if listed.is_empty() {
        "give `--key` the file that `dnewton keys` made for it"
    } else {
        "give `--key` its own file, or correct `[keys]`"
    };
    match party.filter(|&party| !keys.is_of(party)) {
        Some(party) => {
            Err(Error::new(format!("{} is not the key of {party}", path.display())).remedy(remedy))
        }
        None => Ok(keys),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standing_site_without_a_key_is_told_of_its_own_option() {
        let mut keys = Listed::new();
        let (_, public) = dnewton_proto::keys::make_own().unwrap();
        keys.nodes.insert("a".to_owned(), public);
        let mut settings = Settings::new(String::new(), Claim::Name("a".to_owned()));
        settings.terms.pin = Some(crate::pin::Pin {
            study: None,
            relay: None,
            keys,
            network: None,
        });
        let error = settings.keys().err().unwrap().to_string();
        assert!(error.contains("its `--serve` lists `[keys]`"), "{error}");
    }
}
