//! From a file to a [`Table`], whatever its format.

mod block;
mod content;
mod delimited;
mod hints;
mod layout;
mod libsvm;
mod packed;
pub(crate) mod records;
mod simple_line;
mod stream;
mod tally;
mod unreadable;

pub use hints::{Asker, Hints};
pub use packed::DECODING_THREAD;
pub use packed::unpacked_text;
pub use stream::Stream;

use crate::text::Text;
use crate::{Result, Table};
use content::Content;
use std::path::Path;

impl Table {
    pub fn read(path: &Path, hints: &Hints) -> Result<Self> {
        if let Some(table) = packed::read(path, hints) {
            return table;
        }
        if let Some(content) = Content::of_large_file(path)
            && !libsvm::is_libsvm(content.front())
        {
            let table = delimited::read(&content, hints);
            if !content.needs_decoding() {
                return table;
            }
        }
        Self::parse(&Text::read(path)?, hints)
    }

    pub fn parse(text: &Text, hints: &Hints) -> Result<Self> {
        match libsvm::is_libsvm(&text.content) {
            true => libsvm::read(text),
            false => delimited::read(&Content::of_text(text), hints),
        }
    }
}
