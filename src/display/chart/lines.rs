//! A line chart whose axes follow from its series.

use super::axis::{Axis, Scale};
use super::drawing::{Align, Drawing, LINE, WIDTH};
use super::plot::{Frame, Plot};
use super::series::Series;

/// A logarithmic axis ends here, so that an error of 0 or one that blows up still leaves a chart.
const LOG_RANGE: [f64; 2] = [1e-17, 1e12];

pub struct Chart<'a> {
    pub title: &'a str,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub is_log: bool,
    pub series: Vec<Series>,
}

impl Chart<'_> {
    pub fn svg(self) -> String {
        self.titled(Scale::Linear)
    }

    /// Points at an x of 0 are left out.
    pub fn svg_with_log_x(self) -> String {
        self.titled(Scale::Logarithmic)
    }

    /// Without its title, for a figure that has a caption.
    pub fn drawing(self) -> Drawing {
        self.draw(Frame::WIDE, Scale::Linear)
    }

    fn titled(self, x_scale: Scale) -> String {
        let title = self.title;
        let frame = Frame {
            top: 2.0 * LINE,
            bottom: Frame::WIDE.bottom + 2.0 * LINE,
            ..Frame::WIDE
        };
        let mut drawing = self.draw(frame, x_scale);
        drawing.bold_text([0.5 * WIDTH, LINE], Align::Middle, title);
        drawing.svg(title)
    }

    fn draw(mut self, frame: Frame, x_scale: Scale) -> Drawing {
        let mut y_scale = Scale::Linear;
        if self.is_log {
            y_scale = Scale::Logarithmic;
            for point in self.series.iter_mut().flat_map(|series| &mut series.points) {
                point.1 = point.1.clamp(LOG_RANGE[0], LOG_RANGE[1]);
            }
        }
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Axis::new(self.x_label, x_scale, points().map(|point| point.0));
        let y = Axis::new(self.y_label, y_scale, points().map(|point| point.1));
        let mut plot = Plot::new(frame, x.padded(), y.padded());
        self.series.into_iter().for_each(|series| plot.add(series));
        plot.finish()
    }
}
