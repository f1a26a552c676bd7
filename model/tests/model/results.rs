//! A node's findings on their way to a summary.

use dnewton_interface::findings::Answer;
use dnewton_model::analyses::findings_to_json;
use dnewton_model::{Agreed, Findings, Problem, Summary, Totals};
use dnewton_solver::outcome::{Outcome, Progress, Verdict};
use dnewton_solver::{Status, Symmetric};

const ORDER: usize = 40;

fn outcome() -> Outcome {
    let findings = Findings {
        objective: Some(1.5),
        covariance: Some(Symmetric::from_fn(ORDER, |i, j| 1.0 / (1 + i + j) as f64)),
        ..Findings::default()
    };
    let verdict = Verdict::new(Status::Converged, String::new(), Progress::START);
    Answer {
        verdict,
        x: vec![1.0; ORDER],
        findings,
    }
    .into_outcome(&[])
}

fn summarise(outcome: &Outcome) -> dnewton_model::Result<Summary> {
    let problem = Problem::parse("[problem]\nkind = 'poisson'\nmodel = 'y ~ .'")?;
    Ok(Summary::new(&problem, &Agreed::default(), outcome, Totals::default())?.0)
}

#[test]
fn a_covariance_travels_in_eight_bytes_an_entry() {
    let outcome = outcome();
    assert!(outcome.details.len() < 8 * ORDER * (ORDER + 1) / 2 + 100);
    assert_eq!(
        summarise(&outcome).unwrap().covariance.unwrap()[2][4],
        1.0 / 7.0
    );
}

#[test]
fn findings_that_cannot_be_decoded_are_an_error() {
    let whole = outcome();
    for length in [0, 1, 100, whole.details.len() - 1] {
        let cut = Outcome {
            details: whole.details[..length].to_vec(),
            ..whole.clone()
        };
        assert!(
            summarise(&cut)
                .unwrap_err()
                .to_string()
                .contains("result is malformed")
        );
    }
}

#[test]
fn an_audit_keeps_the_fields_of_its_findings() {
    let json = findings_to_json(&outcome()).unwrap();
    let mut fields: Vec<&str> = json
        .as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect();
    fields.sort_unstable();
    assert_eq!(
        fields.join(" "),
        "accuracy analyses covariance covariance_root dispersion fit free_parameters freedoms held is_sandwich notices \
         nuisance objective objective_share omits_errors overdispersion particulars rows undetermined untested variances"
    );
    assert_eq!(json["objective"], 1.5);
}
