#![no_main]

use dnewton_model::formula::expression::Formula;
use dnewton_model::formula::{FormulaFit, Summed};
use dnewton_solver::Evaluation;

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Formula::compile(text, &["a".to_owned(), "b".to_owned()]) {
        Ok(formula) => {
            let row = vec![0.5; formula.columns().len() + 1];
            let mut fit = FormulaFit::new(formula.into(), Summed::SQUARE, row);
            assert_eq!(Evaluation::new(2).compute(&mut fit, &[1.0, 2.0]), Ok(()));
        }
        Err(error) => assert!(error.show(text).contains('^')),
    }
});
