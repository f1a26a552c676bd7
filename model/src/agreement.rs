//! Joins the sites' surveys into the one model that all of them fit.

use crate::problem::Problem;
use crate::{Error, Result, Thresholds, UNSUITED};
use dnewton_interface::groups::sorted;
use dnewton_interface::survey::{Agreed, RowCounts, Survey, Surveyed};
use dnewton_interface::yields::Yield;
use dnewton_solver::shape::Shape;
use dnewton_table::Level;
use dnewton_table::names::{fold, list, quote};
use std::collections::BTreeSet;

pub(super) const MAX_GROUPS: usize = 1_000_000;

/// The labels of the sites that share one list, and those sites' count.
type Listed = (Vec<Vec<Level>>, usize);

fn lists(sites: &[Surveyed]) -> Result<Vec<Listed>> {
    let alike = sites.chunk_by(|a, b| a.1.groups.text() == b.1.groups.text());
    alike
        .map(|sites| Ok((sites[0].1.groups.parse()?, sites.len())))
        .collect()
}

fn unite(lists: &[Listed]) -> Result<Vec<Vec<Level>>> {
    let labels = sorted(lists.iter().flat_map(|list| &list.0).cloned().collect());
    match labels.len() {
        0..=MAX_GROUPS => Ok(labels),
        count => Err(Error::new(format!(
            "`by` gives {count} groups, and the limit is {MAX_GROUPS}"
        ))
        .remedy("split the run")),
    }
}

/// The one of all ascending `labels` that the fewest sites have, and how many those are.
fn rarest<'a>(
    sites: &[Surveyed],
    lists: &[Listed],
    labels: &'a [Vec<Level>],
) -> Option<(&'a [Level], usize)> {
    let mut holders = vec![0_usize; labels.len()];
    for (list, sites) in lists {
        let mut own = list.iter().peekable();
        for (label, holders) in labels.iter().zip(&mut holders) {
            *holders += own.next_if_eq(&label).map_or(0, |_| *sites);
        }
    }
    for label in sites.iter().flat_map(|site| &site.1.empty_groups) {
        if let Ok(place) = labels.binary_search(label) {
            holders[place] = holders[place].saturating_sub(1);
        }
    }
    labels
        .iter()
        .map(Vec::as_slice)
        .zip(holders)
        .min_by_key(|(_, holders)| *holders)
}

/// Two sites can always subtract their own sums from the total.
pub(super) const SITES_FOR_MASKS: usize = 3;

impl Problem {
    /// `surveys` is in the order of `nodes`.
    pub fn agree(&self, nodes: &[String], surveys: &[&Survey]) -> Result<Agreed> {
        let pooled = surveys.iter().filter_map(|survey| survey.pooled_thresholds);
        let pooled = pooled.reduce(Thresholds::strictest);
        // Such surveys leave out what is rare, so an error that rests on the rows might be untrue.
        self.join(nodes, surveys, pooled).map_err(|error| {
            match pooled.is_some() && error.is_of_rows() {
                true => Error::new(UNSUITED),
                false => error,
            }
        })
    }

    fn join(
        &self,
        nodes: &[String],
        surveys: &[&Survey],
        pooled: Option<Thresholds>,
    ) -> Result<Agreed> {
        let all = nodes
            .iter()
            .map(String::as_str)
            .zip(surveys.iter().copied());
        let (sites, idle): (Vec<Surveyed>, Vec<Surveyed>) =
            all.clone().partition(|(_, survey)| survey.has_rows);
        if sites.is_empty() {
            return Err(no_rows(surveys, self.subset.is_set()).of_rows());
        }
        // Pooled thresholds count the sites with rows under masks, since a survey does not tell.
        let counted = if pooled.is_some() {
            nodes.len()
        } else {
            sites.len()
        };
        self.check_site_count(counted)?;
        let mut agreed = self.model.agree(&self.settings.common, &sites, nodes)?;
        agreed.sites_with_rows = counted - agreed.silent_sites;
        self.check_site_count(agreed.sites_with_rows)?;
        agreed.pooled_thresholds = pooled;
        let earlier = surveys.iter().flat_map(|survey| &survey.earlier_runs);
        agreed.earlier_runs = Vec::from_iter(BTreeSet::from_iter(earlier.copied()));
        agreed.min_cell = surveys
            .iter()
            .filter_map(|survey| survey.min_cell)
            .max()
            .unwrap_or(0);
        agreed.dates = shared_dates(&sites)?;
        let lists = lists(&sites)?;
        agreed.groups = unite(&lists)?;
        if let Some((label, holders)) =
            rarest(&sites, &lists, &agreed.groups).filter(|_| pooled.is_none())
        {
            agreed.sites_with_rows = agreed.sites_with_rows.min(holders);
            self.check_site_count(holders).map_err(|error| {
                let label = list(label.iter().map(Level::as_str));
                error.detail(format!(
                    "That is in the group {label} of `by`: merge groups, or drop its rows"
                ))
            })?;
        }
        if let Some(start) = self.settings.common.start.as_ref().filter(|start| {
            start.len() != agreed.names.len() && self.settings.yields != Yield::Series
        }) {
            let complaint = format!(
                "has {} numbers, and the problem has {} parameters: {}",
                start.len(),
                agreed.names.len(),
                list(&agreed.names)
            );
            return Err(self.settings.document.error("problem.start", complaint));
        }
        self.shape(&agreed)?;
        agreed.notices.extend(gather_notices(all));
        if !idle.is_empty() && pooled.is_none() {
            agreed.notices.push(format!(
                "these nodes have no rows, and only relay: {}",
                list(idle.iter().map(|site| site.0))
            ));
        }
        Ok(agreed)
    }

    pub(crate) fn check_site_count(&self, sites: usize) -> Result<()> {
        if self.settings.common.is_masked && sites < SITES_FOR_MASKS {
            let complaint = format!(
                "needs three sites with rows, and this study has {sites}: with fewer, \
                 the total shows a site's own sums"
            );
            return Err(self.settings.document.error("privacy.masked", complaint));
        }
        Ok(())
    }

    pub fn shape(&self, agreed: &Agreed) -> Result<Shape> {
        let constraints = match agreed.part {
            Some(_) => self.settings.common.penalties.bounds_among(&agreed.names),
            None => self
                .settings
                .constraints(&agreed.names, agreed.penalised.clone())?,
        };
        Ok(Shape {
            names: agreed.names.clone(),
            starts_differ: agreed.starts_differ,
            may_fail_alone: self.settings.yields != Yield::One,
            constraints,
            ..self.model.shape(&self.settings.common)
        })
    }
}

/// A number in place of a date may be a spreadsheet's serial or 20240315, and is rarely days since 1970.
pub(super) fn shared_dates(sites: &[Surveyed]) -> Result<Vec<String>> {
    let lacks =
        |survey: &Survey, column: &str| survey.dates.iter().all(|own| fold(own) != fold(column));
    let first = sites[0];
    for (dated, numbered) in sites
        .iter()
        .flat_map(|&other| [(first, other), (other, first)])
    {
        if let Some(column) = dated
            .1
            .dates
            .iter()
            .find(|column| lacks(numbered.1, column))
        {
            let (column, dated, numbered) = (quote(column), quote(dated.0), quote(numbered.0));
            return Err(Error::new(format!(
                "column {column} holds dates at node {dated}, and numbers at node {numbered}"
            ))
            .remedy("write ISO dates, such as 2024-03-15, at every site"));
        }
    }
    Ok(first.1.dates.clone())
}

pub(super) fn no_rows(surveys: &[&Survey], has_subset: bool) -> Error {
    let counts = || surveys.iter().filter_map(|survey| survey.rows.as_ref());
    let dropped: usize = counts().map(|rows| rows.dropped).sum();
    let is_empty = |rows: &'_ RowCounts| {
        rows.missing
            .iter()
            .find(|column| column.1 == rows.dropped)
            .map(|column| column.0.clone())
    };
    let culprit = counts()
        .find_map(is_empty)
        .map_or(String::new(), |name| format!(", such as {}", quote(&name)));
    let notice = surveys
        .iter()
        .find_map(|survey| survey.notices.last())
        .map_or(String::new(), |notice| format!(". Note: {notice}"));
    let (within, keys) = if has_subset {
        (" within `subset`", "`subset`")
    } else {
        ("", "`data` and `node_column`")
    };
    let count = counts()
        .next()
        .map_or(String::new(), |_| format!(" ({dropped} were dropped)"));
    Error::new(format!("no node has a usable row{within}{count}")).remedy(format!(
        "check {keys}, and look for a column in use that is empty{culprit}{notice}"
    ))
}

/// Each notice once, with its nodes unless all give it.
pub(super) fn gather_notices<'a>(
    sites: impl ExactSizeIterator<Item = Surveyed<'a>>,
) -> Vec<String> {
    const SHOWN: usize = 20;
    let count = sites.len();
    let mut notices: Vec<(&String, Vec<&str>)> = Vec::new();
    for (node, survey) in sites {
        for notice in &survey.notices {
            match notices.iter().position(|known| known.0 == notice) {
                Some(place) => notices[place].1.push(node),
                None if notices.len() < SHOWN => notices.push((notice, vec![node])),
                None => {}
            }
        }
    }
    let word = |(notice, nodes): (&String, Vec<&str>)| {
        if nodes.len() == count {
            notice.clone()
        } else {
            format!("at {}: {notice}", list(nodes))
        }
    };
    notices.into_iter().map(word).collect()
}
