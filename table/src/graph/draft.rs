//! A graph as a reader collects it, and as it is once all names are known.

use crate::names::{natural_order, normal_form, quote};
use crate::text::Text;
use crate::{Error, Result};
use std::collections::HashMap;

/// A graph as a file states it.
#[derive(Default)]
pub(super) struct Draft {
    /// Each node's id and label.
    pub nodes: Vec<(String, Option<String>)>,
    /// Each link's ends, and the offset at which it stands.
    pub links: Vec<([String; 2], usize)>,
    pub directed: Option<bool>,
    pub notices: Vec<String>,
}

impl Draft {
    pub fn resolve(mut self, text: &Text) -> Result<Links> {
        self.nodes.sort_by(|a, b| natural_order(&a.0, &b.0));
        if self.nodes.is_empty() {
            return Err(Error::new(format!("{} holds no nodes", text.source))
                .remedy("list one link per line, as from,to"));
        } else if let Some(pair) = self.nodes.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(
                Error::new(format!("two nodes have the id {}", quote(&pair[0].0)))
                    .at(&text.source)
                    .remedy("rename one"),
            );
        }
        let (names, labels): (Vec<String>, Vec<Option<String>>) = self.nodes.into_iter().unzip();
        let places: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
        let place = |id: &str, offset: usize| {
            let message = || {
                format!(
                    "this edge names {}, which is not a node: add it, or correct the edge",
                    quote(id)
                )
            };
            places
                .get(id)
                .copied()
                .ok_or_else(|| text.error(text.line_at(offset), message()))
        };
        let pairs = self
            .links
            .iter()
            .map(|([from, to], offset)| Ok((place(from, *offset)?, place(to, *offset)?)));
        let pairs = pairs.collect::<Result<_>>()?;
        let labels = labels
            .iter()
            .any(Option::is_some)
            .then(|| distinct_labels(&labels, &names));
        let names = names
            .iter()
            .map(|name| normal_form(name).into_owned())
            .collect();
        Ok(Links {
            names,
            labels,
            pairs,
            directed: self.directed,
            notices: self.notices,
        })
    }
}

pub(super) fn distinct_labels(labels: &[Option<String>], ids: &[String]) -> Vec<String> {
    let mut counts = HashMap::new();
    for label in labels.iter().flatten() {
        *counts.entry(label).or_insert(0) += 1;
    }
    let name = |(label, id): (&Option<String>, &String)| match label
        .as_ref()
        .filter(|label| !label.is_empty())
    {
        Some(label) if counts[label] == 1 => normal_form(label).into_owned(),
        Some(label) => format!("{label} ({id})"),
        None => id.clone(),
    };
    labels.iter().zip(ids).map(name).collect()
}

#[derive(Clone, Debug, PartialEq)]
pub struct Links {
    /// In natural order.
    pub names: Vec<String>,
    /// Another name for each node, where the file has labels. One that repeats gets its id added.
    pub labels: Option<Vec<String>>,
    /// `(from, to)` as places in `names`.
    pub pairs: Vec<(usize, usize)>,
    /// What the file says of itself.
    pub directed: Option<bool>,
    pub notices: Vec<String>,
}
