//! Survival curves and the log-rank test, from pooled counts on a grid of times.

mod curve;

use super::design::{Crossing, Facts, Frame, Layout, Outcomes, Role, Scan, Schema, Specification};
use super::survival::grid::{Grid, at_risk};
use super::survival::status;
use crate::analyses::Tabulation;
use crate::document::Document;
use crate::interface::census::too_few_together;
use crate::interface::findings::Answer;
use crate::interface::kind::{
    Columns, Countable, Fit, Kind, Model, SiteFunction, no_single_function,
};
use crate::interface::recipe::Run;
use crate::interface::settings::{Common, Traits};
use crate::interface::site::{self, Site};
use crate::interface::survey::{Surveyed, encode};
use crate::{Agreed, Findings, Result, Survey};
use curve::Counts;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::list;

pub(crate) const KAPLAN_MEIER: Kind = Kind {
    name: "kaplan-meier",
    keys: &[&[
        "model",
        "subset",
        "categorical",
        "baseline",
        "levels",
        "event",
        "time_step",
    ]],
    read,
};

const MAX_GROUPS: usize = 50;
/// The times of all groups together.
const MAX_POINTS: usize = 20_000;

struct CurvesModel {
    specification: Specification,
    grid: Grid,
}

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    document.forbid(
        "problem",
        &["by", "start", "l1", "l2", "lower", "upper", "fixed"],
        "with this `kind`",
    )?;
    let specification = Specification::read(document, common, Role::Curves)?;
    status::require_surv(document, &specification)?;
    let no_grid = || {
        document.error(
            "problem.time_step",
            "is missing: times are rounded up to its multiples, such as 30 for months of days",
        )
    };
    let grid = Grid::read(document)?.ok_or_else(no_grid)?;
    Ok(Box::new(CurvesModel {
        specification,
        grid,
    }))
}

fn groups(layout: &Layout) -> Result<Crossing> {
    let categories = layout
        .terms
        .used()
        .into_iter()
        .map(|place| &layout.terms.variables[place]);
    Crossing::new(categories, &layout.schema, MAX_GROUPS)
}

impl Model for CurvesModel {
    fn columns(&self) -> Columns {
        self.specification.columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let mut scan = Scan::new(&self.specification, site, site::require(table)?)?;
        status::survey(&mut scan, Some(self.grid));
        scan.require_one_row_per_patient();
        scan.finish()
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let sites = Facts::of(sites)?;
        let outcomes = Outcomes::pool(&sites)?;
        let event = status::event(&self.specification, &outcomes)?;
        let (schema, mut notices) =
            Schema::unite(&self.specification, &sites, Some(event.clone()))?;
        let eventless = status::eventless(&outcomes, &event);
        if !eventless.is_empty() {
            notices.push(format!(
                "these nodes have no event; check that they code {} as the others do: {}",
                outcomes.name,
                list(eventless)
            ));
        }
        let schema = encode(&schema);
        groups(&Layout::new(&self.specification, &schema)?)?;
        let remarks = vec![status::remark(&outcomes, &event), self.grid.remark()];
        Ok(Agreed {
            notices,
            remarks,
            schema,
            ..Agreed::default()
        })
    }

    fn shape(&self, _: &Common) -> Shape {
        Shape::default()
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(Curves {
            layout: Layout::new(&self.specification, &agreed.schema)?,
            grid: self.grid,
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            has_cells: true,
            sums_histograms: true,
            ..Traits::default()
        }
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(&self.specification)
    }
}

struct Curves {
    layout: Layout,
    grid: Grid,
}

/// One row, with its times in steps of the grid.
struct Member {
    group: usize,
    entry: f64,
    exit: f64,
    is_event: bool,
}

impl Curves {
    fn members(&self, site: &Site, table: &Table, groups: &mut Crossing) -> Result<Vec<Member>> {
        let (mut members, layout) = (Vec::new(), &self.layout);
        if table.is_empty() {
            return Ok(members);
        }
        let mut frame = Frame::new(
            &layout.specification,
            &layout.terms,
            table,
            site.settings.node_column(),
        )?;
        for row in table.rows() {
            if frame.weight(row)?.is_none() {
                continue;
            }
            let is_event = status::is_event(&mut frame, row, layout.schema.event.as_ref())?;
            let (entry, exit) = self.grid.round(status::times(&mut frame, row)?, is_event);
            let group = groups
                .place(&mut frame.variables, row)?
                .ok_or_else(too_few_together)?;
            members.push(Member {
                group,
                entry,
                exit,
                is_event,
            });
        }
        Ok(members)
    }

    /// Each group's counts at each of the `times`.
    async fn pool(
        run: &Run<'_>,
        members: &[Member],
        times: &[f64],
        groups: usize,
    ) -> Vec<Vec<Counts>> {
        const ENTRIES: usize = 0;
        const EXITS: usize = 1;
        const EVENTS: usize = 2;
        let mut own = vec![[0.0; 3]; groups * times.len()];
        for member in members {
            let (tallies, span) = (
                &mut own[member.group * times.len()..],
                at_risk(times, member.entry, member.exit),
            );
            if !span.is_empty() {
                tallies[span.start][ENTRIES] += 1.0;
                tallies[span.end - 1][EXITS] += 1.0;
                tallies[span.end - 1][EVENTS] += f64::from(member.is_event);
            }
        }
        let pooled = run.steps.sum(own.into_flattened()).await;
        let of_group = |tallies: &[[f64; 3]]| {
            let (mut counts, mut at_risk) = (Vec::new(), 0.0);
            for tally in tallies {
                at_risk += tally[ENTRIES];
                counts.push(Counts {
                    at_risk: at_risk as usize,
                    exits: tally[EXITS] as usize,
                    events: tally[EVENTS] as usize,
                });
                at_risk -= tally[EXITS];
            }
            counts
        };
        pooled
            .as_chunks()
            .0
            .chunks(times.len().max(1))
            .map(of_group)
            .collect()
    }
}

impl Fit for Curves {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a survival curve"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let mut groups = groups(&self.layout)?;
            let members = self.members(run.site, site::require(rows.as_ref())?, &mut groups)?;
            let exits: Vec<f64> = members.iter().map(|member| member.exit).collect();
            let steps = self
                .grid
                .occupied(&run.steps, &exits, MAX_POINTS / groups.names.len().max(1))
                .await?;
            let counts = Self::pool(&run, &members, &steps, groups.names.len()).await;
            let [rows] = run.sum_array([members.len() as f64]).await;

            let times: Vec<f64> = steps.iter().map(|&step| self.grid.time(step)).collect();
            let mut findings = Findings {
                rows: Some(rows as usize),
                ..Findings::default()
            };
            let (min_cell, mut points) = (run.agreed.min_cell, Vec::new());
            for (group, counts) in groups.names.iter().zip(&counts) {
                let whole = curve::estimate(group, &times, counts);
                points.extend(if min_cell > 1 {
                    curve::coarsen(&whole, min_cell).ok_or_else(too_few_together)?
                } else {
                    whole
                });
            }
            if min_cell > 1 {
                findings.notices.push(format!(
                    "under the sites' policies, times are joined until no count is below {min_cell}. A row then \
                     counts those at risk at the start of its span, and the events up to its time"
                ));
            }
            let events: usize = points.iter().map(|point| point.events).sum();
            findings.analyses.log_rank = curve::log_rank(&counts);
            findings.analyses.table = Some(Tabulation::Curves(points));
            Ok(Answer::tabulated(
                format!("the curves hold {events} events in {rows} rows"),
                findings,
            ))
        })
    }
}
