//! The gain matrix JᵀWJ of an area, which stands in place of the Hessian of a sum of squares.

use crate::area::Area;
use crate::measurement::{Curvatures, Slopes};
use dnewton_solver::algebra::{DoubleDouble, triangle_len};
use dnewton_solver::{Assembly, SparseEvaluation};
use foldhash::HashMap;

/// It joins all parameters of each own bus's star, whichever meters there are. So it lasts throughout
/// a series, and the covariance has what the errors of every injection need.
pub(crate) struct GainPattern {
    pub places: Vec<[u32; 2]>,
    /// For each own bus, where the entries of the triangle over its star stand among the places.
    offsets: Vec<Vec<u32>>,
}

impl GainPattern {
    pub fn new(area: &Area) -> Self {
        let (mut places, mut known) = (Vec::new(), HashMap::default());
        let mut offsets = Vec::new();
        for bus in &area.buses {
            let pairs = (0..2 * bus.star.len()).flat_map(|i| (0..=i).map(move |j| [i, j]));
            let offset = |pair: [usize; 2]| {
                let [i, j] = pair.map(|local| bus.parameter(local) as u32);
                *known
                    .entry([i.max(j), i.min(j)])
                    .or_insert_with_key(|&place| {
                        places.push(place);
                        places.len() as u32 - 1
                    })
            };
            offsets.push(pairs.map(offset).collect());
        }
        Self { places, offsets }
    }

    /// Visits each pair of a row's slopes once, with the place of its entry, and whether that is on the diagonal.
    #[inline]
    fn for_each_pair(
        &self,
        bus: usize,
        slopes: &Slopes,
        mut visit: impl FnMut(usize, f64, f64, bool),
    ) {
        for (count, &(i, left)) in slopes.iter().enumerate() {
            let row = &self.offsets[bus][triangle_len(i)..];
            for &(j, right) in &slopes[..=count] {
                visit(row[j] as usize, left, right, i == j);
            }
        }
    }

    /// The variance of what has these `slopes`, where `inverse` is that of the function's Hessian at each place.
    pub fn variance(&self, bus: usize, slopes: &Slopes, inverse: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.for_each_pair(bus, slopes, |entry, left, right, is_diagonal| {
            sum += left * right * inverse[entry] * if is_diagonal { 1.0 } else { 2.0 };
        });
        DISPERSION * sum
    }

    /// The covariance of what has these `slopes` with one parameter of the star.
    pub fn covariance(&self, bus: usize, slopes: &Slopes, local: usize, inverse: &[f64]) -> f64 {
        let entry =
            |other: usize| self.offsets[bus][triangle_len(local.max(other)) + local.min(other)];
        DISPERSION
            * slopes
                .iter()
                .map(|&(other, slope)| slope * inverse[entry(other) as usize])
                .sum::<f64>()
    }
}

/// The function's Hessian is twice the gain matrix, so a variance is this multiple of its inverse.
pub(crate) const DISPERSION: f64 = 2.0;

enum Entries {
    Plain(Vec<f64>),
    Extended(Vec<DoubleDouble>),
}

/// Adds rows up into an evaluation.
pub(crate) struct Squares<'a> {
    area: &'a Area,
    pattern: &'a GainPattern,
    entries: Entries,
    /// Empty while no row has given any.
    second_order: Vec<f64>,
    pub out: &'a mut SparseEvaluation,
}

impl<'a> Squares<'a> {
    pub fn new(area: &'a Area, pattern: &'a GainPattern, out: &'a mut SparseEvaluation) -> Self {
        let entries = match out.assembly {
            Assembly::Extended => {
                Entries::Extended(vec![DoubleDouble::default(); pattern.places.len()])
            }
            Assembly::Plain | Assembly::RowsAlike => {
                Entries::Plain(vec![0.0; pattern.places.len()])
            }
        };
        Self {
            area,
            pattern,
            entries,
            second_order: Vec::new(),
            out,
        }
    }

    pub fn add(&mut self, bus: usize, residual: f64, slopes: &Slopes) {
        self.out.value += residual * residual;
        for &(local, slope) in slopes {
            self.out.gradient[self.area.buses[bus].parameter(local)] += 2.0 * residual * slope;
        }
        let weight = match self.out.assembly {
            Assembly::RowsAlike => 1.0 / slopes.iter().map(|(_, slope)| slope * slope).sum::<f64>(),
            Assembly::Plain | Assembly::Extended => 2.0,
        };
        match &mut self.entries {
            Entries::Plain(_) if !weight.is_finite() => {}
            Entries::Plain(entries) => {
                self.pattern
                    .for_each_pair(bus, slopes, |entry, left, right, _| {
                        entries[entry] += weight * left * right;
                    })
            }
            Entries::Extended(entries) => {
                self.pattern
                    .for_each_pair(bus, slopes, |entry, left, right, _| {
                        entries[entry] =
                            entries[entry] + DoubleDouble::from(weight * left) * right.into();
                    })
            }
        }
    }

    /// For a row whose residual has `scale` times these `curvatures`.
    pub fn add_second_order(
        &mut self,
        bus: usize,
        residual: f64,
        scale: f64,
        curvatures: &Curvatures,
    ) {
        self.second_order.resize(self.pattern.places.len(), 0.0);
        for &([i, j], curvature) in curvatures {
            let entry = self.pattern.offsets[bus][triangle_len(i) + j];
            self.second_order[entry as usize] += 2.0 * residual * scale * curvature;
        }
    }

    pub fn finish(self) {
        let places = self
            .pattern
            .places
            .iter()
            .map(|&[i, j]| (i as usize, j as usize));
        match self.entries {
            Entries::Plain(entries) => self.out.add_entries(&self.pattern.places, &entries),
            Entries::Extended(entries) => places
                .zip(entries)
                .for_each(|(place, entry)| self.out.add_extended_entry(place, entry)),
        }
        self.out.add_second_order(&self.second_order);
    }
}
