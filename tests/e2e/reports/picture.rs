//! Reads a figure's file as a person would: by the labels of its axes.

use crate::support::Sandbox;
use roxmltree::{Document, Node};

pub const BLUE: &str = "#0072b2";
pub const RED: &str = "#d55e00";
/// From a text's baseline up to the tick that it labels.
const HALF_LETTER: f64 = 4.55;

pub struct Picture {
    svg: String,
    /// Applied to the values of the y axis, on which pixels are then evenly spaced.
    y_scale: fn(f64) -> f64,
}

fn number(node: Node, attribute: &str) -> f64 {
    node.attribute(attribute).unwrap().parse().unwrap()
}

/// `ticks` are pixels with their values.
fn interpolate(ticks: &[[f64; 2]], pixel: f64) -> f64 {
    let (first, last) = (ticks[0], ticks[ticks.len() - 1]);
    first[1] + (pixel - first[0]) * (last[1] - first[1]) / (last[0] - first[0])
}

#[track_caller]
pub fn assert_close(found: &[[f64; 2]], expected: &[[f64; 2]], within: f64) {
    let mut pairs = found.iter().flatten().zip(expected.iter().flatten());
    assert!(
        found.len() == expected.len() && pairs.all(|(a, b)| (a - b).abs() < within),
        "{found:?} is not {expected:?}"
    );
}

impl Picture {
    /// Fails unless the file is well-formed SVG.
    pub fn read(sandbox: &Sandbox, name: &str) -> Self {
        let svg = sandbox.read(&format!("out/figures/{name}.svg"));
        let document = Document::parse(&svg).unwrap();
        assert!((document.root_element()).has_tag_name(("http://www.w3.org/2000/svg", "svg")));
        Self {
            svg,
            y_scale: |y| y,
        }
    }

    /// Its points then have the logarithm of y.
    pub fn logarithmic(self) -> Self {
        Self {
            y_scale: f64::ln,
            ..self
        }
    }

    fn each<T>(&self, tag: &str, read: impl Fn(Node) -> Option<T>) -> Vec<T> {
        let document = Document::parse(&self.svg).unwrap();
        let nodes = document.descendants().filter(|node| node.has_tag_name(tag));
        nodes.filter_map(read).collect()
    }

    pub fn has_text(&self, text: &str) -> bool {
        self.lines().iter().flatten().any(|own| own == text)
    }

    /// The texts that were written one after another at one height.
    pub fn lines(&self) -> Vec<Vec<String>> {
        let texts = self.each("text", |node| {
            Some((number(node, "y"), node.text()?.to_owned()))
        });
        let lines = texts.chunk_by(|a, b| a.0 == b.0);
        lines
            .map(|line| line.iter().map(|text| text.1.clone()).collect())
            .collect()
    }

    fn values(&self, pixels: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let labels = |anchor: &str| {
            self.each("text", |node| {
                let value: f64 = node.text()?.parse().ok()?;
                (node.attribute("text-anchor") == Some(anchor))
                    .then(|| [number(node, "x"), number(node, "y"), value])
            })
        };
        let (middles, ends) = (labels("middle"), labels("end"));
        let across = middles.iter().take_while(|label| label[1] == middles[0][1]);
        let across = Vec::from_iter(across.map(|label| [label[0], label[2]]));
        let up = Vec::from_iter(
            ends.iter()
                .map(|label| [label[1] - HALF_LETTER, (self.y_scale)(label[2])]),
        );
        let value = |&[x, y]: &[f64; 2]| [interpolate(&across, x), interpolate(&up, y)];
        pixels.iter().map(value).collect()
    }

    /// Those of the legend come last.
    pub fn dots(&self, colour: &str) -> Vec<[f64; 2]> {
        self.values(&self.each("circle", |node| {
            (node.attribute("fill") == Some(colour))
                .then(|| [number(node, "cx"), number(node, "cy")])
        }))
    }

    /// The corners of the first `polyline` or `polygon` of this colour.
    pub fn corners(&self, tag: &str, colour: &str) -> Vec<[f64; 2]> {
        let lists = self.each(tag, |node| {
            let colours = ["stroke", "fill"].map(|paint| node.attribute(paint));
            colours
                .contains(&Some(colour))
                .then(|| node.attribute("points").unwrap().to_owned())
        });
        let corner = |pair: &str| {
            <[&str; 2]>::from(pair.split_once(',').unwrap()).map(|part| part.parse().unwrap())
        };
        self.values(&Vec::from_iter(lists[0].split(' ').map(corner)))
    }
}
