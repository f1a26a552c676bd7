//! Breslow's estimate of a common baseline hazard at the chosen `times`, from which `predict` gives absolute risks.

use super::common::CommonCox;
use super::stratum::Spell;
use crate::design::{Fitter, Likelihood};
use crate::survival::counts::{Member, Tally};
use crate::survival::schedule::{Exit, Line, Schedule, shown};
use crate::tables::{BASELINE_HAZARD, BaselinePoint};
use dnewton_interface::findings::finite;
use dnewton_interface::recipe::{Run, Settled};
use dnewton_interface::{Findings, Result};
use dnewton_solver::Symmetric;
use dnewton_solver::algebra::{add_scaled, dot};

/// As many as one Kaplan–Meier curve may have.
const MAX_EXITS: usize = 20_000;
/// Under a policy, rounding one of the means moves a standard error by at most half this share.
const MEAN_PRECISION: f64 = 0.05;

/// The rows that the Kaplan–Meier curve of all patients would have.
async fn lines(run: &Run<'_>, schedule: &Schedule, spells: &[Spell]) -> Result<Vec<Line>> {
    let member = |spell: &Spell| Member {
        group: 0,
        stratum: 0,
        entry: spell.entry,
        exit: spell.exit,
        cause: spell.is_event.then_some(0),
        weight: 1.0,
    };
    let members = Vec::from_iter(spells.iter().map(member));
    let exits = Vec::from_iter(spells.iter().map(|spell| spell.exit));
    let grid = schedule.grid;
    let times = grid.occupied(&run.steps, &exits, MAX_EXITS).await?;
    let tally = Tally {
        times: &times,
        cells: 1,
        causes: 1,
    };
    let pooled = run.steps.sum(tally.of(&members, |_| (0, 1.0))).await;
    let exits = Exit::all(grid, &times, &tally.accumulate(&pooled).concat());
    schedule.lines(&exits, 0, run.agreed.min_cell)
}

/// To a multiple of the greatest power of ten that is at most `precision`.
fn rounded(value: f64, precision: f64) -> f64 {
    let Some(digits) = finite(-precision.log10().floor()) else {
        return value;
    };
    let scale = 10_f64.powf(digits);
    (value * scale).round() / scale
}

/// The variance of the logarithm of the sum of `hazards` were the coefficients known, and the mean
/// of each column over those at risk, by which the coefficients' own errors add to it.
fn uncertainty(
    fitter: &Fitter<'_, CommonCox>,
    information: &Symmetric,
    hazards: &[f64],
) -> (f64, Vec<f64>) {
    let centre = fitter.data.centre();
    let (width, total) = (centre.len(), hazards.iter().sum::<f64>());
    let (mut variance, mut means) = (0.0, vec![0.0; width]);
    for (k, hazard) in (width..).zip(hazards) {
        let (share, events) = (hazard / total, information[(k, k)]);
        variance += share * share / events;
        add_scaled(&mut means, share / events, &information.row(k)[..width]);
    }
    let original = |k: usize| centre[k] + dot(&means, &fitter.axis(k));
    (variance, (0..width).map(original).collect())
}

/// Takes the digits from which counts or a patient's values could be worked out. `None` if no
/// digit of the hazard is left.
fn guarded(point: BaselinePoint, variances: &[f64], min_cell: usize) -> Option<BaselinePoint> {
    let survival = shown((-point.cumulative_hazard).exp(), min_cell);
    let variance = point.log_variance.unwrap_or(0.0);
    let mean = |(&mean, own): (&f64, &f64)| match *own > 0.0 {
        true => rounded(mean, MEAN_PRECISION * (variance / own).sqrt()),
        // A coefficient that is held adds no error.
        false => 0.0,
    };
    Some(BaselinePoint {
        cumulative_hazard: finite(-survival.ln()).filter(|&hazard| hazard > 0.0)?,
        log_variance: point.log_variance.map(|own| rounded(own, 0.1 * own)),
        means: point.means.iter().zip(variances).map(mean).collect(),
        ..point
    })
}

/// `settled` still has the log hazards, and `findings` has the covariance of the coefficients.
pub(super) async fn report(
    fitter: &Fitter<'_, CommonCox>,
    schedule: &Schedule,
    spells: &[Spell],
    settled: &Settled,
    findings: &mut Findings,
) -> Result<()> {
    let (run, data, min_cell) = (&fitter.run, &fitter.data, fitter.run.agreed.min_cell);
    let lines = lines(run, schedule, spells).await?;
    let (coefficients, log_hazards) = settled.x.split_at(data.centre().len());
    let predictors = (0..spells.len()).map(|row| data.design().predictor(row, coefficients));
    let [total, rows] = run.sum_array([predictors.sum(), spells.len() as f64]).await;
    // A typical patient's, so that the hazard neither overflows nor rounds to nothing.
    let at_centre = dot(data.centre(), &fitter.to_original(coefficients));
    let linear_predictor = rounded(at_centre + total / rows, 0.15);
    let hazard = |log: &f64| (log + linear_predictor - at_centre).exp();
    let hazards = Vec::from_iter(log_hazards.iter().map(hazard));

    // Robust errors would need each row's influence on the hazard too.
    let is_shrunk = run.site.settings.common.penalties.shrinkage().is_some();
    let variances = findings.all_variances();
    let variances = variances.filter(|_| !findings.is_sandwich && !is_shrunk);
    let information = settled.information.as_ref().filter(|_| variances.is_some());
    let point = |line: Line| {
        let has_passed = |&step: &f64| schedule.grid.time(step) <= line.time;
        let passed = &hazards[..data.times().partition_point(has_passed)];
        let (log_variance, means) = information
            .map(|information| uncertainty(fitter, information, passed))
            .unzip();
        let point = BaselinePoint {
            time: line.time,
            at_risk: line.at_risk,
            events: line.events,
            linear_predictor,
            cumulative_hazard: finite(passed.iter().fold(0.0, |sum, hazard| sum + hazard))?,
            log_variance,
            means: means.unwrap_or_default(),
        };
        match min_cell {
            0 | 1 => Some(point),
            _ => guarded(point, variances.as_deref().unwrap_or_default(), min_cell),
        }
    };
    let points = lines.into_iter().filter_map(point).collect();
    findings.tables.put(BASELINE_HAZARD, points);
    findings.notices.push(
        "`dnewton predict --time` gives absolute risks, at each time that has a row in the result's \
         `baseline_hazard`"
            .to_owned(),
    );
    schedule.explain(min_cell, findings);
    Ok(())
}
