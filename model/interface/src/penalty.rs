//! `l2`, `l1`, `lower`, `upper` and `fixed`, which every kind takes.

use crate::Result;
use crate::document::{Document, number};
use crate::key::Key;
use crate::keys;
use crate::parameters::family_of;
use dnewton_solver::algebra::{Symmetric, add_scaled, dot};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::{Evaluation, Objective, ObjectiveError};
use dnewton_table::names::{quote, suggest};
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

#[derive(Clone)]
pub struct Penalties {
    pub l2: f64,
    pub l1: f64,
    lower: Bounds,
    upper: Bounds,
    fixed: Bounds,
}

/// By the name of a parameter, or of a family of indexed ones.
#[derive(Clone)]
struct Bounds {
    key: &'static str,
    given: BTreeMap<String, f64>,
}

impl Bounds {
    fn of(&self, name: &str) -> Option<f64> {
        self.given
            .get(name)
            .or_else(|| self.given.get(family_of(name)))
            .copied()
    }
}

impl Penalties {
    pub fn read(document: &Document) -> Result<Self> {
        let bounds = |key: &Key| {
            Ok::<_, crate::Error>(Bounds {
                key: key.path,
                given: document.named(key, number)?.into_iter().collect(),
            })
        };
        Ok(Self {
            l2: document.or_default(&keys::L2)?,
            l1: document.or_default(&keys::L1)?,
            lower: bounds(&keys::LOWER)?,
            upper: bounds(&keys::UPPER)?,
            fixed: bounds(&keys::FIXED)?,
        })
    }

    /// The key of a penalty that is set.
    pub fn shrinkage(&self) -> Option<&'static str> {
        [("l2", self.l2), ("l1", self.l1)]
            .into_iter()
            .find(|penalty| penalty.1 > 0.0)
            .map(|penalty| penalty.0)
    }

    pub fn fixed_value(&self, name: &str) -> Option<f64> {
        self.fixed.of(name)
    }

    fn bounds(&self, names: &[String]) -> Constraints {
        let each = |bounds: &Bounds, open: f64| {
            names
                .iter()
                .map(|name| self.fixed.of(name).or(bounds.of(name)).unwrap_or(open))
                .collect()
        };
        Constraints {
            lower: each(&self.lower, f64::NEG_INFINITY),
            upper: each(&self.upper, f64::INFINITY),
            l1: vec![0.0; names.len()],
        }
    }

    /// For a node that knows only some of the run's parameters. `None` if none of them has a bound,
    /// or if two bounds cross, which [`Penalties::constraints`] refuses.
    pub fn bounds_among(&self, names: &[String]) -> Option<Constraints> {
        let bounds = self.bounds(names);
        let are_ordered = bounds
            .lower
            .iter()
            .zip(&bounds.upper)
            .all(|(lower, upper)| lower <= upper);
        (are_ordered && (0..names.len()).any(|k| bounds.concerns(k))).then_some(bounds)
    }

    /// `names` are all the run's parameters.
    pub fn constraints(
        &self,
        document: &Document,
        names: &[String],
        penalised: Range<usize>,
    ) -> Result<Option<Constraints>> {
        let known: HashSet<&str> = names
            .iter()
            .flat_map(|name| [name, family_of(name)])
            .collect();
        for Bounds { key, given } in [&self.lower, &self.upper, &self.fixed] {
            if let Some(name) = given.keys().find(|name| !known.contains(name.as_str())) {
                return Err(document.error(
                    key,
                    format!(
                        "names {}, which is no parameter. {}",
                        quote(name),
                        suggest(name, names)
                    ),
                ));
            }
        }
        let is_outside = |&(name, value): &(&String, &f64)| {
            self.lower
                .given
                .get(name)
                .is_some_and(|lower| value < lower)
                || self
                    .upper
                    .given
                    .get(name)
                    .is_some_and(|upper| value > upper)
        };
        if let Some((name, _)) = self.fixed.given.iter().find(is_outside) {
            return Err(document.error(
                self.fixed.key,
                format!(
                    "lies outside `lower` or `upper` for {}: correct one",
                    quote(name)
                ),
            ));
        }
        let mut constraints = self.bounds(names);
        constraints.l1[penalised].fill(self.l1);
        if let Some(k) = (0..names.len()).find(|&k| constraints.lower[k] > constraints.upper[k]) {
            return Err(document.error(
                self.lower.key,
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
pub enum Ridge {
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
        let matrices = std::iter::once(&mut out.hessian).chain(&mut out.gauss_newton);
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
