//! `l2`, `l1`, `lower` and `upper`, which every kind takes.

use crate::Result;
use crate::document::{Document, number};
use dnewton_solver::algebra::{Symmetric, add_scaled, dot};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use dnewton_table::names::{quote, suggest};
use std::ops::Range;

#[derive(Clone)]
pub(crate) struct Penalties {
    pub l2: f64,
    pub l1: f64,
    lower: Vec<(String, f64)>,
    upper: Vec<(String, f64)>,
}

impl Penalties {
    pub fn read(document: &Document) -> Result<Self> {
        let bounds =
            |key| document.named(key, "a table of finite bounds, such as { z = 0 }", number);
        Ok(Self {
            l2: document.not_negative("problem.l2")?.unwrap_or(0.0),
            l1: document.not_negative("problem.l1")?.unwrap_or(0.0),
            lower: bounds("problem.lower")?,
            upper: bounds("problem.upper")?,
        })
    }

    /// The key of a penalty that is set.
    pub fn shrinkage(&self) -> Option<&'static str> {
        [("l2", self.l2), ("l1", self.l1)]
            .into_iter()
            .find(|penalty| penalty.1 > 0.0)
            .map(|penalty| penalty.0)
    }

    pub fn constraints(
        &self,
        document: &Document,
        names: &[String],
        penalised: Range<usize>,
    ) -> Result<Option<Constraints>> {
        let mut constraints = Constraints::none(names.len());
        constraints.l1[penalised].fill(self.l1);
        for (key, given, bounds) in [
            ("problem.lower", &self.lower, &mut constraints.lower),
            ("problem.upper", &self.upper, &mut constraints.upper),
        ] {
            for (name, bound) in given {
                let unknown = || {
                    document.error(
                        key,
                        format!(
                            "names {}, which is no parameter. {}",
                            quote(name),
                            suggest(name, names)
                        ),
                    )
                };
                bounds[names
                    .iter()
                    .position(|known| known == name)
                    .ok_or_else(unknown)?] = *bound;
            }
        }
        if let Some(k) = (0..names.len()).find(|&k| constraints.lower[k] > constraints.upper[k]) {
            return Err(document.error(
                "problem.lower",
                format!("is above `upper` for {}: correct one", quote(&names[k])),
            ));
        }
        Ok((0..names.len())
            .any(|k| constraints.concerns(k))
            .then_some(constraints))
    }
}

/// One node's share of the `l2` penalty.
#[derive(Clone)]
pub(crate) enum Ridge {
    None,
    /// `strength / 2 · x²` for each of these parameters.
    Diagonal {
        strength: f64,
        penalised: Range<usize>,
    },
    /// `xᵀ M x / 2` over the first parameters: the same, after a change of basis.
    Full(std::sync::Arc<Symmetric>),
}

impl Ridge {
    pub fn new(strength: f64, penalised: Range<usize>) -> Self {
        if strength > 0.0 {
            Self::Diagonal {
                strength,
                penalised,
            }
        } else {
            Self::None
        }
    }

    pub fn add_to(&self, x: &[f64], out: &mut Evaluation) {
        let matrices = std::iter::once(&mut out.hessian).chain(&mut out.guide);
        match self {
            Self::None => {}
            Self::Diagonal {
                strength,
                penalised,
            } => {
                for k in penalised.clone() {
                    out.value += 0.5 * strength * x[k] * x[k];
                    out.gradient[k] += strength * x[k];
                }
                for matrix in matrices {
                    penalised.clone().for_each(|k| matrix[(k, k)] += strength);
                }
            }
            Self::Full(penalty) => {
                let mut slope = vec![0.0; penalty.order()];
                penalty.multiply(x, &mut slope);
                out.value += 0.5 * dot(x, &slope);
                add_scaled(&mut out.gradient, 1.0, &slope);
                matrices.for_each(|matrix| add_scaled(matrix.packed_mut(), 1.0, penalty.packed()));
            }
        }
    }

    pub fn around(self, inner: Box<dyn Objective>) -> Box<dyn Objective> {
        match self {
            Self::None => inner,
            ridge => Box::new(Penalised { inner, ridge }),
        }
    }
}

struct Penalised {
    inner: Box<dyn Objective>,
    ridge: Ridge,
}

impl Objective for Penalised {
    fn dimension(&self) -> usize {
        self.inner.dimension()
    }

    fn evaluate(
        &mut self,
        x: &[f64],
        out: &mut Evaluation,
    ) -> std::result::Result<(), ObjectiveError> {
        self.inner.evaluate(x, out)?;
        self.ridge.add_to(x, out);
        Ok(())
    }
}
