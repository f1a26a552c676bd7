//! What a site holds a study to, and on whose word a study may run.

use crate::pin::Pin;
use crate::policy::{Policy, Stewardship};
use crate::studies::{Studies, study_id};
use dnewton_model::{Participant, Problem};
use dnewton_proto::control::Admission;
use dnewton_proto::{Cause, Failure};
use dnewton_table::Error;
use std::path::PathBuf;

#[derive(Default)]
pub struct Terms {
    pub policy: Option<Policy>,
    pub pin: Option<Pin>,
    pub min_rows: usize,
    pub footing: Footing,
}

#[derive(Clone, Default)]
pub enum Footing {
    /// Started by hand for one study.
    #[default]
    Once,
    /// The coordinator's own process dealt these rows out, so it may see their cells.
    Launched,
    /// It answers study after study.
    Standing(Studies, Snapshot),
    /// A steward looks at what a study would send, were it approved.
    Rehearsal,
}

/// What the files with a site's terms and keys held, just before they were read.
#[derive(Clone)]
pub struct Snapshot(Vec<(PathBuf, Option<Vec<u8>>)>);

impl Snapshot {
    pub fn of(paths: impl IntoIterator<Item = PathBuf>) -> Self {
        let read = |path: PathBuf| {
            let content = std::fs::read(&path).ok();
            (path, content)
        };
        Self(paths.into_iter().map(read).collect())
    }

    pub(crate) fn is_outdated(&self) -> bool {
        self.0
            .iter()
            .any(|(path, content)| std::fs::read(path).ok() != *content)
    }
}

/// Why a study does not begin.
pub enum Declined {
    Refused(Error),
    /// It waits for the steward, under this id.
    Waits(String),
}

impl From<Error> for Declined {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

/// On whose word a study runs.
pub enum Warrant {
    Pin,
    Steward {
        id: String,
        by: String,
        date: String,
    },
    /// Nobody has read it, and it passes the site's rules.
    Rules,
}

impl std::fmt::Display for Warrant {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Pin => f.write_str("--scenario"),
            Self::Steward { id, by, date } => write!(f, "{by}, on {date}, as {id}"),
            Self::Rules => f.write_str("the site's rules"),
        }
    }
}

impl Terms {
    pub fn is_launched(&self) -> bool {
        matches!(self.footing, Footing::Launched)
    }

    pub(crate) fn stewardship(&self) -> Option<&Stewardship> {
        self.policy.as_ref()?.stewardship.as_ref()
    }

    fn standing(&self) -> Option<(&Studies, &Stewardship)> {
        let Footing::Standing(studies, _) = &self.footing else {
            return None;
        };
        Some((studies, self.stewardship()?))
    }

    pub(crate) fn is_standing(&self) -> bool {
        matches!(self.footing, Footing::Standing(..))
    }

    pub(crate) fn snapshot(&self) -> Option<&Snapshot> {
        match &self.footing {
            Footing::Standing(_, snapshot) => Some(snapshot),
            _ => None,
        }
    }

    /// A study may wait minutes for the other sites, and the steward's last word counts.
    pub(crate) fn confirm(&self, warrant: &Warrant) -> Result<(), Error> {
        let Footing::Standing(studies, snapshot) = &self.footing else {
            return Ok(());
        };
        match warrant {
            Warrant::Steward { id, .. } if studies.approval(id)?.is_none() => Err(Error::new(
                format!("its steward has revoked the approval of study {id}"),
            )),
            _ if snapshot.is_outdated() => Err(Error::new(
                "its policy or its keys were changed while the study waited",
            )
            .remedy("ask again")),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_can_stand(&self) -> Result<(), Error> {
        match self.stewardship() {
            None if self.is_standing() => {
                Err(Error::new("`--serve` needs a policy of format 2")
                    .remedy("set `format = 2` in it"))
            }
            _ => Ok(()),
        }
    }

    /// A failure of which others see no cell.
    pub(crate) fn failure(&self, node: &str, declined: &Declined) -> Failure {
        match declined {
            Declined::Waits(id) => Failure::of_node(
                Cause::Approval,
                node,
                format!("has yet to approve study {id}"),
            ),
            Declined::Refused(error) => {
                let whole = Failure::unfit(node, error);
                Failure {
                    private: Some(whole.message),
                    ..Failure::unfit(node, self.outward(error))
                }
            }
        }
    }

    /// What the coordinator is told of an error.
    pub fn outward(&self, error: &Error) -> Error {
        match self.policy {
            _ if self.is_launched() => error.clone(),
            Some(_) => error.without_rows(),
            None => error.without_cells(),
        }
    }

    /// Every study that is asked counts, whatever comes of it.
    pub(crate) fn spend(&self) -> Result<(), Error> {
        self.standing().map_or(Ok(()), |(studies, rules)| {
            studies.spend(rules.studies_per_day)
        })
    }

    /// Decided before a row is read, so that a study which nobody has read cannot probe them.
    pub(crate) fn warrant(
        &self,
        admission: &Admission,
        problem: &Problem,
    ) -> Result<Warrant, Declined> {
        if self.pin.as_ref().is_some_and(|pin| pin.study.is_some())
            || matches!(self.footing, Footing::Rehearsal)
        {
            return Ok(Warrant::Pin);
        }
        let doubt = self
            .stewardship()
            .and_then(|rules| rules.doubt(problem, &admission.method));
        let Some((studies, rules)) = self.standing() else {
            let refusal = |doubt: String| {
                Error::new(format!(
                    "its policy's `terms` refuses a study that nobody there has read, since {doubt}"
                ))
                .remedy("have its steward pin the study with `--scenario`")
            };
            return doubt.map_or(Ok(Warrant::Rules), |doubt| Err(refusal(doubt).into()));
        };
        let id = id_of(admission, problem);
        if let Some(approval) = studies.approval(&id)? {
            return Ok(Warrant::Steward {
                id,
                by: approval.by,
                date: approval.date,
            });
        }
        match doubt.or_else(|| {
            rules
                .approves_each
                .then(|| "the policy asks for each study".to_owned())
        }) {
            Some(reason) => Err(queue(studies, id, admission, &reason)),
            None => Ok(Warrant::Rules),
        }
    }

    /// Two studies whose patients differ by one or two show those by their difference.
    pub(crate) fn record_patients(
        &self,
        admission: &Admission,
        asked: &Problem,
        site: &Participant,
        warrant: &Warrant,
    ) -> Result<(), Declined> {
        let (Some((studies, _)), Some(policy)) = (self.standing(), &self.policy) else {
            return Ok(());
        };
        let patients = site.patients().map_err(Error::of_rows)?;
        if studies.knows(&patients) {
            return Ok(());
        } else if matches!(warrant, Warrant::Rules)
            && studies.has_near_twin(&patients, policy.thresholds.min_cell)?
        {
            let id = id_of(admission, asked);
            return Err(queue(
                studies,
                id,
                admission,
                "its patients differ from an earlier study's by fewer than `min_cell`",
            ));
        }
        Ok(studies.remember(&patients)?)
    }
}

fn id_of(admission: &Admission, problem: &Problem) -> String {
    study_id(problem, &admission.method, admission.faults.continues)
}

fn queue(studies: &Studies, id: String, admission: &Admission, reason: &str) -> Declined {
    studies
        .queue(&id, admission, reason)
        .map_or_else(Declined::Refused, |()| Declined::Waits(id))
}
