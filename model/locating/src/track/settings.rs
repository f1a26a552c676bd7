//! The keys of `[track]`.

use crate::keys::{BIAS, MOTION};
use crate::settings::{AXES, Noise, RangeModel};
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::series::{Timing, Wording};
use dnewton_interface::settings::Common;

const WORDING: Wording = Wording {
    node: "anchor",
    answers: "positions",
    having_input: "hear a tag",
    unusable: "a missing value or a negative range",
    suspects: "its place and its clock",
};

#[derive(Clone)]
pub(crate) struct Track {
    pub timing: Timing,
    /// The acceleration's spectral density.
    pub motion: f64,
    /// The prior standard deviation of a tag's range bias.
    pub bias: f64,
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
        Ok(Self {
            timing: Timing::read(document, &WORDING)?,
            motion: document.or_default(&MOTION)?,
            bias: document.or_default(&BIAS)?,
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
}
