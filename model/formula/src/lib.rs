//! `kind = "formula"`: a residual or a loss that the user writes out.

mod diagnosis;
mod fit;
mod indexed;
mod model;
mod noise;
mod whitened;

pub use fit::{FormulaFit, Summed};

use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::indexed::Starts;
use dnewton_interface::key::{Key, Type};
use dnewton_interface::keys::{FITTING, STARTS, SUBSET, WEIGHT};
use dnewton_interface::kind::{Kind, Model};
use dnewton_interface::robust::{self, Robust};
use dnewton_interface::settings::Common;

use dnewton_interface::expression::Formula;
use indexed::IndexedModel;
use model::FormulaModel;
use noise::{NOISE, Noise};
use std::sync::Arc;

const RESIDUAL: Key = Key::new(
    "problem.residual",
    Type::TEXT,
    "A [formula](#formulas) whose square each row adds.",
);
const LOSS: Key = Key::new(
    "problem.loss",
    Type::TEXT,
    "Instead of `residual`: a formula that each row adds as it is.",
);

pub const FORMULA: Kind = Kind {
    name: "formula",
    keys: &[
        FITTING,
        &[RESIDUAL, LOSS, WEIGHT, SUBSET, STARTS],
        &[robust::ROBUST, robust::ROBUST_SCALE, NOISE],
    ],
    read,
};

/// The formula's key, its text, and what each row adds.
fn read_text(document: &Document, noise: Option<&Noise>) -> Result<(&'static str, String, Summed)> {
    match (document.read(&RESIDUAL)?, document.read(&LOSS)?) {
        (Some(text), None) => {
            let robust =
                Robust::read(document)?.with_scale(document, noise.map(Noise::deviation))?;
            let summed = robust.map_or(Summed::SQUARE, |(loss, scale)| {
                Summed::Residual(loss, scale)
            });
            Ok(("problem.residual", text, summed))
        }
        (None, Some(text)) => {
            document.forbid(
                "problem",
                &robust::KEYS.map(|key| key.name()),
                "with `loss`",
            )?;
            Ok(("problem.loss", text, Summed::Loss))
        }
        _ => Err(document.error(
            "problem.kind",
            "= \"formula\" needs either `residual` or `loss`: give one",
        )),
    }
}

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let noise = Noise::read(document)?;
    let (key, text, summed) = read_text(document, noise.as_ref())?;
    let starts = Starts::read(document, common, &text)?;
    if starts.families.is_empty() {
        return Err(document.error(
            "problem.start",
            "must name the formula's parameters, as in { a = 1, b = 0.5 }",
        ));
    }
    let parameters = common.parameters.clone().unwrap_or_default();
    let compile = |text: &str| {
        Formula::with_indices(text, &parameters, &starts.families)
            .map_err(|error| document.error(key, format!("is wrong: {}", error.show(text))))
    };
    // A mistake is shown in the text as the user wrote it.
    compile(&text)?;
    let text = match &noise {
        Some(noise) => noise.applied_to(text),
        None => text,
    };
    let formula = compile(&text)?;
    let written = FormulaModel {
        text,
        formula: Arc::new(formula),
        parameters,
        summed,
        noise,
        weight: document.read(&WEIGHT)?,
    };
    if !written.formula.indexed.is_empty() {
        return Ok(Box::new(IndexedModel::new(
            written, starts, document, common,
        )?));
    }
    document.forbid(
        "problem",
        &["starts"],
        "unless a parameter has an index, as in `a[bus]`",
    )?;
    if let Some(idle) = written.formula.idle_parameter() {
        return Err(model::idle_parameter(document, &written.parameters[idle]));
    }
    Ok(Box::new(written))
}
