//! From one scenario to two models: that of the treatment, and that of the outcome with its weights.

use super::model::WeightedModel;
use super::rows::{JointRows, WEIGHTS};
use super::weights::Estimand;
use crate::design::{Response, Role, Specification, notation};
use crate::keys::{BASELINE, ERRORS, ESTIMAND, MODEL, PROPENSITY};
use dnewton_interface::Result;
use dnewton_interface::document::{Document, cell};
use dnewton_interface::kind::{Kind, Model};
use dnewton_interface::settings::Common;
use dnewton_table::Level;
use dnewton_table::names::fold;
use toml::Value;

const KEY: &str = PROPENSITY.path;

/// The scenario with other keys under `[problem]`.
fn changed(document: &Document, change: impl FnOnce(&mut toml::Table)) -> Document {
    let mut changed = document.clone();
    if let Some(Value::Table(keys)) = changed.table.get_mut("problem") {
        change(keys);
    }
    changed
}

/// `categorical` and `baseline` serve both models, and each model refuses a name that it does not use.
fn keep_declared(keys: &mut toml::Table, is_kept: impl Fn(&str) -> bool) {
    if let Some(Value::Array(names)) = keys.get_mut("categorical") {
        names.retain(|name| name.as_str().is_none_or(&is_kept));
    }
    if let Some(Value::Table(baselines)) = keys.get_mut("baseline") {
        baselines.retain(|name, _| is_kept(name));
    }
}

fn check_keys(document: &Document) -> Result<()> {
    document.forbid(
        "problem",
        &["weight", "start", "l1", "l2"],
        "with `propensity`",
    )?;
    if document
        .read::<String>(&ERRORS)?
        .is_some_and(|errors| errors != "robust")
    {
        document.forbid(
            "problem",
            &["errors"],
            "with `propensity`, whose errors are always robust",
        )?;
    }
    let outcome = document
        .read::<String>(&MODEL)?
        .and_then(|text| notation::parse(&text, &[]).ok());
    if outcome.is_some_and(|terms| terms.form == Response::Counts || terms.random.is_some()) {
        return Err(document.error(KEY, "weights single rows, so `model` can have neither `cbind` nor a random effect. Use `cluster` for the errors"));
    }
    Ok(())
}

/// The model of `kind`, with weights if the scenario asks for them.
pub fn read(kind: Kind, document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let Some(text) = document.read::<String>(&PROPENSITY)? else {
        document.forbid("problem", &["estimand"], "without `propensity`")?;
        return (kind.read)(document, common);
    };
    check_keys(document)?;
    let terms = notation::parse(&text, &[])
        .map_err(|error| document.error(KEY, format!("is wrong: {}", error.show(&text))))?;
    let has_only_terms = !terms.takes_the_rest && terms.random.is_none() && terms.strata.is_empty();
    let ([arm], true) = (&terms.response[..], has_only_terms) else {
        return Err(document.error(
            KEY,
            "must name the arm and list its predictors, as in \"arm ~ age + sex\"",
        ));
    };
    let is_arm = |name: &str| fold(name) == fold(&arm.name);
    let is_predictor = |name: &str| {
        !is_arm(name)
            && terms
                .read()
                .any(|variable| fold(&variable.name) == fold(name))
    };

    let of_treatment = changed(document, |keys| {
        keys.retain(|key, _| ["baseline", "categorical", "levels"].contains(&key));
        keys.insert("model".to_owned(), text.as_str().into());
        keep_declared(keys, is_predictor);
    });
    let mut of_outcome = changed(document, |keys| {
        keys.insert("weight".to_owned(), WEIGHTS.into());
        keys.insert("errors".to_owned(), "robust".into());
    });
    let columns = (kind.read)(&mut of_outcome, common)?.columns();
    let is_read = |name: &str| {
        columns.takes_the_rest
            || columns
                .required
                .iter()
                .any(|column| fold(column) == fold(name))
    };
    let is_only_for_treatment = |name: &str| (is_predictor(name) || is_arm(name)) && !is_read(name);
    of_outcome = changed(&of_outcome, |keys| {
        keep_declared(keys, |name| !is_only_for_treatment(name))
    });

    let baselines = document.named(&BASELINE, cell)?;
    let estimands = [
        ("ate", Estimand::Everyone),
        ("att", Estimand::Treated),
        ("ato", Estimand::Overlap),
    ];
    let mut treatment = Specification::read(&of_treatment, common, Role::Regression)?;
    (
        treatment.key,
        treatment.takes_start,
        treatment.takes_penalty,
    ) = ("`propensity`", false, false);
    Ok(Box::new(WeightedModel {
        rows: JointRows {
            outcome: (kind.read)(&mut of_outcome, common)?.into(),
            treatment,
        },
        control: baselines
            .iter()
            .find(|entry| is_arm(&entry.0))
            .map(|entry| Level::new(&entry.1)),
        estimand: document.choice_or_default(&ESTIMAND, &estimands)?,
    }))
}
