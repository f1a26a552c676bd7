#![no_main]

use dnewton_solver::Evaluation;
use dnewton_solver::objectives::formula::{Formula, FormulaFit};

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Formula::compile(text, &["a".to_owned(), "b".to_owned()]) {
        Ok(formula) => {
            let row = vec![0.5; formula.columns().len() + 1];
            assert_eq!(
                Evaluation::new(2).compute(&mut FormulaFit::new(formula, true, row), &[1.0, 2.0]),
                Ok(())
            );
        }
        Err(error) => assert!(error.show(text).contains('^')),
    }
});
