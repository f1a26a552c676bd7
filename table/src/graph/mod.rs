//! Networks from edge lists, GML, GraphML, Matrix Market and weight matrices.

mod draft;
mod edge_list;
mod gml;
mod graphml;
mod matrix;
mod matrix_market;
mod notation;

pub use draft::Links;
pub use matrix::Matrix;

use crate::Result;
use crate::text::Text;
use std::path::Path;

impl Links {
    /// The file may be in gzip.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&crate::read::unpacked_text(path)?)
    }

    /// The format is told from the content.
    pub fn parse(text: &Text) -> Result<Self> {
        let draft =
            if text.content.trim_start().starts_with('<') && text.content.contains("<graphml") {
                graphml::read(text)?
            } else if matrix_market::is_matrix_market(&text.content) {
                matrix_market::read(text)?
            } else if gml::is_gml(&text.content) {
                gml::read(text)?
            } else {
                edge_list::read(text)?
            };
        draft.resolve(text)
    }
}
