//! Points that are drawn alike, and the legend that names them.

use super::drawing::{Align, Drawing, Pixel, WIDTH, shortened, text_width};
use std::collections::HashSet;

/// Okabe and Ito's colours, which stay apart under colour blindness.
const COLOURS: [&str; 8] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#787878", "#000000",
];
pub const INKS: usize = COLOURS.len();
pub const BLUE: usize = 0;
pub const RED: usize = 1;
pub const GREEN: usize = 2;
pub const ORANGE: usize = 4;
pub const GREY: usize = 6;
pub const BLACK_INK: usize = 7;

pub fn ink(colour: usize) -> &'static str {
    COLOURS[colour % INKS]
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Solid,
    Dashed,
    /// One of a crowd.
    Faint,
    /// Points with no line between them.
    Dots,
    /// The same, for a crowd of points.
    Specks,
    Rings,
    /// The points are the outline of a shaded area.
    Band,
}

#[derive(Clone)]
pub struct Series {
    /// Empty for no entry in the legend.
    pub label: String,
    pub colour: usize,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
}

/// Of the points in one column of pixels, a line needs only the first, the last and the extremes.
/// So a long line keeps its steps and its spikes.
fn thinned(points: &[Pixel]) -> Vec<Pixel> {
    let mut kept = Vec::new();
    for column in points.chunk_by(|a, b| a[0].round() == b[0].round()) {
        let by_height = |&a: &usize, &b: &usize| column[a][1].total_cmp(&column[b][1]);
        let mut places = vec![0, column.len() - 1];
        places.extend((0..column.len()).min_by(by_height));
        places.extend((0..column.len()).max_by(by_height));
        places.sort_unstable();
        places.dedup();
        kept.extend(places.into_iter().map(|place| column[place]));
    }
    kept
}

impl Series {
    pub fn new(label: &str, colour: usize, stroke: Stroke, points: Vec<(f64, f64)>) -> Self {
        Self {
            label: label.to_owned(),
            colour,
            stroke,
            points,
        }
    }

    /// The area between two lines that run the same way.
    pub fn band(label: &str, colour: usize, [lower, upper]: [Vec<(f64, f64)>; 2]) -> Self {
        let outline = lower.into_iter().chain(upper.into_iter().rev());
        Self::new(label, colour, Stroke::Band, outline.collect())
    }

    /// Draws these in place of its points.
    pub(super) fn draw(&self, drawing: &mut Drawing, pixels: &[Pixel]) {
        let ink = ink(self.colour);
        let line = |more: &str| format!("stroke=\"{ink}\" stroke-linejoin=\"round\" {more}");
        let mut marks = |radius: f64, style: String| {
            let mut taken = HashSet::new();
            let is_new = |pixel: &&Pixel| taken.insert(pixel.map(|along| along.round() as i64));
            for &pixel in pixels.iter().filter(is_new) {
                drawing.circle(pixel, radius, &style);
            }
        };
        match self.stroke {
            Stroke::Dots => marks(4.0, format!("fill=\"{ink}\"")),
            Stroke::Specks => marks(1.8, format!("fill=\"{ink}\"")),
            Stroke::Rings => marks(4.5, line("stroke-width=\"2\" fill=\"#fff\"")),
            Stroke::Solid => drawing.polyline(&thinned(pixels), &line("stroke-width=\"2\"")),
            Stroke::Faint => drawing.polyline(&thinned(pixels), &line("stroke-opacity=\"0.55\"")),
            Stroke::Dashed => drawing.polyline(
                &thinned(pixels),
                &line("stroke-width=\"1.5\" stroke-dasharray=\"6 4\""),
            ),
            Stroke::Band => drawing.polygon(
                &thinned(pixels),
                &format!("fill=\"{ink}\" fill-opacity=\"0.16\""),
            ),
        }
    }
}

/// Below the drawing, where it can hide nothing. Entries begin at `left`, and each label has one.
pub(super) fn draw_legend(drawing: &mut Drawing, left: f64, series: &[Series]) {
    const SAMPLE: f64 = 26.0;
    const GAP: f64 = 7.0;
    const BETWEEN: f64 = 28.0;
    const HALF_BAND: f64 = 5.0;
    let (mut x, mut y, mut named) = (WIDTH, 0.0, HashSet::from([""]));
    for series in series.iter().filter(|series| named.insert(&series.label)) {
        let label = shortened(&series.label, WIDTH - left - SAMPLE - 2.0 * GAP);
        let width = SAMPLE + GAP + text_width(&label);
        if x + width > WIDTH {
            (x, y) = (left, drawing.add_line());
        }
        let (end, top, bottom) = (x + SAMPLE, y - HALF_BAND, y + HALF_BAND);
        let sample = match series.stroke {
            Stroke::Solid | Stroke::Dashed | Stroke::Faint => vec![[x, y], [end, y]],
            Stroke::Dots | Stroke::Specks | Stroke::Rings => vec![[end - GAP, y]],
            Stroke::Band => vec![[x, top], [end, top], [end, bottom], [x, bottom]],
        };
        series.draw(drawing, &sample);
        drawing.text([end + GAP, y], Align::Start, &label);
        x += width + BETWEEN;
    }
    drawing.height += GAP;
}
