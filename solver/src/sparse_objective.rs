//! A node's private function, where it touches few of very many parameters.

use crate::algebra::{DoubleDouble, all_finite};
use crate::objective::{Evaluation, Objective, ObjectiveError};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::ops::Range;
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
    pub(crate) gauss_newton: Vec<f64>,
    /// What rounding took from each of those two entries, under [`Assembly::Extended`].
    remainders: Vec<[f64; 2]>,
    /// Each equality's residual, and where its slopes lie in the next list.
    equalities: Vec<(f64, Range<usize>)>,
    equality_slopes: Vec<(usize, f64)>,
    #[doc(hidden)]
    pub assembly: Assembly,
}

/// How a sum of squares adds its rows up into matrices.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Assembly {
    Plain,
    /// In the Gauss–Newton matrix, every row's slopes have length 1. That keeps its rank, and takes the weights out.
    RowsAlike,
    /// With twice the digits, so that heavy rows do not round light ones away.
    Extended,
}

/// One row's part in one entry of the two matrices.
#[doc(hidden)]
pub struct RowEntry {
    /// The row's slopes in the two parameters.
    pub slopes: [f64; 2],
    /// What their product is multiplied by, in the Hessian and in the Gauss–Newton matrix.
    pub weights: [f64; 2],
    /// What the row's second derivative adds to the Hessian.
    pub second_order: f64,
}

impl SparseEvaluation {
    /// All zeros, for a function of `dimension` parameters.
    pub fn new(dimension: usize) -> Self {
        Self {
            value: 0.0,
            gradient: vec![0.0; dimension],
            places: Vec::new(),
            hessian: Vec::new(),
            gauss_newton: Vec::new(),
            remainders: Vec::new(),
            equalities: Vec::new(),
            equality_slopes: Vec::new(),
            assembly: Assembly::Plain,
        }
    }

    /// Adds to an entry. `(i, j)` and `(j, i)` are the same one, so give only one of them.
    #[inline]
    pub fn add_to_hessian(&mut self, place: (usize, usize), value: f64) {
        self.push(place, [value; 2], [0.0; 2]);
    }
}

#[doc(hidden)]
impl SparseEvaluation {
    #[inline]
    pub fn add_row_entry(&mut self, place: (usize, usize), entry: RowEntry) {
        let ([a, b], [in_hessian, in_gauss_newton]) = (entry.slopes, entry.weights);
        if self.assembly != Assembly::Extended {
            let entries = [
                in_hessian * (a * b) + entry.second_order,
                in_gauss_newton * (a * b),
            ];
            return self.push(place, entries, [0.0; 2]);
        }
        let product = DoubleDouble::from(a) * b.into();
        let entries = [
            product * in_hessian.into() + entry.second_order.into(),
            product * in_gauss_newton.into(),
        ];
        self.push(
            place,
            entries.map(|entry| entry.high),
            entries.map(|entry| entry.low),
        );
    }

    /// Entries of both matrices that the objective has summed itself. It is not for [`Assembly::Extended`].
    pub fn add_entries(&mut self, places: &[[u32; 2]], entries: &[f64]) {
        self.places.extend_from_slice(places);
        self.hessian.extend_from_slice(entries);
        self.gauss_newton.extend_from_slice(entries);
    }

    /// An entry of both matrices that the objective has summed itself, with twice the digits.
    pub fn add_extended_entry(&mut self, place: (usize, usize), entry: DoubleDouble) {
        self.push(place, [entry.high; 2], [entry.low; 2]);
    }

    /// What the rows' second derivatives add to the Hessian, for each entry that has been given.
    pub fn add_second_order(&mut self, terms: &[f64]) {
        self.hessian
            .iter_mut()
            .zip(terms)
            .for_each(|(entry, term)| *entry += term);
    }

    /// Makes an equality of a row whose square the objective has added: an elimination drives its
    /// `residual` to 0. Every evaluation must mark the same rows, in the same order.
    pub fn mark_equality(&mut self, residual: f64, slopes: impl Iterator<Item = (usize, f64)>) {
        let first = self.equality_slopes.len();
        self.equality_slopes.extend(slopes);
        self.equalities
            .push((residual, first..self.equality_slopes.len()));
    }

    pub(crate) fn equalities(&self) -> impl Iterator<Item = (f64, &[(usize, f64)])> {
        let each = self.equalities.iter();
        each.map(|(residual, slopes)| (*residual, &self.equality_slopes[slopes.clone()]))
    }

    /// Adds each equality's residual to the function, times its factor.
    pub(crate) fn add_equalities(&mut self, factors: impl Iterator<Item = f64>) {
        for ((residual, slopes), factor) in self.equalities.iter().zip(factors) {
            self.value += factor * residual;
            for &(k, slope) in &self.equality_slopes[slopes.clone()] {
                self.gradient[k] += factor * slope;
            }
        }
    }

    /// The same places, as an elimination takes them.
    pub fn into_places(self) -> Vec<[u32; 2]> {
        self.places
    }

    #[inline]
    fn push(
        &mut self,
        (i, j): (usize, usize),
        [hessian, gauss_newton]: [f64; 2],
        remainders: [f64; 2],
    ) {
        let narrow = |index: usize| u32::try_from(index).unwrap_or(u32::MAX);
        self.places.push([narrow(i), narrow(j)]);
        self.hessian.push(hessian);
        self.gauss_newton.push(gauss_newton);
        if self.assembly == Assembly::Extended {
            self.remainders.push(remainders);
        }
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
        self.gauss_newton.clear();
        self.remainders.clear();
        self.equalities.clear();
        self.equality_slopes.clear();
    }

    pub(crate) fn is_finite(&self) -> bool {
        let parts = [&self.gradient, &self.hessian, &self.gauss_newton];
        self.value.is_finite() && parts.iter().all(|part| all_finite(part))
    }

    /// One entry for each in the gradient.
    pub(crate) fn information_diagonal(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.gradient.len()];
        for ((i, _), entry) in self
            .places()
            .zip(&self.gauss_newton)
            .filter(|((i, j), _)| i == j)
        {
            diagonal[i] += entry;
        }
        diagonal
    }

    /// The entries of the matrix with this `share` of Gauss–Newton. Extended ones take two numbers each.
    pub(crate) fn blend(&self, share: f64) -> Cow<'_, [f64]> {
        let both = self.hessian.iter().zip(&self.gauss_newton);
        if self.assembly == Assembly::Extended {
            let blend = |((&hessian, &gauss_newton), lows): ((&f64, &f64), &[f64; 2])| {
                let part = |high, low, share: f64| DoubleDouble { high, low } * share.into();
                let sum = part(hessian, lows[0], 1.0 - share) + part(gauss_newton, lows[1], share);
                [sum.high, sum.low]
            };
            return both.zip(&self.remainders).flat_map(blend).collect();
        }
        match share {
            0.0 => Cow::Borrowed(&self.hessian),
            1.0 => Cow::Borrowed(&self.gauss_newton),
            _ => both
                .map(|(hessian, gauss_newton)| hessian + share * (gauss_newton - hessian))
                .collect(),
        }
    }

    /// vᵀMv for the Hessian and for the Gauss–Newton matrix.
    pub(crate) fn quadratic_forms(&self, v: &[f64]) -> [f64; 2] {
        let copies = |i: usize, j: usize| if i == j { 1.0 } else { 2.0 };
        let entries = self
            .places()
            .zip(self.hessian.iter().zip(&self.gauss_newton));
        if self.assembly != Assembly::Extended {
            return entries.fold([0.0; 2], |sums, ((i, j), (hessian, gauss_newton))| {
                let product = copies(i, j) * v[i] * v[j];
                [
                    sums[0] + product * hessian,
                    sums[1] + product * gauss_newton,
                ]
            });
        }
        let mut sums = [DoubleDouble::default(); 2];
        for (((i, j), (&hessian, &gauss_newton)), lows) in entries.zip(&self.remainders) {
            let product = DoubleDouble::from(copies(i, j) * v[i]) * v[j].into();
            for (sum, (high, &low)) in sums
                .iter_mut()
                .zip([hessian, gauss_newton].into_iter().zip(lows))
            {
                *sum = *sum + product * DoubleDouble { high, low };
            }
        }
        sums.map(|sum| sum.high)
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
            if let Some(gauss_newton) = &mut out.gauss_newton {
                gauss_newton[place] += self.own.gauss_newton[entry];
            }
        }
        Ok(())
    }
}
