//! A titled part of the page.

use super::figure::Figure;
use super::markup::{list, paragraph};
use super::table;
use crate::display::Rows;

pub(super) struct Section {
    title: &'static str,
    body: String,
    pub figures: Vec<Figure>,
}

impl Section {
    pub fn new(title: &'static str) -> Self {
        Self {
            title,
            body: String::new(),
            figures: Vec::new(),
        }
    }

    pub fn paragraph(&mut self, text: &str) {
        self.body += &paragraph(text);
    }

    pub fn list(&mut self, items: &[String]) {
        self.body += &list(items);
    }

    /// The first row is the header, and the first column names the rows.
    pub fn table(&mut self, rows: &Rows) {
        self.labelled_table(rows, 1);
    }

    /// The same, where several columns name the rows.
    pub fn labelled_table(&mut self, rows: &Rows, labels: usize) {
        self.body += &table::html(rows, labels);
    }

    pub fn figures(&mut self, figures: impl IntoIterator<Item = Figure>) {
        for figure in figures {
            self.body += &figure.html();
            self.figures.push(figure);
        }
    }

    /// Empty for a section that has nothing to say.
    pub fn html(&self) -> String {
        match self.body.is_empty() {
            true => String::new(),
            false => format!("<h2>{}</h2>\n{}", self.title, self.body),
        }
    }
}
