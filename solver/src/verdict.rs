//! What each ending of a minimisation means to the user.

use super::Status;
use crate::method::{Algorithm, Method, Mixing, Step};
use crate::outcome::{Ending, Minimum, Progress, Verdict};
use crate::shape::Shape;

impl Minimum {
    pub fn verdict(&self, method: &Method, shape: &Shape) -> Verdict {
        let Progress {
            round, residual, ..
        } = self.progress;
        let method = &Method {
            mixing: method.mixing_behind(self.has_fallen_back),
            ..*method
        };
        let tolerance = method.tolerance;
        let (status, mut message) = match &self.ending {
            Ending::Converged => {
                let blind = ". With no pooled Hessian, this algorithm cannot rule out a saddle point";
                let is_sure = method.algorithm.tracks_hessian() || shape.is_convex;
                let aside = if is_sure { "" } else { blind };
                let reached = format!("the residual {residual:.1e} is below the tolerance {tolerance:e}");
(Status::Converged, reached + aside)
            }
            Ending::MaxRounds if tolerance == 0.0 => {
                (Status::MaxRounds, format!("ran {round} rounds, as tolerance = 0 asks; the residual is {residual:.1e}"))
            }
            Ending::MaxRounds => {
                let is_hopeless = method.max_rounds.is_none() && residual > 0.01;
                let more = if is_hopeless { "" } else { "raise `max_rounds`, or " };
                let remedy = format!("{more}{}", slow_remedy(method));
(Status::MaxRounds, format!("the residual is still {residual:.1e} after {round} rounds: {remedy}"))
            }
            Ending::Stuck { reached } => (Status::Stalled, stuck(*reached, method)),
            Ending::Flat(parameters) if residual <= tolerance.max(1e-6) && !shape.is_convex => (Status::Stalled, not_unique(parameters, shape)),
            Ending::Level(parameters) => (Status::Stalled, not_unique(parameters, shape)),
            Ending::Flat(parameters) => (Status::Stalled, flat(parameters, shape)),
            Ending::Plateau => (
                Status::Stalled,
                "x has run onto a plateau, where a node's function has lost all curvature: \
                 use algorithm = \"newton\" for a diagnosis".to_owned(),
            ),
            Ending::Saddle => (
                Status::Stalled,
                "x is at a saddle point or a maximum, not a minimum: the gradient vanishes, but the function \
                 curves downwards. Choose another `start`, off any line of symmetry"
                    .to_owned(),
            ),
            Ending::Runaway(parameters) => (
                Status::Stalled,
                format!("the function has lost its curvature in {}: {}", list_parameters(parameters, &shape.names), unstable_remedy(method)),
            ),
            Ending::IllConditioned => (Status::Stalled, flat(&[], shape)),
            Ending::Unbounded => (
                Status::Diverged,
                "the function has no lower bound: it goes on falling, \
                 far beyond where x has got. Check its sign, \
                 or set `lower`, `upper` or `l2`".to_owned(),
            ),
            Ending::OutsideDomain => (Status::Stalled, "the start is outside the function's domain: choose another `start`".to_owned()),
            Ending::Overflow { round } => (
                Status::Diverged,
                format!("x or its derivatives left the finite numbers in round {round}: {}", unstable_remedy(method)),
            ),
            Ending::Unstable => (
                Status::Diverged,
                format!("the residual is {residual:.1e} in round {round} and is not falling: {}", unstable_remedy(method)),
            ),
        };
        if self.has_fallen_back {
            message += ". The recursion made no headway, so the nodes went on with `exact` mixing";
        }
        Verdict {
            status,
            message,
            progress: self.progress,
            has_fallen_back: self.has_fallen_back,
        }
    }
}

fn stuck(reached: f64, method: &Method) -> String {
    let tolerance = method.tolerance;
    let remedy = if let Some(remedy) = method.algorithm.if_stuck {
        remedy
    } else if reached < 1e-7 {
        "rounding or noise in the function allows no more, so raise `tolerance` or rescale the problem"
    } else {
        slow_remedy(method)
    };
    let aside = if (1e-7..1e-4).contains(&reached) {
        ". If the function is noisy, raise `tolerance`"
    } else {
        ""
    };
    format!(
        "the residual reached {reached:.1e} and stopped falling, short of \
         the tolerance {tolerance:e}: {remedy}{aside}"
    )
}

fn slow_remedy(method: &Method) -> &'static str {
    match method.mixing {
        Mixing::Exact => {
            "choose a `start` nearer the solution, and check that the function has a minimum"
        }
        _ if method.algorithm != Algorithm::NEWTON => {
            "try another `step`, or algorithm = \"newton\""
        }
        _ if matches!(method.step, Step::Guaranteed(_)) => "use step = \"adaptive\"",
        _ if !method.is_guarded() => {
            "leave `beta` out, since its floor can make the steps too short"
        }
        _ => "try mixing = \"exact\", or a `start` nearer the solution",
    }
}

fn unstable_remedy(method: &Method) -> String {
    if let Some(remedy) = method.algorithm.if_unstable {
        return remedy.to_owned();
    }
    match method.step {
        Step::Fixed(step) => {
            format!("the step {step} is too large. Use a smaller `step`, or step = \"adaptive\"")
        }
        _ if method.algorithm != Algorithm::NEWTON => slow_remedy(method).to_owned(),
        _ if !method.is_guarded() => {
            "leave `beta` out to turn the guards on, or use a smaller `step`".to_owned()
        }
        _ => "check that the function has a minimum, and try mixing = \"exact\" or another `start`"
            .to_owned(),
    }
}

fn not_unique(parameters: &[usize], shape: &Shape) -> String {
    let what = if shape.has_guide {
        "a minimum that"
    } else {
        "a level point. If that is a minimum, it"
    };
    format!(
        "x has reached {what} is not unique, or is degenerate, and {}",
        flat(parameters, shape)
    )
}

fn flat(parameters: &[usize], shape: &Shape) -> String {
    format!(
        "the data do not determine {}: the Hessian is singular, or so nearly that the problem is too \
         ill-conditioned for double precision. Remove a parameter, add data, or choose another `start`",
        list_parameters(parameters, &shape.names)
    )
}

/// `first` are the first of the `count` parameters that move along so many flat `directions`.
pub(crate) fn undetermined(
    first: &[String],
    count: usize,
    directions: usize,
    shape: &Shape,
) -> String {
    let listed = list_parameters(&Vec::from_iter(0..count), first);
    let cause = match (count, directions) {
        (1, _) => "nothing measures it, or its slope vanishes at this start. Hold it".to_owned(),
        _ if count == directions => {
            "nothing measures them, or their slopes vanish at this start. Hold them".to_owned()
        }
        (_, 1) => {
            "they can move together and fit as well, as an island with no reference does. Hold one"
                .to_owned()
        }
        _ => format!(
            "they can move in {directions} ways and fit as well, as islands with no reference do. Hold {directions} of them"
        ),
    };
    let doubt = if shape.has_guide {
        ""
    } else {
        ", and check that the function has a minimum"
    };
    format!(
        "the data do not determine {listed}: {cause} under `fixed`, add rows, or choose other starts{doubt}"
    )
}

/// The parameters that a message names.
pub(crate) const SHOWN: usize = 12;

pub fn list_parameters(parameters: &[usize], names: &[String]) -> String {
    let mut names: Vec<String> = parameters
        .iter()
        .take(SHOWN)
        .filter_map(|&k| Some(format!("`{}`", names.get(k)?)))
        .collect();
    if parameters.len() > SHOWN {
        names.push(format!("{} more", parameters.len() - SHOWN));
    }
    match names.split_last() {
        None => "the parameters".to_owned(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
    }
}
