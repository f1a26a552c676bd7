//! Joins the sites' surveys into one schema, and from it each node's configuration.

use crate::plan::Plan;
use dnewton_proto::control::Sampling;
use dnewton_proto::problem::{AXES, Feature, Kind, Level, Regression, Schema, Survey};
use dnewton_solver::method::{Algorithm, Method, Mixing, Model, Shape, Step};
use dnewton_solver::network::{PRACTICAL_ROUNDS, Prediction};
use dnewton_solver::node::Config;
use dnewton_solver::objectives::MAX_DIMENSION;
use dnewton_table::names::{fold, list, natural_order, quote, remark_on_twins};
use std::collections::BTreeSet;

/// A `neighbors` run that needs more rounds than this hears of a faster mixing.
const SLOW_ROUNDS: u64 = 1000;

#[derive(Clone, Debug)]
pub struct Agreement {
    pub schema: Schema,
    pub shape: Shape,
    pub configs: Vec<Config>,
    pub prediction: Prediction,
    pub sampling: Sampling,
    pub notices: Vec<String>,
}

/// A node's name and its survey.
type Site<'a> = (&'a String, &'a Survey);

impl Agreement {
    /// `surveys` is in the order of the plan's nodes. Survivors of a loss go on from their own x.
    pub fn new(plan: &Plan, surveys: &[Survey], is_sequel: bool) -> Result<Self, String> {
        let (scenario, problem) = (&plan.scenario, &plan.scenario.problem);
        let all = plan.names.iter().zip(surveys);
        let is_external = matches!(problem.kind, Kind::External { .. });
        let (sites, relays): (Vec<Site>, Vec<Site>) =
            all.partition(|(_, survey)| survey.rows_used > 0 || is_external);
        if sites.is_empty() {
            let dropped: usize = surveys.iter().map(|survey| survey.rows_dropped).sum();
            return Err(format!(
                "no node has a usable row ({dropped} have a missing cell): check `data` and `node_column`, and look for a column in use that is empty"
            ));
        }
        let mut schema = Schema::default();
        let (names, model) = match &problem.kind {
            Kind::Range { .. } => {
                (AXES.iter().take(dimension(&sites)?).map(|&axis| axis.to_owned()).collect(), Model::Ranges)
            }
            Kind::Regression(regression) => {
                schema = pool(&sites, regression)?;
                let Regression { family, intercept, .. } = *regression;
                (
                    parameter_names(&schema, intercept)?,
                    Model::Regression { family, intercept, penalised: problem.l2 > 0.0 },
                )
            }
            Kind::Formula { is_residual, .. } => {
                (problem.parameters().to_vec(), if *is_residual { Model::Residuals } else { Model::General })
            }
            Kind::External { .. } => {
                let numbered = (1..=dimension(&sites)?).map(|k| format!("x{k}")).collect();
                (problem.parameters.clone().unwrap_or(numbered), Model::General)
            }
        };
        if let Some(start) = problem.start.as_ref().filter(|start| start.len() != names.len()) {
            let complaint = format!(
                "has {} numbers, and the problem has {} parameters: {}",
                start.len(),
                names.len(),
                list(&names)
            );
            return Err(scenario.error("problem.start", complaint));
        }
        let has_own_starts = problem.start.is_none() && surveys.iter().any(|survey| survey.has_own_start);
        let shape = Shape { names, model, starts_differ: is_sequel || has_own_starts };
        let prediction = plan.network.predict(&scenario.method, &shape);
        let mut notices = plan.notices.clone();
        for levels in schema.features.iter().filter_map(|feature| feature.levels.as_ref()) {
            notices.extend(remark_on_twins(
                "categories",
                &levels.iter().map(Level::to_string).collect::<Vec<_>>(),
            ));
        }
        if !relays.is_empty() {
            notices.push(format!(
                "these nodes have no rows, and only relay: {}",
                list(relays.iter().map(|site| site.0))
            ));
        }
        let stride = prediction.rounds.unwrap_or(PRACTICAL_ROUNDS) / 100;
        Ok(Self {
            configs: plan.network.configure(&scenario.method, &shape, scenario.seed),
            sampling: scenario.log_every.map_or(Sampling::Widening(stride), Sampling::Every),
            schema,
            shape,
            prediction,
            notices,
        })
    }

    /// What a user should hear before a slow run begins.
    pub fn advice(&self, plan: &Plan) -> Option<String> {
        let method = &plan.scenario.method;
        let Some(rounds) = self.prediction.rounds else {
            return Some(format!(
                "the guaranteed schedule needs over {PRACTICAL_ROUNDS} rounds, which is impractical: use step = \"adaptive\""
            ));
        };
        let exact = Method { mixing: Mixing::Exact, step: Step::Adaptive, discover: false, ..*method };
        let fewer = plan.network.predict(&exact, &self.shape).rounds?;
        let is_free = method.mixing == Mixing::Neighbors
            && method.algorithm == Algorithm::Newton
            && method.tolerance > 0.0;
        (is_free && rounds > SLOW_ROUNDS.max(3 * fewer)).then(|| {
            format!("expect about {rounds} rounds. `--set method.mixing=exact` would need about {fewer}, {} times fewer", rounds / fewer)
        })
    }
}

fn dimension(sites: &[Site]) -> Result<usize, String> {
    let of = |site: &Site| site.1.dimension.unwrap_or(0);
    match sites.iter().find(|site| of(site) != of(&sites[0])) {
        Some(other) => Err(format!(
            "node {} has {} coordinates or parameters, and node {} has {}: make them agree",
            quote(sites[0].0),
            of(&sites[0]),
            quote(other.0),
            of(other)
        )),
        None if (1..=MAX_DIMENSION).contains(&of(&sites[0])) => Ok(of(&sites[0])),
        None => Err(format!("a function must have from 1 to {MAX_DIMENSION} parameters, the limit")),
    }
}

fn lookup<'a>(survey: &'a Survey, name: &str) -> Option<&'a Feature> {
    let mut features = survey.features.iter();
    features
        .clone()
        .find(|feature| feature.name == name)
        .or_else(|| features.find(|feature| fold(&feature.name) == fold(name)))
}

fn pool(sites: &[Site], regression: &Regression) -> Result<Schema, String> {
    let (first_name, first) = sites[0];
    let mut names: Vec<&String> = first.features.iter().map(|feature| &feature.name).collect();
    if regression.features.is_none() && sites.iter().all(|site| site.1.is_sparse) {
        names = sites
            .iter()
            .flat_map(|site| &site.1.features)
            .map(|feature| &feature.name)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        names.sort_by(|a, b| natural_order(a, b));
    } else {
        for &(name, survey) in sites {
            for ((haver, has), (lacker, lacks)) in
                [((name, survey), (first_name, first)), ((first_name, first), (name, survey))]
            {
                if let Some(extra) =
                    has.features.iter().find(|feature| lookup(lacks, &feature.name).is_none())
                {
                    let (haver, extra, lacker) = (quote(haver), quote(&extra.name), quote(lacker));
                    return Err(format!(
                        "node {haver} has a column {extra}, and node {lacker} has none: list the shared columns in `features`"
                    ));
                }
            }
        }
    }
    let features = names
        .iter()
        .map(|name| unite(name, sites.iter().filter_map(|site| Some((site.0, lookup(site.1, name)?)))));
    let features = features.collect::<Result<_, _>>()?;
    Ok(Schema {
        features,
        positive: first.response.as_ref().map(|response| positive(&response.name, sites)).transpose()?,
    })
}

/// One column as all sites hold it.
fn unite<'a>(
    name: &str,
    held: impl Iterator<Item = (&'a String, &'a Feature)> + Clone,
) -> Result<Feature, String> {
    let wordy = held.clone().find_map(|(node, feature)| Some((node, feature.if_numeric.as_ref()?)));
    if let Some((node, error)) = wordy
        && held.clone().any(|(_, feature)| feature.if_numeric.is_none())
    {
        return Err(format!(
            "node {} has words in a column where other nodes have numbers. {error}. Code the column alike at \
             every site, or if its words and numbers are all different categories, list it under `categorical`",
            quote(node)
        ));
    }
    let lists: Vec<&Vec<Level>> = held.filter_map(|(_, feature)| feature.levels.as_ref()).collect();
    let levels: BTreeSet<&Level> = lists.iter().copied().flatten().collect();
    Ok(Feature {
        name: name.to_owned(),
        levels: (!lists.is_empty()).then(|| levels.into_iter().cloned().collect()),
        if_numeric: None,
    })
}

fn positive(name: &str, sites: &[Site]) -> Result<Level, String> {
    let held = sites.iter().filter_map(|site| Some((site.0, site.1.response.as_ref()?)));
    match unite(name, held.clone())?.levels.unwrap_or_default().as_slice() {
        [_, higher] => Ok(higher.clone()),
        [only] => Err(format!(
            "the response {} is {} in every row, so there is nothing to predict: check `response`",
            quote(name),
            quote(&only.to_string())
        )),
        levels => {
            let holder = |level| {
                held.clone().find(|(_, feature)| feature.levels.iter().flatten().any(|own| own == level))
            };
            let seen = levels.iter().take(8).filter_map(|level| {
                Some(format!("{} at node {}", quote(&level.to_string()), quote(holder(level)?.0)))
            });
            Err(format!(
                "a logistic response has two values, and {} has {}: code it alike at every site",
                quote(name),
                seen.collect::<Vec<_>>().join(", ")
            ))
        }
    }
}

fn parameter_names(schema: &Schema, intercept: bool) -> Result<Vec<String>, String> {
    let mut names: Vec<String> = intercept.then(|| "intercept".to_owned()).into_iter().collect();
    for (Feature { name, levels, .. }, baselines) in schema.features_with_baselines(intercept) {
        match levels.as_deref() {
            None => names.push(name.clone()),
            Some([only]) if baselines == 1 => {
                return Err(format!(
                    "column {} is constant ({} in every row): drop it from `features`",
                    quote(name),
                    quote(&only.to_string())
                ));
            }
            Some(levels) => {
                names.extend(levels.iter().skip(baselines).map(|level| format!("{name}={level}")))
            }
        }
    }
    let widest = schema
        .features
        .iter()
        .filter_map(|feature| Some((feature.levels.as_ref()?.len(), &feature.name)))
        .max();
    let culprit =
        widest.map_or(String::new(), |(count, name)| format!(" (column {} has {count} levels)", quote(name)));
    match names.len() {
        0 => Err("the model has no parameters: give `features`, or keep the intercept".to_owned()),
        count if count > MAX_DIMENSION => Err(format!(
            "the model has {count} parameters{culprit}, and the limit is {MAX_DIMENSION}: choose fewer `features`"
        )),
        _ => Ok(names),
    }
}
