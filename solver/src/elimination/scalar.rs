//! The two precisions in which a front can be eliminated.

use crate::algebra::{DoubleDouble, triangle_len};
use crate::diagnosis::SINGULAR;
use std::ops::{Add, Mul, Neg};

pub(super) trait Scalar:
    Copy + Default + From<f64> + Add<Output = Self> + Mul<Output = Self> + Neg<Output = Self>
{
    /// A pivot below this share of the terms that cancelled in it is rounding.
    const SINGULAR: f64;

    fn recip(self) -> Self;

    fn rounded(self) -> f64;

    /// Entry `place` of what [`Scalar::into_numbers`] gives.
    fn read(numbers: &[f64], place: usize) -> Self;

    fn into_numbers(entries: Vec<Self>) -> Vec<f64>;

    /// `target += factor * source`
    #[inline(always)]
    fn add_scaled(target: &mut [Self], factor: Self, source: &[Self]) {
        for (target, &source) in target.iter_mut().zip(source) {
            *target = *target + factor * source;
        }
    }

    /// `triangle −= Σ pivot · row rowᵀ`
    fn subtract_panel<const N: usize>(
        triangle: &mut [Self],
        rows: [&[Self]; N],
        pivots: [Self; N],
    ) {
        for (row, pivot) in rows.into_iter().zip(pivots) {
            for (i, &entry) in row.iter().enumerate() {
                Self::add_scaled(
                    &mut triangle[triangle_len(i)..][..=i],
                    -(pivot * entry),
                    row,
                );
            }
        }
    }
}

impl Scalar for f64 {
    const SINGULAR: f64 = SINGULAR;

    fn recip(self) -> Self {
        1.0 / self
    }

    fn rounded(self) -> f64 {
        self
    }

    #[inline(always)]
    fn read(numbers: &[f64], place: usize) -> Self {
        numbers[place]
    }

    fn into_numbers(entries: Vec<Self>) -> Vec<f64> {
        entries
    }

    fn subtract_panel<const N: usize>(
        triangle: &mut [Self],
        rows: [&[Self]; N],
        pivots: [Self; N],
    ) {
        subtract_panel_of_doubles(triangle, rows, pivots);
    }
}

impl Scalar for DoubleDouble {
    const SINGULAR: f64 = SINGULAR * SINGULAR;

    fn recip(self) -> Self {
        Self::recip(self)
    }

    fn rounded(self) -> f64 {
        self.high
    }

    fn read(numbers: &[f64], place: usize) -> Self {
        Self {
            high: numbers[2 * place],
            low: numbers[2 * place + 1],
        }
    }

    fn into_numbers(entries: Vec<Self>) -> Vec<f64> {
        entries
            .into_iter()
            .flat_map(|entry| [entry.high, entry.low])
            .collect()
    }
}

/// Every target adds in the same order, and so gives the same bits.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl+avx512dq", "x86_64+avx2"))]
fn subtract_panel_of_doubles<const N: usize>(
    triangle: &mut [f64],
    rows: [&[f64]; N],
    pivots: [f64; N],
) {
    for i in 0..rows[0].len() {
        let factors: [f64; N] = std::array::from_fn(|k| pivots[k] * rows[k][i]);
        let target = &mut triangle[triangle_len(i)..][..=i];
        let rows = rows.map(|row| &row[..target.len()]);
        for j in 0..target.len() {
            let terms: [f64; N] = std::array::from_fn(|k| factors[k] * rows[k][j]);
            target[j] -= terms.iter().sum::<f64>();
        }
    }
}
