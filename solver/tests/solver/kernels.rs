use crate::{Bowl, evaluate, seeded};
use dnewton_solver::objectives::{Family, Observation, Penalised, RangeKind, Ranges, Regression, Rows};
use dnewton_solver::{Evaluation, Objective, ObjectiveError, check_derivatives};
use proptest::prelude::*;

fn table(count: usize, width: usize, one_in: usize) -> Vec<Vec<f64>> {
    let cell = |at: usize| if (at * 7919 % 1009).is_multiple_of(one_in) { (at as f64).sin() } else { 0.0 };
    (0..count).map(|row| (0..width).map(|column| cell(row * width + column)).collect()).collect()
}

fn observation(row: usize) -> Observation {
    Observation { response: (row % 2) as f64, weight: 1.0 + (row % 3) as f64, offset: 0.1 * (row % 5) as f64 }
}

fn regression(family: Family, table: &[Vec<f64>], threads: usize) -> Regression {
    let mut rows = Rows::new(table[0].len());
    table.iter().for_each(|row| rows.push(row.iter().copied().enumerate()));
    Regression::new(family, rows, (0..table.len()).map(observation).collect(), threads)
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn dense_and_sparse_kernels_match_the_plain_sum(count in 1..300usize, width in 1..30usize, one_in in 1..8usize) {
        let (table, x) = (table(count, width, one_in), vec![0.1; width]);
        let found = evaluate(&mut regression(Family::Poisson, &table, 1), &x);
        let curvature = |row: usize| observation(row).weight * (0.1 * table[row].iter().sum::<f64>() + observation(row).offset).exp();
        for (i, j) in (0..width).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let expected: f64 = (0..count).map(|row| curvature(row) * table[row][i] * table[row][j]).sum();
            prop_assert!((found.hessian[(i, j)] - expected).abs() < 1e-9);
        }
    }
}

#[test]
fn built_in_derivatives_match_finite_differences() {
    let rows = vec![1.0, 2.0, 0.5, 3.0, -2.0, 1.0, 4.0, 2.5];
    let mut objectives: Vec<Box<dyn Objective>> = vec![
        Box::new(Ranges::new(RangeKind::Squared, 3, rows.clone())),
        Box::new(Ranges::new(RangeKind::Plain, 3, rows)),
    ];
    for family in [Family::Linear, Family::Logistic, Family::Poisson] {
        objectives.push(Box::new(Penalised {
            inner: Box::new(regression(family, &table(20, 3, 1), 1)),
            strength: 0.7,
            first: 1,
        }));
    }
    for objective in &mut objectives {
        let check = check_derivatives(objective.as_mut(), &[0.3, -0.8, 0.5]).unwrap();
        assert!(check.passed(), "{check:?}");
    }
}

#[test]
fn the_derivative_check_names_a_wrong_entry() {
    struct Slip(Bowl);
    impl Objective for Slip {
        fn dimension(&self) -> usize {
            2
        }

        fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
            self.0.evaluate(x, out).map(|()| out.hessian[(1, 1)] *= 1.001)
        }
    }
    let check = check_derivatives(&mut Slip(crate::bowls(1, 0.3).remove(0)), &[0.5, 0.5]).unwrap();
    assert!(!check.passed() && check.hessian.entry == [1, 1], "{check:?}");
}

#[test]
fn the_count_of_threads_does_not_change_a_bit() {
    let table = table(20_000, 60, 1);
    let [one, three] =
        [1, 3].map(|threads| evaluate(&mut regression(Family::Logistic, &table, threads), &[0.01; 60]));
    assert_eq!(
        (one.value, &one.gradient, one.hessian.packed()),
        (three.value, &three.gradient, three.hessian.packed())
    );
}
