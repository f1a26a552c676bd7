//! The effect of a spline term along its variable, from a fit's estimates.

use super::notation::{self, spline_column};
use super::terms::Spline;
use dnewton_interface::expression::Formula;
use dnewton_interface::inference::reach_95;
use dnewton_solver::algebra::dot;

/// The steps from the first knot to the last. So many make a smooth line on paper.
const STEPS: u32 = 100;

/// What the curves need of a result.
pub struct Coefficients<'a> {
    pub names: &'a [String],
    pub x: &'a [f64],
    pub covariance: Option<&'a [Vec<f64>]>,
    pub freedom: Option<usize>,
}

/// It spans the knots, since no site tells the range of its values.
pub struct SplineCurve {
    pub variable: String,
    pub knots: Vec<f64>,
    /// The middle knot, at which the effect is 0.
    pub reference: f64,
    /// The curve then holds only where the variables that it is crossed with are 0 or at their baselines.
    pub is_in_interaction: bool,
    /// The places of its coefficients.
    pub parameters: Vec<usize>,
    pub points: Vec<SplinePoint>,
}

pub struct SplinePoint {
    pub at: f64,
    /// The linear predictor, less that at the reference.
    pub effect: f64,
    pub interval_95: Option<[f64; 2]>,
}

/// One curve for each `rcs` that is a term of `model` by itself.
pub fn curves(model: &str, fit: &Coefficients) -> Vec<SplineCurve> {
    let Ok(terms) = notation::parse(model, &[]) else {
        return Vec::new();
    };
    let spline_of = |place: usize| terms.variables[place].spline.as_deref();
    let mut splines: Vec<&Spline> = terms.used().into_iter().filter_map(spline_of).collect();
    splines.dedup_by_key(|spline| spline.label.clone());
    let curve = |spline: &Spline| {
        let is_own = |&place: &usize| spline_of(place).is_some_and(|of| of.label == spline.label);
        let parameter = |place: usize| {
            let name = &terms.variables[place].name;
            fit.names.iter().position(|other| other == name)
        };
        let columns = terms.used().into_iter().filter(is_own);
        let parameters: Vec<usize> = columns.map(parameter).collect::<Option<_>>()?;
        let reference = spline.knots[(spline.knots.len() - 1) / 2];
        Some(SplineCurve {
            variable: spline.argument.name.clone(),
            knots: spline.knots.clone(),
            reference,
            is_in_interaction: (terms.terms.iter())
                .any(|term| term.len() > 1 && term.iter().any(is_own)),
            points: points(&spline.knots, reference, &parameters, fit)?,
            parameters,
        })
    };
    splines.into_iter().filter_map(curve).collect()
}

/// `None` unless the fit has a coefficient for each column of the spline.
fn points(
    knots: &[f64],
    reference: f64,
    parameters: &[usize],
    fit: &Coefficients,
) -> Option<Vec<SplinePoint>> {
    if parameters.len() + 1 != knots.len() {
        return None;
    }
    let cubic = |index| Formula::compile(&spline_column("x", knots, index), &[]).ok();
    let cubics: Vec<Formula> = (0..knots.len() - 2).map(cubic).collect::<Option<_>>()?;
    let pick = |values: &[f64]| -> Option<Vec<f64>> {
        parameters.iter().map(|&k| values.get(k).copied()).collect()
    };
    let coefficients = pick(fit.x)?;
    let covariance: Option<Vec<Vec<f64>>> = fit
        .covariance
        .and_then(|rows| parameters.iter().map(|&k| pick(rows.get(k)?)).collect());
    let reach = reach_95(fit.freedom);
    let point = |step: u32| {
        let at =
            knots[0] + (knots[knots.len() - 1] - knots[0]) * f64::from(step) / f64::from(STEPS);
        let rise = |cubic: &Formula| {
            let value = |x: f64| cubic.value(&[], &[x], &mut Vec::new());
            value(at) - value(reference)
        };
        let contrast =
            Vec::from_iter(std::iter::once(at - reference).chain(cubics.iter().map(rise)));
        let effect = dot(&contrast, &coefficients);
        let interval_95 = covariance.as_ref().map(|rows| {
            let weighted = Vec::from_iter(rows.iter().map(|row| dot(row, &contrast)));
            let half_width = reach * dot(&weighted, &contrast).max(0.0).sqrt();
            [effect - half_width, effect + half_width]
        });
        SplinePoint {
            at,
            effect,
            interval_95,
        }
    };
    Some((0..=STEPS).map(point).collect())
}
