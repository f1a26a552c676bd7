//! What a formula reads besides its plain parameters.

/// A name in a formula that is not a parameter, and the byte at which it first stands.
#[derive(Clone, Debug, PartialEq)]
pub struct ColumnUse {
    pub name: String,
    pub offset: usize,
    /// It stands for 1 where the cell is this text, and for 0 elsewhere.
    pub level: Option<String>,
    /// 0 for a column that is only ever compared with texts.
    pub uses: usize,
}

/// Such as `a[bus]`. On the tape, these follow the plain parameters.
#[derive(Clone, Debug)]
pub struct IndexedUse {
    pub family: String,
    pub index: Index,
    pub offset: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Index {
    Column(String),
    /// A number, or a text in quotes.
    Given(String),
}
