//! The result of a run that estimates one snapshot.

use crate::area::{Area, angle_name, voltage_name, wrapped};
use crate::check::may_name_meters;
use crate::estimator::{Estimator, Removal, Snapshot};
use crate::gain::DISPERSION;
use crate::keys::Options;
use crate::meter::Meter;
use crate::state::{MeterFit, State};
use crate::tables::{
    BRANCHES, CRITICAL_METERS, CriticalMeter, INJECTIONS, REMOVED_METERS, RemovedMeter,
};
use dnewton_interface::findings::{Answer, Dispersion, finite};
use dnewton_interface::indexed::{LARGEST_RESIDUALS, Residual};
use dnewton_interface::misfit::CHI_SQUARE;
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
    let snapshot = estimator.estimate(meters, None).await;
    let (ended, check, own) = (&snapshot.ended, &snapshot.check, 2 * area.numbers.len());
    let mut answer = Answer::bare(ended.verdict.clone(), ended.x[..own].to_vec());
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
    note_removals(area, &snapshot.removals, &mut answer);
    if !ended.has_estimates {
        return Ok(answer);
    }
    let test = snapshot.chi_square();
    if let Some(warning) = check.warning(area, test) {
        let joint = if answer.verdict.status == Status::Converged {
            ", but "
        } else {
            ". Also, "
        };
        answer.verdict.message += &format!("{joint}{warning}");
    }
    let findings = &mut answer.findings;
    findings.dispersion = Dispersion::Known(DISPERSION);
    findings.variances = ended
        .covariance
        .as_ref()
        .map(|covariance| covariance.variances[..own].to_vec());
    findings.omits_errors = !options.has_errors;
    findings.undetermined = ended.ending.flat_parameters().map(<[usize]>::to_vec);
    findings.notices.extend((check.critical > 0).then(|| {
        format!(
            "{} meters are critical: no other meter checks them, so an error in one would go unseen. `critical_meters` in the result lists them",
            check.critical
        )
    }));
    let tables = &mut findings.tables;
    tables.put(CHI_SQUARE, test);
    let mut state = State::new(area, &estimator.pattern, ended);
    let injection = |bus: usize| {
        state.injection(
            bus,
            snapshot.zero_injections.buses.binary_search(&bus).is_ok(),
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
        list_meters(&run.site.options.name, &snapshot, tables);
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

fn list_meters(node: &str, snapshot: &Snapshot, tables: &mut Tables) {
    let fitted = || snapshot.meters.iter().zip(&snapshot.fits);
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
