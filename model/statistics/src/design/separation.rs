//! "No finite fit exists" is said only of a direction in which every row's loss falls or stays.

use super::basis::involved;
use super::likelihood::Separation;
use super::{Fitter, Likelihood};
use dnewton_solver::algebra::{Cholesky, Eigen, add_scaled, dot};

/// The shares of the greatest curvature below which a direction is tried as one that has lost its own.
const COLLAPSES: [f64; 4] = [1e-10, 1e-7, 1e-4, 1e-2];

impl<L: Likelihood> Fitter<'_, L> {
    /// `None` unless `x` shows such a direction.
    pub(super) async fn certify(&self, x: &[f64]) -> Option<Separation> {
        let mut objective = self.objective();
        let first = self
            .run
            .steps
            .pooled(objective.as_mut(), &vec![0.0; x.len()], &self.shape)
            .await
            .hessian;
        let now = self
            .run
            .steps
            .pooled(objective.as_mut(), x, &self.shape)
            .await
            .hessian;
        let (factor, units) = (Cholesky::of(&first)?, first.units());
        let eigen = Eigen::of(&factor.whiten(&now))?;
        let mut whitened = vec![0.0; x.len()];
        factor.transposed_times(x, &mut whitened);
        let projection = |share: f64| {
            let mut direction = vec![0.0; x.len()];
            for index in
                (0..x.len()).filter(|&index| eigen.values[index] <= share * eigen.spectral_radius())
            {
                add_scaled(
                    &mut direction,
                    dot(eigen.vector(index), &whitened),
                    eigen.vector(index),
                );
            }
            factor.backward(&mut direction);
            let involved = involved(&direction, &units);
            (0..x.len())
                .map(|k| {
                    if involved.contains(&k) {
                        direction[k]
                    } else {
                        0.0
                    }
                })
                .collect()
        };
        let is_open = |direction: &Vec<f64>| {
            let Some(bounds) = &self.shape.constraints else {
                return true;
            };
            (0..x.len()).all(|k| {
                direction[k] == 0.0
                    || if direction[k] < 0.0 {
                        bounds.lower[k]
                    } else {
                        bounds.upper[k]
                    }
                    .is_infinite()
            })
        };
        let directions: Vec<Vec<f64>> = COLLAPSES
            .map(projection)
            .into_iter()
            .chain([x.to_vec()])
            .filter(is_open)
            .collect();
        let effects = directions
            .iter()
            .map(|direction| self.data.effect(direction));
        let votes = self
            .run
            .steps
            .sum(
                effects
                    .flat_map(|effect| [effect.harms_a_row, effect.helps_a_row].map(f64::from))
                    .collect(),
            )
            .await;
        let (direction, _) = directions
            .iter()
            .zip(votes.chunks(2))
            .find(|(_, votes)| votes[0] == 0.0 && votes[1] > 0.0)?;
        let units = if self.basis.is_some() {
            &self.units
        } else {
            &units
        };
        Some(Separation {
            parameters: involved(&self.to_original(direction)[..self.width()], units),
            direction: direction.clone(),
        })
    }
}
