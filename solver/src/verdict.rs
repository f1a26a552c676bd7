//! What each ending of a minimisation means to the user.

use super::Status;
use crate::method::{Algorithm, Method, Mixing, Step};
use crate::outcome::{Ending, Minimum, Progress, Verdict};
use crate::shape::Shape;

/// Below this residual, x counts as having reached a level point.
const LEVEL: f64 = 1e-6;
/// A residual that stops falling below the first is held up by rounding, and below the second perhaps by noise.
pub(crate) const ROUNDING: f64 = 1e-7;
pub(crate) const NOISE: f64 = 1e-4;
/// Above this residual, more rounds than the ample default are unlikely to help.
const HOPELESS: f64 = 0.01;

/// The parameters that move along so many flat `directions`, where no node knows them all.
pub(crate) struct FlatParameters {
    /// The names of the first few.
    pub first: Vec<String>,
    pub count: usize,
    pub directions: usize,
}

impl Minimum {
    pub fn verdict(&self, method: &Method, shape: &Shape) -> Verdict {
        let method = &Method {
            mixing: method.mixing_behind(self.has_fallen_back),
            ..*method
        };
        let mut verdict = of(&self.ending, self.progress, method, shape, None);
        if self.has_fallen_back {
            verdict.has_fallen_back = true;
            verdict.message +=
                ". The recursion stopped making progress, so the nodes switched to `exact` mixing";
        }
        verdict
    }
}

pub(crate) fn of(
    ending: &Ending,
    progress: Progress,
    method: &Method,
    shape: &Shape,
    spread: Option<FlatParameters>,
) -> Verdict {
    let status = match ending {
        Ending::Converged => Status::Converged,
        Ending::MaxRounds => Status::MaxRounds,
        Ending::Unbounded | Ending::Overflow { .. } | Ending::Unstable => Status::Diverged,
        _ => Status::Stalled,
    };
    let (
        Progress {
            round, residual, ..
        },
        tolerance,
    ) = (progress, method.tolerance);
    let flat = |parameters: &[usize]| match &spread {
        Some(spread) => undetermined(spread, shape),
        None => singular(parameters, shape),
    };
    let mut message = match ending {
        Ending::Converged => converged(residual, method, shape),
        Ending::MaxRounds => out_of_rounds(progress, method),
        Ending::Stuck { reached } => stuck(*reached, method),
        // An island needs no such preface.
        Ending::Flat(parameters) | Ending::Level(parameters)
            if spread.is_some() && shape.has_gauss_newton =>
        {
            flat(parameters)
        }
        Ending::Flat(parameters) if residual > tolerance.max(LEVEL) || shape.is_convex => {
            flat(parameters)
        }
        Ending::Flat(parameters) | Ending::Level(parameters) => {
            not_unique(&flat(parameters), shape)
        }
        Ending::NotUnique(parameters) => {
            let listed = spread.as_ref().map_or_else(
                || list_parameters(parameters, &shape.names),
                FlatParameters::listed,
            );
            format!(
                "x has reached a minimum that is not unique, or is degenerate: the sum has no curvature in \
                 {listed}. Add rows that measure them, or choose another `start`"
            )
        }
        Ending::IllConditioned => singular(&[], shape),
        Ending::Plateau => {
            "x has run onto a plateau, where a node's function has lost all curvature: \
             use algorithm = \"newton\" for a diagnosis"
                .to_owned()
        }
        Ending::Saddle => {
            "x is at a saddle point or a maximum, not a minimum: the gradient vanishes, but the \
             function curves downwards. Choose another `start`, off any line of symmetry"
                .to_owned()
        }
        Ending::Runaway(parameters) => format!(
            "the function has lost its curvature in {}: {}",
            list_parameters(parameters, &shape.names),
            unstable_remedy(method)
        ),
        Ending::Unbounded => {
            "the function has no lower bound: it goes on falling, far beyond where x has got. \
             Check its sign, or set `lower`, `upper` or `l2`"
                .to_owned()
        }
        Ending::OutsideDomain => {
            "the start is outside the function's domain: choose another `start`".to_owned()
        }
        Ending::Overflow { round } => format!(
            "x or its derivatives left the finite numbers in round {round}: {}",
            unstable_remedy(method)
        ),
        Ending::Unstable => format!(
            "the residual is {residual:.1e} in round {round} and is not falling: {}",
            unstable_remedy(method)
        ),
        Ending::Unconfirmed => format!(
            "the recursion stops at a point from which the function still falls: {}",
            slow_remedy(method)
        ),
    };
    let is_slow = matches!(
        ending,
        Ending::MaxRounds | Ending::Stuck { .. } | Ending::Unconfirmed
    );
    if method.is_mixing_implied && is_slow && tolerance > 0.0 {
        message = format!("{message}. {IMPLIED_MIXING}");
    }
    Verdict::new(status, message, progress)
}

/// For a method whose [`Method::is_mixing_implied`].
pub const IMPLIED_MIXING: &str = "`max_rounds` by itself selects mixing = \"neighbors\", which needs many more \
     rounds than the default. To keep the default under your limit, also set mixing = \"momentum\"";

fn converged(residual: f64, method: &Method, shape: &Shape) -> String {
    let is_sure = method.algorithm.tracks_hessian() || shape.is_convex;
    let aside = if is_sure {
        ""
    } else {
        ". With no pooled Hessian, this algorithm cannot rule out a saddle point"
    };
    if residual > method.tolerance {
        return format!(
            "the last step, of relative size {residual:.1e}, was negligible beside the standard errors"
        );
    }
    format!(
        "the residual {residual:.1e} is below the tolerance {:e}{aside}",
        method.tolerance
    )
}

fn out_of_rounds(
    Progress {
        round, residual, ..
    }: Progress,
    method: &Method,
) -> String {
    if method.tolerance == 0.0 {
        return format!(
            "ran {round} rounds, as tolerance = 0 asks; the residual is {residual:.1e}"
        );
    }
    let is_hopeless = method.max_rounds.is_none() && residual > HOPELESS;
    let more = if is_hopeless {
        ""
    } else {
        "raise `max_rounds`, or "
    };
    format!(
        "the residual is still {residual:.1e} after {round} rounds: {more}{}",
        slow_remedy(method)
    )
}

fn stuck(reached: f64, method: &Method) -> String {
    let tolerance = method.tolerance;
    let remedy = if let Some(remedy) = method.algorithm.if_stuck {
        remedy
    } else if reached < ROUNDING {
        "rounding or noise in the function allows no more, so raise `tolerance` or rescale the problem"
    } else {
        slow_remedy(method)
    };
    let aside = if (ROUNDING..NOISE).contains(&reached) {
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

fn not_unique(detail: &str, shape: &Shape) -> String {
    let what = if shape.has_gauss_newton {
        "a minimum that"
    } else {
        "a level point. If that is a minimum, it"
    };
    format!("x has reached {what} is not unique, or is degenerate, and {detail}")
}

fn singular(parameters: &[usize], shape: &Shape) -> String {
    format!(
        "the data do not determine {}: the Hessian is singular, or so nearly that the problem is too \
         ill-conditioned for double precision. Remove a parameter, add data, or choose another `start`",
        list_parameters(parameters, &shape.names)
    )
}

impl FlatParameters {
    fn listed(&self) -> String {
        list_parameters(&Vec::from_iter(0..self.count), &self.first)
    }
}

fn undetermined(flat: &FlatParameters, shape: &Shape) -> String {
    let (listed, count, directions) = (flat.listed(), flat.count, flat.directions);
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
    let doubt = if shape.has_gauss_newton {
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
