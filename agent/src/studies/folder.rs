//! The layout of a folder of studies.

use super::request::SHORTEST_ID;
use super::store::{self, Damaged, name_of};
use dnewton_proto::clock;
use dnewton_table::{Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

pub(super) const WAITING: &str = "waiting";
pub(super) const APPROVED: &str = "approved";
pub(super) const PLANS: &str = "plans";
pub(super) const PATIENTS: &str = "patients";
pub(super) const COHORTS: &str = "cohorts";
pub(super) const RUNS: &str = "runs";
const RESULTS: &str = "results";
const SITE: &str = "site.json";
pub const AUDIT: &str = "audit.jsonl";

/// Where the site's own files are, so that `approve` can show what a study would send.
#[derive(Serialize, Deserialize)]
pub struct SiteFiles {
    pub node: String,
    pub policy: PathBuf,
    pub data: PathBuf,
    #[serde(default)]
    pub network: Option<PathBuf>,
    /// `None` for the one in the folder.
    #[serde(default)]
    pub audit: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Studies {
    pub(super) folder: PathBuf,
}

impl Studies {
    pub fn create(folder: &Path, files: &SiteFiles) -> Result<Self> {
        store::make_private_folder(folder)?;
        for name in [WAITING, APPROVED, PLANS, COHORTS, RUNS, RESULTS] {
            store::make_private_folder(&folder.join(name))?;
        }
        store::write(&folder.join(SITE), files)?;
        Ok(Self {
            folder: folder.to_owned(),
        })
    }

    pub fn open(folder: &Path) -> Result<(Self, SiteFiles)> {
        let files = store::read(&folder.join(SITE))
            .map_err(|damaged| {
                Error::new(damaged).remedy("restart the agent, which writes it anew")
            })?
            .ok_or_else(|| {
                Error::new(format!("{} is no folder of studies", folder.display()))
                    .remedy("give the `--studies` of an agent that has been started with `--serve`")
            })?;
        let folder = folder.to_owned();
        Ok((Self { folder }, files))
    }

    pub(super) fn file(&self, kind: &str, stem: &str) -> PathBuf {
        self.folder.join(kind).join(format!("{stem}.json"))
    }

    /// Each with its file's name up to the first dot.
    pub(super) fn read_named<T: DeserializeOwned>(
        &self,
        kind: &str,
        damaged: &mut Vec<Damaged>,
    ) -> Result<Vec<(String, T)>> {
        let mut all = Vec::new();
        for path in store::files_in(&self.folder.join(kind))? {
            match store::read(&path) {
                Ok(content) => all.extend(content.map(|content| (name_of(&path), content))),
                Err(damage) => damaged.push(damage),
            }
        }
        Ok(all)
    }

    pub(super) fn read_all<T: DeserializeOwned>(
        &self,
        kind: &str,
        damaged: &mut Vec<Damaged>,
    ) -> Result<Vec<T>> {
        let named = self.read_named(kind, damaged)?;
        Ok(named.into_iter().map(|(_, content)| content).collect())
    }

    /// A new folder for this site's copy of a result.
    pub fn result_folder(&self, id: &str) -> Result<PathBuf> {
        let time = clock::timestamp().replace(':', "");
        let name = format!("{time}-{}", &id[..SHORTEST_ID.min(id.len())]);
        let results = self.folder.join(RESULTS);
        let mut path = results.join(&name);
        for repeat in 2.. {
            if !path.exists() {
                break;
            }
            path = results.join(format!("{name}-{repeat}"));
        }
        store::make_private_folder(&path).map(|()| path)
    }
}
