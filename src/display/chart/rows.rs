//! Named rows over one axis, with columns of text beside them, as in a forest plot.

use super::axis::{Axis, Scale};
use super::drawing::{Align, Drawing, LINE, WIDTH, shortened, widest};
use super::plot::Frame;
use super::series::{BLACK_INK, Series, Stroke, draw_legend};

const ROW: f64 = 22.0;
const GAP: f64 = 14.0;
const WIDEST_NAME: f64 = 220.0;
const NARROWEST_PLOT: f64 = 160.0;

/// Values along the axis that are drawn alike.
pub fn marks(label: &str, colour: usize, stroke: Stroke, values: &[f64]) -> Series {
    let points = values.iter().map(|&value| (value, 0.0));
    Series::new(label, colour, stroke, points.collect())
}

pub enum Row {
    /// It names the rows below it, and has a remark at the right edge.
    Heading { name: String, remark: String },
    Entry {
        name: String,
        marks: Vec<Series>,
        /// One for each of the plot's columns.
        cells: Vec<String>,
    },
}

pub struct RowPlot<'a> {
    pub axis_title: &'a str,
    pub scale: Scale,
    /// The [`marks`] that run as lines through all rows.
    pub references: Vec<Series>,
    /// The titles of the columns to the right of the plot.
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
}

impl RowPlot<'_> {
    /// A line through all rows where there is no effect.
    pub fn origin(value: f64) -> Series {
        marks("", BLACK_INK, Stroke::Faint, &[value])
    }

    fn entries(&self) -> impl Iterator<Item = (&String, &Vec<Series>, &Vec<String>)> {
        self.rows.iter().filter_map(|row| match row {
            Row::Heading { .. } => None,
            Row::Entry { name, marks, cells } => Some((name, marks, cells)),
        })
    }

    /// The right edge of each column, and the left edge of the first.
    fn column_edges(&self) -> (Vec<f64>, f64) {
        let (mut edges, mut edge) = (Vec::new(), WIDTH - 0.5 * GAP);
        for (place, title) in self.columns.iter().enumerate().rev() {
            edges.insert(0, edge);
            let cells = self.entries().filter_map(|entry| entry.2.get(place));
            edge -= widest(cells.chain([title])) + GAP;
        }
        (edges, edge)
    }

    pub fn draw(self) -> Drawing {
        let has_headings = self.entries().count() < self.rows.len();
        let indent = if has_headings { 1.5 * GAP } else { 0.5 * GAP };
        let (edges, columns_from) = self.column_edges();
        let name_width = widest(self.entries().map(|entry| entry.0)).min(WIDEST_NAME);
        let (left, top) = (indent + name_width + 1.5 * GAP, LINE + 0.5 * GAP);
        let frame = Frame {
            left,
            right: (columns_from - 0.5 * GAP).max(left + NARROWEST_PLOT),
            top,
            bottom: top + ROW * self.rows.len() as f64,
        };
        let all_marks = self.entries().flat_map(|entry| entry.1);
        let all_marks = Vec::from_iter(all_marks.chain(&self.references).cloned());
        let values = all_marks.iter().flat_map(|marks| &marks.points);
        let axis = Axis::new(self.axis_title, self.scale, values.map(|point| point.0)).padded();
        let places = |marks: &Series| -> Vec<f64> {
            let values = marks.points.iter();
            (values.filter_map(|point| axis.place(point.0, frame.across()))).collect()
        };

        let mut drawing = Drawing::new(frame.bottom);
        frame.draw_x_axis(&mut drawing, &axis);
        for reference in &self.references {
            for x in places(reference) {
                reference.draw(&mut drawing, &[[x, frame.top], [x, frame.bottom]]);
            }
        }
        for (&x, title) in edges.iter().zip(&self.columns) {
            drawing.bold_text([x, 0.7 * LINE], Align::End, title);
        }
        for (place, row) in self.rows.iter().enumerate() {
            let y = frame.top + ROW * (place as f64 + 0.5);
            match row {
                Row::Heading { name, remark } => {
                    let name = shortened(name, WIDEST_NAME);
                    drawing.bold_text([0.5 * GAP, y], Align::Start, &name);
                    let at = [WIDTH - 0.5 * GAP, y];
                    drawing.styled_text(at, Align::End, remark, "font-style=\"italic\"");
                }
                Row::Entry { name, marks, cells } => {
                    drawing.text([indent, y], Align::Start, &shortened(name, WIDEST_NAME));
                    for marks in marks {
                        let pixels = Vec::from_iter(places(marks).into_iter().map(|x| [x, y]));
                        marks.draw(&mut drawing, &pixels);
                    }
                    for (&x, cell) in edges.iter().zip(cells) {
                        drawing.text([x, y], Align::End, cell);
                    }
                }
            }
        }
        draw_legend(&mut drawing, frame.left, &all_marks);
        drawing
    }
}
