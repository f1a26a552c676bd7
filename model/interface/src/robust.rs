//! Losses that give a wild residual less say than its square would.

use crate::Result;
use crate::document::Document;
use crate::key::{Key, Type, names};

const LOSSES: [(&str, Loss); 2] = [("huber", Loss::Huber), ("cauchy", Loss::Cauchy)];
pub const ROBUST: Key = Key::new(
    "problem.robust",
    Type::choice(|| names(&LOSSES)),
    "A loss that gives an outlier less weight than least squares does. With a formula, it needs `residual`.",
);
pub const ROBUST_SCALE: Key = Key::new(
    "problem.robust_scale",
    Type::POSITIVE,
    "The residual at which a `robust` loss stops being quadratic.",
)
.default_in_words("1.5 × `noise`");
const NOISE: Key = Key::new(
    "problem.noise",
    Type::POSITIVE,
    "The standard deviation of the residuals. `robust` needs either this or `robust_scale`.",
);
/// For [`Robust::read_with_scale`].
pub const KEYS: [Key; 3] = [ROBUST, ROBUST_SCALE, NOISE];

/// `robust_scale` is by default this many times `noise`.
pub const SCALE_PER_NOISE: f64 = 1.5;

/// Within this share of its scale, Huber's loss curves on one side only, and counts as flat. Newton's
/// step often ends there, at the edge of a stretch where every value fits as well.
const KINK: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    Squared,
    Huber,
    Cauchy,
}

/// Half a loss at one residual r. For a small r that is r² / 2.
#[derive(Clone, Copy)]
pub struct Term {
    pub value: f64,
    /// The slope over r, as reweighted least squares uses it.
    pub weight: f64,
    pub curvature: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Robust {
    pub loss: Loss,
    /// Where the loss leaves the square, in the residual's unit.
    pub scale: Option<f64>,
}

impl Robust {
    pub fn read(document: &Document) -> Result<Self> {
        let loss = document.choice(&ROBUST, &LOSSES)?;
        if loss.is_none() {
            document.forbid("problem", &["robust_scale"], "without `robust`")?;
        }
        Ok(Self {
            loss: loss.unwrap_or(Loss::Squared),
            scale: document.read(&ROBUST_SCALE)?,
        })
    }

    /// For a kind in which `noise` serves only to set the scale. `None` for plain least squares.
    pub fn read_with_scale(document: &Document) -> Result<Option<(Loss, f64)>> {
        let robust = Self::read(document)?;
        if robust.loss == Loss::Squared {
            document.forbid("problem", &["noise"], "with this `kind`, without `robust`")?;
        }
        robust.with_scale(document, document.read(&NOISE)?)
    }

    /// `noise` is the residuals' standard deviation, if that is known. `None` for plain least squares.
    pub fn with_scale(
        self,
        document: &Document,
        noise: Option<f64>,
    ) -> Result<Option<(Loss, f64)>> {
        match (
            self.loss,
            self.scale.or(noise.map(|noise| SCALE_PER_NOISE * noise)),
        ) {
            (Loss::Squared, _) => Ok(None),
            (loss, Some(scale)) => Ok(Some((loss, scale))),
            (_, None) => Err(document.error(
                "problem.robust",
                "needs `robust_scale`: the size beyond which a residual is wild",
            )),
        }
    }
}

impl Loss {
    #[inline]
    pub fn at(self, residual: f64, scale: f64) -> Term {
        match self {
            Self::Huber if residual.abs() > scale => Term {
                value: scale * (residual.abs() - 0.5 * scale),
                weight: scale / residual.abs(),
                curvature: 0.0,
            },
            Self::Squared | Self::Huber => Term {
                value: 0.5 * residual * residual,
                weight: 1.0,
                curvature: f64::from(
                    self == Self::Squared || residual.abs() < (1.0 - KINK) * scale,
                ),
            },
            Self::Cauchy => {
                let square = (residual / scale).powi(2);
                let weight = 1.0 / (1.0 + square);
                Term {
                    value: 0.5 * scale * scale * square.ln_1p(),
                    weight,
                    curvature: (1.0 - square) * weight * weight,
                }
            }
        }
    }
}
