//! The result of a run that estimates one snapshot.

use crate::area::{Area, angle_name, voltage_name, wrapped};
use crate::bad_data::{self, Cleaned, Precedent, Removal};
use crate::check::may_name_meters;
use crate::estimator::Estimator;
use crate::gain::DISPERSION;
use crate::keys::Options;
use crate::meter::Meter;
use crate::state::{MeterFit, State};
use crate::tables::{
    BRANCHES, CRITICAL_METERS, CriticalMeter, INJECTIONS, REMOVED_METERS, RemovedMeter,
};
use dnewton_interface::findings::{Answer, Dispersion, finite};
use dnewton_interface::indexed::{LARGEST_RESIDUALS, Residual};
use dnewton_interface::misfit::{CHI_SQUARE, add_warning};
use dnewton_interface::recipe::Run;
use dnewton_interface::tables::Tables;
use dnewton_interface::{Findings, Result};
use dnewton_solver::Status;

pub(crate) async fn solve(
    run: &Run<'_>,
    area: &Area,
    options: Options,
    meters: Vec<Meter>,
) -> Result<Answer> {
    let mut estimator = Estimator::new(run, area, options)?;
    let cleaned = bad_data::estimate(&mut estimator, meters, Precedent::default()).await;
    let snapshot = &cleaned.snapshot;
    let (ended, check, own) = (
        &snapshot.solution.ended,
        &snapshot.check,
        2 * area.numbers.len(),
    );
    let mut answer = Answer::bare(ended.verdict.clone(), ended.x[..own].to_vec());
    (answer.verdict.status, answer.verdict.message) = snapshot.verdict(run, area);
    answer
        .x
        .iter_mut()
        .skip(1)
        .step_by(2)
        .for_each(|angle| *angle = wrapped(*angle));
    answer.findings = Findings {
        objective: finite(check.squares),
        rows: Some(check.meters),
        ..Findings::default()
    };
    note_removals(area, &cleaned.removals, &mut answer);
    if !snapshot.has_estimates() {
        return Ok(answer);
    }
    let test = snapshot.chi_square();
    if let Some(warning) = check.warning(area, test) {
        add_warning(&mut answer.verdict, &warning);
    }
    let findings = &mut answer.findings;
    findings.dispersion = Dispersion::Known(DISPERSION);
    findings.variances = ended
        .covariance
        .as_ref()
        .map(|covariance| covariance.variances[..own].to_vec());
    findings.omits_errors = !options.has_errors;
    let is_partial = ended.ending.flat_parameters().is_some() || snapshot.solution.firmer.is_some();
    findings.undetermined = is_partial.then(|| {
        (0..own)
            .filter(|&k| !snapshot.solution.determines(k))
            .collect()
    });
    findings.notices.extend((check.critical > 0).then(|| {
        format!(
            "an error in a critical meter would go unseen, since no other meter checks it. `critical_meters` in the result lists the {} of this grid",
            check.critical
        )
    }));
    let tables = &mut findings.tables;
    tables.put(CHI_SQUARE, test);
    let mut state = State::new(area, &estimator.pattern, &snapshot.solution);
    let injection = |bus: usize| {
        state.injection(
            bus,
            estimator.zero_injections.buses.binary_search(&bus).is_ok(),
        )
    };
    tables.put_share(INJECTIONS, (0..area.buses.len()).map(injection).collect());
    tables.put_share(
        BRANCHES,
        area.branches
            .iter()
            .map(|branch| state.flow(branch))
            .collect(),
    );
    if may_name_meters(run) {
        list_meters(&run.site.options.name, &cleaned, tables);
    }
    Ok(answer)
}

fn note_removals(area: &Area, removals: &[Removal], answer: &mut Answer) {
    let removed = |Removal { suspect, .. }: &Removal| RemovedMeter {
        meter: suspect.meter.clone(),
        area: area.nodes[suspect.node].clone(),
        standardised: suspect.normalised,
    };
    let doubt = |Removal { suspect, twin }: &Removal| {
        Some(format!(
            "{} was removed, but {} fitted as badly, and may be the bad one: check both",
            suspect.described(area),
            twin.as_ref()?.described(area)
        ))
    };
    answer
        .findings
        .tables
        .put(REMOVED_METERS, removals.iter().map(removed).collect());
    answer
        .findings
        .notices
        .extend(removals.iter().filter_map(doubt));
    if !removals.is_empty() && answer.verdict.status == Status::Converged {
        answer.verdict.message += &format!(" after the removal of {}", removals.len());
    }
}

fn list_meters(node: &str, cleaned: &Cleaned, tables: &mut Tables) {
    let fitted = || cleaned.meters.iter().zip(&cleaned.snapshot.fits);
    let residual = |(Meter { reading, .. }, fit): (&Meter, &MeterFit)| {
        Some(Residual {
            standardised: fit.normalised?,
            node: node.to_owned(),
            line: reading.line,
            parameters: vec![voltage_name(reading.bus), angle_name(reading.bus)],
            residual: fit.residual * reading.sigma,
            meter: Some(reading.label()),
        })
    };
    let mut largest = fitted().filter_map(residual).collect();
    Residual::keep_largest(&mut largest);
    tables.put_share(LARGEST_RESIDUALS, largest);
    let critical = fitted()
        .filter(|(_, fit)| fit.is_critical)
        .map(|(meter, _)| CriticalMeter {
            meter: meter.reading.label(),
            area: node.to_owned(),
        });
    tables.put_share(CRITICAL_METERS, critical.collect());
}
