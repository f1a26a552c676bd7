//! The network as inline SVG, and the pieces that the map shares.

use super::history::History;
use super::layout;
use super::markup::escape;

use std::collections::BTreeSet;

pub(super) const SIZE: [f64; 2] = [720.0, 520.0];
const MARGIN: f64 = 56.0;
/// Beyond this many nodes, only the marked ones are named. The rest show their names on hover.
pub(super) const NAMED_NODES: usize = 60;
const DRAWN_EDGES: usize = 20_000;

/// Fits points to the picture, with one scale for both axes and y upwards.
pub(super) struct Canvas {
    centre: [f64; 2],
    pub(super) scale: f64,
}

impl Canvas {
    pub(super) fn around(points: &[[f64; 2]]) -> Self {
        let bounds = [0, 1].map(|axis| {
            points
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), point| {
                    (low.min(point[axis]), high.max(point[axis]))
                })
        });
        let scale =
            |axis: usize| (SIZE[axis] - 2.0 * MARGIN) / (bounds[axis].1 - bounds[axis].0).max(1e-9);
        Self {
            centre: bounds.map(|(low, high)| 0.5 * (low + high)),
            scale: scale(0).min(scale(1)),
        }
    }

    pub(super) fn pixel(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [
            0.5 * SIZE[0] + self.scale * (x - self.centre[0]),
            0.5 * SIZE[1] - self.scale * (y - self.centre[1]),
        ]
    }
}

pub(super) fn picture(label: &str, body: &str) -> String {
    format!(
        "<svg class=\"drawing\" role=\"img\" aria-label=\"{label}\" viewBox=\"0 0 {} {}\">\n{body}</svg>\n",
        SIZE[0], SIZE[1]
    )
}

pub(super) fn dot(
    [x, y]: [f64; 2],
    radius: f64,
    class: &str,
    name: &str,
    is_named: bool,
) -> String {
    let short = escape(&name.chars().take(24).collect::<String>());
    let label = if is_named {
        format!(
            "<text x=\"{x:.1}\" y=\"{:.1}\">{short}</text>",
            y - radius - 4.0
        )
    } else {
        String::new()
    };
    format!(
        "<circle class=\"{class}\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\"><title>{}</title></circle>{label}\n",
        escape(name)
    )
}

pub(super) fn network(history: &History) -> String {
    let (names, links) = (&history.description.nodes, &history.description.links);
    let directed: BTreeSet<(usize, usize)> = links.iter().copied().collect();
    let edges: Vec<(usize, usize)> = directed
        .iter()
        .copied()
        .filter(|&(from, to)| from < to || !directed.contains(&(to, from)))
        .collect();
    let points = layout::place(names.len(), &edges);
    let frame = Canvas::around(&points);
    let is_small = names.len() <= NAMED_NODES;
    let mut body = "<marker id=\"arrow\" viewBox=\"0 0 8 8\" refX=\"14\" refY=\"4\" markerWidth=\"8\" markerHeight=\"8\" orient=\"auto\"><path d=\"M0 0L8 4L0 8z\" fill=\"#888\"/></marker>\n".to_owned();
    for &(from, to) in edges
        .iter()
        .step_by(edges.len().div_ceil(DRAWN_EDGES).max(1))
    {
        let ([x1, y1], [x2, y2]) = (frame.pixel(points[from]), frame.pixel(points[to]));
        let arrow = if is_small && !directed.contains(&(to, from)) {
            " marker-end=\"url(#arrow)\""
        } else {
            ""
        };
        body += &format!("<path class=\"link\" d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\"{arrow}/>\n");
    }
    let (bottleneck, mut on_top) = (history.bottleneck(), String::new());
    for (index, name) in names.iter().enumerate() {
        let at = frame.pixel(points[index]);
        match (history.is_lost(name), bottleneck == Some(index)) {
            (true, _) => on_top += &dot(at, 8.0, "lost", name, true),
            (_, true) => on_top += &dot(at, 7.0, "slow", name, true),
            _ => body += &dot(at, if is_small { 5.5 } else { 2.2 }, "node", name, is_small),
        }
    }
    picture("the network", &(body + &on_top))
}
