//! Each node's gradient and Hessian against finite differences.

use crate::commands::Exit;
use crate::display::{self, figure};
use crate::local::Local;
use dnewton_coordinator::scenario::Scenario;
use dnewton_proto::{Cause, Failure};
use dnewton_solver::{Discrepancy, check_derivatives};
use dnewton_table::names::{list, quote};

pub fn run(scenario: Scenario, command: &[String]) -> Exit {
    let local = Local::load(scenario, command)?;
    let surveyed = local.survey()?;

    let mut wrong = 0;
    for (index, node) in local.plan.names.iter().enumerate() {
        let mut built = surveyed.own_task(index)?;
        if built.start.is_empty() {
            continue;
        }
        // A start of zeros hides many mistakes, so a point beside it is tried too, if it is in the domain.
        let nudge = |(k, &x): (usize, &f64)| {
            x + 0.01 * (1.0 + 0.3 * (k % 5) as f64) * if x == 0.0 { 1.0 } else { x }
        };
        let beside: Vec<f64> = built.start.iter().enumerate().map(nudge).collect();
        let at_start =
            check_derivatives(built.objective.as_mut(), &built.start).map_err(|error| {
                Failure::of_node(
                    Cause::Input,
                    node,
                    format!("cannot be checked at its start: {error}"),
                )
            })?;
        let checks = [
            ("at the start", Some(at_start)),
            (
                "beside the start",
                check_derivatives(built.objective.as_mut(), &beside).ok(),
            ),
        ];
        let Some((place, check)) = checks
            .into_iter()
            .find_map(|(place, check)| Some((place, check.filter(|check| !check.passed())?)))
        else {
            continue;
        };
        wrong += 1;
        // The Hessian is checked against the gradient, so a wrong gradient spoils both.
        let (
            what,
            Discrepancy {
                entry,
                given,
                estimated,
                ..
            },
        ) = if check.gradient.is_too_large() {
            ("gradient", check.gradient)
        } else {
            ("Hessian", check.hessian)
        };
        display::say(format_args!(
            "node {}, {place}: the {what} in {} is {}, and finite differences give {}",
            quote(node),
            list(entry.iter().map(|&k| &built.shape.names[k])),
            figure(given, 7),
            figure(estimated, 7)
        ));
    }
    if wrong == 0 {
        display::say(format_args!(
            "At all {} nodes, gradient and Hessian agree with finite differences to 1e-5.",
            surveyed.sites.len()
        ));
    }
    Ok(u8::from(wrong > 0))
}
