//! The reasons a run can end, and what each means to the user.

use super::{Config, Progress, Status, Verdict};
use crate::method::{Algorithm, Mixing, Model, Step};
use crate::objectives::Family;

/// The lists hold the parameters involved.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Ending {
    Converged {
        variances: Option<Vec<f64>>,
    },
    MaxRounds,
    /// The residual stopped falling, at best at this value.
    Stuck {
        reached: f64,
    },
    Flat(Vec<usize>),
    Plateau,
    Saddle,
    Separation(Vec<usize>),
    Overflow {
        round: u64,
    },
    Unstable,
}

impl Ending {
    pub fn verdict(self, progress: Progress, config: &Config) -> Verdict {
        let Progress { round, residual, .. } = progress;
        let tolerance = config.method.tolerance;
        let (status, message) = match &self {
            Self::Converged { .. } => {
                let blind = ". With no pooled Hessian, this algorithm cannot rule out a saddle point";
                let is_sure = config.method.algorithm.tracks_hessian() || matches!(config.shape.model, Model::Regression { .. });
                let aside = if is_sure { "" } else { blind };
                (Status::Converged, format!("the residual {residual:.1e} is below the tolerance {tolerance:e}{aside}"))
            }
            Self::MaxRounds if tolerance == 0.0 => {
                (Status::MaxRounds, format!("ran {round} rounds, as tolerance = 0 asks; the residual is {residual:.1e}"))
            }
            Self::MaxRounds => {
                let is_hopeless = config.method.max_rounds.is_none() && residual > 0.01;
                let more = if is_hopeless { "" } else { "raise `max_rounds`, or " };
                (Status::MaxRounds, format!("the residual is still {residual:.1e} after {round} rounds: {more}{}", slow_remedy(config)))
            }
            Self::Stuck { reached } => (Status::Stalled, stuck(*reached, config)),
            Self::Flat(parameters) => (Status::Stalled, flat(parameters, config)),
            Self::Plateau => (
                Status::Stalled,
                "x has run onto a plateau, where a node's function has lost all curvature: use algorithm = \"newton\" \
                 for a diagnosis".to_owned(),
            ),
            Self::Saddle => (
                Status::Stalled,
                "x is at a saddle point or a maximum, not a minimum: the gradient vanishes, but the function \
                 curves downwards. Choose another `start`, off any line of symmetry"
                    .to_owned(),
            ),
            Self::Separation(parameters) => (
                Status::Diverged,
                format!(
                    "separation: some rows are predicted perfectly by {}, so the estimates grow without bound \
                     and no finite fit exists. Add a penalty such as `l2 = 1`, or drop those columns",
                    list(parameters, config)
                ),
            ),
            Self::Overflow { round } => (
                Status::Diverged,
                format!("x or its derivatives left the finite numbers in round {round}: {}", unstable_remedy(config)),
            ),
            Self::Unstable => (
                Status::Diverged,
                format!("the residual is {residual:.1e} in round {round} and is not falling: {}", unstable_remedy(config)),
            ),
        };
        let variances = if let Self::Converged { variances } = self { variances } else { None };
        Verdict { status, message, progress, variances }
    }
}

fn stuck(reached: f64, config: &Config) -> String {
    let tolerance = config.method.tolerance;
    let remedy = if config.method.algorithm == Algorithm::A {
        "Algorithm A never brings the nodes' x together, so use algorithm = \"newton\""
    } else if reached < 1e-7 {
        "rounding or noise in the function allows no more, so raise `tolerance` or rescale the problem"
    } else {
        slow_remedy(config)
    };
    let aside =
        if (1e-7..1e-4).contains(&reached) { ". If the function is noisy, raise `tolerance`" } else { "" };
    format!(
        "the residual reached {reached:.1e} and stopped falling, short of the tolerance {tolerance:e}: {remedy}{aside}"
    )
}

fn slow_remedy(config: &Config) -> &'static str {
    let method = &config.method;
    match method.mixing {
        Mixing::Exact => "choose a `start` nearer the solution, and check that the function has a minimum",
        _ if method.algorithm != Algorithm::Newton => "try another `step`, or algorithm = \"newton\"",
        _ if matches!(method.step, Step::Guaranteed(_)) => "use step = \"adaptive\"",
        _ if !method.is_guarded() => "leave `beta` out, since its floor can make the steps too short",
        _ => "try mixing = \"exact\", or a `start` nearer the solution",
    }
}

fn unstable_remedy(config: &Config) -> String {
    let method = &config.method;
    match method.step {
        _ if method.algorithm.tracks_ell() => "use a smaller `step`, or algorithm = \"newton\"".to_owned(),
        Step::Fixed(step) => {
            format!("the step {step} is too large. Use a smaller `step`, or step = \"adaptive\"")
        }
        _ if method.algorithm != Algorithm::Newton => slow_remedy(config).to_owned(),
        _ if !method.is_guarded() => {
            "leave `beta` out to turn the guards on, or use a smaller `step`".to_owned()
        }
        _ => {
            "check that the function has a minimum, and try mixing = \"exact\" or another `start`".to_owned()
        }
    }
}

fn flat(parameters: &[usize], config: &Config) -> String {
    const NEARLY: &str = "or so nearly that the problem is too ill-conditioned for double precision";
    let names = list(parameters, config);
    let Model::Regression { intercept, family, .. } = config.shape.model else {
        return format!(
            "the data do not determine {names}: the Hessian is singular, {NEARLY}. \
             Remove a parameter, add data, or choose another `start`"
        );
    };
    let saturated =
        if family == Family::Linear { "" } else { " (a `start` far from the fit has the same effect)" };
    match parameters {
        [_] => format!(
            "column {names} is constant (always zero): drop it from `features`, or set `l2`{saturated}"
        ),
        [0, column] if intercept => format!(
            "column {} is constant, {NEARLY}. It repeats the intercept: drop it from `features`, or set `l2`",
            list(&[*column], config)
        ),
        _ => format!("columns {names} are collinear, {NEARLY}: drop one from `features`, or set `l2`"),
    }
}

fn list(parameters: &[usize], config: &Config) -> String {
    const SHOWN: usize = 12;
    let mut names: Vec<String> =
        parameters.iter().take(SHOWN).map(|&k| format!("`{}`", config.shape.names[k])).collect();
    if parameters.len() > SHOWN {
        names.push(format!("{} more", parameters.len() - SHOWN));
    }
    match names.split_last() {
        None => "the parameters".to_owned(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
    }
}
