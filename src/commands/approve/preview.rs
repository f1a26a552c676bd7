//! What a study would do at this site if it were approved. Nothing is sent.

use crate::process;
use dnewton_agent::cohort::Cohort;
use dnewton_agent::intake::{Data, Intake, Loaded};
use dnewton_agent::policy::Policy;
use dnewton_agent::studies::{Request, SiteFiles};
use dnewton_agent::terms::{Footing, Terms};
use dnewton_model::{Function, Problem, Survey};
use dnewton_proto::control::{Admission, Submission};
use dnewton_table::{Error, Result};

pub(super) struct Preview {
    pub policy: Policy,
    pub problem: Problem,
    pub survey: Survey,
    /// `None` for a kind whose rows are no patients.
    pub cohort: Option<Cohort>,
}

pub(super) fn admission(site: &SiteFiles, problem: String, nodes: usize) -> Admission {
    Admission {
        name: site.node.clone(),
        index: 0,
        seed: 0,
        problem,
        method: Default::default(),
        nodes,
        sites: Vec::new(),
        faults: Submission::FAULTS,
    }
}

impl Preview {
    /// The error is why this site would refuse the study.
    pub fn of(request: &Request, site: &SiteFiles) -> Result<Self> {
        let (policy, problem) = (
            Policy::load(&site.policy)?,
            Problem::parse(&request.problem)?,
        );
        let terms = Terms {
            policy: Some(policy.clone()),
            footing: Footing::Rehearsal,
            ..Terms::default()
        };
        let intake = Intake {
            data: Data::File(site.data.clone()),
            function: Function::BuiltIn,
            threads: process::cores(),
            is_durable: false,
        };
        let admission = admission(site, request.problem.clone(), request.nodes);
        let loaded = intake
            .load(&admission, &problem, request.clone(), &terms)
            .and_then(Loaded::without_deferred_fault)
            .map_err(Error::new)?;
        Ok(Self {
            cohort: loaded.site.used_rows()?.as_ref().map(Cohort::of),
            survey: loaded.survey.into_inner(),
            policy,
            problem,
        })
    }
}
