//! The groups that have curves, and the rows in each.

use super::counts::Member;
use super::grid::Grid;
use super::status;
use crate::design::{CodedTerms, Crossing, Frame};
use dnewton_interface::Result;
use dnewton_interface::census::too_few_together;
use dnewton_interface::site::Site;
use dnewton_solver::steps::Steps;
use dnewton_table::{Row, Table};
use std::collections::BTreeMap;

const MAX_GROUPS: usize = 50;
/// Of those that span the nodes.
const MAX_STRATA: usize = 200;
/// The times of all curves together.
const MAX_POINTS: usize = 20_000;
/// The same in all strata, which bounds the length of one sum.
const MAX_COUNTS: usize = 500_000;

/// The groups and strata whose counts are pooled. Strata within a node are not among them.
pub(crate) struct Groups<'a> {
    coded: &'a CodedTerms,
    groups: Crossing,
    strata: Crossing,
}

impl<'a> Groups<'a> {
    pub fn new(coded: &'a CodedTerms) -> Result<Self> {
        let (terms, used) = (&coded.terms, coded.terms.used());
        let (groups, strata) = used.split_at(used.len() - terms.shared_strata);
        let cross = |places: &[usize], limit| {
            let categories = places.iter().map(|&place| &terms.variables[place]);
            Crossing::new(categories, &coded.schema, limit)
        };
        Ok(Self {
            coded,
            groups: cross(groups, MAX_GROUPS)?,
            strata: cross(strata, MAX_STRATA)?,
        })
    }

    pub fn names(&self) -> &[String] {
        &self.groups.names
    }

    pub fn count(&self) -> usize {
        self.groups.names.len().max(1)
    }

    pub fn strata(&self) -> usize {
        self.strata.names.len().max(1)
    }

    pub fn has_strata_within_nodes(&self) -> bool {
        self.coded.terms.strata.len() > self.coded.terms.shared_strata
    }

    /// `cause` reads a row's status.
    pub fn members(
        &mut self,
        site: &Site,
        table: &Table,
        grid: Grid,
        cause: impl Fn(&mut Frame, Row) -> Result<Option<usize>>,
    ) -> Result<Vec<Member>> {
        let (mut members, coded) = (Vec::new(), self.coded);
        if table.is_empty() {
            return Ok(members);
        }
        let node_column = site.settings.node_column();
        let mut frame = Frame::new(&coded.specification, &coded.terms, table, node_column)?;
        let first_stratum = frame.variables.len() - coded.terms.shared_strata;
        let mut own_strata = BTreeMap::new();
        for row in table.rows() {
            let Some(weight) = frame.weight(row)? else {
                continue;
            };
            let cause = cause(&mut frame, row)?;
            let (entry, exit) = grid.round(status::times(&mut frame, row)?, cause.is_some());
            let group = self.groups.place(&mut frame.variables, row)?;
            let stratum = if self.has_strata_within_nodes() {
                let next = own_strata.len();
                Some(*own_strata.entry(frame.stratum(row)?).or_insert(next))
            } else {
                self.strata
                    .place(&mut frame.variables[first_stratum..], row)?
            };
            let (group, stratum) = group.zip(stratum).ok_or_else(too_few_together)?;
            members.push(Member {
                group,
                stratum,
                entry,
                exit,
                cause,
                weight,
            });
        }
        Ok(members)
    }

    /// The steps of the grid at which a row of any site leaves. Each group has a curve for each of the `causes`.
    pub async fn exit_times(
        &self,
        steps: &Steps,
        members: &[Member],
        grid: Grid,
        causes: usize,
    ) -> Result<Vec<f64>> {
        let exits: Vec<f64> = members.iter().map(|member| member.exit).collect();
        let limit = MAX_POINTS.min(MAX_COUNTS / self.strata()) / (self.count() * causes);
        grid.occupied(steps, &exits, limit).await
    }
}
