//! Starts a track from its readings alone, and starts it again where they agree on another place.

use super::settings::Track;
use super::tag::{Evidence, Tag};
use super::update::Sample;
use crate::arrival;
use crate::doubts::unit_doubt;
use crate::global_start::{Centre, GlobalStart, Point};
use crate::left_out::LeftOut;
use crate::objective::{RangeKind, Ranges, Reading, padded};
use crate::rivals::Yardstick;
use crate::settings::RangeModel;
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_solver::algebra::{add_scaled, distance};

pub(super) struct Acquisition<'a> {
    pub run: &'a Run<'a>,
    pub model: &'a RangeModel,
    pub track: &'a Track,
    pub axes: usize,
    /// The window's end.
    pub end: f64,
}

/// Where some readings put a tag, whatever its track says.
struct Candidates {
    /// Its `range` is the tag's distance from the anchors.
    centre: Centre,
    start: GlobalStart,
}

/// For both points and the track, Σ miss and Σ miss². Then Σ deviation and Σ time.
const SUMS: usize = 8;

fn readings(samples: &[Sample]) -> Vec<Reading> {
    samples.iter().map(|sample| sample.reading).collect()
}

impl Acquisition<'_> {
    fn has_emission(&self) -> bool {
        self.model.speed().is_some()
    }

    fn of_ping(&self, mut ping: arrival::Searched) -> Option<Candidates> {
        ping.found.retain(|found| found.minimum.is_converged());
        let yardstick = Yardstick::new(self.model, &ping.centre, self.axes + 1);
        let best = ping.found.get(yardstick.choose(&ping.found))?;
        let rival = yardstick
            .alternatives(&ping.found, &best.x, best.value)
            .into_iter()
            .next();
        let range = ping
            .centre
            .range
            .hypot(distance(&best.x, &ping.centre.point));
        Some(Candidates {
            centre: Centre {
                range,
                ..ping.centre
            },
            start: GlobalStart {
                points: [
                    padded(&best.x),
                    padded(rival.as_ref().map_or(&best.x, |rival| &rival.x)),
                ],
                spread: padded(&ping.spread),
            },
        })
    }

    async fn candidates(&self, latest: &[Vec<Sample>]) -> Vec<Option<Candidates>> {
        let readings: Vec<Vec<Reading>> = latest.iter().map(|samples| readings(samples)).collect();
        let sets: Vec<&[Reading]> = readings.iter().map(Vec::as_slice).collect();
        if self.has_emission() {
            let pings = arrival::search(self.run, self.model.robust.loss, self.axes, &sets).await;
            return pings.into_iter().map(|ping| self.of_ping(ping)).collect();
        }
        let starts =
            GlobalStart::find_all(&self.run.steps, RangeKind::Plain, self.axes, &sets).await;
        starts
            .into_iter()
            .map(|(centre, start)| {
                Some(Candidates {
                    centre,
                    start: start?,
                })
            })
            .collect()
    }

    fn own_sums(&self, tag: &Tag, latest: &[Sample], points: &[Point; 2]) -> [f64; SUMS] {
        let (mut sums, predicted) = (
            [0.0; SUMS],
            tag.beliefs.first().map(|belief| belief.mean_at(self.end)),
        );
        for sample in latest {
            let [first, second] =
                points.map(|point| sample.reading.sight(&point[..self.axes], 0.0).residual);
            let on_track = predicted.as_ref().map_or(0.0, |state| {
                Sample {
                    offset: None,
                    ..*sample
                }
                .sight(self.axes, state)
                .residual
            });
            let deviation = sample.reading.noise + self.track.bias;
            add_scaled(
                &mut sums,
                1.0,
                &[
                    first,
                    first * first,
                    second,
                    second * second,
                    on_track,
                    on_track * on_track,
                    deviation,
                    sample.before,
                ],
            );
        }
        sums
    }

    fn evidence(&self, Candidates { centre, start }: &Candidates, sums: &[f64]) -> Evidence {
        let mean = |k: usize| sums[k] / centre.readings as f64;
        let deviation = mean(6);
        // A time of emission takes up what all arrivals miss by.
        let common = |place: usize| {
            if self.has_emission() {
                mean(2 * place)
            } else {
                0.0
            }
        };
        let miss = |place: usize| {
            (mean(2 * place + 1) - common(place).powi(2))
                .max(0.0)
                .sqrt()
                / deviation
        };
        let trespass = |point: Point| {
            let mut inside = point;
            if let Some(constraints) = &self.run.shape.constraints {
                constraints.clamp(&mut inside[..self.axes]);
            }
            distance(&inside, &point)
        };
        Evidence {
            points: start.points,
            trespasses: start.points.map(trespass),
            misses: [0, 1, 2].map(miss),
            deviation,
            time: self.end + mean(7),
            reach: centre.range,
            thickness: start.spread[0],
            spare: centre
                .readings
                .saturating_sub(self.axes + usize::from(self.has_emission())),
        }
    }

    /// Where readings go on disagreeing, one anchor may be broken. The others then give the start.
    async fn leave_one_out(
        &self,
        latest: &[Sample],
        Candidates { centre, start }: &Candidates,
        evidence: &mut Evidence,
    ) -> bool {
        let ranges = Ranges::new(RangeKind::Plain, self.axes, readings(latest));
        let left_out = LeftOut::find(
            &self.run.steps,
            &ranges,
            centre,
            start,
            self.model.known_noise(),
        )
        .await;
        let Some(left_out) = left_out.filter(|left_out| left_out.disagrees) else {
            return false;
        };
        evidence.points = [left_out.start.points[0]; 2];
        evidence.reach =
            start.spread[self.axes - 1].hypot(distance(&evidence.points[0], &centre.point));
        true
    }

    /// `asking` holds places in `tags`, and `latest` this node's readings of each. Returns the places of
    /// the tracks that have started, and a doubt about units if the readings raise one.
    pub async fn start(
        &self,
        tags: &mut [Tag],
        asking: &[usize],
        latest: &[Vec<Sample>],
    ) -> (Vec<usize>, Option<String>) {
        let candidates = self.candidates(latest).await;
        let own_sums =
            |((&tag, latest), candidates): ((&usize, &Vec<Sample>), &Option<Candidates>)| {
                candidates.as_ref().map_or([0.0; SUMS], |candidates| {
                    self.own_sums(&tags[tag], latest, &candidates.start.points)
                })
            };
        let sums = self
            .run
            .steps
            .sum(
                asking
                    .iter()
                    .zip(latest)
                    .zip(&candidates)
                    .flat_map(own_sums)
                    .collect(),
            )
            .await;
        let (mut started, mut doubt) = (Vec::new(), None);
        for (index, (&place, sums)) in asking.iter().zip(sums.chunks(SUMS)).enumerate() {
            let Some(candidates) = &candidates[index] else {
                continue;
            };
            let (tag, mut evidence) = (&mut tags[place], self.evidence(candidates, sums));
            let may_blame = self.model.robust.loss != Loss::Squared && !self.has_emission();
            let is_stuck = may_blame && evidence.disagrees() && tag.has_waited_enough();
            let has_culprit = is_stuck
                && self
                    .leave_one_out(&latest[index], candidates, &mut evidence)
                    .await;
            if tag.weigh(&evidence, self.track, self.axes) {
                started.push(place);
                if !has_culprit && !self.has_emission() {
                    doubt = doubt.or(unit_doubt(
                        &candidates.centre,
                        candidates.start.spread[self.axes - 1],
                    ));
                }
            }
        }
        (started, doubt)
    }
}
