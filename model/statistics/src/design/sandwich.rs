//! Robust standard errors: the sandwich H⁻¹ (Σ score scoreᵀ) H⁻¹, over rows or over clusters.

use super::{Design, Errors, Gram};
use dnewton_solver::algebra::{Symmetric, add_scaled, dot};
use dnewton_solver::steps::Steps;

/// The pooled middle of the sandwich, if the errors are robust. `score` writes a row's gradient
/// into zeros. A notice tells of clusters too few to trust.
pub(crate) async fn pool_meat(
    steps: &Steps,
    errors: &Errors,
    design: &Design,
    dimension: usize,
    mut score: impl FnMut(usize, &mut [f64]),
    notices: &mut Vec<String>,
) -> Option<Symmetric> {
    let Errors::Robust { cluster } = errors else {
        return None;
    };
    let (mut gram, mut own) = (Gram::new(dimension), vec![0.0; dimension]);
    let mut totals: Vec<Vec<f64>> = Vec::new();
    for row in 0..design.rows.len() {
        own.fill(0.0);
        score(row, &mut own);
        if cluster.is_none() {
            gram.push(1.0, &own);
            continue;
        }
        let number = design.cluster(row);
        totals.resize_with(totals.len().max(number + 1), || vec![0.0; dimension]);
        add_scaled(&mut totals[number], 1.0, &own);
    }
    totals.iter().for_each(|total| gram.push(1.0, total));
    let mut meat = Symmetric::zeros(dimension);
    gram.drain_into(&mut meat);
    let pooled = steps
        .sum([meat.packed(), &[totals.len() as f64]].concat())
        .await;
    let (meat, clusters) = (
        Symmetric::from_packed(dimension, &pooled),
        pooled[pooled.len() - 1],
    );
    let Some(cluster) = cluster else {
        notices.push("the standard errors are robust (HC0)".to_owned());
        return Some(meat);
    };
    let doubt = if clusters <= dimension as f64 {
        ". So few clusters tend to make them too small, and with no more clusters than parameters, some \
         contrasts have an error of zero by construction"
    } else if clusters < 30.0 {
        ". So few clusters tend to make them too small"
    } else {
        ""
    };
    notices.push(format!(
        "the standard errors allow for {clusters} clusters of `{cluster}`, \
         each taken to lie within one node{doubt}"
    ));
    Some(meat.scaled(clusters / (clusters - 1.0)))
}

pub(super) fn sandwich(bread: &Symmetric, meat: &Symmetric) -> Symmetric {
    let order = bread.order();
    let columns: Vec<Vec<f64>> = (0..order)
        .map(|j| (0..order).map(|i| bread[(i, j)]).collect())
        .collect();
    let mut products = vec![vec![0.0; order]; order];
    columns
        .iter()
        .zip(&mut products)
        .for_each(|(column, product)| meat.multiply(column, product));
    Symmetric::from_fn(order, |i, j| dot(&columns[i], &products[j]))
}
