//! Checks hand-written derivatives against finite differences.

use crate::{Error, Evaluation, Objective};

/// The entry of a derivative that agrees least with finite differences.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Discrepancy {
    /// One index for a gradient, two for a Hessian.
    pub entry: Vec<usize>,
    pub given: f64,
    pub estimated: f64,
    /// The difference that rounding cannot explain, relative to the entry's size.
    pub relative_error: f64,
}

impl Discrepancy {
    #[doc(hidden)]
    pub fn is_too_large(&self) -> bool {
        self.relative_error > 1e-5
    }
}

/// What [`check_derivatives`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DerivativeCheck {
    pub gradient: Discrepancy,
    pub hessian: Discrepancy,
}

impl DerivativeCheck {
    /// Whether every entry agrees to 1e-5.
    pub fn passed(&self) -> bool {
        !self.gradient.is_too_large() && !self.hessian.is_too_large()
    }
}

/// Compares the gradient at `x` with central differences of the value, and the Hessian with
/// central differences of the gradient.
pub fn check_derivatives(
    objective: &mut dyn Objective,
    x: &[f64],
) -> Result<DerivativeCheck, Error> {
    let n = objective.dimension();
    if x.len() != n {
        return Err(Error::new(format!(
            "x has {} entries, and the objective takes {n}",
            x.len()
        )));
    }
    let mut evaluate = |k: usize, shift: f64| {
        let mut point = x.to_vec();
        point[k] += shift;
        let mut out = Evaluation::new(n);
        out.compute(objective, &point).map_err(Error::new)?;
        Ok::<_, Error>(out)
    };
    let mut check = DerivativeCheck {
        gradient: Discrepancy::default(),
        hessian: Discrepancy::default(),
    };
    for (k, &coordinate) in x.iter().enumerate() {
        let centre = evaluate(k, 0.0)?;
        if !centre.is_finite() {
            return Err(Error::new(
                "the function is not finite at this point: choose another",
            ));
        }
        // No one width suits every function, so each entry is judged at its best width.
        let size = if coordinate == 0.0 {
            1.0
        } else {
            coordinate.abs()
        };
        let mut probes = Vec::new();
        for width in [1e-3, 1e-5, 1e-7, 1e-9].map(|share| share * size) {
            probes.push((width, evaluate(k, width)?, evaluate(k, -width)?));
        }
        let compare = |worst: &mut Discrepancy, entry, given, read: &dyn Fn(&Evaluation) -> f64| {
            let samples = probes
                .iter()
                .map(|(width, up, down)| (*width, read(up), read(down)));
            let found = judge(entry, given, samples);
            if worst.entry.is_empty() || found.relative_error > worst.relative_error {
                *worst = found;
            }
        };
        compare(&mut check.gradient, vec![k], centre.gradient[k], &|at| {
            at.value
        });
        for j in 0..n {
            compare(
                &mut check.hessian,
                vec![j, k],
                centre.hessian[(j, k)],
                &|at| at.gradient[j],
            );
        }
    }
    Ok(check)
}

/// `samples` holds a width and the function at plus and minus that width, widest first.
fn judge(
    entry: Vec<usize>,
    given: f64,
    samples: impl Iterator<Item = (f64, f64, f64)>,
) -> Discrepancy {
    let mut best = Discrepancy {
        entry,
        given,
        estimated: f64::NAN,
        relative_error: f64::INFINITY,
    };
    let mut excused = None;
    for (width, up, down) in samples.filter(|(_, up, down)| (up - down).is_finite()) {
        let estimated = (up - down) / (2.0 * width);
        // Only the widest probe's rounding is excused: a narrow one's would excuse anything.
        let noise = *excused.get_or_insert(100.0 * f64::EPSILON * up.abs().max(down.abs()) / width);
        let unexplained = ((estimated - given).abs() - noise).max(0.0);
        let relative_error = unexplained / given.abs().max(estimated.abs()).max(1e-9);
        if relative_error < best.relative_error {
            (best.estimated, best.relative_error) = (estimated, relative_error);
        }
    }
    best
}
