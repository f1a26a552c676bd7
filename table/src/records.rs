//! Splits text into records of trimmed cells, each with its line.

use crate::text::Text;

/// The delimiter that stands for any run of spaces and tabs.
pub(crate) const SPACES: u8 = b' ';

#[derive(Clone, Default)]
pub(crate) struct Record {
    pub line: usize,
    fields: csv::StringRecord,
    is_spaced: bool,
    /// An opening quote ran to the end of the file.
    pub is_unclosed: bool,
}

impl Record {
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().filter(|field| !(self.is_spaced && field.is_empty())).map(|field| {
            // A space before the opening quote hides it from the reader.
            let field = field.trim();
            field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(field, str::trim)
        })
    }

    pub fn width(&self) -> usize {
        self.cells().count()
    }

    pub fn first(&self) -> &str {
        self.cells().next().unwrap_or_default()
    }
}

pub(crate) struct Records<'a> {
    reader: csv::Reader<&'a [u8]>,
    content: &'a [u8],
    is_spaced: bool,
    /// The line that begins at or before this offset.
    counted: (usize, usize),
}

impl<'a> Records<'a> {
    pub fn new(content: &'a str, delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(delimiter);
        let content = content.as_bytes();
        Self {
            reader: builder.from_reader(content),
            content,
            is_spaced: delimiter == SPACES,
            counted: (0, 1),
        }
    }

    /// Reads the next record that is not blank. False at the end.
    pub fn read(&mut self, record: &mut Record) -> bool {
        record.is_spaced = self.is_spaced;
        loop {
            let mut start = self.reader.position().byte() as usize;
            if !self.reader.read_record(&mut record.fields).unwrap_or(false) {
                return false;
            }
            if record.cells().any(|cell| !cell.is_empty()) {
                start += self.content[start..].iter().take_while(|&&byte| byte == b'\n').count();
                let passed = self.content[self.counted.0..start].iter().filter(|&&byte| byte == b'\n');
                self.counted = (start, self.counted.1 + passed.count());
                record.line = self.counted.1;
                record.is_unclosed = self.reader.position().byte() as usize == self.content.len()
                    && record.fields.as_slice().contains('\n')
                    && self.content[start..].iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
                return true;
            }
        }
    }
}

impl Iterator for Records<'_> {
    type Item = Record;

    fn next(&mut self) -> Option<Record> {
        let mut record = Record::default();
        self.read(&mut record).then_some(record)
    }
}

/// The text as [`Records`] should see it under this delimiter.
pub(crate) fn prepared(content: &str, delimiter: u8) -> std::borrow::Cow<'_, str> {
    if delimiter == SPACES && content.contains('\t') {
        content.replace('\t', " ").into()
    } else {
        content.into()
    }
}

/// Excel's `sep=;` on the first line.
pub(crate) fn declared_delimiter(text: &Text) -> Option<u8> {
    let first = text.content.lines().next()?.trim_matches('"').as_bytes();
    first.strip_prefix(b"sep=").filter(|rest| rest.len() == 1).map(|rest| rest[0])
}
