//! The rounds and the evaluations that the default mixing needs on five graphs.

use super::{edges, fits, read};
use crate::packet_loss;
use crate::support::Sandbox;
use dnewton_coordinator::agreement::Agreement;
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::Scenario;
use dnewton_model::shares::Whole;
use dnewton_model::{Function, Input, Participant, SiteOptions};
use dnewton_solver::node::Equipment;
use dnewton_solver::shape::Task;
use dnewton_solver::simulation::Simulation;
use dnewton_solver::{Evaluation, Objective, ObjectiveError, Status};
use dnewton_table::Table;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Each with the most rounds for the case study, and for wdbc.
fn graphs() -> [(String, u64, u64); 5] {
    [
        (
            "topology = \"paper-ring\"\nnodes = 30".to_owned(),
            480,
            1050,
        ),
        ("nodes = 30".to_owned(), 170, 400),
        (
            "topology = \"grid\"\nnodes = 30\ncolumns = 6".to_owned(),
            95,
            190,
        ),
        (
            edges("grenoble_directed.csv") + "\ndirected = true",
            120,
            280,
        ),
        (edges("ieee118.csv"), 270, 1250),
    ]
}

struct Counted(Box<dyn Objective>, Arc<AtomicUsize>);

impl Objective for Counted {
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.evaluate(x, out)
    }
}

/// The most that any node evaluates while `s.toml` is minimised.
fn evaluations(sandbox: &Sandbox) -> usize {
    let plan = Plan::new(
        Scenario::load(Some(&sandbox.path("s.toml")), &[]).unwrap(),
        None,
    )
    .unwrap();
    let (problem, count) = (&plan.scenario.problem, plan.names.len());
    let mut shares = plan.scenario.data.iter().flat_map(|path| {
        let table = Table::read(path, &problem.hints(None, 1).unwrap()).unwrap();
        Whole::new(&problem.settings, table, &[])
            .unwrap()
            .deal(&problem.settings, &plan.names)
            .unwrap()
    });
    let site = |index| {
        let options = SiteOptions {
            index,
            seed: plan.scenario.seed,
            ..SiteOptions::default()
        };
        let input = shares.next().map_or(Input::None, Input::Table);
        Participant::new(problem.clone(), options, input, Function::BuiltIn).unwrap()
    };
    let sites: Vec<Participant> = (0..count).map(site).collect();
    let surveys: Vec<_> = sites.iter().map(|site| site.survey().unwrap().0).collect();
    let agreement = Agreement::new(&plan, &Vec::from_iter(&surveys), 1, 0).unwrap();

    let counts: Vec<Arc<AtomicUsize>> = sites.iter().map(|_| Arc::default()).collect();
    let equip = |(site, calls): (&Participant, &Arc<AtomicUsize>)| {
        let Task {
            objective,
            start,
            shape,
        } = site.task(&agreement.agreed, count).unwrap();
        Equipment::for_task(
            Task::new(Counted(objective, calls.clone()), start, shape),
            plan.scenario.method,
        )
    };
    let mut run = Simulation::start(
        agreement.configs.clone(),
        sites.iter().zip(&counts).map(equip).collect(),
    )
    .unwrap();
    run.run().unwrap();
    assert_eq!(
        run.nodes[0].outcome().unwrap().verdict.status,
        Status::Converged
    );
    counts
        .iter()
        .map(|calls| calls.load(Ordering::Relaxed))
        .max()
        .unwrap()
}

#[track_caller]
fn solve_within(sandbox: &Sandbox, most_rounds: u64, most_evaluations: usize) -> serde_json::Value {
    let result = sandbox.solve("s.toml --in-process");
    let (rounds, evaluations) = (result["rounds"].as_u64().unwrap(), evaluations(sandbox));
    println!("{rounds} rounds of {most_rounds}, {evaluations} evaluations");
    assert_eq!(result["mixing"], "momentum");
    assert!(
        rounds <= most_rounds && evaluations <= most_evaluations,
        "{rounds} rounds, {evaluations} evaluations"
    );
    result
}

#[test]
#[ignore = "needs ../shared"]
fn the_case_study_takes_few_rounds_wherever_its_target_lies() {
    for (network, most_rounds, _) in graphs() {
        let sandbox = Sandbox::with(&[(
            "s.toml",
            &format!("[network]\n{network}\n[problem]\nkind = \"squared-range\""),
        )]);
        let near = solve_within(&sandbox, most_rounds, 20);
        let exact = sandbox.solve("s.toml --in-process --set method.mixing=exact");
        crate::support::assert_near(&near["x"], &crate::support::floats(&exact["x"]), 1e-8);

        let far = sandbox.solve("s.toml --in-process --set problem.target=[1e6,1e6]");
        let change = far["rounds"].as_f64().unwrap() / near["rounds"].as_f64().unwrap() - 1.0;

        assert!(
            far["mixing"] == "momentum" && change.abs() < 0.1,
            "{network}: {} rounds",
            far["rounds"]
        );
    }
}

fn wdbc_sorted_by_label(network: &str) -> Sandbox {
    let table = read("data/regression/wdbc.data");
    let mut rows: Vec<&str> = table.lines().collect();
    rows.sort_by_key(|row| row.split(',').nth(1));
    let model = fits::wdbc_model();
    let scenario =
        format!("[network]\n{network}\n[problem]\nkind = \"logistic\"\ndata = \"d.csv\"\n{model}");
    Sandbox::with(&[("s.toml", &scenario), ("d.csv", &rows.join("\n"))])
}

#[test]
#[ignore = "needs ../shared"]
fn wdbc_takes_few_rounds_under_packet_loss() {
    for (network, _, modelled) in packet_loss::networks() {
        let sandbox = wdbc_sorted_by_label(&network);
        for result in packet_loss::solve_within(&sandbox, modelled) {
            fits::assert_matches("wdbc", &result);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn wdbc_sorted_by_label_takes_few_rounds() {
    for (network, _, most_rounds) in graphs() {
        let sandbox = wdbc_sorted_by_label(&network);
        fits::assert_matches("wdbc", &solve_within(&sandbox, most_rounds, 90));
    }
}
