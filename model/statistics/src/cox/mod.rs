//! Cox's proportional hazards model. Unless the baseline hazard is common, each node is a stratum, so
//! no risk set spans two sites.

mod baseline;
mod common;
mod hazards;
mod objective;
mod recipe;
mod stratum;

use super::design::{
    CodedTerms, Errors, Facts, Outcome, Outcomes, RegressionFamily, Role, Scan, Schema,
    Specification,
};
use super::survival::grid::Grid;
use super::survival::schedule::Schedule;
use super::survival::status;
use crate::{keys, variants};
use dnewton_interface::document::Document;
use dnewton_interface::key::{Key, Type, names};
use dnewton_interface::keys::FITTING;
use dnewton_interface::kind::{Fit, Kind, Model};
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::{Agreed, Result};
use dnewton_solver::shape::Shape;
use dnewton_table::names::quote;
use objective::Ties;
use recipe::{Baseline, CoxFit};

const TIE_RULES: [(&str, Ties); 2] = [("efron", Ties::Efron), ("breslow", Ties::Breslow)];
const TIES: Key = Key::new(
    "problem.ties",
    Type::choice(|| names(&TIE_RULES)),
    "How tied event times are handled. A common baseline hazard always uses `breslow`.",
)
.default("efron")
.plain();
const IS_COMMON: [(&str, bool); 2] = [("node", false), ("common", true)];
const BASELINE_HAZARD: Key = Key::new("problem.baseline_hazard", Type::choice(|| names(&IS_COMMON)),
    "Whether each node has a baseline hazard of its own, or all share one. See [Statistical analyses](analyses.md).").default("node").plain();

pub const COX: Kind = Kind {
    name: "cox",
    keys: &[
        FITTING,
        keys::TERMS,
        keys::PREDICTOR,
        &[
            keys::EVENT,
            keys::TIME_STEP,
            keys::TIMES,
            TIES,
            BASELINE_HAZARD,
        ],
    ],
    read,
};

fn read_baseline(document: &Document) -> Result<Baseline> {
    let ties = document.choice_or_default(&TIES, &TIE_RULES)?;
    let grid = Grid::read(document)?;
    if !document.choice_or_default(&BASELINE_HAZARD, &IS_COMMON)? {
        document.forbid("problem", &["times"], "unless `baseline_hazard` is common")?;
        return Ok(Baseline::ByNode { ties, grid });
    } else if ties == Ties::Efron && document.has(TIES.path) {
        return Err(document.error(
            "problem.ties",
            "can only be \"breslow\" with a common baseline hazard",
        ));
    }
    let no_grid = || {
        document.error(
            BASELINE_HAZARD.path,
            "needs `time_step`, the grid on which the sites share their times",
        )
    };
    grid.ok_or_else(no_grid)?;
    let has_many_fits = ["by", "impute", "subgroups"]
        .iter()
        .any(|key| document.has(&format!("problem.{key}")));
    if has_many_fits {
        document.forbid("problem", &["times"], "with `by`, `impute` or `subgroups`")?;
    }
    Schedule::read(document).map(Baseline::Common)
}

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let baseline = read_baseline(document)?;
    let role = match baseline {
        Baseline::ByNode { .. } => Role::StratifiedHazards,
        Baseline::Common(_) => Role::OwnIntercepts,
    };
    let specification = Specification::read(document, common, role)?;
    status::require_surv(document, &specification)?;
    if role == Role::OwnIntercepts && !specification.named.strata.is_empty() {
        return Err(document.error(
            "problem.model",
            "has `strata`, where the baseline hazard is to be common: make them terms",
        ));
    } else if specification.errors == Errors::Dispersion {
        document.forbid("problem", &["errors"], "as \"dispersion\" with this `kind`")?;
    }
    variants::read(document, baseline.with_terms(specification))
}

impl RegressionFamily for Baseline {
    fn survey(&self, scan: &mut Scan) {
        status::survey(scan, self.grid());
        if self.schedule().is_some() {
            scan.require_one_row_per_patient();
        }
        scan.remark_on_fractional_weights();
        if let [time, _] = &mut scan.frame.response.clone()[..]
            && scan
                .rows()
                .any(|row| time.number(row).is_ok_and(|time| time < 0.0))
        {
            scan.notices.push(format!(
                "{} has negative times, which count as the earliest: if one marks a missing value, list it \
                 under `missing`",
                quote(&time.variable.name)
            ));
        }
    }

    fn agree(&self, specification: &Specification, sites: &[(&str, Facts)]) -> Result<Agreed> {
        let outcomes = Outcomes::pool(specification, sites)?;
        let event = status::event(specification, &outcomes)?;
        let mut agreed = Schema::agree(specification, sites, Some(event.clone()))?;
        let (consequence, stratification) = match self {
            Baseline::ByNode { ties, .. } => {
                agreed.silent_sites = outcomes.nodes_without(&event).len();
                let method = match ties {
                    Ties::Efron => "Efron",
                    Ties::Breslow => "Breslow",
                };
                (
                    " and so add nothing",
                    format!(
                        "the model is stratified by node: each has its own baseline hazard, \
             and no list of event times leaves it. Ties follow {method}"
                    ),
                )
            }
            Baseline::Common(_) => (
                "",
                "all nodes share one baseline hazard. Ties follow Breslow".to_owned(),
            ),
        };
        agreed
            .notices
            .extend(status::notice_of_eventless(&outcomes, &event, consequence));
        let remarks = [stratification, status::remark(&outcomes, &event)];
        let on_times = match self {
            Baseline::ByNode { grid, .. } => Vec::from_iter(grid.map(Grid::remark)),
            Baseline::Common(schedule) => schedule.remarks(),
        };
        agreed
            .remarks
            .splice(0..0, remarks.into_iter().chain(on_times));
        Ok(agreed)
    }

    fn shape(&self, _: &Specification) -> Shape {
        Shape {
            is_convex: true,
            has_costly_hessian: true,
            collapse_ratio: Some(|_, _, usual| usual),
            ..Shape::default()
        }
    }

    fn traits(&self, _: &Specification) -> Traits {
        Traits {
            sums_histograms: matches!(self, Self::Common(_)),
            ratio: Some("hazard ratio"),
            ..Traits::default()
        }
    }

    /// The hazard ratio against a row of zeros and baselines.
    fn mean(&self, predictor: f64) -> [f64; 2] {
        [predictor.exp(); 2]
    }

    fn outcome(&self) -> Outcome {
        Outcome::Count
    }

    fn prepare(&self, coded: CodedTerms) -> Result<Box<dyn Fit>> {
        Ok(Box::new(CoxFit {
            coded,
            baseline: self.clone(),
        }))
    }
}
