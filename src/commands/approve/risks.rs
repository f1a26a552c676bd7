//! What a steward should weigh before approving a study, each as a sentence.

use super::preview::Preview;
use crate::display::counted;
use dnewton_agent::cohort::Cohort;
use dnewton_agent::studies::{Request, SHORTEST_ID, Studies};
use dnewton_table::names::{list, quote};

/// From this power on, a sum is mostly that of the few greatest values.
const HIGH_POWER: f64 = 3.0;

/// Another study that waits, and what the listing calls it.
pub(super) type Other<'a> = (String, &'a Preview);

pub(super) fn of(
    request: &Request,
    preview: &Preview,
    others: &[Other],
    studies: &Studies,
    earlier: &[Cohort],
) -> Vec<String> {
    let mut risks = Vec::new();
    if !preview.problem.is_masked() {
        risks
            .push("It is not masked, so the other sites can read this site's own sums.".to_owned());
    }
    if let Some(what) = preview.problem.unplain() {
        risks.push(format!(
            "It is not plain, because of {what}. Check that this cannot pick out a few patients."
        ));
    }
    if !request.has_usual_method() {
        risks.push(format!("It sets its own method: {}.", request.method));
    }
    if !request.left_out.is_empty() {
        risks.push(format!(
            "It leaves out {}. Beside the same study on all sites, it gives the sums of those alone, \
             and their stewards are not asked.",
            list(&request.left_out)
        ));
    }
    if let Some(column) = preview
        .policy
        .node_column()
        .filter(|name| preview.problem.shows(name))
    {
        risks.push(format!(
            "It tells the sites apart by {}, so its result may show this site's own figures, masked or not.",
            quote(column)
        ));
    }
    if preview.problem.settings_to_json()["validate"] == true {
        risks.push(
            "It leaves out each site in turn, so its result shows this site's own figures, masked or not."
                .to_owned(),
        );
    }
    if let Some(time) = preview.problem.computed_time() {
        risks.push(format!(
            "Its `time_step` is in the units of {}, and not the table's.",
            quote(&time)
        ));
    }
    risks.extend(high_powers(preview));
    risks.extend(near_studies(preview, others, studies));
    risks.extend(complements(preview, others, earlier));
    risks
}

fn high_powers(preview: &Preview) -> Option<String> {
    let powers = preview.problem.powers();
    let (column, power) = powers.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
    (*power >= HIGH_POWER).then(|| {
        format!(
            "It sums {} to the power {power}. The sums of several high powers give the greatest values.",
            quote(column)
        )
    })
}

fn near_studies(preview: &Preview, others: &[Other], studies: &Studies) -> Option<String> {
    let cohort = preview.cohort.as_ref()?;
    let earlier = studies.compare(cohort).unwrap_or_default();
    let earlier = earlier.into_iter().map(|run| {
        let name = run.study.map_or("an earlier study".to_owned(), |id| {
            format!("the earlier study {id:.SHORTEST_ID$}")
        });
        (run.difference, name)
    });
    let waiting = others.iter().filter_map(|(name, other)| {
        Some((cohort.difference(other.cohort.as_ref()?), name.clone()))
    });
    let is_near = |(patients, _): &(usize, String)| {
        (1..preview.policy.thresholds.min_cell).contains(patients)
    };
    let (patients, name) = earlier.chain(waiting).filter(is_near).min()?;
    Some(format!(
        "At this site it differs from {name} by {}. If the other sites add none, the difference of \
         the two results shows their values.",
        count_of_patients(patients)
    ))
}

fn complements(preview: &Preview, others: &[Other], earlier: &[Cohort]) -> Option<String> {
    let cohort = preview.cohort.as_ref()?;
    let waiting = others.iter().filter_map(|(_, other)| other.cohort.as_ref());
    let known: Vec<_> = earlier.iter().chain(waiting).collect();
    let patients = cohort.fewest_left_by_three(&known, preview.policy.thresholds.min_cell)?;
    Some(format!(
        "At this site it is one of three studies, of which two together hold all but {} of the third. \
         Their difference shows the values of the rest.",
        count_of_patients(patients)
    ))
}

pub(super) fn count_of_patients(count: usize) -> String {
    counted(count, ["patient", "patients"])
}
