//! The nodes and their links.

use super::layout;
use crate::display::chart::drawing::{Drawing, Pixel};
use crate::display::chart::plot::{Frame, Plot, Projection, Side};
use crate::display::chart::{BLUE, ORANGE, RED, Series, Stroke};
use crate::display::report::figure::Figure;
use crate::display::report::history::History;
use std::collections::BTreeSet;

/// Beyond this many points, their names would hide each other.
const NAMED_POINTS: usize = 60;
/// So few need only a small picture.
const FEW_NODES: usize = 12;
const DRAWN_EDGES: usize = 20_000;
const LINK_COLOUR: &str = "#aaa";

/// Draws points, with their names if they are few.
pub fn add_named(plot: &mut Plot, label: &str, colour: usize, points: &[(&str, (f64, f64))]) {
    let are_few = points.len() <= NAMED_POINTS;
    let stroke = if are_few {
        Stroke::Dots
    } else {
        Stroke::Specks
    };
    let places = points.iter().map(|point| point.1);
    plot.add(Series::new(label, colour, stroke, places.collect()));
    for &(name, point) in points.iter().filter(|_| are_few) {
        plot.label(point, Side::Above, name);
    }
}

/// It stops short of the node that it points at.
fn draw_arrowhead(drawing: &mut Drawing, from: Pixel, to: Pixel) {
    /// Each corner's distance back from the node, and to the side.
    const CORNERS: [[f64; 2]; 3] = [[6.0, 0.0], [14.0, 3.5], [14.0, -3.5]];
    let (sin, cos) = (to[1] - from[1]).atan2(to[0] - from[0]).sin_cos();
    let corner = |[back, side]: [f64; 2]| {
        [
            to[0] - back * cos - side * sin,
            to[1] - back * sin + side * cos,
        ]
    };
    drawing.polygon(&CORNERS.map(corner), &format!("fill=\"{LINK_COLOUR}\""));
}

pub fn figure(history: &History) -> Figure {
    let about = &history.description;
    let directed: BTreeSet<(usize, usize)> = about.links.iter().copied().collect();
    let is_one_way = |&(from, to): &(usize, usize)| !directed.contains(&(to, from));
    let edges = directed.iter().copied();
    let edges = Vec::from_iter(edges.filter(|edge| edge.0 < edge.1 || is_one_way(edge)));
    let points = layout::place(about.nodes.len(), &edges).into_iter();
    let points = Vec::from_iter(points.map(<(f64, f64)>::from));
    let frame = if points.len() <= FEW_NODES {
        Frame::LOW
    } else {
        Frame::TALL
    };
    let mut plot = Plot::without_axes(Projection::to_scale(frame, &points));
    for edge in edges
        .iter()
        .step_by(edges.len().div_ceil(DRAWN_EDGES).max(1))
    {
        let ends = [edge.0, edge.1].map(|node| plot.projection.pixel(points[node]));
        if let [Some(from), Some(to)] = ends {
            plot.drawing.rule(from, to, LINK_COLOUR);
            if points.len() <= NAMED_POINTS && is_one_way(edge) {
                draw_arrowhead(&mut plot.drawing, from, to);
            }
        }
    }
    let (bottleneck, mut sorts) = (history.bottleneck(), [const { Vec::new() }; 3]);
    let [plain, slow, lost] = &mut sorts;
    for (index, name) in about.nodes.iter().enumerate() {
        let sort = match (history.is_lost(name), bottleneck == Some(index)) {
            (true, _) => &mut *lost,
            (_, true) => &mut *slow,
            _ => &mut *plain,
        };
        sort.push((name.as_str(), points[index]));
    }
    // The first names win where two would collide.
    add_named(&mut plot, "lost", RED, lost);
    add_named(&mut plot, "others waited for it most", ORANGE, slow);
    add_named(&mut plot, "node", BLUE, plain);
    let caption = format!(
        "It has {} nodes and {} one-way links. Its diameter is {}, and λ2 = {}.",
        about.nodes.len(),
        about.links.len(),
        about.diameter,
        about.lambda2
    );
    Figure::new("network", "The network", &caption, &plot.finish())
}
