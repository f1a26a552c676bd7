//! GraphML, as NetworkX, igraph, Gephi and yEd write it.

use super::draft::Draft;
use crate::text::Text;
use crate::{Error, Result};
use roxmltree::{Document, Node, ParsingOptions};

/// The XML reader recurses, so it must not meet a file nested much deeper than this.
const MAX_DEPTH: usize = 200;

pub(super) fn read(text: &Text) -> Result<Draft> {
    check_depth(text)?;
    // A document type is harmless, but entities can blow a small file up.
    let options = ParsingOptions {
        allow_dtd: !text.content.contains("<!ENTITY"),
        ..ParsingOptions::default()
    };
    let xml = text.content.trim_start();
    let offset = |node: Node| text.content.len() - xml.len() + node.range().start;
    let document = Document::parse_with_options(xml, options).map_err(|error| {
        Error::new(format!("{} is not sound XML ({error})", text.source)).remedy("export it again")
    })?;
    let tagged = |name: &'static str| {
        document
            .descendants()
            .filter(move |node| node.tag_name().name() == name)
    };
    let is_label = |key: &Node| {
        key.attribute("for") == Some("node")
            && matches!(key.attribute("attr.name"), Some("label" | "name"))
    };
    let label_key = tagged("key")
        .find(is_label)
        .and_then(|key| key.attribute("id"));
    let required = |node: Node, name: &str| {
        let message = || format!("this element lacks its `{name}`: add it");
        node.attribute(name)
            .map(str::to_owned)
            .ok_or_else(|| text.error(text.line_at(offset(node)), message()))
    };
    let mut draft = Draft::default();
    for node in tagged("node") {
        let label = node
            .children()
            .find(|data| label_key.is_some() && data.attribute("key") == label_key);
        let label = label.or_else(|| {
            node.descendants()
                .find(|part| part.tag_name().name() == "NodeLabel")
        });
        draft.nodes.push((
            required(node, "id")?,
            label
                .and_then(|data| data.text())
                .map(|label| label.trim().to_owned()),
        ));
    }
    let by_default = tagged("graph")
        .next()
        .and_then(|graph| graph.attribute("edgedefault"))
        == Some("directed");
    let is_directed = |edge: Node| {
        edge.attribute("directed")
            .map_or(by_default, |value| value == "true")
    };
    let has_directed = tagged("edge").any(is_directed);
    for edge in tagged("edge") {
        let (source, target) = (required(edge, "source")?, required(edge, "target")?);
        if has_directed && !is_directed(edge) {
            draft
                .links
                .push(([target.clone(), source.clone()], offset(edge)));
        }
        draft.links.push(([source, target], offset(edge)));
    }
    draft.directed = Some(has_directed);
    Ok(draft)
}

fn check_depth(text: &Text) -> Result<()> {
    let mut depth = 0usize;
    for tag in text
        .content
        .split('<')
        .skip(1)
        .filter(|tag| !tag.starts_with(['?', '!']))
    {
        let mut quote = None;
        let end = tag.find(|c: char| {
            if quote == Some(c) || (quote.is_none() && matches!(c, '"' | '\'')) {
                quote = quote.xor(Some(c));
            }
            c == '>' && quote.is_none()
        });
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag[..end.unwrap_or(tag.len())].ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            let problem = format!(
                "{} nests elements over {MAX_DEPTH} deep, the limit",
                text.source
            );
            return Err(Error::new(problem).remedy("export it again"));
        }
    }
    Ok(())
}
