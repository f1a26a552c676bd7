//! An error for the user. Its parts stay apart, so that a site can send it without its cells.

use crate::names::quote;
use std::fmt::{self, Display};

pub type Result<T> = std::result::Result<T, Error>;

/// Reads as "place: `cell` problem: remedy. detail".
#[derive(Clone, Debug, PartialEq)]
pub struct Error(Box<Parts>);

#[derive(Clone, Debug, Default, PartialEq)]
struct Parts {
    place: Option<String>,
    cell: Option<String>,
    problem: String,
    remedy: Option<String>,
    detail: Option<String>,
    others: Vec<Error>,
    is_of_rows: bool,
}

impl Error {
    /// `problem` must quote nothing from a site's file: that goes in the cell or the detail.
    pub fn new(problem: impl Display) -> Self {
        Self(Box::new(Parts {
            problem: problem.to_string(),
            ..Parts::default()
        }))
    }

    pub fn at(mut self, place: impl Display) -> Self {
        self.0.place = Some(place.to_string());
        self
    }

    pub fn at_line(mut self, source: &str, line: usize) -> Self {
        self.0.is_of_rows = true;
        self.at(format_args!("{source}, line {line}"))
    }

    /// Marks an error that the rows gave rise to, so that [`Error::without_rows`] hides it.
    pub fn of_rows(mut self) -> Self {
        self.0.is_of_rows = true;
        self
    }

    pub fn is_of_rows(&self) -> bool {
        self.0.is_of_rows || self.0.others.iter().any(Self::is_of_rows)
    }

    /// The cell that the problem goes on from.
    pub fn cell(mut self, text: &str) -> Self {
        self.0.cell = Some(text.to_owned());
        self
    }

    pub fn remedy(mut self, remedy: impl Display) -> Self {
        self.0.remedy = Some(remedy.to_string());
        self
    }

    /// A further sentence, which may quote the file.
    pub fn detail(mut self, detail: impl Display) -> Self {
        let earlier = self
            .0
            .detail
            .take()
            .map_or(String::new(), |earlier| earlier + ". ");
        self.0.detail = Some(format!("{earlier}{detail}"));
        self
    }

    /// One error that lists them all, or `Ok` if there are none.
    pub fn all(errors: impl IntoIterator<Item = Self>) -> Result<()> {
        const SHOWN: usize = 20;
        let mut errors = errors.into_iter();
        let Some(mut first) = errors.next() else {
            return Ok(());
        };
        first.0.others.extend(errors.by_ref().take(SHOWN - 1));
        if errors.next().is_some() {
            first.0.others.push(Self::new("and there are more"));
        }
        Err(first)
    }

    /// The same error with nothing that points at a row. A model can be written so that the line, or
    /// the term that fails on it, spells out a cell.
    pub fn without_rows(&self) -> Self {
        if self.is_of_rows() {
            return Self::new("its rows do not suit this study")
                .remedy("ask its steward, whose log says why");
        }
        self.without_cells()
    }

    /// The same error with nothing in it that was read from the file.
    pub fn without_cells(&self) -> Self {
        let Parts {
            place,
            cell,
            problem,
            remedy,
            others,
            ..
        } = &*self.0;
        Self(Box::new(Parts {
            place: place.clone(),
            problem: if cell.is_some() {
                format!("a cell {problem}")
            } else {
                problem.clone()
            },
            remedy: remedy.clone(),
            others: others.iter().map(Self::without_cells).collect(),
            ..Parts::default()
        }))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parts {
            place,
            cell,
            problem,
            remedy,
            detail,
            others,
            ..
        } = &*self.0;
        if let Some(place) = place {
            write!(f, "{place}: ")?;
        }
        if let Some(cell) = cell {
            write!(f, "{} ", quote(cell))?;
        }
        f.write_str(problem)?;
        if let Some(remedy) = remedy {
            write!(f, ": {remedy}")?;
        }
        if let Some(detail) = detail {
            write!(f, ". {detail}")?;
        }
        others.iter().try_for_each(|other| write!(f, "\n{other}"))
    }
}

impl std::error::Error for Error {}
