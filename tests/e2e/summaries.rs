//! What a person reads after a run. Other tests check the figures, and these the layout and the words.
//!
//! After a change that is meant, `INSTA_UPDATE=always cargo test --test e2e summaries::` rewrites
//! the files in `snapshots`.

use crate::like_r::model;
use crate::support::Sandbox;

/// Less the residual, the rounds and the seconds, which tell of the solver and the machine.
fn summary(sandbox: &Sandbox, arguments: &str) -> String {
    let ended = sandbox.run(&format!(
        "run {arguments} --in-process --set method.mixing=exact"
    ));
    let (verdict, rest) = ended.stdout.split_once('\n').expect(&ended.stderr);
    let verdict = verdict.split(": the residual").next().unwrap();
    format!("{verdict}\n{}", rest.split_once('\n').unwrap().1)
}

#[test]
fn of_the_examples() {
    let sandbox = Sandbox::new();
    for example in ["regression", "survival", "formula", "localization", "grid"] {
        sandbox.run(&format!("init {example}")).expect(0, "");
        insta::assert_snapshot!(example, summary(&sandbox, &format!("{example}.toml")));
    }
}

#[test]
fn of_each_analysis() {
    let pooled = "--set problem.data=data.csv --set problem.node_column=site";
    let described =
        format!("{pooled} --set problem.model=aspirin~age+C(heparin) --set problem.subset=age>50");
    for (name, case, options) in [
        ("description", "describe-adds-groups", &described[..]),
        ("curves", "km-stratified-log-rank", ""),
        ("propensity", "att-level-only-in-controls", ""),
        ("random_effects", "mixed-ids-restart-at-each-site", ""),
        ("spline", "rcs-crossed-with-itself", ""),
        ("groups", "one-group-stops-a-mixed-model", ""),
        ("bad_anchor", "arrival-bad-anchor-not-named", ""),
    ] {
        insta::assert_snapshot!(name, summary(&model(case), &format!("s.toml {options}")));
    }
}
