//! The keys of `[track]`.

use crate::settings::{AXES, Noise, RangeModel};
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::settings::Common;
use std::time::Duration;

pub const KEYS: &[&str] = &["time", "period", "motion", "bias", "grace"];

#[derive(Clone)]
pub(crate) struct Track {
    pub time: String,
    /// No key names the column of times, so live input that has none is stamped.
    pub may_stamp: bool,
    pub period: f64,
    /// The acceleration's spectral density.
    pub motion: f64,
    /// The prior standard deviation of a tag's range bias.
    pub bias: f64,
    /// On live input: how long after its last row a node waits for a later one.
    pub grace: Duration,
}

impl Track {
    pub fn read(document: &Document, common: &Common, model: &RangeModel) -> Result<Self> {
        document.forbid("problem", &["start", "l1", "l2"], "with `[track]`")?;
        if common.is_masked {
            return Err(document.error(
                "privacy.masked",
                "cannot be combined with `[track]`, whose nodes tell each \
                 other when they hear a tag: remove one",
            ));
        } else if model.noise == Noise::Unknown {
            return Err(document.error(
                "problem.noise",
                "is missing: `[track]` weighs each reading by it against the tag's motion",
            ));
        }
        if model.speed().is_some() {
            document.forbid(
                "track",
                &["bias"],
                "with arrivals, whose time of emission absorbs it",
            )?;
        }
        let period = document.positive("track.period")?.ok_or_else(|| {
            document.error(
                "track.period",
                "is missing: give the seconds between two positions",
            )
        })?;
        Ok(Self {
            time: document.text("track.time")?.unwrap_or("time".to_owned()),
            may_stamp: !document.has("track.time"),
            period,
            motion: document.positive("track.motion")?.unwrap_or(1.0),
            bias: document.not_negative("track.bias")?.unwrap_or(0.0),
            grace: Duration::from_secs_f64(
                document
                    .positive("track.grace")?
                    .unwrap_or(period + 0.1)
                    .min(1e7),
            ),
        })
    }

    pub fn names(&self, dimension: usize) -> Vec<String> {
        let axes = |prefix: &'static str| {
            AXES[..dimension]
                .iter()
                .map(move |axis| format!("{prefix}{axis}"))
        };
        axes("")
            .chain(axes("v"))
            .chain((self.bias > 0.0).then(|| "bias".to_owned()))
            .collect()
    }

    /// The seconds in which random acceleration takes a tag this far from its course.
    pub fn time_to_stray(&self, distance: f64) -> f64 {
        (3.0 * distance * distance / self.motion).cbrt()
    }

    /// The windows by which a clock must jump to have stepped, and not merely to run early or late.
    pub fn leap(&self) -> i64 {
        (10.0 * self.grace.as_secs_f64() / self.period).clamp(20.0, 1e15) as i64
    }

    /// A time that is typed as a window's beginning belongs to that window, whatever the rounding.
    pub fn window(&self, time: f64) -> i64 {
        let windows = time / self.period;
        (windows + 2.0 * f64::EPSILON * windows.abs()).floor() as i64
    }

    pub fn end(&self, window: i64) -> f64 {
        // 3 / 10 is nearer to 0.3 than 3 · 0.1 is.
        let rate = 1.0 / self.period;
        if rate.fract() == 0.0 {
            (window + 1) as f64 / rate
        } else {
            (window + 1) as f64 * self.period
        }
    }
}
