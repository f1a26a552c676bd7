//! Series between two axes.

use super::axis::{Axis, Tick};
use super::drawing::{Align, Drawing, LINE, Pixel, WIDTH, shortened};
use super::series::{Series, draw_legend};

const AXIS_COLOUR: &str = "#444";
const GRID_COLOUR: &str = "#e8e8e8";
const TICK_LENGTH: f64 = 5.0;

/// The edges of the area that holds the data, in pixels.
#[derive(Clone, Copy)]
pub struct Frame {
    pub left: f64,
    pub right: f64,
    pub top: f64,
    pub bottom: f64,
}

impl Frame {
    pub const WIDE: Self = Self {
        left: 84.0,
        right: WIDTH - 28.0,
        top: 14.0,
        bottom: 334.0,
    };
    pub const LOW: Self = Self {
        bottom: 234.0,
        ..Self::WIDE
    };
    pub const TALL: Self = Self {
        bottom: 454.0,
        ..Self::WIDE
    };
    /// For two axes of one quantity.
    pub const SQUARE: Self = Self {
        left: 180.0,
        right: 560.0,
        top: 14.0,
        bottom: 394.0,
    };

    pub(super) fn across(self) -> [f64; 2] {
        [self.left, self.right]
    }

    fn up(self) -> [f64; 2] {
        [self.bottom, self.top]
    }

    /// Draws the axis along the bottom, and makes room for it.
    pub(super) fn draw_x_axis(self, drawing: &mut Drawing, axis: &Axis) {
        drawing.height = self.bottom + TICK_LENGTH;
        let y = drawing.add_line();
        for (x, tick) in axis.spaced_ticks(self.across()) {
            drawing.rule([x, self.top], [x, self.bottom], GRID_COLOUR);
            let end = [x, self.bottom + TICK_LENGTH];
            drawing.rule([x, self.bottom], end, AXIS_COLOUR);
            drawing.text([x, y], Align::Middle, &tick.label);
        }
        let corner = [self.left, self.bottom];
        drawing.rule(corner, [self.right, self.bottom], AXIS_COLOUR);
        let middle = 0.5 * (self.left + self.right);
        let title = shortened(&axis.title, 2.0 * middle.min(WIDTH - middle));
        let y = drawing.add_line();
        drawing.text([middle, y], Align::Middle, &title);
        drawing.height += TICK_LENGTH;
    }

    fn draw_y_axis(self, drawing: &mut Drawing, axis: &Axis) {
        /// From the axis to its title, past the labels of the ticks.
        const TITLE_OFFSET: f64 = Frame::WIDE.left - 0.7 * LINE;
        for (y, tick) in axis.ticks(self.up()) {
            drawing.rule([self.left, y], [self.right, y], GRID_COLOUR);
            let end = self.left - TICK_LENGTH;
            drawing.rule([end, y], [self.left, y], AXIS_COLOUR);
            drawing.text([end - TICK_LENGTH, y], Align::End, &tick.label);
        }
        drawing.rule([self.left, self.top], [self.left, self.bottom], AXIS_COLOUR);
        let [x, y] = [self.left - TITLE_OFFSET, 0.5 * (self.top + self.bottom)];
        let turned = format!("transform=\"rotate(-90 {x:.1} {y:.1})\"");
        let title = shortened(&axis.title, 2.0 * y);
        drawing.styled_text([x, y], Align::Middle, &title, &turned);
    }
}

/// From values to pixels.
pub struct Projection {
    pub frame: Frame,
    pub x: Axis,
    pub y: Axis,
}

impl Projection {
    /// Holds all the `points`, with one scale for both axes, as a map has.
    pub fn to_scale(frame: Frame, points: &[(f64, f64)]) -> Self {
        let x = Axis::linear("x", points.iter().map(|point| point.0));
        let y = Axis::linear("y", points.iter().map(|point| point.1));
        let (width, height) = (frame.right - frame.left, frame.bottom - frame.top);
        // The margin holds the names of the outermost points.
        let per_pixel = (x.span() / (width - 3.0 * LINE)).max(y.span() / (height - 3.0 * LINE));
        Self {
            frame,
            x: x.spanning(per_pixel * width),
            y: y.spanning(per_pixel * height),
        }
    }

    /// A value beyond an axis is drawn at its end. `None` for one that has no place on it.
    pub fn pixel(&self, (x, y): (f64, f64)) -> Option<Pixel> {
        let frame = self.frame;
        let x = self.x.place(x, frame.across())?;
        let y = self.y.place(y, frame.up())?;
        Some([
            x.clamp(frame.left, frame.right),
            y.clamp(frame.top, frame.bottom),
        ])
    }

    pub fn x_ticks(&self) -> Vec<(f64, Tick)> {
        self.x.spaced_ticks(self.frame.across())
    }
}

#[derive(Clone, Copy)]
pub enum Side {
    Above,
    Below,
}

pub struct Plot {
    pub projection: Projection,
    pub drawing: Drawing,
    legend: Vec<Series>,
}

impl Plot {
    pub fn new(frame: Frame, x: Axis, y: Axis) -> Self {
        Self::with_axes(Projection { frame, x, y })
    }

    pub fn with_axes(projection: Projection) -> Self {
        let mut plot = Self::without_axes(projection);
        let Projection { frame, x, y } = &plot.projection;
        frame.draw_x_axis(&mut plot.drawing, x);
        frame.draw_y_axis(&mut plot.drawing, y);
        plot
    }

    pub fn without_axes(projection: Projection) -> Self {
        Self {
            drawing: Drawing::new(projection.frame.bottom),
            projection,
            legend: Vec::new(),
        }
    }

    pub fn add(&mut self, series: Series) {
        let points = series.points.iter();
        let pixels = Vec::from_iter(points.filter_map(|&point| self.projection.pixel(point)));
        if !pixels.is_empty() {
            series.draw(&mut self.drawing, &pixels);
            self.legend.push(series);
        }
    }

    /// Writes a name beside a point.
    pub fn label(&mut self, point: (f64, f64), side: Side, text: &str) {
        const DISTANCE: f64 = 0.7 * LINE;
        if let Some([x, y]) = self.projection.pixel(point) {
            let y = match side {
                Side::Above => y - DISTANCE,
                Side::Below => y + DISTANCE,
            };
            self.drawing.label([x, y], text);
        }
    }

    /// Adds the legend.
    pub fn finish(mut self) -> Drawing {
        draw_legend(&mut self.drawing, self.projection.frame.left, &self.legend);
        self.drawing
    }
}
