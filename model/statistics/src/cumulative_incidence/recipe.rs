//! The steps of cumulative incidence: agree on the times, and pool the counts of each cause at each.

use super::aalen_johansen::{self, Estimate};
use crate::design::CodedTerms;
use crate::survival::counts::Tally;
use crate::survival::groups::Groups;
use crate::survival::schedule::{Exit, Schedule, shown};
use crate::tables::{INCIDENCE, IncidencePoint};
use dnewton_interface::findings::Answer;
use dnewton_interface::inference::reach_95;
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::Run;
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Findings, Result};
use dnewton_solver::steps::Pending;
use dnewton_table::{Level, Table};

pub(super) struct Incidences {
    pub coded: CodedTerms,
    pub causes: Vec<Level>,
    pub schedule: Schedule,
}

impl Incidences {
    /// One group's rows of the table, cause after cause.
    fn rows(&self, group: &str, exits: &[Exit], min_cell: usize) -> Result<Vec<IncidencePoint>> {
        let (mut points, reach) = (Vec::new(), reach_95(None));
        for (cause, name) in Level::names(&self.causes).iter().enumerate() {
            let whole = aalen_johansen::estimate(exits, cause);
            for line in self.schedule.lines(exits, cause, min_cell)? {
                let estimate = line.last.map_or(Estimate::default(), |last| whole[last]);
                let interval = estimate.interval(reach);
                let bound = |side: usize| Some(shown(interval?[side], min_cell));
                points.push(IncidencePoint {
                    group: group.to_owned(),
                    cause: name.clone(),
                    time: line.time,
                    at_risk: line.at_risk,
                    events: line.events,
                    incidence: shown(estimate.incidence, min_cell),
                    lower_95: bound(0),
                    upper_95: bound(1),
                });
            }
        }
        Ok(points)
    }

    async fn estimate(&self, run: Run<'_>, table: &Table) -> Result<Answer> {
        let (grid, causes) = (self.schedule.grid, self.causes.len());
        let mut groups = Groups::new(&self.coded)?;
        let members = groups.members(run.site, table, grid, |frame, row| {
            let last = frame.response.len() - 1;
            let status = frame.response[last].level(row)?;
            Ok(self.causes.iter().position(|cause| *cause == status))
        })?;
        let times = groups
            .exit_times(&run.steps, &members, grid, causes)
            .await?;
        let tally = Tally {
            times: &times,
            cells: groups.count(),
            causes,
        };
        let own = tally.of(&members, |member| (member.group, 1.0));
        let counts = tally.accumulate(&run.steps.sum(own).await);
        let [rows] = run.sum_array([members.len() as f64]).await;

        let (mut points, min_cell) = (Vec::new(), run.agreed.min_cell);
        for (group, counts) in groups.names().iter().zip(counts) {
            points.extend(self.rows(group, &Exit::all(grid, &times, &counts), min_cell)?);
        }
        let mut findings = Findings {
            rows: Some(rows as usize),
            ..Findings::default()
        };
        self.schedule.explain(min_cell, &mut findings);
        let events = points.iter().map(|point| point.events).sum();
        findings.tables.put(INCIDENCE, points);
        Ok(Answer::tabulated(
            self.schedule.message(events, rows),
            findings,
        ))
    }
}

impl Fit for Incidences {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a cumulative incidence"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move { self.estimate(run, site::require(rows.as_ref())?).await })
    }
}
