//! The steps of survival curves: agree on the times, and pool the counts at each.

use super::counts::{self, Member};
use super::curve;
use super::log_rank::LogRank;
use crate::design::{CodedTerms, Crossing, Frame};
use crate::survival::grid::Grid;
use crate::survival::status;
use crate::tables::{CURVES, JOINED_TIMES, LOG_RANK, MEDIANS};
use dnewton_interface::census::too_few_together;
use dnewton_interface::findings::Answer;
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::Run;
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Findings, Result};
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use std::collections::BTreeMap;

const MAX_GROUPS: usize = 50;
/// Of those that span the nodes.
const MAX_STRATA: usize = 200;
/// The times of all groups together.
const MAX_POINTS: usize = 20_000;
/// The same in all strata, which bounds the length of one sum.
const MAX_COUNTS: usize = 500_000;

/// The groups and strata whose counts are pooled. Strata within a node are not among them.
pub(super) struct Cells {
    groups: Crossing,
    strata: Crossing,
}

impl Cells {
    pub fn new(coded: &CodedTerms) -> Result<Self> {
        let (terms, used) = (&coded.terms, coded.terms.used());
        let (groups, strata) = used.split_at(used.len() - terms.shared_strata);
        let cross = |places: &[usize], limit| {
            let categories = places.iter().map(|&place| &terms.variables[place]);
            Crossing::new(categories, &coded.schema, limit)
        };
        Ok(Self {
            groups: cross(groups, MAX_GROUPS)?,
            strata: cross(strata, MAX_STRATA)?,
        })
    }
}

pub(super) struct Curves {
    pub coded: CodedTerms,
    pub grid: Grid,
}

impl Curves {
    fn has_strata_within_nodes(&self) -> bool {
        self.coded.terms.strata.len() > self.coded.terms.shared_strata
    }

    fn members(&self, site: &Site, table: &Table, cells: &mut Cells) -> Result<Vec<Member>> {
        let (mut members, coded) = (Vec::new(), &self.coded);
        if table.is_empty() {
            return Ok(members);
        }
        let node_column = site.settings.node_column();
        let mut frame = Frame::new(&coded.specification, &coded.terms, table, node_column)?;
        let first_stratum = frame.variables.len() - coded.terms.shared_strata;
        let mut own_strata = BTreeMap::new();
        for row in table.rows() {
            if frame.weight(row)?.is_none() {
                continue;
            }
            let is_event = status::is_event(&mut frame, row, coded.schema.event.as_ref())?;
            let (entry, exit) = self.grid.round(status::times(&mut frame, row)?, is_event);
            let group = cells.groups.place(&mut frame.variables, row)?;
            let stratum = if self.has_strata_within_nodes() {
                let next = own_strata.len();
                Some(*own_strata.entry(frame.stratum(row)?).or_insert(next))
            } else {
                cells
                    .strata
                    .place(&mut frame.variables[first_stratum..], row)?
            };
            let (group, stratum) = group.zip(stratum).ok_or_else(too_few_together)?;
            members.push(Member {
                group,
                stratum,
                entry,
                exit,
                is_event,
            });
        }
        Ok(members)
    }

    async fn estimate(&self, run: Run<'_>, table: &Table) -> Result<Answer> {
        let mut cells = Cells::new(&self.coded)?;
        let mut members = self.members(run.site, table, &mut cells)?;
        let (groups, strata) = (
            cells.groups.names.len().max(1),
            cells.strata.names.len().max(1),
        );
        let exits: Vec<f64> = members.iter().map(|member| member.exit).collect();
        let limit = MAX_POINTS.min(MAX_COUNTS / strata) / groups;
        let steps = self.grid.occupied(&run.steps, &exits, limit).await?;
        let is_local = self.has_strata_within_nodes();
        let cell_of =
            |member: &Member| member.group + if is_local { 0 } else { groups * member.stratum };
        let tallies = counts::tally(&members, &steps, groups * strata, cell_of);
        let counts = counts::accumulate(&run.steps.sum(tallies).await, &steps);
        let [rows] = run.sum_array([members.len() as f64]).await;

        let mut log_rank = LogRank::new(groups);
        if is_local {
            log_rank = LogRank::within_nodes(&run.steps, &mut members, groups).await;
        } else {
            counts
                .chunks(groups)
                .for_each(|stratum| log_rank.add_stratum(stratum));
        }
        let mut findings = Findings {
            rows: Some(rows as usize),
            ..Findings::default()
        };
        let (log_rank, min_cell) = (log_rank.test(), run.agreed.min_cell);
        let joins_times = min_cell > 1;
        let times: Vec<f64> = steps.iter().map(|&step| self.grid.time(step)).collect();
        let (mut points, mut medians) = (Vec::new(), Vec::new());
        for (group, counts) in cells
            .groups
            .names
            .iter()
            .zip(counts::merge(counts.chunks(groups)))
        {
            let whole = curve::estimate(group, &times, &counts);
            medians.extend(curve::guarded_median(&whole, min_cell));
            points.extend(if joins_times {
                curve::coarsen(&whole, min_cell, self.grid).ok_or_else(too_few_together)?
            } else {
                whole
            });
        }
        if joins_times {
            findings.notices.push(format!(
                "under the sites' policies, times are joined until no count is below {min_cell}. A row then \
                 counts those at risk at the start of its span, and the events up to its time. The medians \
                 are those of the whole curve. A median or a limit is withheld where it would be a single \
                 patient's time, as in a group with fewer than {} events",
                curve::events_for_median(min_cell)
            ));
        }
        if groups > 1 && log_rank.is_none() {
            findings.notices.push(
                "there is no log-rank test, since the groups are not at risk together at any event of a stratum".to_owned(),
            );
        }
        let events: usize = points.iter().map(|point| point.events).sum();
        findings.tables.put(CURVES, points);
        findings.tables.put(JOINED_TIMES, joins_times);
        findings.tables.put(MEDIANS, medians);
        findings.tables.put(LOG_RANK, log_rank);
        let message = format!("the curves hold {events} events in {rows} rows");
        Ok(Answer::tabulated(message, findings))
    }
}

impl Fit for Curves {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a survival curve"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move { self.estimate(run, site::require(rows.as_ref())?).await })
    }
}
