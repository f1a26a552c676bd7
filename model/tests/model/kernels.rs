use crate::{evaluate, seeded};
use dnewton_model::locating::{RangeKind, Ranges, Reading};
use dnewton_model::statistics::design::{Design, Rows};
use dnewton_model::statistics::regression::{Family, Regression, elementary};
use dnewton_solver::{Objective, check_derivatives};
use proptest::prelude::*;

fn table(count: usize, width: usize, one_in: usize) -> Vec<Vec<f64>> {
    let cell = |at: usize| {
        if (at * 7919 % 1009).is_multiple_of(one_in) {
            (at as f64).sin()
        } else {
            0.0
        }
    };
    (0..count)
        .map(|row| {
            (0..width)
                .map(|column| cell(row * width + column))
                .collect()
        })
        .collect()
}

fn weight(row: usize) -> f64 {
    1.0 + (row % 3) as f64
}

fn offset(row: usize) -> f64 {
    0.1 * (row % 5) as f64
}

fn regression(family: Family, table: &[Vec<f64>], threads: usize) -> Regression {
    let rows = Rows::from_fn(table[0].len(), table.len(), |row, values| {
        values.copy_from_slice(&table[row])
    });
    let each = |of: fn(usize) -> f64| (0..table.len()).map(of).collect::<Vec<_>>();
    Regression::new(
        family,
        Design {
            weights: each(weight).into(),
            offsets: each(offset).into(),
            ..Design::plain(rows, threads)
        },
        each(|row| (row % 2) as f64),
    )
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn dense_and_sparse_kernels_match_the_plain_sum(count in 1..300usize, width in 1..30usize, one_in in 1..8usize) {
        let (table, x) = (table(count, width, one_in), vec![0.1; width]);
        let found = evaluate(&mut regression(Family::Poisson, &table, 1), &x);
        let curvature = |row: usize| weight(row) * (0.1 * table[row].iter().sum::<f64>() + offset(row)).exp();
        for (i, j) in (0..width).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let expected: f64 = (0..count).map(|row| curvature(row) * table[row][i] * table[row][j]).sum();
            prop_assert!((found.hessian[(i, j)] - expected).abs() < 1e-9);
        }
    }
}

#[test]
fn built_in_derivatives_match_finite_differences() {
    let rows = vec![
        Reading::new(&[1.0, 2.0, 0.5], 3.0),
        Reading::new(&[-2.0, 1.0, 4.0], 2.5),
    ];
    let mut objectives: Vec<Box<dyn Objective>> = vec![
        Box::new(Ranges::new(RangeKind::Squared, 3, rows.clone())),
        Box::new(Ranges::new(RangeKind::Plain, 3, rows)),
    ];
    for family in [Family::Linear, Family::Logistic, Family::Poisson] {
        objectives.push(Box::new(regression(family, &table(20, 3, 1), 1)));
    }
    for objective in &mut objectives {
        let check = check_derivatives(objective.as_mut(), &[0.3, -0.8, 0.5]).unwrap();
        assert!(check.passed(), "{check:?}");
    }
}

#[test]
fn the_count_of_threads_does_not_change_a_bit() {
    let table = table(20_000, 60, 1);
    let [one, three] = [1, 3].map(|threads| {
        evaluate(
            &mut regression(Family::Logistic, &table, threads),
            &[0.01; 60],
        )
    });
    assert_eq!(
        (one.value, &one.gradient, one.hessian.packed()),
        (three.value, &three.gradient, three.hessian.packed())
    );
}

#[test]
fn the_vectorised_exp_and_log_match_the_systems() {
    for step in -70_000..70_000 {
        let (x, t) = (
            f64::from(step) * 0.010_07,
            (-f64::from(step).abs() * 7e-4).exp(),
        );
        assert!(
            (elementary::exp(x) / x.exp() - 1.0).abs() < 5e-16,
            "exp({x})"
        );
        assert!(
            (elementary::ln_1p(t) / t.ln_1p() - 1.0).abs() < 7e-16,
            "ln_1p({t})"
        );
    }
    assert_eq!(
        [-1e300, -800.0, 710.0, f64::INFINITY].map(elementary::exp),
        [0.0, 0.0, f64::INFINITY, f64::INFINITY]
    );
    assert!(elementary::exp(f64::NAN).is_nan());
}
