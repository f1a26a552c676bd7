//! A study as a standing site stores it, and the id that approvals hang on.

use dnewton_model::Problem;
use dnewton_proto::control::Admission;
use dnewton_proto::{clock, hex, sha256};
use dnewton_solver::method::{Method, Mixing};
use dnewton_table::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// `approve` takes this many digits of an id.
pub const SHORTEST_ID: usize = 8;
const MAX_STUDY_BYTES: usize = 1 << 16;

/// A study, and who has asked for it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Request {
    pub id: String,
    /// `None` stands for any analyst.
    #[serde(default)]
    pub analyst: Option<String>,
    #[serde(default)]
    pub asked: Option<String>,
    /// As TOML.
    pub problem: String,
    /// For people to read. The id covers it.
    pub method: Value,
    pub nodes: usize,
    /// The sites of the network that have no part in it.
    #[serde(default)]
    pub left_out: Vec<String>,
}

/// A method as studies and audits store it. Approvals hang on this text, so it must not change.
pub(crate) fn stored(method: &Method) -> Value {
    json!({
        "algorithm": method.algorithm,
        "step": method.step,
        "mixing": method.mixing,
        "beta": method.beta,
        "tolerance": method.tolerance,
        "max_rounds": method.max_rounds,
        "discover": method.discover,
        "may_fall_back": method.may_fall_back,
    })
}

/// The default method, with the mixing of a stored one. A study may choose that freely.
fn usual_beside(stored: &Value) -> Option<Method> {
    Some(Method {
        mixing: Mixing::deserialize(&stored["mixing"]).ok()?,
        may_fall_back: stored["may_fall_back"].as_bool()?,
        discover: stored["discover"].as_bool()?,
        ..Method::default()
    })
}

pub(crate) fn is_usual(method: &Method) -> bool {
    usual_beside(&stored(method)) == Some(*method)
}

/// Equal for two studies that set the same values. Its 128 bits are beyond a search for a collision.
fn study_id(problem: &Problem, method: &Method, continues: bool) -> String {
    short_hash(&json!([problem.canonical(), stored(method), continues]))
}

pub(super) fn short_hash(value: &Value) -> String {
    hex(&sha256(value.to_string().as_bytes())[..16])
}

impl Request {
    /// A study on only some sites of `network` has an id of its own, which names those.
    pub fn new(
        admission: &Admission,
        problem: &Problem,
        analyst: Option<String>,
        network: &[String],
    ) -> Self {
        let is_left_out = |site: &&String| !admission.sites.contains(site);
        let left_out: Vec<String> = match admission.sites.is_empty() {
            true => Vec::new(),
            false => network.iter().filter(is_left_out).cloned().collect(),
        };
        let mut id = study_id(problem, &admission.method, admission.faults.continues);
        if !left_out.is_empty() {
            let mut sites = admission.sites.clone();
            sites.sort();
            id = short_hash(&json!([id, sites]));
        }
        Self {
            id,
            analyst,
            asked: Some(clock::timestamp()),
            problem: admission.problem.clone(),
            method: stored(&admission.method),
            nodes: admission.nodes,
            left_out,
        }
    }

    pub fn has_usual_method(&self) -> bool {
        usual_beside(&self.method).is_some_and(|usual| stored(&usual) == self.method)
    }

    pub(super) fn check_size(&self) -> Result<()> {
        match self.problem.len() <= MAX_STUDY_BYTES {
            true => Ok(()),
            false => {
                Err(Error::new("the study is too long to wait for approval").remedy("shorten it"))
            }
        }
    }

    /// What its files are called. Each analyst's request has its own.
    pub(super) fn file_stem(&self) -> String {
        match &self.analyst {
            Some(analyst) => format!("{}.{}", self.id, short_hash(&json!(analyst))),
            None => self.id.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use dnewton_solver::method::Choices;

    #[test]
    fn a_method_is_usual_whatever_its_mixing() {
        for (_, mixing) in Mixing::NAMED {
            let method = Method::with_mixing(mixing);
            assert!(is_usual(&method));
            assert!(!is_usual(&Method {
                max_rounds: Some(1),
                ..method
            }));
            assert!(!is_usual(&Method {
                may_diagnose: false,
                ..method
            }));
        }
        assert!(is_usual(&Choices::default().resolve(None)));
    }
}
