//! Line charts as SVG.

use plotters::prelude::*;
use std::ops::Range;

/// Okabe and Ito's colours, which stay apart under colour blindness.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(120, 120, 120),
    RGBColor(0, 0, 0),
];
pub const BLACK_INK: usize = 7;
const MAX_POINTS: usize = 600;
const PLOT: (u32, u32) = (720, 420);
const LEGEND_ROW: u32 = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Solid,
    Dashed,
    /// One of a crowd.
    Faint,
    /// Points with no line between them.
    Dots,
}

pub struct Series {
    /// Empty for no entry in the legend.
    pub label: String,
    pub colour: usize,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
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

    fn style(&self) -> ShapeStyle {
        let colour = COLOURS[self.colour % COLOURS.len()];
        if self.stroke == Stroke::Faint {
            colour.mix(0.45).stroke_width(1)
        } else {
            colour.stroke_width(2)
        }
    }
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub is_log: bool,
    pub series: Vec<Series>,
}

fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| {
        (low.min(value), high.max(value))
    });
    match high - low {
        _ if low > high => 0.0..1.0,
        span if span <= 1e-6 * high.abs() => {
            low - 0.01 * low.abs().max(1e-6)..high + 0.01 * high.abs().max(1e-6)
        }
        _ => low..high,
    }
}

fn tick(value: f64) -> String {
    format!("{value:.8}")
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

impl Chart<'_> {
    pub fn svg(self) -> String {
        self.render(tick)
    }

    /// Points at an x of 0 are left out.
    pub fn svg_with_log_x(mut self) -> String {
        for point in self.series.iter_mut().flat_map(|series| &mut series.points) {
            point.0 = point.0.log10();
        }
        self.render(|power| format!("{:.1e}", 10f64.powf(power)).replace(".0e", "e"))
    }

    fn render(mut self, x_tick: fn(f64) -> String) -> String {
        for series in &mut self.series {
            let (last, stride) = (
                series.points.len().saturating_sub(1),
                series.points.len().div_ceil(MAX_POINTS).max(1),
            );
            let kept = series
                .points
                .iter()
                .enumerate()
                .filter(|(place, _)| place % stride == 0 || *place == last);
            let scaled = kept.map(|(_, &(x, y))| {
                (
                    x,
                    if self.is_log {
                        y.clamp(1e-17, 1e12).log10()
                    } else {
                        y
                    },
                )
            });
            series.points = scaled
                .filter(|(x, y)| x.abs() < 1e100 && y.abs() < 1e100)
                .collect();
        }
        let mut svg = String::new();
        // Drawing into a string has nothing to fail on.
        let _ = self.draw(&mut svg, x_tick);
        svg
    }

    fn draw(
        &self,
        svg: &mut String,
        x_tick: fn(f64) -> String,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let labelled: Vec<&Series> = self
            .series
            .iter()
            .filter(|series| !series.label.is_empty())
            .collect();
        let height = PLOT.1 + LEGEND_ROW * labelled.len().div_ceil(2) as u32 + 8;
        let root = SVGBackend::with_string(svg, (PLOT.0, height)).into_drawing_area();
        root.fill(&WHITE)?;
        let (plot, legend) = root.split_vertically(PLOT.1);
        let points = || self.series.iter().flat_map(|series| &series.points);
        let (across, up) = (
            extent(points().map(|point| point.0)),
            extent(points().map(|point| point.1)),
        );
        // Keeps a line that shoots up in the first rounds off the axis.
        let across = across.start - 0.02 * (across.end - across.start)..across.end;
        let pad = 0.05 * (up.end - up.start);
        let up = if self.is_log {
            up.start.floor()..up.end.ceil()
        } else {
            up.start - pad..up.end + pad
        };
        let y_ticks = if self.is_log {
            (up.end - up.start + 1.0).min(10.0) as usize
        } else {
            8
        };
        let font = |size: u32| ("sans-serif", size);
        let mut builder = ChartBuilder::on(&plot);
        builder
            .caption(self.title, font(20))
            .margin(12)
            .margin_right(28)
            .x_label_area_size(44)
            .y_label_area_size(84);
        let mut chart = builder.build_cartesian_2d(across, up)?;
        let y_tick = |&value: &f64| {
            if self.is_log {
                format!("1e{}", tick(value + 0.0))
            } else {
                tick(value)
            }
        };
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(font(15))
            .axis_desc_style(font(17));
        mesh.x_desc(self.x_label)
            .y_desc(self.y_label)
            .x_labels(8)
            .y_labels(y_ticks);
        mesh.x_label_formatter(&|&value| x_tick(value))
            .y_label_formatter(&y_tick)
            .draw()?;
        for series in &self.series {
            let points = series.points.iter().copied();
            match series.stroke {
                Stroke::Dashed => {
                    chart.draw_series(DashedLineSeries::new(points, 7, 5, series.style()))?
                }
                Stroke::Dots => chart.draw_series(
                    points.map(|point| Circle::new(point, 3, series.style().filled())),
                )?,
                _ => chart.draw_series(LineSeries::new(points, series.style()))?,
            };
        }
        // Below the plot, where it can hide no line.
        for (place, series) in labelled.iter().enumerate() {
            let (x, y) = (
                70 + 320 * (place % 2) as i32,
                8 + (LEGEND_ROW as usize * (place / 2)) as i32,
            );
            let gap = if series.stroke == Stroke::Dashed {
                3
            } else {
                0
            };
            for (from, to) in [(0, 14 - gap), (14 + gap, 28)] {
                legend.draw(&PathElement::new(
                    [(x + from, y), (x + to, y)],
                    series.style(),
                ))?;
            }
            legend.draw(&Text::new(series.label.as_str(), (x + 36, y - 5), font(15)))?;
        }
        Ok(root.present()?)
    }
}
