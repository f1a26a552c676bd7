//! One window's work: start the tracks that call for it, update each belief, and write its row.

use super::acquire::Acquisition;
use super::belief::Belief;
use super::hearing::{Heard, Window, by_tag};
use super::state::State;
use super::timed::Timed;
use super::update::{self, Posterior, Sample, Update};
use crate::doubts;
use dnewton_interface::findings;
use dnewton_interface::recipe::Run;
use dnewton_interface::series::Chosen;
use dnewton_solver::Status;
use dnewton_solver::commit::Estimate;
use dnewton_solver::shape::Shape;
use std::collections::BTreeMap;
use std::sync::Arc;

const MIRROR_NOTE: &str = "or its mirror image: set `lower` or `upper` to rule one of them out";
/// A reading can help to start a track for this many windows, or while its tag strays by this share of the range.
const HELD_WINDOWS: f64 = 10.0;
const HELD_SHARE: f64 = 0.15;

pub(super) struct Work<'a> {
    pub run: &'a Run<'a>,
    pub shape: &'a Arc<Shape>,
    pub window: Window<'a>,
    pub state: &'a mut State,
}

#[derive(Default)]
pub(super) struct Done {
    pub estimates: Vec<Estimate>,
    pub unit_doubt: Option<String>,
    /// How far the track misses each of this node's readings, and that reading's noise.
    pub misses: Vec<(f64, f64)>,
}

type Rows<'a> = BTreeMap<usize, Vec<&'a Timed>>;

fn rows_of<'a>(rows: &'a Rows, heard: &Heard) -> impl Iterator<Item = &'a Timed> + use<'a> {
    rows.get(&heard.tag).into_iter().flatten().copied()
}

impl Work<'_> {
    /// Keeps this node's latest range from each of its anchors, of each tag that is watched.
    fn hold(&mut self, hearing: &mut [Heard], rows: &Rows) {
        let (shared, held, window) = (
            &mut self.state.shared,
            &mut self.state.own.held,
            self.window,
        );
        for heard in hearing {
            let tag = &mut shared.tags[heard.tag];
            if tag.is_forgotten(window.track, window.number) {
                tag.beliefs.clear();
                heard.pulls.clear();
            }
            tag.last_heard = window.number;
            if !heard.pings.is_empty() {
                continue;
            } else if tag.beliefs.is_empty() {
                tag.reach = heard.range;
            }
            for timed in rows_of(rows, heard).filter(|_| tag.is_watched()) {
                let latest = held.entry(tag.label.clone()).or_default();
                latest.retain(|earlier| earlier.reading.anchor != timed.reading.anchor);
                latest.push(timed.clone());
            }
        }
        let is_fresh = |timed: &Timed| {
            let longest = window
                .track
                .time_to_stray(HELD_SHARE * timed.reading.measured)
                .max(HELD_WINDOWS * window.track.timing.period);
            window.end() - timed.time <= longest
        };
        held.retain(|label, latest| {
            latest.retain(is_fresh);
            let place = shared.tags.binary_search_by(|tag| tag.label.cmp(label));
            !latest.is_empty() && place.is_ok_and(|place| shared.tags[place].is_watched())
        });
    }

    /// The held ranges, or the ping that most anchors heard.
    fn latest(&self, heard: &Heard, rows: &Rows) -> Vec<Sample> {
        match heard.pings.iter().max_by_key(|ping| ping.readings) {
            Some(ping) => {
                self.window
                    .samples(rows_of(rows, heard), std::slice::from_ref(ping))
                    .all
            }
            None => {
                self.window
                    .samples(
                        self.state
                            .own
                            .held
                            .get(&self.state.shared.tags[heard.tag].label)
                            .into_iter()
                            .flatten(),
                        &[],
                    )
                    .all
            }
        }
    }

    /// Returns the places of the tags that have started.
    async fn start_tags(
        &mut self,
        hearing: &[Heard],
        rows: &Rows<'_>,
        done: &mut Done,
    ) -> Vec<usize> {
        let asking = || {
            hearing
                .iter()
                .filter(|heard| self.state.shared.tags[heard.tag].needs_evidence())
        };
        let latest: Vec<Vec<Sample>> = asking().map(|heard| self.latest(heard, rows)).collect();
        let asking: Vec<usize> = asking().map(|heard| heard.tag).collect();
        if asking.is_empty() {
            return asking;
        }
        let Window {
            model, track, axes, ..
        } = self.window;
        let acquisition = Acquisition {
            run: self.run,
            model,
            track,
            axes,
            end: self.window.end(),
        };
        let (started, unit_doubt) = acquisition
            .start(&mut self.state.shared.tags, &asking, &latest)
            .await;
        self.state.shared.starts += started.len();
        done.unit_doubt = unit_doubt;
        started
    }

    /// One for each of the tag's beliefs, or none.
    fn updates(&self, heard: &mut Heard, rows: &Rows, has_started: bool) -> Vec<Update> {
        let (tag, window) = (&self.state.shared.tags[heard.tag], self.window);
        let mut pulls = std::mem::take(&mut heard.pulls)
            .into_iter()
            .filter(|_| !has_started);
        // A first update also takes the earlier readings that gave the start.
        let held = self
            .state
            .own
            .held
            .get(&tag.label)
            .filter(|_| has_started)
            .into_iter()
            .flatten();
        let earlier = held.filter(|timed| window.track.timing.window(timed.time) < window.number);
        let samples = window.samples(rows_of(rows, heard).chain(earlier), &heard.pings);
        let emissions: Vec<f64> = heard
            .pings
            .iter()
            .map(|ping| {
                if has_started {
                    -tag.reach
                } else {
                    ping.emission
                }
            })
            .collect();
        let update = |belief: &Belief| {
            // The tag accelerates at random up to its readings. Those are told in the state at the window's end.
            let mut prior = belief
                .predict(window.track, window.end() + heard.before)
                .restated(window.end());
            prior.mean = belief.mean_at(window.end());
            let mut update = Update::new(prior, &emissions, samples.clone(), self.shape)?;
            update.pull = pulls.next();
            Some(update)
        };
        tag.beliefs
            .iter()
            .map(update)
            .collect::<Option<_>>()
            .unwrap_or_default()
    }

    /// The belief at the window's end, and the errors to show with it.
    fn posterior(
        &self,
        heard: &Heard,
        x: &[f64],
        posterior: &Posterior,
    ) -> Option<(Belief, Vec<Option<f64>>)> {
        let state: Vec<usize> = (0..self.shape.dimension()).collect();
        let covariance =
            |held: &[usize]| Some(findings::invert(&posterior.information, held)?.among(&state));
        let mut belief = Belief {
            axes: self.window.axes,
            time: self.window.end(),
            mean: x[..state.len()].to_vec(),
            covariance: covariance(&[])?,
        };
        // The errors take what is held as fixed. The belief does not, so that the tag can leave a bound.
        let held = belief.stop_at_bounds(self.shape.constraints.as_ref());
        let mut shown = belief.clone();
        if !held.is_empty() {
            shown.covariance = covariance(&held)?;
        }
        shown.blur(self.window.track, -heard.before);
        let error = |&k: &usize| (!held.contains(&k)).then(|| shown.covariance[(k, k)].sqrt());
        Some((belief, state.iter().map(error).collect()))
    }

    fn remark(&self, heard: &Heard) -> String {
        let bounds = self.shape.constraints.as_ref();
        let free = (0..self.window.axes)
            .filter(|&k| bounds.is_none_or(|bounds| bounds.lower[k] < bounds.upper[k]));
        let needed = free.count() + usize::from(!heard.pings.is_empty());
        let few = (heard.anchors < needed).then(|| {
            format!("{} of the {needed} anchors that fix a position heard it, so it rests on earlier windows, and may be off by more than its errors", heard.anchors)
        });
        let mirror =
            (self.state.shared.tags[heard.tag].beliefs.len() > 1).then(|| MIRROR_NOTE.to_owned());
        mirror.into_iter().chain(few).collect::<Vec<_>>().join(". ")
    }

    /// A window that fails leaves the tag's beliefs as they were.
    fn conclude(&mut self, heard: &Heard, updates: &[Update], done: &mut Done) -> Estimate {
        let mut estimate = Estimate {
            labels: self.state.shared.tags[heard.tag].label.clone(),
            time: Some(self.window.end()),
            status: Status::Converged,
            x: Vec::new(),
            std_err: Vec::new(),
            derived: vec![Some(heard.anchors as f64)],
            message: String::new(),
        };
        let solved = |update: &'_ Update| {
            let posterior = update.end.as_ref()?.as_ref().ok()?;
            Some((
                self.posterior(heard, &update.x, posterior)?,
                posterior.cost,
                posterior.has_wild_reading,
            ))
        };
        let mut solved: Vec<_> = updates
            .iter()
            .filter_map(|update| Some((update, solved(update)?)))
            .collect();
        let tag = &mut self.state.shared.tags[heard.tag];
        if solved.is_empty() {
            tag.note_fit(true);
            (estimate.status, estimate.message) = match &updates[0].end {
                Some(Err(verdict)) if verdict.status != Status::Stalled => {
                    (verdict.status, verdict.message.clone())
                }
                Some(Err(_)) => (
                    Status::Stalled,
                    format!(
                        "no position explains the readings: {}",
                        doubts::advice(self.window.model)
                    ),
                ),
                _ => (
                    Status::Stalled,
                    "a reading is too large to compute with".to_owned(),
                ),
            };
            return estimate;
        }
        let heard_at = self.window.end() + heard.before;
        tag.beliefs = solved
            .iter()
            .map(|(_, ((belief, _), ..))| belief.restated(heard_at))
            .collect();
        let front = if let [own, rival] = &solved[..] {
            tag.compare([own.1.1, rival.1.1])
        } else {
            0
        };
        let (update, ((belief, errors), _, has_wild_reading)) = solved.swap_remove(front);
        tag.note_fit(has_wild_reading);
        self.state.shared.wild += usize::from(has_wild_reading);
        for sample in &update.samples.all {
            let miss = sample
                .sight(belief.axes, &update.x)
                .residual
                .clamp(-1e100, 1e100);
            self.state.own.residuals.add(sample.reading.anchor, miss);
            done.misses.push((miss, sample.reading.noise));
        }
        Estimate {
            x: belief.mean,
            std_err: errors,
            message: self.remark(heard),
            ..estimate
        }
    }

    pub async fn solve(mut self, Chosen { rows, blocks, .. }: Chosen<Timed>) -> Done {
        let (rows, mut hearing, mut done) = (
            by_tag(&self.state.shared.tags, &rows),
            Heard::of_blocks(blocks),
            Done::default(),
        );
        self.hold(&mut hearing, &rows);
        let started = self.start_tags(&hearing, &rows, &mut done).await;
        let (mut updates, mut spans) = (Vec::new(), Vec::new());
        for heard in &mut hearing {
            let first = updates.len();
            updates.extend(self.updates(heard, &rows, started.binary_search(&heard.tag).is_ok()));
            spans.push(first..updates.len());
        }
        update::solve(self.run, &mut updates).await;
        for (heard, span) in hearing.iter().zip(spans) {
            self.state.shared.readings += heard.readings;
            if span.is_empty() {
                self.state.shared.unplaced += heard.readings;
                self.state.shared.tags[heard.tag].beliefs.clear();
                continue;
            }
            let estimate = self.conclude(heard, &updates[span], &mut done);
            self.state.shared.tally.count(&estimate, 0.0);
            done.estimates.push(estimate);
        }
        done
    }
}
