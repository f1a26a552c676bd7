//! What a site holds a study to, and on whose word a study may run.

use crate::cohort::Cohort;
use crate::earlier::Earlier;
use crate::gate::{Declined, Gate, NEAR_EARLIER};
use crate::pin::Pin;
use crate::policy::{Policy, Stewardship};
use crate::studies::{Request, Studies};
use dnewton_model::{Participant, Problem};
use dnewton_proto::control::Admission;
use dnewton_proto::keys::COORDINATOR;
use dnewton_table::Error;
use dnewton_table::names::list;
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

/// On whose word a study runs.
pub enum Warrant {
    Pin,
    Steward {
        request: Box<Request>,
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
            Self::Steward { request, by, date } => write!(f, "{by}, on {date}, as {}", request.id),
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

    pub(crate) fn standing(&self) -> Option<(&Studies, &Stewardship)> {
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
            Warrant::Steward { request, .. } if studies.approval(request).is_none() => {
                Err(Error::new(format!(
                    "its steward has revoked the approval of study {}",
                    request.id
                )))
            }
            _ if snapshot.is_outdated() => Err(Error::new(
                "its policy or its keys were changed while the study waited",
            )
            .remedy("ask again")),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_can_stand(&self) -> Result<(), Error> {
        match self.stewardship() {
            None if self.is_standing() => Err(Self::needs_format_2()),
            _ => Ok(()),
        }
    }

    pub(crate) fn needs_format_2() -> Error {
        Error::new("`--serve` needs a policy of format 2").remedy("set `format = 2` in it")
    }

    pub fn gate(&self) -> Gate {
        match (&self.policy, self.stewardship()) {
            _ if self.is_launched() => Gate::Open,
            (None, _) => Gate::Cells,
            (Some(_), None) => Gate::Rows,
            (Some(_), Some(_)) => Gate::Words,
        }
    }

    /// The study as this site files it.
    pub fn request(
        &self,
        admission: &Admission,
        problem: &Problem,
        analyst: Option<String>,
    ) -> Request {
        let network = self.pin.as_ref().and_then(|pin| pin.network.as_ref());
        let sites = network.map_or(&[][..], |network| &network.names);
        Request::new(admission, problem, analyst, sites)
    }

    /// A study counts once it reaches the rows, whatever comes of it.
    pub(crate) fn spend(&self, request: &Request) -> Result<(), Error> {
        self.standing().map_or(Ok(()), |(studies, rules)| {
            studies.spend(spender(request), rules.studies_per_day)
        })
    }

    /// For a study that was counted, and then waits for a steward or for another site.
    pub(crate) fn refund(&self, request: &Request) {
        if let Some((studies, rules)) = self.standing() {
            // At worst the study stays counted.
            let _ = studies.refund(spender(request), rules.studies_per_day);
        }
    }

    /// Decided before a row is read, so that a study which nobody has read cannot probe them.
    pub(crate) fn warrant(
        &self,
        admission: &Admission,
        problem: &Problem,
        request: &Request,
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
            return doubt.map_or(Ok(Warrant::Rules), |doubt| {
                Err(Declined::Refused(refusal(doubt)))
            });
        };
        if let Some(approval) = studies.approval(request) {
            return Ok(Warrant::Steward {
                request: Box::new(request.clone()),
                by: approval.by,
                date: approval.date,
            });
        }
        let is_partial = !request.left_out.is_empty();
        let reason = doubt
            .or_else(|| is_partial.then(|| format!("it leaves out {}", list(&request.left_out))))
            .or_else(|| {
                rules
                    .approves_each
                    .then(|| "the policy asks for each study".to_owned())
            });
        reason.map_or(Ok(Warrant::Rules), |reason| {
            Err(queue(studies, request, reason))
        })
    }

    /// Sets a standing site's study against its earlier ones: at once, or under masks together with
    /// the other sites. Gives the numbers of the runs that they are to compare.
    pub(crate) fn compare_with_earlier(
        &self,
        request: &Request,
        site: &Participant,
        warrant: &Warrant,
    ) -> Result<Vec<u64>, Declined> {
        let (Some((studies, _)), Some(policy)) = (self.standing(), &self.policy) else {
            return Ok(Vec::new());
        };
        let Some(used) = site.used_rows()? else {
            return Ok(Vec::new());
        };
        let is_approved = !matches!(warrant, Warrant::Rules);
        let earlier = Earlier::new(studies, &request.id, Cohort::of(&used), is_approved)?;
        if site.problem.is_masked() {
            let numbers = earlier.numbers();
            site.compare_with(Box::new(earlier));
            Ok(numbers)
        } else if earlier.must_wait_alone(policy.thresholds.min_cell) {
            self.hold(request, warrant).map_err(Declined::Refused)?;
            Err(Declined::NearEarlier)
        } else {
            Ok(earlier.remember_alone().map(|()| Vec::new())?)
        }
    }

    /// For a study that is too near an earlier one.
    pub(crate) fn hold(&self, request: &Request, warrant: &Warrant) -> Result<(), Error> {
        self.refund(request);
        match (self.standing(), warrant) {
            (Some((studies, _)), Warrant::Rules) => studies.queue(request, NEAR_EARLIER),
            _ => Ok(()),
        }
    }
}

fn spender(request: &Request) -> &str {
    request.analyst.as_deref().unwrap_or(COORDINATOR)
}

fn queue(studies: &Studies, request: &Request, reason: String) -> Declined {
    let id = request.id.clone();
    studies
        .queue(request, &reason)
        .map_or_else(Declined::Refused, |()| Declined::Waits { id, reason })
}
