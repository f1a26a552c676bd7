//! The digests by which a checkpoint knows its scenario.

use crate::plan::Plan;
use crate::scenario::Scenario;
use dnewton_proto::{codec, digest};
use dnewton_solver::method::{Method, Mixing, Step};

impl Plan {
    /// A digest of everything that affects x, the data aside. Checkpoints store it, so the text that
    /// goes into it must stay as it is for every scenario that runs today.
    pub fn fingerprint(&self) -> u64 {
        let Scenario {
            seed,
            problem,
            method,
            ..
        } = &self.scenario;
        let optional = |value: Option<String>| value.unwrap_or_default();
        let step = match method.step {
            Step::Adaptive => "adaptive".to_owned(),
            Step::Offline => "offline".to_owned(),
            Step::Fixed(step) => step.to_string(),
            Step::Guaranteed(bounds) => {
                format!(
                    "guaranteed {} {} {}",
                    bounds.gamma, bounds.delta, bounds.start
                )
            }
        };
        let mut lines = vec![
            format!("seed {seed}"),
            format!("problem {}", problem.canonical()),
            format!("algorithm {}", method.algorithm.name),
            format!("mixing {}", mixing_in_digests(method)),
            format!("step {step}"),
            format!(
                "beta {}",
                optional(method.beta.map(|beta| beta.to_string()))
            ),
            format!("tolerance {}", method.tolerance),
            format!(
                "max_rounds {}",
                optional(method.max_rounds.map(|limit| limit.to_string()))
            ),
            format!("discover {}", method.discover),
            format!("falls back {}", method.may_fall_back),
        ];
        if !self.scenario.packet_loss.is_none() {
            lines.push(format!("packet_loss {}", self.scenario.packet_loss.0));
        }
        lines.extend(self.names.iter().map(|name| format!("node {name}")));
        lines.extend(
            self.network
                .weights
                .entries()
                .map(|(row, column, weight)| format!("weight {row} {column} {weight}")),
        );
        digest(lines.join("\n").as_bytes())
    }

    /// The digest that checkpoints of format 1 hold for this scenario.
    pub fn fingerprint_in_format_1(&self) -> Option<u64> {
        if !self.scenario.packet_loss.is_none() {
            return None;
        }
        let Method {
            algorithm,
            step,
            beta,
            tolerance,
            max_rounds,
            discover,
            ..
        } = self.scenario.method;
        let algorithm = [
            "newton",
            "a",
            "b",
            "vzcps",
            "gradient-tracking",
            "network-giant",
        ]
        .iter()
        .position(|&name| name == algorithm.name)?;
        let mixing = ["neighbors", "chebyshev", "exact"]
            .iter()
            .position(|&name| name == mixing_in_digests(&self.scenario.method))?;
        let (rule, numbers) = match step {
            Step::Adaptive => (0_u32, Vec::new()),
            Step::Offline => (1, Vec::new()),
            Step::Fixed(step) => (2, vec![step]),
            Step::Guaranteed(bounds) => (
                3,
                vec![bounds.beta, bounds.gamma, bounds.delta, bounds.start],
            ),
        };
        let mut bytes = codec::encode(&(
            self.scenario.seed,
            self.scenario.problem.in_format_1()?,
            algorithm,
            rule,
        ));
        numbers
            .iter()
            .for_each(|number| codec::append(number, &mut bytes));
        let weights: Vec<(usize, usize, f64)> = self.network.weights.entries().collect();
        codec::append(
            &(
                mixing,
                beta,
                tolerance,
                max_rounds,
                discover,
                &self.names,
                weights,
            ),
            &mut bytes,
        );
        Some(digest(&bytes))
    }
}

/// A scenario that chooses no method has always had this digest, whichever mixing was the default.
fn mixing_in_digests(method: &Method) -> &'static str {
    if method.may_fall_back {
        Mixing::Neighbors.name()
    } else {
        method.mixing.name()
    }
}
