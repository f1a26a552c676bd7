//! The steps of a track. For each window: agree on which it is and which tags it has, start the new
//! ones, and minimise with the last answer as a prior.

use super::feed::{LiveWindows, Next, Windows};
use super::filter::{self, Belief, Update};
use super::state::{Shared, State};
use super::tag::{Evidence, Heard, MIRROR_NOTE, Tag};
use super::timed::{Parser, Timed};
use super::{Track, losses};
use crate::interface::findings::{self, Answer};
use crate::interface::kind::Fit;
use crate::interface::recipe::Run;
use crate::interface::robust::Loss;
use crate::interface::site::{self, Site};
use crate::interface::survey::encode;
use crate::locating::global_start::{GlobalStart, Point};
use crate::locating::located::Located;
use crate::locating::readings::Layout;
use crate::locating::settings::{Noise, RangeModel, Schema};
use crate::locating::{RangeKind, Reading, anchors};
use crate::{Error, Result};
use dnewton_solver::algebra::distance;
use dnewton_solver::commit::Estimate;
use dnewton_solver::outcome::Minimum;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::steps::Pending;
use dnewton_solver::{Objective, Status};
use dnewton_table::Table;
use std::any::Any;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

/// While no node has input, the longest pause between two looks.
const IDLE: Duration = Duration::from_millis(8);
/// A reading can help to start a track for the longer of these.
const HELD_SECONDS: f64 = 2.0;
const HELD_WINDOWS: f64 = 10.0;

pub(in crate::locating) struct Tracker {
    pub model: RangeModel,
    pub track: Track,
    pub schema: Schema,
}

impl Fit for Tracker {
    fn function(
        &self,
        _: &Site,
        _: Option<Table>,
    ) -> Result<(Box<dyn Objective>, Option<Vec<f64>>)> {
        Err(Error::new("a track has one function for each window")
            .remedy("remove `[track]` for this command"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let live = run
                .site
                .feed
                .as_deref()
                .and_then(|feed| (feed as &dyn Any).downcast_ref::<LiveWindows>());
            let feed = match live {
                Some(live) => live.windows.clone(),
                None => {
                    let table = rows.ok_or_else(site::no_table)?;
                    let layout = Layout::new(&self.model, &run.site.options.name, &table)?;
                    Windows::recorded(
                        &self.track,
                        &Parser::new(&self.track, layout, run.site.settings.by(), &table)?,
                        &table,
                    )?
                }
            };
            let shape = Arc::new(Shape {
                std_err_tolerance: Some(1e-3),
                starts_differ: false,
                is_convex: true,
                ..Shape::clone(run.shape)
            });
            let state = State::resume(&run).await;
            Ok(Tracking {
                tracker: self,
                run,
                feed,
                shape,
                state,
            }
            .follow()
            .await)
        })
    }
}

struct Tracking<'a> {
    tracker: &'a Tracker,
    run: Run<'a>,
    feed: Windows,
    shape: Arc<Shape>,
    state: State,
}

impl Tracking<'_> {
    async fn follow(mut self) -> Answer {
        while let Some(window) = self.next_window().await {
            let estimates = self.solve_window(window).await;
            let (memory, shared) = (self.tracker.track.memory(), &mut self.state.shared);
            shared.done = Some(window);
            shared
                .tags
                .retain(|tag| ((window - tag.last_heard) as f64) < memory);
            let oldest = self.tracker.track.end(window)
                - HELD_SECONDS.max(HELD_WINDOWS * self.tracker.track.period);
            self.state.held.retain(|held| {
                held.time >= oldest
                    && shared
                        .tags
                        .iter()
                        .any(|tag| tag.label == held.tag && tag.is_watched())
            });
            let commit = shared.position.commit(estimates);
            self.run.steps.commit(&self.state, vec![commit]).await;
        }
        let (model, schema) = (&self.tracker.model, &self.tracker.schema);
        let mut answer = self.state.shared.tally.clone().answer("positions");
        let findings = &mut answer.findings;
        findings.rows = Some(self.state.shared.readings);
        let fits = self
            .state
            .residuals
            .gather(&self.run.steps, &schema.nodes, schema.dimension)
            .await;
        let floor = if let Noise::Fixed(noise) = model.noise {
            3.0 * noise
        } else {
            0.0
        };
        let worst = anchors::worst(&fits, floor, model.robust.loss != Loss::Squared);
        findings
            .notices
            .extend(worst.map(|worst| format!("{worst}. A wrong clock looks the same")));
        findings.notices.extend(self.state.shared.doubts(
            &schema.nodes,
            &fits,
            self.run.site.is_live(),
        ));
        findings
            .notices
            .extend(losses::notices(&self.run.steps, self.feed.losses(), &schema.nodes).await);
        findings.particulars = encode(&Located {
            anchors: fits,
            ..Located::default()
        });
        answer
    }

    /// The earliest window that any node has closed. `None` once all input has ended.
    async fn next_window(&mut self) -> Option<i64> {
        let mut idle = Duration::ZERO;
        loop {
            self.feed.ask(self.state.shared.done, idle);
            if self.run.site.is_live() {
                self.run.steps.pause().await;
            }
            let (mut windows, mut leaps, mut is_any_quiet) = (Vec::new(), Vec::new(), false);
            for next in self.run.steps.gather(self.feed.answer()).await {
                match next {
                    Next::Window(window) => windows.push(window),
                    Next::Leap(window) => leaps.push(window),
                    Next::Quiet => is_any_quiet = true,
                    Next::Ended => {}
                }
            }
            // One wrong clock must not carry the track off while the others are quiet.
            if leaps.len() > 1 || (windows.is_empty() && !is_any_quiet) {
                windows.extend(leaps);
            }
            if !windows.is_empty() || !is_any_quiet {
                return windows.into_iter().min();
            }
            idle = IDLE;
        }
    }

    /// What is heard of each known tag in this window, after adding those that are new.
    async fn hear(&mut self, window: i64, readings: &[Timed]) -> Vec<Heard> {
        loop {
            let (steps, tags, track) = (
                &self.run.steps,
                &mut self.state.shared.tags,
                &self.tracker.track,
            );
            let (mut heard, mut unknown) = (vec![Heard::default(); tags.len()], 0.0);
            for timed in readings {
                match tags.binary_search_by(|tag| tag.label.cmp(&timed.tag)) {
                    Ok(place) => tags[place].count(timed, track, &mut heard[place]),
                    Err(_) => unknown += 1.0,
                }
            }
            let counts = heard
                .into_iter()
                .flat_map(Heard::numbers)
                .chain([unknown])
                .collect();
            let mut counts = steps.sum(counts).await;
            if counts.pop() == Some(0.0) {
                return counts
                    .as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(Heard::from_numbers)
                    .collect();
            }
            let labels: BTreeSet<Vec<String>> =
                readings.iter().map(|timed| timed.tag.clone()).collect();
            for label in steps.gather(labels).await.into_iter().flatten() {
                if let Err(place) = tags.binary_search_by(|tag| tag.label.cmp(&label)) {
                    tags.insert(place, Tag::new(label, window));
                }
            }
        }
    }

    /// Holds the latest readings of the watched tags against each global start, and starts the tracks
    /// that call for it.
    async fn start_tags(&mut self, window: i64, asking: &[usize]) {
        let (
            State {
                shared:
                    Shared {
                        tags,
                        starts: started,
                        ..
                    },
                held,
                ..
            },
            track,
        ) = (&mut self.state, &self.tracker.track);
        let own: Vec<Vec<&Timed>> = asking
            .iter()
            .map(|&tag| {
                held.iter()
                    .filter(|held| held.tag == tags[tag].label)
                    .collect()
            })
            .collect();
        let readings: Vec<Vec<Reading>> = own
            .iter()
            .map(|own| own.iter().map(|timed| timed.reading).collect())
            .collect();
        let (sets, dimension): (Vec<_>, _) = (
            readings.iter().map(Vec::as_slice).collect(),
            self.tracker.schema.dimension,
        );
        let starts =
            GlobalStart::find_all(&self.run.steps, RangeKind::Plain, dimension, &sets).await;
        let sums = asking
            .iter()
            .zip(&own)
            .zip(&starts)
            .flat_map(|((&tag, own), (_, start))| {
                start.map_or([0.0; 4], |start| {
                    tags[tag].own_sums(own, &start.points, track)
                })
            });
        let sums = self.run.steps.sum(sums.collect()).await;
        let trespass = |point: Point| {
            let mut inside = Belief::first(track, window, &point[..dimension]).mean;
            self.shape
                .constraints
                .iter()
                .for_each(|constraints| constraints.clamp(&mut inside));
            distance(&inside[..dimension], &point)
        };
        for ((&tag, (centre, start)), sums) in asking.iter().zip(starts).zip(sums.as_chunks().0) {
            let Some(GlobalStart { points, .. }) = start else {
                continue;
            };
            let evidence = Evidence::new(
                points,
                points.map(trespass),
                sums,
                centre.readings,
                dimension,
            );
            if let Some(point) = tags[tag].weigh(&evidence) {
                tags[tag].belief = Some(Belief::first(track, window, &point[..dimension]));
                *started += 1;
            }
        }
    }

    async fn solve_window(&mut self, window: i64) -> Vec<Estimate> {
        let (Tracker { model, track, .. }, readings) = (self.tracker, self.feed.take(window));
        let counts = self.hear(window, &readings).await;
        let heard: Vec<usize> = (0..counts.len())
            .filter(|&tag| counts[tag].readings > 0.0)
            .collect();
        let State { shared, held, .. } = &mut self.state;
        for &place in &heard {
            let tag = &mut shared.tags[place];
            tag.belief
                .take_if(|belief| (window - belief.window) as f64 > track.memory());
            tag.hear(window, counts[place]);
            for timed in readings
                .iter()
                .filter(|timed| tag.is_watched() && timed.tag == tag.label)
            {
                held.retain(|held| {
                    held.tag != timed.tag || held.reading.anchor != timed.reading.anchor
                });
                held.push(timed.clone());
            }
        }
        let asking: Vec<usize> = heard
            .iter()
            .copied()
            .filter(|&tag| shared.tags[tag].needs_evidence())
            .collect();
        if !asking.is_empty() {
            self.start_tags(window, &asking).await;
        }
        let (mut tasks, mut solved, end) = (Vec::new(), Vec::new(), track.end(window));
        for tag in heard {
            let shared = &mut self.state.shared;
            shared.readings += counts[tag].readings as usize;
            let Tag {
                label,
                belief: Some(belief),
                ..
            } = &shared.tags[tag]
            else {
                shared.unplaced += counts[tag].readings as usize;
                continue;
            };
            let (prior, own) = (
                belief.predict(track, window),
                readings.iter().filter(|timed| timed.tag == *label),
            );
            if let Some(update) = Update::new(
                &prior,
                self.run.steps.nodes,
                own.cloned().collect(),
                model.robust.loss,
                end,
            ) {
                tasks.push(Task::new(update, prior.mean, self.shape.clone()));
                solved.push(tag);
            }
        }
        let mut minima = self.run.steps.minimize_all(tasks).await;
        self.make_common(&mut minima).await;
        solved
            .into_iter()
            .zip(minima)
            .map(|(tag, minimum)| self.update(window, tag, minimum, &readings))
            .collect()
    }

    /// Every node must hold the same prior, so under the recursion all take the first node's answer.
    async fn make_common(&self, minima: &mut [Minimum]) {
        let mut apart: Vec<&mut Minimum> = minima
            .iter_mut()
            .filter(|minimum| minimum.information.is_some() && !self.run.is_pooled(minimum))
            .collect();
        if apart.is_empty() {
            return;
        }
        let own: Vec<Minimum> = apart
            .iter()
            .map(|minimum| Minimum::clone(minimum))
            .collect();
        for (minimum, first) in apart.iter_mut().zip(self.run.steps.broadcast(0, own).await) {
            minimum.x = first.x;
            minimum.information = first.information;
        }
    }

    /// A window that fails leaves the tag's belief as it was.
    fn update(
        &mut self,
        window: i64,
        tag: usize,
        mut minimum: Minimum,
        readings: &[Timed],
    ) -> Estimate {
        let (tag, end) = (
            &mut self.state.shared.tags[tag],
            self.tracker.track.end(window),
        );
        let mut estimate = Estimate {
            derived: Vec::new(),
            labels: tag.label.clone(),
            time: Some(end),
            status: Status::Converged,
            x: Vec::new(),
            std_err: Vec::new(),
            message: String::new(),
        };
        match minimum
            .information
            .as_ref()
            .and_then(|information| findings::invert(information, &[]))
        {
            Some(covariance) => {
                let held = filter::stop_at_bounds(self.shape.constraints.as_ref(), &mut minimum.x);
                // The errors take what is held as fixed. The belief does not, so that the tag can leave a bound.
                let information = minimum.information.as_ref().filter(|_| !held.is_empty());
                let given_held =
                    information.and_then(|information| findings::invert(information, &held));
                let shown = given_held.as_ref().unwrap_or(&covariance);
                estimate.std_err = (0..minimum.x.len())
                    .map(|k| (!held.contains(&k)).then(|| shown[(k, k)].sqrt()))
                    .collect();
                for timed in readings.iter().filter(|timed| timed.tag == tag.label) {
                    self.state.residuals.add(
                        timed.reading.anchor,
                        filter::residual(timed, end, &minimum.x)
                            .0
                            .clamp(-1e100, 1e100),
                    );
                }
                estimate.x.clone_from(&minimum.x);
                if tag.mirrored.is_some() {
                    estimate.message = MIRROR_NOTE.to_owned();
                }
                tag.belief = Some(Belief {
                    window,
                    mean: minimum.x,
                    covariance,
                });
            }
            None => {
                let verdict = minimum.verdict(&self.run.method, &self.shape);
                estimate.status = verdict.status.max(Status::MaxRounds);
                estimate.message = if minimum.is_converged() {
                    "a track needs a pooled Hessian: use algorithm = \"newton\"".to_owned()
                } else {
                    verdict.message
                };
            }
        }
        self.state
            .shared
            .tally
            .count(&estimate, minimum.progress.residual);
        estimate
    }
}
