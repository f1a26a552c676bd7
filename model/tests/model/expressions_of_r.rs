//! Random expressions against the values that R gives, from `tests/fixtures/r/expressions.R`.

use dnewton_model::formula::expression::Formula;

const A: [f64; 4] = [-1.5, 0.0, 1000.0, f64::NAN];
const B: [f64; 4] = [0.0, 1.0, 2.5, f64::NAN];

#[test]
fn expressions_have_the_type_and_the_value_that_r_gives() {
    let mut wrong = Vec::new();
    for line in include_str!("../../../tests/fixtures/r/expressions.tsv").lines() {
        let fields: Vec<&str> = line.split('\t').collect();
        let formula = Formula::compile(fields[0], &[])
            .unwrap_or_else(|error| panic!("{}", error.show(fields[0])));
        assert_eq!(formula.is_logical, fields[1] == "TRUE", "{line}");
        for (row, expected) in fields[2..].iter().enumerate() {
            let cell = |name: &str| if name == "a" { A[row % 4] } else { B[row / 4] };
            let cells: Vec<f64> = formula
                .columns()
                .iter()
                .map(|column| cell(&column.name))
                .collect();
            let (found, expected) = (
                formula.value(&[], &cells, &mut Vec::new()),
                expected.parse::<f64>().unwrap(),
            );
            // A term that is not finite is refused, whichever way it is not.
            let agrees = match expected.is_finite() {
                true => (found - expected).abs() <= 1e-12 * expected.abs(),
                false => !found.is_finite(),
            };
            if !agrees {
                wrong.push(format!(
                    "{} is {found} at {cells:?}, and R has {expected}",
                    fields[0]
                ));
            }
        }
    }
    assert_eq!(wrong, [""; 0]);
}
