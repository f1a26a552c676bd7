//! A multifrontal L D Lᵀ that stops at the node's message, the solve from there, and Takahashi's
//! recurrences for the entries of the inverse.

use super::scalar::Scalar;
use super::structure::{Front, Structure};
use crate::algebra::{dot, multiply_packed, scale, triangle_len};
use crate::controller::Pivots;
use serde::{Deserialize, Serialize};

/// A flat direction of a positive matrix couples with nothing by more than this squared share.
const UNCOUPLED: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Pivot {
    /// With what is added to its diagonal entry.
    Free {
        addend: f64,
    },
    Held {
        step: f64,
    },
}

/// M s = downhill, over all that a node knows of. Each vector has one entry per parameter.
pub(super) struct System<'a> {
    /// The node's own and then its children's, as [`Scalar::read`] takes them.
    pub entries: &'a [f64],
    pub downhill: Vec<f64>,
    /// Random, with the diagonal as its variance. Eliminated like `downhill`, it tells how large
    /// the terms were that cancelled in a pivot, and so which pivots are mere rounding.
    pub noise: Vec<f64>,
    pub diagonal: &'a [f64],
    pub pivots: &'a [Pivot],
}

pub(super) struct Factor {
    /// Front after front, its pivots' rows of L. The diagonal holds 1 / D, or 0 for a pivot that does not move freely.
    rows: Vec<f64>,
    /// Each eliminated parameter's step, if all later ones stood still.
    steps: Vec<f64>,
    /// The parameters whose pivot vanished, or was negative.
    dropped: Vec<usize>,
    pub pivots: Pivots,
}

/// The part of M⁻¹ that lies where M may have entries.
pub(super) struct Inverse {
    /// Zero for a parameter that is held.
    pub diagonal: Vec<f64>,
    /// One for each entry of the node's matrix.
    pub entries: Vec<f64>,
}

/// The offsets in a front's triangle of a smaller one, whose parameters stand at `places`.
fn offsets(places: &[usize]) -> impl Iterator<Item = usize> {
    places.iter().enumerate().flat_map(move |(row, &i)| {
        places[..=row]
            .iter()
            .map(move |&j| triangle_len(i.max(j)) + i.min(j))
    })
}

/// Adds a smaller triangle, whose parameters stand at the ascending `places`.
fn add_at<S: Scalar>(triangle: &mut [S], places: &[usize], part: &[S]) {
    for (row, &i) in places.iter().enumerate() {
        let target = &mut triangle[triangle_len(i)..];
        for (&j, &entry) in places[..=row].iter().zip(&part[triangle_len(row)..]) {
            target[j] = target[j] + entry;
        }
    }
}

/// Adds those of the node's `entries` that `routes` send to this matrix.
fn assemble<S: Scalar>(matrix: &mut [S], routes: &[[u32; 2]], entries: &[f64]) {
    for &[entry, offset] in routes {
        let sum = &mut matrix[offset as usize];
        *sum = *sum + S::read(entries, entry as usize);
    }
}

impl Front {
    /// Each pivot's place and row, from the last that was eliminated to the first.
    fn pivot_rows<'a>(&self, rows: &'a [f64]) -> impl Iterator<Item = (usize, &'a [f64])> {
        let first = triangle_len(self.kept);
        (self.kept..self.parameters.len()).map(move |k| {
            (
                k,
                &rows[triangle_len(k) - first..triangle_len(k + 1) - first],
            )
        })
    }
}

impl Factor {
    /// Also returns the Schur complement, for the node's message. `system`'s vectors are left reduced there.
    pub fn new<S: Scalar>(structure: &Structure, system: &mut System) -> (Self, Vec<f64>) {
        let mut factor = Self {
            rows: Vec::with_capacity(structure.footprint.factor),
            steps: vec![0.0; system.downhill.len()],
            dropped: Vec::new(),
            pivots: Pivots::default(),
        };
        let mut triangle: Vec<S> = Vec::with_capacity(structure.footprint.widest_front);
        let mut rests: Vec<S> =
            Vec::with_capacity(structure.footprint.working - structure.footprint.widest_front);
        for front in &structure.fronts {
            triangle.clear();
            triangle.resize(triangle_len(front.parameters.len()), S::default());
            assemble(&mut triangle, &front.entries, system.entries);
            for (_, places) in front.children.iter().rev() {
                let first = rests.len() - triangle_len(places.len());
                add_at(&mut triangle, places, &rests[first..]);
                rests.truncate(first);
            }
            factor.eliminate(front, &mut triangle, system);
            let (rest, rows) = triangle.split_at(triangle_len(front.kept));
            // Only the cancellation needs more digits than a double's.
            factor.rows.extend(rows.iter().map(|entry| entry.rounded()));
            rests.extend_from_slice(rest);
        }
        let mut message = vec![S::default(); structure.footprint.message_entries];
        assemble(&mut message, &structure.remainder.entries, system.entries);
        let offsets = structure
            .remainder
            .rests
            .iter()
            .flat_map(|(_, offsets)| offsets);
        for (&offset, entry) in offsets.zip(rests) {
            message[offset as usize] = message[offset as usize] + entry;
        }
        (factor, S::into_numbers(message))
    }

    /// Several pivots share each pass over the rest of the front.
    fn eliminate<S: Scalar>(&mut self, front: &Front, triangle: &mut [S], system: &mut System) {
        let mut parameters = &front.parameters[..];
        loop {
            parameters = match parameters.len() - front.kept {
                0 => return,
                1 => self.eliminate_panel::<S, 1>(parameters, triangle, system),
                2 | 3 => self.eliminate_panel::<S, 2>(parameters, triangle, system),
                4..8 => self.eliminate_panel::<S, 4>(parameters, triangle, system),
                _ => self.eliminate_panel::<S, 8>(parameters, triangle, system),
            };
        }
    }

    /// Eliminates the last `N` of `parameters`, and returns the others.
    fn eliminate_panel<'a, S: Scalar, const N: usize>(
        &mut self,
        parameters: &'a [usize],
        triangle: &mut [S],
        system: &mut System,
    ) -> &'a [usize] {
        let (first, mut pivots) = (parameters.len() - N, [S::default(); N]);
        for k in (first..parameters.len()).rev() {
            let pivot = self.take_pivot(&parameters[..=k], triangle, system);
            pivots[k - first] = pivot;
            let (before, row) = triangle.split_at_mut(triangle_len(k));
            for i in first..k {
                let target = &mut before[triangle_len(i)..triangle_len(i + 1)];
                S::add_scaled(target, -pivot * row[i], row);
            }
        }
        let (before, panel) = triangle.split_at_mut(triangle_len(first));
        let rows =
            std::array::from_fn(|k| &panel[triangle_len(first + k) - before.len()..][..first]);
        S::subtract_panel(before, rows, pivots);
        &parameters[..first]
    }

    /// Each front with its rows of L, from the last to the first.
    fn backwards<'a>(
        &'a self,
        structure: &'a Structure,
    ) -> impl Iterator<Item = (&'a Front, &'a [f64])> {
        let mut earlier = &self.rows[..];
        structure.fronts.iter().rev().map(move |front| {
            let rows;
            let len = triangle_len(front.parameters.len()) - triangle_len(front.kept);
            (earlier, rows) = earlier.split_at(earlier.len() - len);
            (front, rows)
        })
    }

    /// Turns the row of the last of `parameters` into one of L. Returns its pivot, or 0 if it does not move freely.
    fn take_pivot<S: Scalar>(
        &mut self,
        parameters: &[usize],
        triangle: &mut [S],
        system: &mut System,
    ) -> S {
        let k = parameters.len() - 1;
        let (before, row) = triangle[..triangle_len(k + 1)].split_at_mut(triangle_len(k));
        let (parameter, others) = (parameters[k], &parameters[..k]);
        let (downhill, noise) = (system.downhill[parameter], system.noise[parameter]);
        let size = system.diagonal[parameter].abs().max(noise * noise);
        let (pivot, step) = match system.pivots[parameter] {
            Pivot::Held { step } => (None, step),
            Pivot::Free { addend } if row[k].rounded() + addend > S::SINGULAR * size => {
                let pivot = row[k] + S::from(addend);
                self.pivots.decrement += downhill * downhill / pivot.rounded();
                (Some(pivot), downhill / pivot.rounded())
            }
            Pivot::Free { addend } => {
                let is_coupled = |i: usize| {
                    let other = system.diagonal[others[i]]
                        .abs()
                        .max(before[triangle_len(i) + i].rounded().abs());
                    row[i].rounded().powi(2) > UNCOUPLED * size * other
                };
                let vanishes = (row[k].rounded() + addend).abs() <= S::SINGULAR * size;
                if vanishes && !(0..k).any(is_coupled) {
                    self.pivots.flat += 1;
                    self.pivots.flat_slope +=
                        downhill * downhill / if size > 0.0 { size } else { 1.0 };
                } else {
                    self.pivots.is_indefinite = true;
                }
                self.dropped.push(parameter);
                (None, 0.0)
            }
        };
        self.steps[parameter] = step;
        let inverse = pivot.map_or(S::default(), S::recip);
        for (&other, entry) in others.iter().zip(&mut *row) {
            system.downhill[other] -= entry.rounded() * step;
            *entry = *entry * inverse;
            system.noise[other] -= entry.rounded() * noise;
        }
        row[k] = inverse;
        pivot.unwrap_or_default()
    }

    /// Completes `factor` times the step, which is given on the message. `adjust` may change each entry
    /// as it is found, and those that follow allow for that.
    pub fn solve(
        &self,
        structure: &Structure,
        step: &mut [f64],
        factor: f64,
        mut adjust: impl FnMut(usize, f64) -> f64,
    ) {
        self.substitute(structure, step, |parameter, pull| {
            adjust(parameter, factor * self.steps[parameter] + pull)
        });
    }

    /// The same for a direction in which M is flat. `own` gives its entry at a pivot that vanished.
    pub fn flat_direction(
        &self,
        structure: &Structure,
        direction: &mut [f64],
        own: impl Fn(usize) -> f64,
    ) {
        let mut given = vec![0.0; direction.len()];
        for &parameter in &self.dropped {
            given[parameter] = own(parameter);
        }
        self.substitute(structure, direction, |parameter, pull| {
            given[parameter] + pull
        });
    }

    fn substitute(
        &self,
        structure: &Structure,
        v: &mut [f64],
        mut entry: impl FnMut(usize, f64) -> f64,
    ) {
        let mut known = Vec::new();
        for (front, rows) in self.backwards(structure) {
            known.clear();
            known.extend(front.boundary().iter().map(|&parameter| v[parameter]));
            for (k, row) in front.pivot_rows(rows) {
                let parameter = front.parameters[k];
                v[parameter] = entry(parameter, -dot(&row[..k], &known));
                known.push(v[parameter]);
            }
        }
    }

    /// `on_message` is the inverse at the entries of the node's message.
    pub fn invert(&self, structure: &Structure, on_message: &[f64]) -> Inverse {
        let mut inverse = Inverse {
            diagonal: vec![0.0; self.steps.len()],
            entries: vec![0.0; structure.footprint.entries],
        };
        let (remainder, given) = (&structure.remainder, |offset: u32| {
            on_message[offset as usize]
        });
        let message_offsets = remainder.pattern.offsets();
        for (k, &parameter) in remainder.parameters.iter().enumerate() {
            inverse.diagonal[parameter] = given(message_offsets.of([k, k]));
        }
        for &[entry, offset] in &remainder.entries {
            inverse.entries[entry as usize] = given(offset);
        }
        let mut known = vec![Vec::new(); structure.fronts.len()];
        for (front, offsets) in &remainder.rests {
            known[*front] = offsets.iter().copied().map(given).collect();
        }
        for (front, rows) in self.backwards(structure) {
            let mut triangle = known.pop().unwrap_or_default();
            triangle.resize(triangle_len(front.parameters.len()), 0.0);
            for (k, row) in front.pivot_rows(rows) {
                let (before, next) = triangle.split_at_mut(triangle_len(k));
                multiply_packed(before, &row[..k], &mut next[..k]);
                next[k] = row[k] + dot(&row[..k], &next[..k]);
                scale(&mut next[..k], -1.0);
            }
            for (k, &parameter) in front.parameters.iter().enumerate() {
                inverse.diagonal[parameter] = triangle[triangle_len(k) + k];
            }
            for &[entry, offset] in &front.entries {
                inverse.entries[entry as usize] = triangle[offset as usize];
            }
            let among = |places: &[usize]| offsets(places).map(|offset| triangle[offset]).collect();
            for (child, places) in &front.children {
                known[*child] = among(places);
            }
        }
        inverse
    }
}
