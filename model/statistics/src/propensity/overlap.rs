//! Controls whose propensity is exactly 0, as at a level that no treated row has. For the ATT their
//! weight is 0, and the model of the treatment is fitted to the other rows.

use crate::design::{Design, Rows, Tolerated};
use crate::regression::{Family, Regression};
use dnewton_solver::algebra::{Cholesky, Eigen, Symmetric};
use dnewton_solver::steps::Steps;

/// The kept rows do not determine a direction in which they have less than this share of all rows'
/// squares. One row in ten million would have more.
const UNDETERMINED: f64 = 1e-9;

/// Marks the rows whose propensity goes to 0 in this `direction`. Returns false if, at any node, it
/// takes a treated row's to 1, which no weights can make up for.
pub(super) async fn exclude_controls(
    steps: &Steps,
    rows: &Rows,
    direction: &[f64],
    is_excluded: &mut [bool],
) -> bool {
    let (mut treated, mut controls) = (false, false);
    for (row, is_excluded) in is_excluded.iter_mut().enumerate().filter(|entry| !*entry.1) {
        let Tolerated { low, high } = Tolerated::product(rows.row(row), direction);
        *is_excluded = high < 0.0;
        treated |= low > 0.0;
        controls |= *is_excluded;
    }
    let nodes = steps
        .sum(vec![f64::from(treated), f64::from(controls)])
        .await;
    nodes[0] == 0.0 && nodes[1] > 0.0
}

/// The model of the treatment without the excluded rows. For each direction that only those
/// determined, a made-up row holds the fit still, which changes no other row's propensity.
pub(super) async fn refit_data(
    steps: &Steps,
    design: &Design,
    arms: &[f64],
    is_excluded: &[bool],
) -> Option<Regression> {
    let (rows, width) = (&design.rows, design.rows.width());
    let weight = |row: usize| f64::from(is_excluded.get(row) != Some(&true));
    let gram = async |weight: &(dyn Fn(usize) -> f64 + Sync)| {
        let own = rows.gram(design.threads, &vec![0.0; width], |row, _| weight(row));
        Symmetric::from_packed(width, &steps.sum(own.packed().to_vec()).await)
    };
    let (all, kept) = (gram(&|_| 1.0).await, gram(&weight).await);
    let factor = Cholesky::of(&all)?;
    let eigen = Eigen::of(&factor.whiten(&kept))?;
    let made_up = |index: usize| {
        let (mut direction, mut row) = (eigen.vector(index).to_vec(), vec![0.0; width]);
        factor.backward(&mut direction);
        all.multiply(&direction, &mut row);
        row
    };
    let undetermined = (0..width).filter(|&index| eigen.values[index] < UNDETERMINED);
    let made_up: Vec<Vec<f64>> = undetermined.map(made_up).collect();
    let count = arms.len() + made_up.len();
    let fill = |row: usize, values: &mut [f64]| match row.checked_sub(arms.len()) {
        Some(place) => values.copy_from_slice(&made_up[place]),
        None => rows.row(row).add_to(values, weight(row)),
    };
    let design = Design {
        weights: (0..count).map(weight).collect::<Vec<_>>().into(),
        offsets: design.offsets.clone(),
        ..Design::plain(Rows::from_fn(width, count, fill), design.threads)
    };
    let mut responses = arms.to_vec();
    responses.resize(count, 0.5);
    Some(Regression::new(Family::Logistic, design, responses))
}
