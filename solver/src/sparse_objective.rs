//! A node's private function, where it touches few of very many parameters.

use crate::algebra::all_finite;
use crate::objective::{Evaluation, Objective, ObjectiveError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// One node's share of the sum to minimise, as a function of the parameters that it names.
pub trait SparseObjective: Send {
    /// The parameters that it touches, each once, such as `a[17]`. Nodes that give the same name
    /// share that parameter.
    fn parameters(&self) -> Vec<String>;

    /// Writes the value, gradient and Hessian at `x` into `out`, which arrives zeroed. All are in
    /// the order of [`SparseObjective::parameters`].
    ///
    /// The rules of [`Objective::evaluate`] hold here too.
    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError>;
}

/// A function's value, its gradient, and the entries of its Hessian that may differ from zero.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SparseEvaluation {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub(crate) places: Vec<[u32; 2]>,
    pub(crate) hessian: Vec<f64>,
    pub(crate) guide: Vec<f64>,
}

impl SparseEvaluation {
    /// All zeros, for a function of `dimension` parameters.
    pub fn new(dimension: usize) -> Self {
        Self {
            value: 0.0,
            gradient: vec![0.0; dimension],
            places: Vec::new(),
            hessian: Vec::new(),
            guide: Vec::new(),
        }
    }

    /// Adds to an entry. `(i, j)` and `(j, i)` are the same one, so give only one of them.
    pub fn add_to_hessian(&mut self, place: (usize, usize), value: f64) {
        self.add_with_guide(place, value, value);
    }
}

#[doc(hidden)]
impl SparseEvaluation {
    /// See [`Evaluation::guide`].
    pub fn add_with_guide(&mut self, (i, j): (usize, usize), hessian: f64, guide: f64) {
        let narrow = |index: usize| u32::try_from(index).unwrap_or(u32::MAX);
        self.places.push([narrow(i), narrow(j)]);
        self.hessian.push(hessian);
        self.guide.push(guide);
    }

    /// Each entry's row and column, in the order in which they were added.
    pub fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        self.places.iter().map(|&[i, j]| (i as usize, j as usize))
    }

    /// Evaluates `objective` at `x` into `self`.
    pub fn compute(
        &mut self,
        objective: &mut dyn SparseObjective,
        x: &[f64],
    ) -> Result<(), String> {
        self.clear(x.len());
        objective
            .evaluate(x, self)
            .map_err(|error| error.to_string())?;
        if self.gradient.len() != x.len() {
            return Err("the objective changed the size of its gradient".to_owned());
        }
        match self.places().find(|&(i, j)| i.max(j) >= x.len()) {
            None => Ok(()),
            Some(place) => Err(format!(
                "the objective gave the Hessian's entry {place:?}, and has {} parameters: count from 0",
                x.len()
            )),
        }
    }

    pub(crate) fn clear(&mut self, dimension: usize) {
        self.value = 0.0;
        self.gradient.clear();
        self.gradient.resize(dimension, 0.0);
        self.places.clear();
        self.hessian.clear();
        self.guide.clear();
    }

    pub(crate) fn is_finite(&self) -> bool {
        let parts = [&self.gradient, &self.hessian, &self.guide];
        self.value.is_finite() && parts.iter().all(|part| all_finite(part))
    }

    /// vᵀ M v, for the matrix with these `entries`.
    pub(crate) fn quadratic_form(&self, entries: &[f64], v: &[f64]) -> f64 {
        let term = |((i, j), entry): ((usize, usize), &f64)| {
            let copies = if i == j { 1.0 } else { 2.0 };
            copies * entry * v[i] * v[j]
        };
        self.places().zip(entries).map(term).sum()
    }
}

/// One objective, for several steps or epochs in turn.
#[doc(hidden)]
#[derive(Clone)]
pub struct SharedSparse(Arc<Mutex<Box<dyn SparseObjective>>>);

impl SharedSparse {
    pub fn new(objective: Box<dyn SparseObjective>) -> Self {
        Self(Arc::new(Mutex::new(objective)))
    }

    fn lock(&self) -> MutexGuard<'_, Box<dyn SparseObjective>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl SparseObjective for SharedSparse {
    fn parameters(&self) -> Vec<String> {
        self.lock().parameters()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError> {
        self.lock().evaluate(x, out)
    }
}

/// The same function, of all the run's parameters.
#[doc(hidden)]
pub struct Densified {
    objective: SharedSparse,
    /// Where each of its own parameters stands among all.
    places: Vec<usize>,
    dimension: usize,
    own: SparseEvaluation,
}

impl Densified {
    pub fn new(objective: SharedSparse, places: Vec<usize>, dimension: usize) -> Self {
        Self {
            objective,
            places,
            dimension,
            own: SparseEvaluation::new(0),
        }
    }
}

impl Objective for Densified {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        let own_x: Vec<f64> = self.places.iter().map(|&place| x[place]).collect();
        self.own.compute(&mut self.objective, &own_x)?;
        out.value = self.own.value;
        for (&place, slope) in self.places.iter().zip(&self.own.gradient) {
            out.gradient[place] = *slope;
        }
        for (entry, (i, j)) in self.own.places().enumerate() {
            let place = (self.places[i], self.places[j]);
            out.hessian[place] += self.own.hessian[entry];
            if let Some(guide) = &mut out.guide {
                guide[place] += self.own.guide[entry];
            }
        }
        Ok(())
    }
}
