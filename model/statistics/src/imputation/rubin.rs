//! Rubin's rules: one answer from the fits to several imputations.

use crate::tables::{EVENTS, IMPUTATION, MissingInformation};
use dnewton_interface::Findings;
use dnewton_interface::findings::{Answer, finite};
use dnewton_interface::inference::{Totals, errors};
use dnewton_interface::recipe::Run;
use dnewton_solver::algebra::{Symmetric, add_scaled, difference};

/// With more degrees of freedom than this, t is normal to all the digits that are shown.
const MOST_FREEDOM: f64 = 1e6;

/// The degrees of freedom of Barnard and Rubin (1999), and the fraction of missing information. `share` of
/// the variance is due to the missing values, and a fit without any would have `complete` degrees of freedom.
fn missing_information(share: f64, imputations: f64, complete: Option<usize>) -> (f64, f64) {
    let between = share * share / (imputations - 1.0);
    let within = complete.map_or(0.0, |complete| {
        let complete = complete as f64;
        (complete + 3.0) / ((complete + 1.0) * complete * (1.0 - share))
    });
    let freedom = (1.0 / (between + within)).clamp(1.0, MOST_FREEDOM);
    (freedom, share + (1.0 - share) * 2.0 / (freedom + 3.0))
}

/// The mean covariance of the fits, and their degrees of freedom if they have t tests.
fn within(run: &Run<'_>, answers: &[Answer]) -> Option<(Symmetric, Option<usize>)> {
    let (mut mean, mut freedom) = (Symmetric::zeros(answers[0].x.len()), None);
    for Answer { findings, .. } in answers {
        let errors = errors(&run.site.settings, findings, Totals::default()).ok()?;
        let share = errors.dispersion / answers.len() as f64;
        add_scaled(
            mean.packed_mut(),
            share,
            findings.covariance.as_ref()?.packed(),
        );
        freedom = errors.freedom;
    }
    Some((mean, freedom))
}

/// There are at least two `answers`, and all have converged.
pub(super) fn pool(run: &Run<'_>, answers: &[Answer]) -> Answer {
    let (first, count) = (&answers[0], answers.len() as f64);
    // From the first fit, so that a parameter which is the same in all stays so to the bit.
    let mut x = first.x.clone();
    for answer in answers {
        add_scaled(&mut x, 1.0 / count, &difference(&answer.x, &first.x));
    }
    let in_all =
        |is_in: &dyn Fn(&Findings) -> bool| answers.iter().all(|answer| is_in(&answer.findings));
    let (mut held, mut notices) = (first.findings.held.clone(), first.findings.notices.clone());
    held.retain(|k| in_all(&|findings| findings.held.contains(k)));
    notices.retain(|notice| in_all(&|findings| findings.notices.contains(notice)));
    let mut findings = Findings {
        rows: first.findings.rows,
        accuracy: first.findings.accuracy,
        is_sandwich: first.findings.is_sandwich,
        untested: first.findings.untested.clone(),
        held,
        notices,
        ..Findings::default()
    };
    if let Ok(Some(events)) = first.findings.tables.get(EVENTS) {
        findings.tables.put(EVENTS, events);
    }
    if let Some((within, complete)) = within(run, answers) {
        let mut total = within.clone();
        for answer in answers {
            total.add_outer(
                (1.0 + 1.0 / count) / (count - 1.0),
                &difference(&answer.x, &x),
            );
        }
        let of_parameter = |(k, name): (usize, &String)| {
            let share = finite(1.0 - within[(k, k)] / total[(k, k)]);
            let (freedom, fmi) = missing_information(share.unwrap_or(0.0), count, complete);
            MissingInformation {
                term: name.clone(),
                fmi: share.map(|_| fmi),
                degrees_of_freedom: freedom.round() as usize,
            }
        };
        let table = Vec::from_iter(run.agreed.names.iter().enumerate().map(of_parameter));
        findings.freedoms = table.iter().map(|row| row.degrees_of_freedom).collect();
        findings.covariance = Some(total);
        findings.tables.put(IMPUTATION, table);
    }
    Answer {
        verdict: first.verdict.clone(),
        x,
        findings,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The figures are those of `pool.scalar(1:5, rep(7, 5), n = 102, k = 2)` in R's mice.
    #[test]
    fn the_degrees_of_freedom_are_barnard_and_rubins() {
        let (freedom, fmi) = missing_information(0.3, 5.0, Some(100));
        assert!((freedom - 26.97701).abs() < 1e-4 && (fmi - 0.3467025).abs() < 1e-6);
    }
}
