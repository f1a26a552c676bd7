//! The single studies that wait for the steward, and those that she has approved.

use super::folder::{APPROVED, Studies, WAITING};
use super::request::Request;
use super::store::{self, name_of};
use dnewton_proto::clock;
use dnewton_table::{Error, Result};
use serde::{Deserialize, Serialize};

pub(super) const MAX_WAITING: usize = 100;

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

impl Studies {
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
}

pub(super) fn queue_is_full(what: &str) -> Error {
    Error::new(format!(
        "{MAX_WAITING} {what} wait for its steward already, the limit"
    ))
    .remedy("ask the steward to approve or revoke some")
}
