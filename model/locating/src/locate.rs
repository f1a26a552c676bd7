//! The recipe for fixes: solve each from the global start and from its mirror image. A batch takes
//! each step together, since a fix costs less than a step does.

use super::coordinates::Coordinates;
use super::fix::Fix;
use super::global_start::{Centre, GlobalStart};
use super::objective::padded;
use super::ordinary;
use super::readings::{self, ReadingColumns};
use super::rivals::Found;
use super::settings::{RangeModel, Schema};
use super::{Ranges, Reading};
use dnewton_interface::Result;
use dnewton_interface::findings::Answer;
use dnewton_interface::groups::Batch;
use dnewton_interface::kind::{Fit, side_by_side};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_interface::site::{self, Site};
use dnewton_solver::outcome::{Progress, Verdict};
use dnewton_solver::steps::Pending;
use dnewton_solver::{Objective, Status};
use dnewton_table::Table;

pub(super) struct Locator {
    model: RangeModel,
    schema: Schema,
}

impl Locator {
    pub fn new(model: RangeModel, schema: Schema) -> Self {
        Self { model, schema }
    }

    /// The paper's experiments, and nodes with starts of their own, take no global start.
    fn keeps_its_starts(&self, run: &Run) -> bool {
        run.is_as_printed() || self.schema.has_own_starts || self.model.target.is_some()
    }

    async fn locate<'a>(&'a self, run: Run<'a>, batch: Vec<Ranges>) -> Vec<Answer> {
        let (model, schema) = (&self.model, &self.schema);
        let sets: Vec<&[Reading]> = batch.iter().map(|ranges| &ranges.readings[..]).collect();
        let starts = GlobalStart::find_all(&run.steps, model.kind(), schema.dimension, &sets).await;
        if !ordinary::is_possible(&run, model) {
            return self.locate_with_care(run, batch, starts).await;
        }
        let ordinary = ordinary::solve(&run, model, &batch, &starts).await;
        let others = batch
            .into_iter()
            .zip(starts)
            .zip(&ordinary)
            .filter(|(_, answer)| answer.is_none());
        let (batch, starts): (Vec<Ranges>, Vec<_>) = others.map(|(fix, _)| fix).unzip();
        let others = if batch.is_empty() {
            Vec::new()
        } else {
            self.locate_with_care(run, batch, starts).await
        };
        let mut others = others.into_iter();
        ordinary
            .into_iter()
            .filter_map(|answer| answer.or_else(|| others.next()))
            .collect()
    }

    async fn locate_with_care<'a>(
        &'a self,
        run: Run<'a>,
        batch: Vec<Ranges>,
        starts: Vec<(Centre, Option<GlobalStart>)>,
    ) -> Vec<Answer> {
        let (model, schema) = (&self.model, &self.schema);
        let begin = |(ranges, &(centre, start)): (Ranges, &(_, Option<_>))| {
            Some(Fix::new(model, schema, run.clone(), ranges, centre, start?))
        };
        let mut fixes: Vec<Fix> = batch.into_iter().zip(&starts).filter_map(begin).collect();
        if model.robust.loss != Loss::Squared {
            let prepare = |mut fix: Fix<'a>, steps| -> Pending<'a, Fix<'a>> {
                fix.run.steps = steps;
                Box::pin(async move {
                    fix.allow_for_outliers().await;
                    fix
                })
            };
            fixes = run.steps.side_by_side(fixes, prepare).await;
        }
        choose_starts(&run, &mut fixes).await;
        let frames: Vec<Coordinates> = fixes
            .iter()
            .map(|fix| Coordinates::new(&run, &fix.ranges, &fix.centre))
            .collect();
        let mut found = descend(&run, &fixes, &frames).await.into_iter();
        let with_found = |(fix, frame): (Fix<'a>, Coordinates)| {
            (found.by_ref().take(fix.starts.len()).collect(), fix, frame)
        };
        let conclude = |(found, mut fix, frame): (Vec<Found>, Fix<'a>, Coordinates),
                        steps|
         -> Pending<'a, Answer> {
            fix.run.steps = steps;
            Box::pin(fix.conclude(frame, found))
        };
        let ends = fixes.into_iter().zip(frames).map(with_found).collect();
        let mut answers = run.steps.side_by_side(ends, conclude).await.into_iter();
        starts
            .iter()
            .map(|(_, start)| {
                start
                    .and_then(|_| answers.next())
                    .unwrap_or_else(|| unheard(schema.dimension))
            })
            .collect()
    }

    fn read(&self, site: &Site, rows: Option<Table>) -> Result<(Ranges, Option<Vec<f64>>)> {
        let (model, dimension) = (&self.model, self.schema.dimension);
        let (readings, start) = match (model.drawn(&site.options, rows.as_ref()), rows) {
            (Some(row), _) => (
                vec![Reading::new(&row.anchor, row.squared_range)],
                Some(row.start),
            ),
            (None, Some(table)) if table.is_empty() => (Vec::new(), None),
            (None, Some(table)) => {
                let layout = ReadingColumns::new(model, &site.options.name, &table)?;
                (
                    layout.read(table.rows())?.0,
                    if self.schema.has_own_starts {
                        readings::own_start(&table, dimension)?
                    } else {
                        None
                    },
                )
            }
            (None, None) => return Err(site::no_table()),
        };
        Ok((self.ranges(readings), start))
    }

    fn ranges(&self, readings: Vec<Reading>) -> Ranges {
        Ranges {
            loss: self.model.robust.loss,
            ..Ranges::new(self.model.kind(), self.schema.dimension, readings)
        }
    }
}

impl Fit for Locator {
    fn function(
        &self,
        site: &Site,
        rows: Option<Table>,
    ) -> Result<(Box<dyn Objective>, Option<Vec<f64>>)> {
        self.read(site, rows)
            .map(|(ranges, start)| (Box::new(ranges) as Box<dyn Objective>, start))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let (ranges, own_start) = self.read(run.site, rows)?;
            if self.keeps_its_starts(&run) {
                let count = ranges.readings.len();
                return Ok(run.minimize_once(Box::new(ranges), own_start, count).await);
            }
            Ok(self.locate(run, vec![ranges]).await.swap_remove(0))
        })
    }

    fn solve_groups<'a>(
        &'a self,
        run: Run<'a>,
        groups: Batch<'a>,
    ) -> Pending<'a, Result<Vec<Answer>>> {
        Box::pin(async move {
            if self.keeps_its_starts(&run) {
                return side_by_side(self, run, groups).await;
            }
            let has_rows = !groups.table.is_empty();
            let layout = has_rows
                .then(|| ReadingColumns::new(&self.model, &run.site.options.name, groups.table))
                .transpose()?;
            let mut batch = Vec::new();
            for rows in groups.groups() {
                let readings = layout
                    .as_ref()
                    .map(|layout| layout.read(rows.iter().copied()))
                    .transpose()?;
                batch.push(self.ranges(readings.unwrap_or_default().0));
            }
            Ok(self.locate(run, batch).await)
        })
    }
}

async fn choose_starts(run: &Run<'_>, fixes: &mut [Fix<'_>]) {
    if let Some(start) = &run.site.settings.common.start {
        let start = if run.agreed.groups.is_empty() {
            &run.start(None)
        } else {
            start
        };
        for fix in fixes {
            fix.starts = vec![padded(start)];
        }
    } else if !run.agreed.groups.is_empty() && run.shape.constraints.is_none() {
        // With many fixes to solve, a hopeless start is not worth its rounds.
        let own = fixes
            .iter()
            .flat_map(|fix| fix.starts.iter().map(|start| fix.ranges.value(start)))
            .collect();
        let values = run.steps.sum(own).await;
        let mut values = &values[..];
        for fix in fixes {
            fix.keep_hopeful_starts(values.split_off(..fix.starts.len()).unwrap_or_default());
        }
    }
}

/// Where each start of each fix leads.
async fn descend(run: &Run<'_>, fixes: &[Fix<'_>], frames: &[Coordinates]) -> Vec<Found> {
    let starts: Vec<_> = fixes
        .iter()
        .zip(frames)
        .flat_map(|(fix, frame)| fix.starts.iter().map(move |start| (fix, frame, start)))
        .collect();
    let mut minima = run
        .steps
        .minimize_all(
            starts
                .iter()
                .map(|(_, frame, start)| frame.task(run, start))
                .collect(),
        )
        .await;
    run.make_common(&mut minima).await;
    let points: Vec<Vec<f64>> = starts
        .iter()
        .zip(&minima)
        .map(|((_, frame, _), minimum)| frame.leave(&minimum.x, run.shape))
        .collect();
    let values = run
        .steps
        .sum(
            starts
                .iter()
                .zip(&points)
                .map(|((fix, ..), x)| fix.ranges.value(x))
                .collect(),
        )
        .await;
    minima
        .into_iter()
        .zip(points)
        .zip(values)
        .map(|((minimum, x), value)| Found { minimum, x, value })
        .collect()
}

fn unheard(dimension: usize) -> Answer {
    let message = "no anchor has a usable reading, or one is too large to compute with".to_owned();
    Answer::bare(
        Verdict::new(Status::Stalled, message, Progress::START),
        vec![0.0; dimension],
    )
}
