//! Figures as SVG: a drawing, axes, series of points, and the plots that are made of them.

pub mod axis;
pub mod drawing;
mod lines;
pub mod plot;
pub mod rows;
mod series;

pub use lines::Chart;
pub use series::{BLACK_INK, BLUE, GREEN, GREY, INKS, ORANGE, RED, Series, Stroke, ink};
