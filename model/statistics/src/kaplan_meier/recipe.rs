//! The steps of survival curves: agree on the times, and pool the counts at each.

use super::log_rank::LogRank;
use super::{curve, jackknife};
use crate::design::CodedTerms;
use crate::survival::counts::{self, Counts, Member, Tally};
use crate::survival::groups::Groups;
use crate::survival::schedule::{Exit, Schedule};
use crate::survival::status;
use crate::tables::{CURVES, LOG_RANK, MEDIANS};
use dnewton_interface::findings::Answer;
use dnewton_interface::inference::Test;
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::Run;
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Findings, Result};
use dnewton_solver::steps::{Pending, Steps};
use dnewton_table::Table;

pub(super) struct Curves {
    pub coded: CodedTerms,
    pub schedule: Schedule,
}

/// One group's weights at each time, with the variance of the logarithm of its survival.
type Weighed = (Vec<Counts>, Vec<f64>);

/// It takes two sums.
async fn weigh(steps: &Steps, members: &[Member], tally: Tally<'_>) -> Vec<Weighed> {
    let own = tally.of(members, |member| (member.group, member.weight));
    let weights = tally.accumulate(&steps.sum(own).await);
    let own = weights.iter().enumerate().flat_map(|(group, pooled)| {
        let members = members.iter().filter(|member| member.group == group);
        jackknife::own_variances(members, tally.times, pooled)
    });
    let variances = steps.sum(own.collect()).await;
    let variances = variances.chunks(tally.times.len().max(1));
    weights.into_iter().zip(variances.map(Vec::from)).collect()
}

/// `counts` are those of each group within each stratum that spans the nodes.
async fn log_rank(
    steps: &Steps,
    groups: &Groups<'_>,
    members: &mut [Member],
    counts: &[Vec<Counts>],
) -> Option<Test> {
    if groups.has_strata_within_nodes() {
        return LogRank::within_nodes(steps, members, groups.count())
            .await
            .test();
    }
    let mut log_rank = LogRank::new(groups.count());
    for stratum in counts.chunks(groups.count()) {
        log_rank.add_stratum(stratum);
    }
    log_rank.test()
}

impl Curves {
    async fn estimate(&self, run: Run<'_>, table: &Table) -> Result<Answer> {
        let (grid, event) = (self.schedule.grid, self.coded.schema.event.as_ref());
        let mut groups = Groups::new(&self.coded)?;
        let mut members = groups.members(run.site, table, grid, |frame, row| {
            Ok(status::is_event(frame, row, event)?.then_some(0))
        })?;
        let times = groups.exit_times(&run.steps, &members, grid, 1).await?;
        let tally = Tally {
            times: &times,
            cells: groups.count() * groups.strata(),
            causes: 1,
        };
        let own = tally.of(&members, |member| match groups.has_strata_within_nodes() {
            true => (member.group, 1.0),
            false => (member.group + groups.count() * member.stratum, 1.0),
        });
        let by_stratum = tally.accumulate(&run.steps.sum(own).await);
        let counts = counts::merge(by_stratum.chunks(groups.count()));
        let [rows] = run.sum_array([members.len() as f64]).await;

        let (weighed, test, why_untested) = if self.coded.specification.weight.is_some() {
            let why = "it does not allow for weights. A Cox model with the same `propensity` tests the difference";
            (weigh(&run.steps, &members, tally).await, None, why)
        } else {
            let unweighted = |counts: &Vec<Counts>| (counts.clone(), curve::greenwood(counts));
            (
                counts.iter().map(unweighted).collect(),
                log_rank(&run.steps, &groups, &mut members, &by_stratum).await,
                "the groups are not at risk together at any event of a stratum",
            )
        };
        let (mut points, mut medians, min_cell) = (Vec::new(), Vec::new(), run.agreed.min_cell);
        for ((group, counts), (weights, variances)) in
            groups.names().iter().zip(counts).zip(weighed)
        {
            let exits = Exit::all(grid, &times, &counts);
            let whole = curve::estimate(group, &exits, &weights, &variances);
            medians.extend(curve::guarded_median(&whole, min_cell));
            let lines = self.schedule.lines(&exits, 0, min_cell)?.into_iter();
            points.extend(lines.map(|line| curve::row(group, &whole, line, min_cell)));
        }

        let mut findings = Findings {
            rows: Some(rows as usize),
            ..Findings::default()
        };
        self.schedule.explain(min_cell, &mut findings);
        if min_cell > 1 {
            findings.notices.push(format!(
                "the medians are those of the whole curve. A median or a limit is withheld where it would be \
                 a single patient's time, as in a group with fewer than {} events",
                curve::events_for_median(min_cell)
            ));
        }
        if groups.count() > 1 && test.is_none() {
            findings
                .notices
                .push(format!("there is no log-rank test, since {why_untested}"));
        }
        let events = points.iter().map(|point| point.events).sum();
        findings.tables.put(CURVES, points);
        findings.tables.put(MEDIANS, medians);
        findings.tables.put(LOG_RANK, test);
        Ok(Answer::tabulated(
            self.schedule.message(events, rows),
            findings,
        ))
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
