//! A figure, which the page shows and a file holds.

use super::markup::prose;
use crate::display::chart::drawing::{Drawing, escape};

pub struct Figure {
    /// The stem of its file's name. It is safe as one.
    pub name: String,
    title: String,
    caption: String,
    /// A whole document. It has no title in it, since a paper sets its own.
    pub svg: String,
}

impl Figure {
    pub(super) fn new(name: &str, title: &str, caption: &str, drawing: &Drawing) -> Self {
        Self {
            name: crate::files::stem(name),
            title: title.to_owned(),
            caption: caption.trim().to_owned(),
            svg: drawing.svg(title),
        }
    }

    pub(super) fn html(&self) -> String {
        format!(
            "<figure>\n{}<figcaption><strong>{}.</strong> {}</figcaption></figure>\n",
            self.svg,
            escape(&self.title),
            prose(&self.caption)
        )
    }
}
