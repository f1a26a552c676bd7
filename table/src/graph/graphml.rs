//! GraphML.

use super::Draft;
use crate::text::Text;
use roxmltree::{Document, Node};

/// The XML reader recurses, so it must not meet a file nested much deeper than this.
const MAX_DEPTH: usize = 200;

pub(super) fn read(text: &Text) -> Result<Draft, String> {
    check_depth(text)?;
    let document = Document::parse(text.content.trim_start())
        .map_err(|error| format!("{} is not sound XML: {error}. Export it again", text.source))?;
    let tagged =
        |name: &'static str| document.descendants().filter(move |node| node.tag_name().name() == name);
    let is_label = |key: &Node| {
        key.attribute("for") == Some("node") && matches!(key.attribute("attr.name"), Some("label" | "name"))
    };
    let label_key = tagged("key").find(is_label).and_then(|key| key.attribute("id"));
    let required = |node: Node, name: &str| {
        let message = || format!("this element lacks its `{name}`: add it");
        node.attribute(name)
            .map(str::to_owned)
            .ok_or_else(|| text.error(text.line_at(node.range().start), message()))
    };
    let mut draft = Draft::default();
    for node in tagged("node") {
        let label = node.children().find(|data| label_key.is_some() && data.attribute("key") == label_key);
        draft.nodes.push((
            required(node, "id")?,
            label.and_then(|data| data.text()).map(|label| label.trim().to_owned()),
        ));
    }
    let by_default =
        tagged("graph").next().and_then(|graph| graph.attribute("edgedefault")) == Some("directed");
    let is_directed = |edge: Node| edge.attribute("directed").map_or(by_default, |value| value == "true");
    let has_directed = tagged("edge").any(is_directed);
    for edge in tagged("edge") {
        let (source, target) = (required(edge, "source")?, required(edge, "target")?);
        if has_directed && !is_directed(edge) {
            draft.links.push(([target.clone(), source.clone()], edge.range().start));
        }
        draft.links.push(([source, target], edge.range().start));
    }
    draft.directed = Some(has_directed);
    Ok(draft)
}

fn check_depth(text: &Text) -> Result<(), String> {
    let mut depth = 0usize;
    for tag in text.content.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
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
            return Err(format!(
                "{} nests elements over {MAX_DEPTH} deep, the limit: export it again",
                text.source
            ));
        }
    }
    Ok(())
}
