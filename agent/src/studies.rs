//! A standing site's folder: the studies that wait, those that are approved, the day's budget, and
//! the patients of earlier studies. Every file is JSON with a `format`, and is replaced whole.

use dnewton_model::Problem;
use dnewton_proto::control::Admission;
use dnewton_proto::{digest, hex, sha256};
use dnewton_solver::method::Method;
use dnewton_table::{Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

const FORMAT: u32 = 1;
const WAITING: &str = "waiting";
const APPROVED: &str = "approved";
const PATIENTS: &str = "patients";
const MAX_WAITING: usize = 100;
const MAX_STUDY_BYTES: usize = 1 << 16;
const DAY_SECONDS: u64 = 86_400;

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    format: u32,
    #[serde(flatten)]
    content: T,
}

/// Where the site's own files are, so that `approve` can show what a study would send.
#[derive(Serialize, Deserialize)]
pub struct SiteFiles {
    pub node: String,
    pub policy: PathBuf,
    pub data: PathBuf,
}

#[derive(Serialize, Deserialize)]
pub struct Waiting {
    pub id: String,
    pub reason: String,
    /// As TOML.
    pub problem: String,
    /// For people to read. The id covers it.
    pub method: serde_json::Value,
    pub nodes: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Approval {
    pub by: String,
    pub date: String,
}

#[derive(Default, Serialize, Deserialize)]
struct Budget {
    /// When each study of the last day was asked, in seconds since 1970.
    asked: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
struct Patients {
    digests: BTreeSet<u64>,
}

/// A method as studies and audits store it. Approvals hang on this text, so it must not change.
pub(crate) fn stored(method: &Method) -> serde_json::Value {
    serde_json::json!({
        "algorithm": method.algorithm,
        "step": method.step,
        "mixing": method.mixing,
        "beta": method.beta,
        "tolerance": method.tolerance,
        "max_rounds": method.max_rounds,
        "discover": method.discover,
        "may_fall_back": method.may_fall_back,
    })
}

/// Equal for two studies that set the same values. Its 128 bits are beyond a search for a collision.
pub fn study_id(problem: &Problem, method: &Method, continues: bool) -> String {
    let study = serde_json::json!([problem.canonical(), stored(method), continues]);
    hex(&sha256(study.to_string().as_bytes())[..16])
}

#[derive(Clone)]
pub struct Studies {
    folder: PathBuf,
}

impl Studies {
    pub fn create(folder: &Path, files: &SiteFiles) -> Result<Self> {
        let studies = Self {
            folder: folder.to_owned(),
        };
        for path in [WAITING, APPROVED, PATIENTS].map(|name| folder.join(name)) {
            std::fs::create_dir_all(&path).map_err(|error| unusable(&path, error))?;
        }
        write(&folder.join("site.json"), files)?;
        Ok(studies)
    }

    pub fn open(folder: &Path) -> Result<(Self, SiteFiles)> {
        let files = read(&folder.join("site.json"))?.ok_or_else(|| {
            Error::new(format!("{} is no folder of studies", folder.display()))
                .remedy("give the `--studies` of an agent that has been started with `--serve`")
        })?;
        Ok((
            Self {
                folder: folder.to_owned(),
            },
            files,
        ))
    }

    fn file(&self, kind: &str, id: &str) -> PathBuf {
        self.folder.join(kind).join(format!("{id}.json"))
    }

    fn files(&self, kind: &str) -> Result<Vec<PathBuf>> {
        let folder = self.folder.join(kind);
        let entries =
            std::fs::read_dir(&folder).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
        let paths = entries
            .map_err(|error| unusable(&folder, error))?
            .into_iter()
            .map(|entry| entry.path());
        let mut paths: Vec<PathBuf> = paths
            .filter(|path| path.extension().is_some_and(|end| end == "json"))
            .collect();
        paths.sort();
        Ok(paths)
    }

    pub fn waiting(&self) -> Result<Vec<Waiting>> {
        self.files(WAITING)?
            .iter()
            .filter_map(|path| read(path).transpose())
            .collect()
    }

    pub fn approved_ids(&self) -> Result<Vec<String>> {
        let id = |path: &PathBuf| Some(path.file_stem()?.to_str()?.to_owned());
        Ok(self.files(APPROVED)?.iter().filter_map(id).collect())
    }

    pub fn approval(&self, id: &str) -> Result<Option<Approval>> {
        read(&self.file(APPROVED, id))
    }

    pub fn approve(&self, id: &str, by: String) -> Result<()> {
        let date = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        write(&self.file(APPROVED, id), &Approval { by, date })?;
        remove(&self.file(WAITING, id))
    }

    /// Also takes a study out of the queue.
    pub fn revoke(&self, id: &str) -> Result<()> {
        remove(&self.file(APPROVED, id)).and_then(|()| remove(&self.file(WAITING, id)))
    }

    pub(crate) fn queue(&self, id: &str, admission: &Admission, reason: &str) -> Result<()> {
        let path = self.file(WAITING, id);
        if admission.problem.len() > MAX_STUDY_BYTES {
            return Err(
                Error::new("the study is too long to wait for approval").remedy("shorten it")
            );
        } else if !path.exists() && self.files(WAITING)?.len() >= MAX_WAITING {
            return Err(Error::new(format!(
                "{MAX_WAITING} studies wait for its steward already, the limit"
            ))
            .remedy("ask the steward to approve or revoke some"));
        }
        let waiting = Waiting {
            id: id.to_owned(),
            reason: reason.to_owned(),
            problem: admission.problem.clone(),
            method: stored(&admission.method),
            nodes: admission.nodes,
        };
        write(&path, &waiting)
    }

    /// Counts one more study in the last 24 hours, unless that would be over `limit`.
    pub(crate) fn spend(&self, limit: usize) -> Result<()> {
        let path = self.folder.join("budget.json");
        let now = SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0, |since| since.as_secs());
        let mut budget: Budget = read(&path)?.unwrap_or_default();
        budget
            .asked
            .retain(|asked| now.saturating_sub(*asked) < DAY_SECONDS);
        if budget.asked.len() >= limit {
            return Err(Error::new(format!(
                "its policy's `studies_per_day` allows {limit}, and they are used up"
            ))
            .remedy("ask again tomorrow"));
        }
        budget.asked.push(now);
        write(&path, &budget)
    }

    /// Whether an earlier study had nearly these patients: not all the same, and fewer than `least` others.
    pub(crate) fn has_near_twin(&self, patients: &BTreeSet<String>, least: usize) -> Result<bool> {
        let own = digests(patients);
        for path in self.files(PATIENTS)? {
            let Some(Patients { digests }) = read(&path)? else {
                continue;
            };
            if (1..least).contains(&own.symmetric_difference(&digests).take(least).count()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a study has used just these patients before.
    pub(crate) fn knows(&self, patients: &BTreeSet<String>) -> bool {
        self.file_of(&digests(patients)).exists()
    }

    pub(crate) fn remember(&self, patients: &BTreeSet<String>) -> Result<()> {
        let digests = digests(patients);
        write(&self.file_of(&digests), &Patients { digests })
    }

    fn file_of(&self, digests: &BTreeSet<u64>) -> PathBuf {
        let bytes: Vec<u8> = digests
            .iter()
            .flat_map(|digest| digest.to_le_bytes())
            .collect();
        self.file(PATIENTS, &hex(&sha256(&bytes)[..16]))
    }
}

fn digests(patients: &BTreeSet<String>) -> BTreeSet<u64> {
    patients
        .iter()
        .map(|patient| digest(patient.as_bytes()))
        .collect()
}

fn unusable(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot use {} ({error})", path.display())).remedy("check `--studies`")
}

/// `None` if there is no such file.
fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        bytes => bytes.map_err(|error| unusable(path, error))?,
    };
    let stored: Stored<T> =
        serde_json::from_slice(&bytes).map_err(|error| unusable(path, error))?;
    match stored.format {
        FORMAT => Ok(Some(stored.content)),
        _ => Err(unusable(path, "it is of a later release")),
    }
}

fn write(path: &Path, content: &impl Serialize) -> Result<()> {
    let draft = path.with_extension(format!("{}.tmp", std::process::id()));
    let replace = || {
        let mut file = std::fs::File::create(&draft)?;
        file.write_all(&serde_json::to_vec(&Stored {
            format: FORMAT,
            content,
        })?)?;
        file.sync_data()?;
        std::fs::rename(&draft, path)
    };
    replace().map_err(|error| unusable(path, error))
}

fn remove(path: &Path) -> Result<()> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(unusable(path, error)),
        _ => Ok(()),
    }
}
