//! A restart in any step of a study's recipe gives the same bits.

use crate::world::World;
use dnewton_coordinator::agreement::Agreement;
use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::Scenario;
use dnewton_model::{Function, Input, Participant, Resumption, SiteOptions, shares};
use dnewton_proto::codec;
use dnewton_solver::Status;
use dnewton_solver::collective::masks::{self, Masks};
use dnewton_solver::config::Config;
use dnewton_solver::node::Equipment;
use dnewton_solver::simulation::Simulation;
use dnewton_table::{Table, text::Text};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const COHORT: &[u8] = include_bytes!("../../../tests/fixtures/r/cohort.csv");
const SITES: [&str; 4] = ["a", "b", "c", "d"];
const STUDIES: [&str; 16] = [
    "kind = 'formula'\nresidual = 'exp(level[ward]) + by_stage[stage] * dose - visits'\nstart = { level = 1, by_stage = 0 }\nlower = { level = 0 }\nrobust = 'huber'\nrobust_scale = 2\nsubset = 'age > 50'",
    "kind = 'formula'\nloss = 'log(1 + (score - level[ward] - shared)^2) + level[ward]^2'\nstart = { level = 0, shared = 0 }",
    "kind = 'describe'\nmodel = 'arm ~ crp + stage'\nsubset = 'age > 50'",
    "kind = 'kaplan-meier'\nmodel = 'Surv(days, died) ~ arm'\ntime_step = 90",
    "kind = 'cox'\nmodel = 'Surv(days, died) ~ arm + stage'\nties = 'breslow'",
    "kind = 'cox'\nmodel = 'Surv(days, died) ~ arm'\nbaseline_hazard = 'common'\ntime_step = 200\npropensity = 'arm ~ age'",
    "kind = 'logistic'\nmodel = 'relapse ~ dose + (1 | ward)'",
    "kind = 'poisson'\nmodel = 'visits ~ dose + (dose | ward)'",
    "kind = 'linear'\nmodel = 'score ~ dose + (1 | ward)'\nby = 'arm'\nsubset = 'age > 50'",
    "kind = 'ordinal'\nmodel = 'pmin(visits, 3) ~ arm + dose'\nsubgroups = ['stage']",
    "kind = 'cumulative-incidence'\nmodel = 'Surv(days, cause) ~ arm'\ntime_step = 90\nderive = { cause = 'died * (1 + relapse)' }",
    "kind = 'kaplan-meier'\nmodel = 'Surv(days, died) ~ arm'\ntime_step = 90\npropensity = 'arm ~ age'",
    "kind = 'logistic'\nmodel = 'relapse ~ dose'\nvalidate = true",
    "kind = 'logistic'\nmodel = 'relapse ~ dose'\nfirth = true",
    "kind = 'linear'\nmodel = 'score ~ dose + (1 | ward)'\nreml = true",
    "kind = 'logistic'\nmodel = 'relapse ~ log(crp) + stage'\nimpute = 2\nmissing = { crp = [9], stage = ['II'] }",
];

fn prepare(problem: &str, is_masked: bool) -> (Vec<Config>, impl Fn(&Config) -> Equipment + use<>) {
    let text = format!(
        "[network]\nnodes = {SITES:?}\n[privacy]\nmasked = {is_masked}\n[problem]\nnode_column = 'site'\n{problem}"
    );
    let scenario = Scenario::parse(
        &Text::decode("s", text.as_bytes()).unwrap(),
        Path::new(""),
        &[],
    )
    .unwrap();
    let problem = scenario.problem.clone();
    let table = Table::parse(
        &Text::decode("t", COHORT).unwrap(),
        &problem.hints(None, 1).unwrap(),
    )
    .unwrap();
    let sites = SITES.map(|name| {
        let rows = shares::own_rows(&problem.settings, table.clone(), name).unwrap();
        let options = SiteOptions {
            keeps_rows: true,
            ..SiteOptions::default()
        };
        Arc::new(
            Participant::new(
                problem.clone(),
                options,
                Input::Table(rows),
                Function::BuiltIn,
            )
            .unwrap(),
        )
    });
    let surveys = sites.each_ref().map(|site| site.survey().unwrap().0);
    let agreement = Agreement::new(
        &Plan::new(scenario, None).unwrap(),
        &surveys.each_ref(),
        1,
        0,
    )
    .unwrap();
    let agreed: Vec<_> = (0..SITES.len())
        .map(|node| Arc::new(agreement.agreed_at(node).into_owned()))
        .collect();
    let equip = move |config: &Config| {
        let (index, nodes) = (config.index, SITES.len());
        let seeds = masks::partners(index, nodes)
            .into_iter()
            .map(|other| [(index.min(other) * 16 + index.max(other)) as u8; 32]);
        Equipment {
            starter: sites[index]
                .starter(agreed[index].clone(), config, Resumption::default(), None)
                .unwrap(),
            masks: is_masked.then(|| Masks::new(index, nodes, seeds)),
            is_durable: true,
        }
    };
    (agreement.configs, equip)
}

#[test]
fn no_crash_changes_a_bit_of_any_study() {
    for problem in STUDIES {
        let mut crashes = 0;
        for seed in 0..crate::seeds(8) {
            let (configs, equip) = prepare(problem, seed % 2 == 1 && !problem.contains("formula"));
            let mut calm =
                Simulation::start(configs.clone(), configs.iter().map(&equip).collect()).unwrap();
            calm.run().unwrap();
            let mut world = World::new(
                &configs,
                Box::new(move |config, _| equip(config)),
                Duration::from_millis(30),
                ChaCha8Rng::seed_from_u64(seed),
            );
            for (outcome, expected) in world.outcomes().iter().zip(&calm.nodes) {
                assert_eq!(outcome.verdict.status, Status::Converged);
                assert_eq!(
                    codec::encode(&Some(outcome)),
                    codec::encode(&expected.outcome()),
                    "{problem}, seed {seed}"
                );
            }
            crashes += world.crashes;
        }
        assert!(crashes > 2, "{problem}: only {crashes} crashes");
    }
}
