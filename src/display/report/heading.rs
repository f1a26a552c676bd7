//! What a run has estimated, in one line.

use super::buses;
use super::history::History;
use crate::display::chart::drawing::shortened;
use crate::display::counted;
use dnewton_model::parameters::family_of;
use dnewton_table::names::list;

/// In pixels of a figure's text: about two lines of the heading. The settings have the whole model.
const WIDEST_PART: f64 = 700.0;

/// The name of each kind that has a `model`, and the word between the model's two sides.
const ANALYSES: &[(&str, &str, &str)] = &[
    ("linear", "Linear regression", "on"),
    ("logistic", "Logistic regression", "on"),
    ("poisson", "Poisson regression", "on"),
    ("negative-binomial", "Negative binomial regression", "on"),
    ("ordinal", "Ordinal regression", "on"),
    ("cox", "Cox regression", "on"),
    ("kaplan-meier", "Kaplan–Meier curves", "by"),
    ("cumulative-incidence", "Cumulative incidence", "by"),
];

pub(super) fn of(history: &History) -> String {
    let about = &history.description;
    let subject = match about.kind.as_str() {
        "grid" => return grid(history),
        "range" | "squared-range" => return position(history, "ranges"),
        "arrival" => return position(history, "arrival times"),
        _ => analysis(history).unwrap_or_else(|| function(history)),
    };
    let weighted = history
        .setting("propensity")
        .map_or("", |_| ", weighted by the propensity score");
    match &history.by()[..] {
        [] => format!("{subject}{weighted}"),
        by => format!("{subject}{weighted}, for each {}", by.join(" and ")),
    }
}

/// The response and the terms. Each may be empty.
fn sides(history: &History) -> [String; 2] {
    let sides = match history.setting("model") {
        Some(model) => <[&str; 2]>::from(model.split_once('~').unwrap_or(("", model))),
        None => [history.setting("response").unwrap_or_default(), ""],
    };
    sides.map(|side| {
        let words = Vec::from_iter(side.split_whitespace().filter(|_| side.trim() != "1"));
        shortened(&words.join(" ").replace('`', ""), WIDEST_PART)
    })
}

fn analysis(history: &History) -> Option<String> {
    let ([left, right], kind) = (sides(history), history.description.kind.as_str());
    let phrase = |word: &str, side: &str| match side {
        "" => String::new(),
        "." => format!(" {word} all other columns"),
        _ => format!(" {word} {side}"),
    };
    if kind == "describe" {
        let (described, groups) = (
            phrase("of", &right.replace(" + ", ", ")),
            phrase("by", &left),
        );
        return Some(format!("Description{described}{groups}"));
    }
    let (_, name, link) = ANALYSES.iter().find(|analysis| analysis.0 == kind)?;
    Some(format!(
        "{name}{}{}",
        phrase("of", &left),
        phrase(link, &right)
    ))
}

/// A formula, or a function of the user's own.
fn function(history: &History) -> String {
    let Some(result) = history.result.as_ref().filter(|run| !run.names.is_empty()) else {
        return "Minimum of the sum of the nodes' functions".to_owned();
    };
    let mut families = Vec::from_iter(result.names.iter().map(|name| family_of(name)));
    families.dedup();
    let method = match history.setting("residual") {
        Some(_) => "Least-squares estimate",
        None => "Estimate",
    };
    let index = result.summary.index.as_ref();
    format!(
        "{method} of {}{}",
        shortened(&list(families).replace('`', ""), WIDEST_PART),
        index.map_or(String::new(), |index| format!(" for each {index}"))
    )
}

fn grid(history: &History) -> String {
    let size = match buses::count(history) {
        0 => String::new(),
        count => format!(" of {}", counted(count, ["bus", "buses"])),
    };
    let when = if history.is_series() {
        " over time"
    } else {
        ""
    };
    format!("State of a grid{size}{when}")
}

fn position(history: &History, readings: &str) -> String {
    let subject = match (history.is_series(), history.by().is_empty()) {
        (true, true) => "Track",
        (true, false) => "Tracks",
        (false, true) => "Position",
        (false, false) => "Positions",
    };
    let nodes = counted(history.description.nodes.len(), ["node", "nodes"]);
    let subject = format!("{subject} from the {readings} of {nodes}");
    match history.is_case_study() {
        true => format!("{subject}: the paper's case study"),
        false => subject,
    }
}
