//! Networks from edge lists, GML, GraphML and weight matrices.

mod edge_list;
mod gml;
mod graphml;
mod matrix;

pub use matrix::Matrix;

use crate::names::{natural_order, quote};
use crate::text::Text;
use std::collections::{HashMap, HashSet};

#[derive(Clone, Debug, PartialEq)]
pub struct Links {
    /// In natural order.
    pub names: Vec<String>,
    /// Another name for each node, where the file gives each a label of its own.
    pub labels: Option<Vec<String>>,
    /// `(from, to)` as places in `names`.
    pub pairs: Vec<(usize, usize)>,
    /// What the file says of itself.
    pub directed: Option<bool>,
}

impl Links {
    /// The format is told from the content.
    pub fn parse(text: &Text) -> Result<Self, String> {
        let draft = if text.content.trim_start().starts_with('<') && text.content.contains("<graphml") {
            graphml::read(text)?
        } else if gml::is_gml(&text.content) {
            gml::read(text)?
        } else {
            edge_list::read(text)?
        };
        draft.resolve(text)
    }
}

/// A graph as a file states it.
#[derive(Default)]
struct Draft {
    /// Each node's id and label.
    nodes: Vec<(String, Option<String>)>,
    /// Each link's ends, and the offset at which it stands.
    links: Vec<([String; 2], usize)>,
    directed: Option<bool>,
}

impl Draft {
    fn resolve(mut self, text: &Text) -> Result<Links, String> {
        self.nodes.sort_by(|a, b| natural_order(&a.0, &b.0));
        if self.nodes.is_empty() {
            return Err(format!("{} holds no nodes: list one link per line, as from,to", text.source));
        } else if let Some(pair) = self.nodes.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("{}: two nodes have the id {}. Rename one", text.source, quote(&pair[0].0)));
        }
        let (names, labels): (Vec<String>, Vec<Option<String>>) = self.nodes.into_iter().unzip();
        let places: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
        let place = |id: &str, offset: usize| {
            let message =
                || format!("this edge names {}, which is not a node: add it, or correct the edge", quote(id));
            places.get(id).copied().ok_or_else(|| text.error(text.line_at(offset), message()))
        };
        let pairs =
            self.links.iter().map(|([from, to], offset)| Ok((place(from, *offset)?, place(to, *offset)?)));
        let pairs = pairs.collect::<Result<_, String>>()?;
        let labels = labels.into_iter().collect::<Option<Vec<String>>>();
        let labels = labels.filter(|labels| labels.iter().collect::<HashSet<_>>().len() == labels.len());
        Ok(Links { names, labels, pairs, directed: self.directed })
    }
}
