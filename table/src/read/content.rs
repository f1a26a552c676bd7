//! A file's text in chunks of whole lines, so that a large one never lies in memory at once.

use crate::text::{MAX_LINE_BYTES, Text, with_plain_line_ends};
use std::borrow::Cow;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

const CHUNK_BYTES: usize = 1 << 20;

pub(super) struct Content<'a> {
    pub source: String,
    /// The whole text, or a large file's first chunk.
    front: Cow<'a, str>,
    path: Option<&'a Path>,
    needs_decoding: AtomicBool,
}

impl<'a> Content<'a> {
    pub fn of_text(text: &'a Text) -> Self {
        Self {
            source: text.source.clone(),
            front: text.content.as_str().into(),
            path: None,
            needs_decoding: false.into(),
        }
    }

    /// `None` unless the file is large and begins as plain UTF-8.
    pub fn of_large_file(path: &'a Path) -> Option<Self> {
        std::fs::metadata(path)
            .ok()
            .filter(|file| file.is_file() && file.len() > 2 * CHUNK_BYTES as u64)?;
        let source = path.display().to_string();
        let mut content = Self {
            source,
            front: "".into(),
            path: Some(path),
            needs_decoding: false.into(),
        };
        let front = content.chunks().next()?.into_owned();
        content.front = front.into();
        Some(content)
    }

    pub fn front(&self) -> &str {
        &self.front
    }

    /// Whether the chunks ended early, at bytes that only [`Text::read`] can decode or explain.
    pub fn needs_decoding(&self) -> bool {
        self.needs_decoding.load(Ordering::Relaxed)
    }

    pub fn chunks(&self) -> Box<dyn Iterator<Item = Cow<'_, str>> + Send + '_> {
        let Some(path) = self.path else {
            let mut rest = self.front();
            return Box::new(std::iter::from_fn(move || {
                let beyond = rest.as_bytes().get(CHUNK_BYTES..).unwrap_or_default();
                let end = beyond
                    .iter()
                    .position(|&byte| byte == b'\n')
                    .map_or(rest.len(), |end| CHUNK_BYTES + end + 1);
                let chunk;
                (chunk, rest) = rest.split_at(end);
                (!chunk.is_empty()).then_some(chunk.into())
            }));
        };
        let mut file = File::open(path).ok().map(BufReader::new);
        Box::new(std::iter::from_fn(move || {
            let chunk = file.as_mut().and_then(next_chunk);
            self.needs_decoding
                .fetch_or(chunk.is_none(), Ordering::Relaxed);
            chunk.filter(|chunk| !chunk.is_empty()).map(Cow::Owned)
        }))
    }
}

/// Empty at the end of the file.
fn next_chunk(file: &mut BufReader<File>) -> Option<String> {
    let mut bytes = Vec::with_capacity(CHUNK_BYTES + (1 << 14));
    file.take(CHUNK_BYTES as u64).read_to_end(&mut bytes).ok()?;
    let rest_of_line = file
        .take(MAX_LINE_BYTES as u64)
        .read_until(b'\n', &mut bytes)
        .ok()?;
    if rest_of_line == MAX_LINE_BYTES || memchr::memchr(0, &bytes).is_some() {
        return None;
    }
    String::from_utf8(bytes).ok().map(with_plain_line_ends)
}
