//! A problem as format 1 of the checkpoint holds it. Its encoding also went into that format's
//! digest of a scenario, so these types must never change.

use crate::Problem;
use crate::document::numbers;
use dnewton_interface::document::Document;
use dnewton_interface::key::FromValue;
use dnewton_interface::yields::Yield;
use serde::{Deserialize, Serialize};
use std::time::Duration;

const KEYS: [&str; 17] = [
    "kind",
    "data",
    "node_column",
    "header",
    "decimal",
    "response",
    "features",
    "categorical",
    "intercept",
    "weight",
    "offset",
    "l2",
    "start",
    "target",
    "residual",
    "loss",
    "reply_timeout",
];

#[derive(Serialize, Deserialize)]
pub struct StoredProblem {
    kind: Kind,
    node_column: Option<String>,
    weight: Option<String>,
    l2: f64,
    start: Option<Vec<f64>>,
    parameters: Option<Vec<String>>,
    header: Option<bool>,
    decimal: Option<u32>,
}

/// A `u32` stands for a variant with no fields, which is encoded alike.
#[derive(Serialize, Deserialize)]
enum Kind {
    Range {
        is_plain: u32,
        target: Option<Vec<f64>>,
    },
    Regression {
        family: u32,
        response: Option<String>,
        features: Option<Vec<String>>,
        categorical: Vec<String>,
        offset: Option<String>,
        intercept: bool,
    },
    Formula {
        text: String,
        is_residual: bool,
    },
    External {
        reply_timeout: Duration,
    },
}

/// A key that the problem's reader has checked. What format 1 made of it must not change with its declaration.
fn given<T: FromValue>(document: &Document, name: &str) -> Option<T> {
    T::from_value(document.get(&format!("problem.{name}"))?)
}

impl Problem {
    /// `None` if it sets anything that format 1 did not know.
    pub fn in_format_1(&self) -> Option<StoredProblem> {
        let document = &self.settings.document;
        let is_known = document
            .get("problem")?
            .as_table()?
            .keys()
            .all(|key| KEYS.contains(&key.as_str()));
        if !is_known || self.settings.yields == Yield::Series || self.is_masked() {
            return None;
        }
        let text = |key: &str| given::<String>(document, key);
        let kind = match self.kind {
            "range" | "squared-range" => Kind::Range {
                is_plain: u32::from(self.kind == "range"),
                target: self.settings.traits.drawn_nodes.map(|_| {
                    document
                        .get("problem.target")
                        .and_then(numbers)
                        .unwrap_or(vec![0.0; 2])
                }),
            },
            "formula" => Kind::Formula {
                text: text("residual").or(text("loss"))?,
                is_residual: document.has("problem.residual"),
            },
            "external" => Kind::External {
                reply_timeout: given(document, "reply_timeout").unwrap_or(Duration::from_secs(300)),
            },
            family => Kind::Regression {
                family: ["linear", "logistic", "poisson"]
                    .iter()
                    .position(|&known| known == family)? as u32,
                response: text("response"),
                features: given(document, "features"),
                categorical: given(document, "categorical").unwrap_or_default(),
                offset: text("offset"),
                intercept: given(document, "intercept").unwrap_or(true),
            },
        };
        Some(StoredProblem {
            kind,
            node_column: text("node_column"),
            weight: text("weight"),
            l2: self.settings.common.penalties.l2,
            start: self.settings.common.start.clone(),
            parameters: self.settings.common.parameters.clone(),
            header: given(document, "header"),
            decimal: text("decimal").map(|mark| u32::from(mark == ",")),
        })
    }
}
