//! A standing site's folder: the studies and plans that wait, those that are approved, the analysts'
//! budgets, the patients of earlier studies, and the results.

mod budget;
mod earlier;
mod plans;
mod request;
mod store;

pub use earlier::Comparison;
pub use plans::{Plan, SHORTEST_ID};
pub use request::{Request, stored, study_id};
pub use store::Damaged;

use dnewton_proto::clock;
use dnewton_table::{Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

const WAITING: &str = "waiting";
const APPROVED: &str = "approved";
const PLANS: &str = "plans";
const PATIENTS: &str = "patients";
const COHORTS: &str = "cohorts";
const RUNS: &str = "runs";
const RESULTS: &str = "results";
const SITE: &str = "site.json";
pub const AUDIT: &str = "audit.jsonl";
const MAX_WAITING: usize = 100;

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

#[derive(Serialize, Deserialize)]
pub struct Waiting {
    #[serde(flatten)]
    pub request: Request,
    pub reason: String,
}

#[derive(Serialize, Deserialize)]
pub struct Approval {
    pub by: String,
    pub date: String,
    /// `None` where only the file's name tells what was approved.
    #[serde(default)]
    pub request: Option<Request>,
}

/// All that a steward has to decide, or has decided.
pub struct Contents {
    pub plans: Vec<Plan>,
    pub waiting: Vec<Waiting>,
    /// Each with its study's id.
    pub approved: Vec<(String, Approval)>,
    pub damaged: Vec<Damaged>,
}

#[derive(Clone)]
pub struct Studies {
    folder: PathBuf,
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

    fn file(&self, kind: &str, stem: &str) -> PathBuf {
        self.folder.join(kind).join(format!("{stem}.json"))
    }

    /// Each with its file's name up to the first dot.
    fn read_named<T: DeserializeOwned>(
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

    fn read_all<T: DeserializeOwned>(
        &self,
        kind: &str,
        damaged: &mut Vec<Damaged>,
    ) -> Result<Vec<T>> {
        let named = self.read_named(kind, damaged)?;
        Ok(named.into_iter().map(|(_, content)| content).collect())
    }

    pub fn contents(&self) -> Result<Contents> {
        let mut damaged = Vec::new();
        Ok(Contents {
            plans: self.read_all(PLANS, &mut damaged)?,
            waiting: self.read_all(WAITING, &mut damaged)?,
            approved: self.read_named(APPROVED, &mut damaged)?,
            damaged,
        })
    }

    /// The one for its analyst, or else one for any analyst.
    pub fn approval(&self, request: &Request) -> Option<Approval> {
        [request.file_stem(), request.id.clone()]
            .iter()
            .find_map(|stem| store::read_or_warn(&self.file(APPROVED, stem)))
    }

    pub fn approve(&self, request: &Request, by: &str) -> Result<()> {
        let approval = Approval {
            by: by.to_owned(),
            date: clock::timestamp(),
            request: Some(request.clone()),
        };
        store::write(&self.file(APPROVED, &request.file_stem()), &approval)?;
        self.remove_files(WAITING, request)
    }

    /// Withdraws the approval for one analyst, or for all if the request names none.
    pub fn revoke_request(&self, request: &Request) -> Result<()> {
        self.remove_files(APPROVED, request)?;
        self.remove_files(WAITING, request)
    }

    fn remove_files(&self, kind: &str, request: &Request) -> Result<()> {
        match request.analyst {
            Some(_) => store::remove(&self.file(kind, &request.file_stem())),
            None => self.remove_named(kind, &request.id),
        }
    }

    fn remove_named(&self, kind: &str, name: &str) -> Result<()> {
        store::files_in(&self.folder.join(kind))?
            .iter()
            .filter(|path| name_of(path) == name)
            .try_for_each(|path| store::remove(path))
    }

    /// Withdraws every approval of a study, and takes it out of the queue.
    pub fn revoke(&self, id: &str) -> Result<()> {
        self.remove_named(APPROVED, id)?;
        self.remove_named(WAITING, id)
    }

    pub(crate) fn queue(&self, request: &Request, reason: &str) -> Result<()> {
        request.check_size()?;
        let path = self.file(WAITING, &request.file_stem());
        if !path.exists() && store::files_in(&self.folder.join(WAITING))?.len() >= MAX_WAITING {
            return Err(queue_is_full("studies"));
        }
        let waiting = Waiting {
            request: request.clone(),
            reason: reason.to_owned(),
        };
        store::write(&path, &waiting)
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

impl Damaged {
    /// The id of its study, or the name of its plan.
    pub fn name(&self) -> String {
        name_of(&self.path)
    }

    pub fn remove(&self) -> Result<()> {
        store::remove(&self.path)
    }
}

fn name_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.split('.').next().unwrap_or_default().to_owned()
}

fn queue_is_full(what: &str) -> Error {
    Error::new(format!(
        "{MAX_WAITING} {what} wait for its steward already, the limit"
    ))
    .remedy("ask the steward to approve or revoke some")
}
