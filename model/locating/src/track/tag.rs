//! One tag's track: when it starts, when it has a rival, and when it starts again.

use super::belief::Belief;
use super::settings::Track;
use super::update::WILD;
use crate::global_start::Point;
use dnewton_solver::algebra::distance;
use serde::{Deserialize, Serialize};

/// Doubt gains 1 in a window with a wild reading, and fades by this factor.
const FADING: f64 = 0.8;
/// Three such windows in a row.
const SERIOUS_DOUBT: f64 = 2.4;
const SLIGHT_DOUBT: f64 = 0.1;
/// A tag is remembered for at least this many windows.
const LEAST_MEMORY: f64 = 20.0;
/// In units of log-likelihood: the lead at which a rival takes over, and that at which it is dropped.
/// A lead fades, or an error of a few millimetres that persists would settle it in the end.
const TAKEOVER: f64 = 3.0;
const SETTLED: f64 = 10.0;
const LEAD_FADING: f64 = 0.98;

/// All nodes hold the same.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tag {
    pub label: Vec<String>,
    pub last_heard: i64,
    /// Its distance from the anchors. 0 until that is known.
    pub reach: f64,
    /// Empty until enough anchors have heard it. A second is its mirror image, while the readings fit both.
    pub beliefs: Vec<Belief>,
    lead: f64,
    /// The anchors that started it lie in one plane, so it can leave that on either side.
    is_planar: bool,
    doubt: f64,
}

/// What the latest reading of each anchor says, for a tag that is to start or is in doubt.
pub(super) struct Evidence {
    /// Two positions that may fit, and how far each lies outside the bounds.
    pub points: [Point; 2],
    pub trespasses: [f64; 2],
    /// The root mean square miss at each, and at the track, in standard deviations.
    pub misses: [f64; 3],
    /// The readings' mean standard deviation, and their mean time.
    pub deviation: f64,
    pub time: f64,
    pub reach: f64,
    /// How far the anchors stray from one plane.
    pub thickness: f64,
    /// The readings beyond those that a position needs.
    pub spare: usize,
}

impl Evidence {
    /// The point that lies less outside the bounds.
    pub fn best(&self) -> usize {
        usize::from(self.trespasses[1] < self.trespasses[0])
    }

    pub fn disagrees(&self) -> bool {
        self.misses[self.best()] >= WILD
    }
}

impl Tag {
    pub fn new(label: Vec<String>, window: i64) -> Self {
        Self {
            label,
            last_heard: window,
            reach: 0.0,
            beliefs: Vec::new(),
            lead: 0.0,
            is_planar: false,
            doubt: 0.0,
        }
    }

    /// Whether it may have strayed so far that its track says nothing.
    pub fn is_forgotten(&self, track: &Track, window: i64) -> bool {
        let memory = (track.time_to_stray(self.reach) / track.timing.period).max(LEAST_MEMORY);
        window.saturating_sub(self.last_heard) as f64 > memory
    }

    /// Whether the nodes should hold on to its latest readings.
    pub fn is_watched(&self) -> bool {
        self.beliefs.is_empty() || self.doubt > SLIGHT_DOUBT
    }

    pub fn needs_evidence(&self) -> bool {
        self.beliefs.is_empty() || self.doubt > SERIOUS_DOUBT
    }

    pub fn note_fit(&mut self, has_wild_reading: bool) {
        self.doubt = FADING * self.doubt + f64::from(has_wild_reading);
    }

    /// A spike would mislead the start, so it waits a few windows for readings that agree.
    pub fn has_waited_enough(&self) -> bool {
        self.beliefs.is_empty() && self.doubt + 1.0 > SERIOUS_DOUBT
    }

    /// Starts the track, or starts it again, if the evidence calls for that. Returns whether it did.
    pub fn weigh(&mut self, evidence: &Evidence, track: &Track, axes: usize) -> bool {
        let Evidence {
            points,
            trespasses,
            misses,
            ..
        } = evidence;
        let best = evidence.best();
        if !self.beliefs.is_empty() {
            self.doubt = 1.0;
            if evidence.spare <= 1 || misses[2] <= WILD * misses[best].max(1.0) {
                return false;
            }
        } else if evidence.spare == 0 {
            return false;
        } else if evidence.disagrees() && !self.has_waited_enough() {
            self.doubt += 1.0;
            return false;
        }
        let fits_both = trespasses[0] == trespasses[1] && misses[1] < misses[0] + 1.5;
        let has_rival = fits_both && distance(&points[0], &points[1]) > WILD * evidence.deviation;
        let begun = if has_rival {
            &points[..]
        } else {
            &points[best..=best]
        };
        self.beliefs = begun
            .iter()
            .map(|point| Belief::first(track, evidence.time, &point[..axes], evidence.reach))
            .collect();
        self.reach = evidence.reach;
        self.is_planar = evidence.thickness < 0.3 * evidence.deviation;
        (self.lead, self.doubt) = (0.0, 1.0);
        true
    }

    /// Takes one window's costs of the track and of its rival. Returns the place that the track now in front had.
    pub fn compare(&mut self, [own, rivals]: [f64; 2]) -> usize {
        self.lead = LEAD_FADING * self.lead + (rivals - own);
        let front = usize::from(self.lead < -TAKEOVER);
        if front == 1 {
            self.beliefs.swap(0, 1);
            self.lead = -self.lead;
        }
        let [track, rival] = [&self.beliefs[0], &self.beliefs[1]];
        let have_met = (0..2 * track.axes)
            .all(|k| (track.mean[k] - rival.mean[k]).powi(2) < 0.1 * track.covariance[(k, k)]);
        if self.lead > SETTLED || (have_met && !self.is_planar) {
            self.beliefs.truncate(1);
        }
        front
    }
}
