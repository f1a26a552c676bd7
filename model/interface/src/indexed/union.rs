//! Joins the names that each site touches into the run's parameters.

use super::starts::Starts;
use crate::parameters::{family_of, order};
use crate::survey::{Agreed, Surveyed, decode};
use crate::{Error, Result};
use dnewton_solver::elimination::MAX_PARAMETERS;
use dnewton_table::names::{list, quote};
use foldhash::{HashMap, HashSet};

/// Each site's facts are its parameters' names. `index` is what to call their index.
pub fn agree(
    sites: &[Surveyed],
    nodes: &[String],
    starts: &Starts,
    index: Option<&String>,
) -> Result<Agreed> {
    let own = |&(node, survey): &Surveyed| Ok((node.to_owned(), decode(&survey.facts)?));
    let lists: HashMap<String, Vec<String>> = sites.iter().map(own).collect::<Result<_>>()?;
    let mut places: HashMap<&str, usize> = lists
        .values()
        .flatten()
        .map(|name| (name.as_str(), 0))
        .collect();
    if !(1..=MAX_PARAMETERS).contains(&places.len()) {
        return Err(Error::new(format!(
            "the nodes touch {} parameters, and a run has from 1 to {MAX_PARAMETERS}",
            places.len()
        ))
        .remedy("check the indices"));
    }
    let mut names: Vec<&str> = places.keys().copied().collect();
    names.sort_by_cached_key(|name| order(name, &starts.families));
    places.extend(names.iter().copied().zip(0..));

    let mut agreed = Agreed::named(names.iter().map(|&name| name.to_owned()).collect());
    agreed.index = Some(index.map_or("index", String::as_str).to_owned());
    for node in nodes {
        let (own, mut seen) = (
            lists.get(node).map_or(&[][..], Vec::as_slice),
            HashSet::default(),
        );
        if let Some(twice) = own.iter().find(|name| !seen.insert(*name)) {
            return Err(Error::new(format!(
                "node {} names the parameter {} twice",
                quote(node),
                quote(twice)
            ))
            .remedy("name each once"));
        }
        agreed
            .touched
            .push(own.iter().map(|name| places[name.as_str()]).collect());
    }
    let is_measured =
        |name: &str| places.contains_key(name) || places.contains_key(family_of(name));
    let unmeasured: Vec<&String> = starts
        .members
        .iter()
        .filter(|name| !is_measured(name))
        .collect();
    if !unmeasured.is_empty() {
        agreed.notices.push(format!(
            "these have a start, but nothing measures them, so they are left out: {}",
            list(unmeasured)
        ));
    }
    Ok(agreed)
}
