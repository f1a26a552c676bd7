//! One tag's track: when it starts, when it may be a mirror image, and when it starts again.

use super::Track;
use super::filter::{self, Belief};
use super::timed::Timed;
use crate::locating::RangeKind;
use crate::locating::global_start::Point;
use dnewton_solver::algebra::{add_scaled, distance, dot};
use serde::{Deserialize, Serialize};

/// In standard deviations of a reading: a miss that noise explains, and one that it cannot.
const NEAR: f64 = 3.0;
const WILD: f64 = 10.0;
/// Doubt gains 1 in a window with a wild reading, and fades by this factor.
const FADING: f64 = 0.8;
/// Three such windows in a row.
const SERIOUS_DOUBT: f64 = 2.4;
const SLIGHT_DOUBT: f64 = 0.1;

pub(super) const MIRROR_NOTE: &str = "or its mirror image: `lower` or `upper` settles it";

/// All nodes hold the same.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tag {
    pub label: Vec<String>,
    pub last_heard: i64,
    /// `None` until enough anchors have heard it.
    pub belief: Option<Belief>,
    /// The start and its mirror image, while no reading has told them apart.
    pub mirrored: Option<[Point; 2]>,
    doubt: f64,
}

/// Counts of one tag's readings in one window.
#[derive(Clone, Copy, Default)]
pub(super) struct Heard {
    pub readings: f64,
    wild: f64,
    /// Those that fit the track, and not its mirror image.
    telling: f64,
}

impl Heard {
    pub fn numbers(self) -> [f64; 3] {
        [self.readings, self.wild, self.telling]
    }

    pub fn from_numbers([readings, wild, telling]: [f64; 3]) -> Self {
        Self {
            readings,
            wild,
            telling,
        }
    }
}

/// What the latest reading of each anchor says, for a tag that is to start or is in doubt.
#[derive(Clone, Copy)]
pub(super) struct Evidence {
    /// The global start and its mirror image, and how far each lies outside the bounds.
    points: [Point; 2],
    trespasses: [f64; 2],
    /// The root mean square miss at each, and at the track, in standard deviations.
    misses: [f64; 3],
    /// The mean standard deviation.
    deviation: f64,
    /// The readings beyond those that a position needs.
    spare: usize,
}

impl Evidence {
    /// `sums` is the total of [`Tag::own_sums`].
    pub fn new(
        points: [Point; 2],
        trespasses: [f64; 2],
        sums: &[f64; 4],
        readings: usize,
        dimension: usize,
    ) -> Self {
        let [first, mirror, track, deviation] = sums.map(|sum| sum / readings as f64);
        Self {
            points,
            trespasses,
            misses: [first, mirror, track].map(f64::sqrt),
            deviation,
            spare: readings.saturating_sub(dimension),
        }
    }
}

/// A reading's standard deviation, with the bias that it may have.
fn deviation(timed: &Timed, track: &Track) -> f64 {
    timed.reading.noise + track.bias
}

impl Tag {
    pub fn new(label: Vec<String>, window: i64) -> Self {
        Self {
            label,
            last_heard: window,
            belief: None,
            mirrored: None,
            doubt: 0.0,
        }
    }

    /// How far the track misses a reading, in standard deviations. 0 before it has started.
    fn miss(&self, timed: &Timed, track: &Track) -> f64 {
        let residual =
            |belief: &Belief| filter::residual(timed, track.end(belief.window), &belief.mean).0;
        self.belief.as_ref().map_or(0.0, residual).abs() / deviation(timed, track)
    }

    /// Over this node's latest readings: the squared misses at both `points` and at the track, and the
    /// standard deviations.
    pub fn own_sums(&self, latest: &[&Timed], points: &[Point; 2], track: &Track) -> [f64; 4] {
        let mut sums = [0.0; 4];
        for timed in latest {
            let deviation = deviation(timed, track);
            let [first, mirror] =
                points.map(|point| timed.reading.residual(RangeKind::Plain, &point) / deviation);
            add_scaled(
                &mut sums,
                1.0,
                &[
                    first * first,
                    mirror * mirror,
                    self.miss(timed, track).powi(2),
                    deviation,
                ],
            );
        }
        sums
    }

    /// Counts one of this node's readings.
    pub fn count(&self, timed: &Timed, track: &Track, heard: &mut Heard) {
        let miss = |timed: &Timed| self.miss(timed, track);
        heard.readings += 1.0;
        heard.wild += f64::from(miss(timed) > WILD);
        if let Some(points) = &self.mirrored
            && miss(timed) < NEAR
        {
            // Mirroring the anchor changes the distance just as mirroring the tag would.
            let mut mirrored = timed.clone();
            mirrored.reading.anchor = reflect(timed.reading.anchor, points);
            heard.telling += f64::from(miss(&mirrored) > WILD);
        }
    }

    pub fn hear(&mut self, window: i64, heard: Heard) {
        self.last_heard = window;
        self.doubt = FADING * self.doubt + f64::from(heard.wild > 0.0);
        self.mirrored.take_if(|_| heard.telling > 0.0);
    }

    /// Whether the nodes should hold on to its latest readings.
    pub fn is_watched(&self) -> bool {
        self.belief.is_none() || self.doubt > SLIGHT_DOUBT
    }

    pub fn needs_evidence(&self) -> bool {
        self.belief.is_none() || self.doubt > SERIOUS_DOUBT
    }

    /// Where the track is to start, or to start again. `None` leaves it as it is.
    pub fn weigh(&mut self, evidence: &Evidence) -> Option<Point> {
        let Evidence {
            points,
            trespasses,
            misses,
            deviation,
            spare,
        } = *evidence;
        let best = usize::from(trespasses[1] < trespasses[0]);
        let starts = match self.belief {
            None if spare == 0 => false,
            // A spike would mislead the start, so it waits a few windows for readings that agree.
            None => {
                self.doubt += 1.0;
                misses[best] < WILD || self.doubt > SERIOUS_DOUBT
            }
            Some(_) => spare > 1 && misses[2] > WILD * misses[best].max(1.0),
        };
        if starts || self.belief.is_some() {
            self.doubt = 1.0;
        }
        if starts {
            let is_open = trespasses[0] == trespasses[1] && misses[1] < misses[0] + NEAR / 2.0;
            self.mirrored =
                (is_open && distance(&points[0], &points[1]) > WILD * deviation).then_some(points);
        }
        starts.then_some(points[best])
    }
}

/// In the plane that lies halfway between the two points.
fn reflect(mut point: Point, [first, second]: &[Point; 2]) -> Point {
    let normal: Point = std::array::from_fn(|k| first[k] - second[k]);
    let from_middle: Point = std::array::from_fn(|k| point[k] - 0.5 * (first[k] + second[k]));
    add_scaled(
        &mut point,
        -2.0 * dot(&from_middle, &normal) / dot(&normal, &normal),
        &normal,
    );
    point
}
