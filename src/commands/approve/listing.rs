//! The studies of a standing site, written out for its steward.

use super::preview::Preview;
use super::risks::{self, Other, count_of_patients};
use crate::display::counted;
use dnewton_agent::cohort::Cohort;
use dnewton_agent::studies::{Approval, Contents, Plan, Request, SHORTEST_ID, SiteFiles, Studies};
use dnewton_model::Problem;
use dnewton_model::statistics::design::DesignFacts;
use dnewton_table::names::{list, printable, quote};
use dnewton_table::{Level, Result};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::Path;

/// The studies that wait, by their ids.
struct Previews<'a> {
    studies: &'a Studies,
    /// Of the studies that have run.
    earlier: Vec<Cohort>,
    all: BTreeMap<&'a str, Result<Preview>>,
}

pub(super) fn text(
    folder: &Path,
    studies: &Studies,
    site: &SiteFiles,
    contents: &Contents,
) -> String {
    let (approved_plans, plans): (Vec<&Plan>, Vec<&Plan>) =
        (contents.plans.iter()).partition(|plan| studies.is_approved(plan));
    let planned = plans
        .iter()
        .flat_map(|plan| &plan.studies)
        .map(|study| &study.1);
    let planned: Vec<&Request> = planned
        .filter(|one| studies.approval(one).is_none())
        .collect();
    let is_single = |one: &Request| {
        !(planned.iter()).any(|other| other.id == one.id && other.analyst == one.analyst)
    };
    let singles = Vec::from_iter(
        contents
            .waiting
            .iter()
            .filter(|one| is_single(&one.request)),
    );
    let waiting = (planned.iter().copied()).chain(singles.iter().map(|one| &one.request));
    let previews = Previews {
        studies,
        earlier: studies.earlier_cohorts(),
        all: waiting
            .map(|one| (one.id.as_str(), Preview::of(one, site)))
            .collect(),
    };
    let command = |name: &str| format!("To approve: dnewton approve {} {name}", folder.display());

    let mut blocks = Vec::new();
    for plan in plans {
        blocks.push(format!(
            "Plan {} waits. {} submitted it on {}, with {}.",
            quote(&plan.name),
            quote(&plan.analyst),
            plan.submitted,
            count_of_studies(plan.studies.len())
        ));
        blocks.extend(plan.studies.iter().map(|(label, request)| {
            let body = match studies.approval(request) {
                Some(_) => indented(["It is approved already.".to_owned()]),
                None => previews.describe(request),
            };
            format!("  Study {}, {}:{body}", quote(label), request.id)
        }));
        blocks.push(command(&plan.name));
    }
    for study in &singles {
        let request = &study.request;
        blocks.push(format!(
            "{} waits, since {}:{}{}\n{}",
            request.id,
            printable(&study.reason),
            indented(asker(request)),
            previews.describe(request),
            command(&format!("{:.SHORTEST_ID$}", request.id))
        ));
    }
    let lines = approved_plans.iter().map(|plan| {
        let study = |(label, request): &(String, Request)| {
            format!("{:.SHORTEST_ID$} {}", request.id, quote(label))
        };
        format!(
            "Plan {} of {}, with {}, is approved.{}",
            quote(&plan.name),
            quote(&plan.analyst),
            count_of_studies(plan.studies.len()),
            indented(plan.studies.iter().map(study))
        )
    });
    let lines = lines.chain(
        contents
            .approved
            .iter()
            .map(|(id, approval)| approved(id, approval)),
    );
    let lines = lines.chain(contents.damaged.iter().map(|damaged| {
        format!(
            "Damaged: {damaged}. To take it out, revoke {}.",
            damaged.name()
        )
    }));
    blocks.extend(Some(Vec::from_iter(lines).join("\n")).filter(|lines| !lines.is_empty()));
    blocks.push(format!(
        "{} waiting, {} approved.",
        planned.len() + singles.len(),
        contents.approved.len()
    ));
    blocks.join("\n\n")
}

pub(super) fn count_of_studies(count: usize) -> String {
    counted(count, ["study", "studies"])
}

/// Each on one line and indented, so that no text of a study can pass for a line of ours.
fn indented(lines: impl IntoIterator<Item = String>) -> String {
    let indent = |line: String| format!("\n    {}", printable(&line));
    lines.into_iter().map(indent).collect()
}

fn asker(request: &Request) -> Option<String> {
    let (analyst, date) = request.analyst.as_ref().zip(request.asked.as_ref())?;
    Some(format!("Asked by:    {}, on {date}", quote(analyst)))
}

fn approved(id: &str, approval: &Approval) -> String {
    let request = approval.request.as_ref();
    let analyst = request.and_then(|request| request.analyst.as_deref());
    format!(
        "{id} was approved by {} on {}, for {}.{}",
        quote(&approval.by),
        approval.date,
        analyst.map_or("any analyst".to_owned(), quote),
        indented(request.map(|request| {
            let mut parts = settings(request);
            if !request.left_out.is_empty() {
                parts.push(format!("without {}", list(&request.left_out)));
            }
            parts.join(", ")
        }))
    )
}

/// The keys that the study sets, each as `key = value`.
fn settings(request: &Request) -> Vec<String> {
    let Ok(problem) = Problem::parse(&request.problem) else {
        return request.problem.lines().map(str::to_owned).collect();
    };
    let tables = problem.given();
    let keys = tables.values().filter_map(toml::Value::as_table).flatten();
    // A site is told only that there is a table, and reads its own.
    let keys = keys.filter(|(key, _)| *key != "data");
    keys.map(|(key, value)| format!("{key} = {value}"))
        .collect()
}

impl Previews<'_> {
    fn describe(&self, request: &Request) -> String {
        let mut lines = headed("Study:", settings(request));
        match &self.all[request.id.as_str()] {
            Ok(preview) => {
                let here = preview.cohort.as_ref();
                let here = here.map(|cohort| count_of_patients(cohort.size()));
                lines.extend(headed("Uses here:", here));
                lines.extend(headed("Would leave:", what_leaves(request, preview)));
                let risks = risks::of(
                    request,
                    preview,
                    &self.others(request),
                    self.studies,
                    &self.earlier,
                );
                let none = risks.is_empty().then(|| "None was found.".to_owned());
                lines.extend(headed("Risks:", risks.into_iter().chain(none)));
            }
            Err(error) => lines.push(format!("Even if approved, this site would refuse: {error}")),
        }
        indented(lines)
    }

    fn others(&self, request: &Request) -> Vec<Other<'_>> {
        let others = self.all.iter().filter(|(id, _)| **id != request.id);
        let others = others.filter_map(|(id, preview)| Some((id, preview.as_ref().ok()?)));
        others
            .map(|(id, preview)| (format!("the waiting study {id:.SHORTEST_ID$}"), preview))
            .collect()
    }
}

/// With the heading before the first line.
fn headed(heading: &str, lines: impl IntoIterator<Item = String>) -> Vec<String> {
    let headings = std::iter::once(heading).chain(std::iter::repeat(""));
    let join = |(heading, line): (&str, String)| format!("{heading:<13}{line}");
    headings.zip(lines).map(join).collect()
}

fn what_leaves(request: &Request, preview: &Preview) -> Vec<String> {
    let sums = match preview.problem.is_masked() {
        true => format!(
            "Sums over those rows, masked, so that only the totals of {} sites can be read.",
            request.nodes
        ),
        false => "Sums over those rows, and their count.".to_owned(),
    };
    let facts = DesignFacts::deserialize(&preview.survey.facts).ok();
    let named = facts.iter().flat_map(DesignFacts::named_values);
    let mut levels = Vec::from_iter(named.map(|(variable, values)| {
        let values = list(values.iter().map(Level::as_str));
        format!("These values of {}: {values}.", quote(variable))
    }));
    if !preview.survey.groups.is_empty() {
        levels.push(format!(
            "These groups of `by`: {}.",
            preview.survey.groups.text()
        ));
    }
    if !preview.problem.settings.traits.has_cells {
        levels.push(format!("These facts: {}.", preview.survey.facts));
    }
    std::iter::once(sums).chain(levels).collect()
}
