//! How a coefficient is shown: as a ratio on a logarithmic axis, or as it is.

use crate::display::chart::axis::Scale;
use dnewton_model::Summary;

#[derive(Clone, Copy)]
pub enum Effect<'a> {
    /// With its name, such as "odds ratio".
    Ratio(&'a str),
    /// With its name, such as "coefficient".
    Plain(&'a str),
}

impl<'a> Effect<'a> {
    /// `plain` is its name in a model that has no ratios.
    pub fn of(summary: &'a Summary, plain: &'a str) -> Self {
        let ratios = summary.ratios.as_ref();
        ratios.map_or(Self::Plain(plain), |ratios| Self::Ratio(&ratios.name))
    }

    pub fn name(self) -> &'a str {
        match self {
            Self::Ratio(name) | Self::Plain(name) => name,
        }
    }

    pub fn scale(self) -> Scale {
        match self {
            Self::Ratio(_) => Scale::Logarithmic,
            Self::Plain(_) => Scale::Linear,
        }
    }

    pub fn shown(self, coefficient: f64) -> f64 {
        match self {
            Self::Ratio(_) => coefficient.exp(),
            Self::Plain(_) => coefficient,
        }
    }
}
