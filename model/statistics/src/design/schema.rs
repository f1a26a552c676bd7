//! Agrees on the columns and levels of all sites.

use super::coding::Coding;
use super::facts::{Factor, Facts, RARE_LEVELS, Schema};
use super::{Specification, Terms, Variable};
use dnewton_interface::survey::encode;
use dnewton_interface::{Agreed, Error, Result};
use dnewton_table::Level;
use dnewton_table::names::{fold, list, natural_order, quote, remark_on_twins, suggest};
use std::collections::{BTreeMap, BTreeSet};

impl Schema {
    /// The columns and levels of all sites, with notices on them. `event` is the kind's to choose.
    pub fn unite(
        specification: &Specification,
        sites: &[(&str, Facts)],
        event: Option<Level>,
    ) -> Result<(Self, Vec<String>)> {
        let columns = Self {
            rest: shared_columns(specification, sites)?,
            node_column: shared_node_column(sites)?,
            ..Self::default()
        };
        let terms = specification.terms_of(&columns)?;
        let (mut factors, mut notices) = (Vec::new(), remark_on_response(&terms));
        for variable in terms.predictors() {
            let holders = sites
                .iter()
                .filter(|site| !site.1.blank.contains(&variable.key));
            let held = holders.map(|(node, facts)| (*node, facts.factor(&variable.key)));
            Factor::check_words(held.clone())?;
            notices.extend(remark_on_strangers(&variable.name, held.clone()));
            let levels: BTreeSet<&Level> = held
                .filter_map(|site| site.1)
                .flat_map(|factor| &factor.levels)
                .collect();
            if levels.is_empty()
                && sites
                    .iter()
                    .any(|site| site.1.factor(&variable.key).is_some())
            {
                let problem = format!(
                    "no site has enough patients of any level of {} to name it",
                    quote(&variable.name)
                );
                return Err(Error::new(problem)
                    .remedy(format!("drop it from {}", specification.key))
                    .of_rows());
            } else if levels.is_empty() {
                continue;
            }
            let levels: Vec<Level> = levels.into_iter().cloned().collect();
            let levels = in_order(specification, variable, levels).map_err(|error| match sites
                .iter()
                .any(|site| site.1.omits_rare_levels)
            {
                true => error.detail(RARE_LEVELS),
                false => error,
            })?;
            notices.extend(remark_on_unlisted(specification, &variable.name, &levels));
            notices.extend(remark_on_twins(
                "categories",
                &levels.iter().map(Level::as_str).collect::<Vec<_>>(),
            ));

            factors.push(Factor {
                key: variable.key.clone(),
                levels,
                first_word: None,
            });
        }
        check_keys(specification, &terms, &factors)?;
        check_clusters(specification, &terms, &factors)?;
        let classes: BTreeSet<&Level> = sites
            .iter()
            .flat_map(|site| site.1.class_levels())
            .collect();
        let mut classes: Vec<Level> = classes.into_iter().cloned().collect();
        if let Some(response) = terms.response.last()
            && specification.has_categories()
        {
            classes = in_order(specification, response, classes)?;
        }
        let schema = Self {
            factors,
            event,
            classes,
            ..columns
        };
        Ok((schema, notices))
    }

    /// The same, with the parameters that follow from it.
    pub fn agree(
        specification: &Specification,
        sites: &[(&str, Facts)],
        event: Option<Level>,
    ) -> Result<Agreed> {
        let (schema, notices) = Self::unite(specification, sites, event)?;
        let terms = specification.terms_of(&schema)?;
        let coding = Coding::new(specification, &terms, &schema)?;
        let names = coding.names(specification, &terms)?;
        let baseline = |factor: &Factor| {
            let variable = terms
                .variables
                .iter()
                .find(|variable| variable.key == factor.key)?;
            Some(format!(
                "{}={}",
                variable.name,
                Level::names(&factor.levels)[0]
            ))
        };
        let mut baselines: Vec<String> = schema.factors.iter().filter_map(baseline).collect();
        baselines.retain(|baseline| !names.contains(baseline));
        let remarks = (!baselines.is_empty()).then(|| {
            format!(
                "the baselines are {}; `baseline` chooses others",
                list(&baselines)
            )
        });
        let penalised = usize::from(specification.has_intercept())..names.len();
        Ok(Agreed {
            terms: coding.parameters_by_label(&terms),
            penalised,
            notices,
            remarks: remarks.into_iter().collect(),
            schema: encode(&schema),
            ..Agreed::named(names)
        })
    }
}

fn remark_on_response(terms: &Terms) -> Vec<String> {
    // The time of entry is known beforehand, so it may well predict.
    let entries = usize::from(terms.response.len() == 3);
    let remark = |response: &Variable| {
        let &[column] = &response.columns()[..] else {
            return None;
        };
        let term = terms
            .predictors()
            .find(|term| term.columns().iter().any(|name| fold(name) == fold(column)))?;
        Some(format!(
            "column {} stands on both sides of the model, so the term {} is computed from the \
             outcome, and the estimates mean little",
            quote(column),
            quote(&term.name)
        ))
    };
    terms
        .response
        .iter()
        .skip(entries)
        .filter_map(remark)
        .collect()
}

/// Names a site that has several levels and shares none with the others, who do share some.
fn remark_on_strangers<'a>(
    name: &str,
    held: impl Iterator<Item = (&'a str, Option<&'a Factor>)> + Clone,
) -> Option<String> {
    let sites = held.filter_map(|(node, factor)| Some((node, &factor?.levels)));
    let mut holders = BTreeMap::<&Level, usize>::new();
    sites
        .clone()
        .flat_map(|site| site.1)
        .for_each(|level| *holders.entry(level).or_default() += 1);
    let is_apart =
        |levels: &[Level]| levels.len() > 1 && levels.iter().all(|level| holders[level] == 1);
    let apart: Vec<&str> = sites
        .clone()
        .filter(|site| is_apart(site.1))
        .map(|site| site.0)
        .collect();
    // Where each of many sites has levels of its own, those are wards or the like.
    let count = sites.count();
    (!apart.is_empty() && (apart.len() < count || count == 2)).then(|| {
        format!(
            "these nodes share no level of {} with any other, so check that they code it alike: {}",
            quote(name),
            list(apart)
        )
    })
}

fn shared_node_column(sites: &[(&str, Facts)]) -> Result<Option<String>> {
    let Some((node, name)) = sites
        .iter()
        .find_map(|(node, facts)| Some((node, facts.node_column.as_ref()?)))
    else {
        return Ok(None);
    };
    match sites
        .iter()
        .find(|site| site.1.node_column.as_deref().map(fold) != Some(fold(name)))
    {
        None => Ok(Some(name.clone())),
        Some((other, _)) => Err(Error::new(format!(
            "the model uses {}, which is the node column at node {} and not at node {}",
            quote(name),
            quote(node),
            quote(other)
        ))
        .remedy("name it as `node_column` in the scenario, or in every site's policy")),
    }
}

fn shared_columns(specification: &Specification, sites: &[(&str, Facts)]) -> Result<Vec<String>> {
    let counting = |from_zero: bool| {
        sites
            .iter()
            .find(|site| site.1.counts_from_zero == Some(from_zero))
            .map(|site| quote(site.0))
    };
    if let (Some(zero), Some(one)) = (counting(true), counting(false)) {
        return Err(Error::new(format!(
            "the LIBSVM file of node {zero} counts its indices from 0, and that of node {one} from 1"
        ))
        .remedy("number them alike. If both do count from 0, add `0:0` to a row of the second"));
    } else if sites.iter().all(|site| site.1.counts_from_zero.is_some()) {
        let mut names: Vec<String> = sites
            .iter()
            .flat_map(|site| site.1.rest.iter().cloned())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        names.sort_by(|a, b| natural_order(a, b));
        return Ok(names);
    }
    let first = &sites[0];
    for other in sites.iter().filter(|other| other.1.rest != first.1.rest) {
        for (haver, lacker) in [(other, first), (first, other)] {
            let known: BTreeSet<String> = lacker.1.rest.iter().map(|name| fold(name)).collect();
            if let Some(extra) = haver
                .1
                .rest
                .iter()
                .find(|name| !known.contains(&fold(name)))
            {
                let problem = format!(
                    "node {} has a column {}, and node {} has none",
                    quote(haver.0),
                    quote(extra),
                    quote(lacker.0)
                );
                return Err(Error::new(problem)
                    .remedy(format!("list the shared columns in {}", specification.key)));
            }
        }
    }
    Ok(first.1.rest.clone())
}

/// The ascending `levels`, as `cut`, `levels` and `baseline` rearrange them.
fn in_order(
    specification: &Specification,
    variable: &Variable,
    mut levels: Vec<Level>,
) -> Result<Vec<Level>> {
    if let Some(bands) = &variable.bands {
        levels.sort_by_key(|level| bands.labels.iter().position(|label| label == level));
    }
    let name = &variable.name;
    let folded = fold(name);
    if let Some((_, order)) = specification
        .orders
        .iter()
        .find(|entry| fold(&entry.0) == folded)
    {
        levels.sort_by_key(|level| {
            order
                .iter()
                .position(|listed| listed == level)
                .unwrap_or(order.len())
        });
    }
    if let Some((_, baseline)) = specification
        .baselines
        .iter()
        .find(|entry| fold(&entry.0) == folded)
    {
        let names = Level::names(&levels);
        let place = levels
            .iter()
            .position(|level| level == baseline)
            .or_else(|| names.iter().position(|name| name == baseline.as_str()));
        let unknown = || {
            Error::new(format!(
                "`baseline` gives {} the level {}, which no site names. {}",
                quote(name),
                quote(baseline.as_str()),
                suggest(baseline.as_str(), &names)
            ))
        };
        levels[..=place.ok_or_else(unknown)?].rotate_right(1);
    }
    Ok(levels)
}

fn check_keys(specification: &Specification, terms: &Terms, factors: &[Factor]) -> Result<()> {
    let is_factor = |variable: &&Variable| Factor::find(factors, &variable.key).is_some();
    let known: Vec<&str> = terms
        .variables
        .iter()
        .filter(is_factor)
        .map(|variable| variable.name.as_str())
        .collect();
    let named = specification.baselines.iter().map(|entry| &entry.0);
    Error::all(
        named
            .filter(|name| known.iter().all(|known| fold(known) != fold(name)))
            .map(|name| {
                Error::new(format!(
                    "`baseline` names {}, which is no category in the model",
                    quote(name)
                ))
                .remedy("correct it, or remove it")
            }),
    )
}

fn remark_on_unlisted(
    specification: &Specification,
    name: &str,
    levels: &[Level],
) -> Option<String> {
    let (_, listed) = specification
        .orders
        .iter()
        .find(|entry| fold(&entry.0) == fold(name))?;
    let others: Vec<&str> = levels
        .iter()
        .filter(|level| !listed.contains(level))
        .map(Level::as_str)
        .collect();
    (!listed.is_empty() && !others.is_empty()).then(|| {
        format!(
            "column {} also holds {}, which `levels` does not list. Each is fitted as a further level: \
             if it marks a missing value, list it under `missing`",
            quote(name),
            list(others)
        )
    })
}

/// With a parameter for each cluster and no other, every cluster's scores sum to zero.
fn check_clusters(specification: &Specification, terms: &Terms, factors: &[Factor]) -> Result<()> {
    let (Some(cluster), &[only]) = (specification.cluster(), &terms.used()[..]) else {
        return Ok(());
    };
    let variable = &terms.variables[only];
    if fold(&variable.name) != fold(cluster) || Factor::find(factors, &variable.key).is_none() {
        return Ok(());
    }
    Err(Error::new(format!(
        "the model has one parameter for each cluster of {}, so its clustered errors are zero by construction",
        quote(cluster)
    ))
    .remedy("remove `cluster`, or set `errors = \"robust\"` in its place"))
}
