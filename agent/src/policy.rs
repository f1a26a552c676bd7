//! A site's own terms: what it lets a study read, and how much its sums must hide.

use dnewton_model::document::Document;
use dnewton_model::{Problem, Thresholds, kinds};
use dnewton_table::names::{list, quote, suggest};
use dnewton_table::text::Text;
use dnewton_table::{Error, Result};
use std::path::Path;

const FORMAT: u64 = 1;
const KEYS: &[&str] =
    &["format", "columns", "kinds", "min_rows", "min_cell", "min_sites", "max_parameter_share", "masked"];
/// The kinds whose sums the thresholds can vouch for.
const USUAL_KINDS: [&str; 5] = ["linear", "logistic", "poisson", "negative-binomial", "cox"];

#[derive(Clone, Debug)]
pub struct Policy {
    pub columns: Vec<String>,
    pub thresholds: Thresholds,
    kinds: Vec<String>,
    min_sites: usize,
    needs_masks: bool,
}

impl Policy {
    pub fn load(path: &Path) -> Result<Self> {
        let document = Document::parse(&Text::read(path)?, None)?;
        if document.count("format")?.is_some_and(|format| format > FORMAT) {
            return Err(document.error("format", "is that of a later release: upgrade dnewton"));
        }
        document.check_keys(&[("", KEYS)])?;
        let kinds = document.texts("kinds")?.unwrap_or(USUAL_KINDS.map(str::to_owned).into());
        if let Some(unknown) = kinds.iter().find(|kind| !kinds::names().contains(&kind.as_str())) {
            return Err(document.error(
                "kinds",
                format!("cannot hold {}. {}", quote(unknown), suggest(unknown, &kinds::names())),
            ));
        }
        let count = |key, default| {
            let given = document
                .read(key, "a whole number from 0", |value| usize::try_from(value.as_integer()?).ok());
            given.map(|given| given.unwrap_or(default))
        };
        Ok(Self {
            columns: document.texts("columns")?.ok_or_else(|| {
                document.error("columns", "is missing: list the columns that a study may read")
            })?,
            thresholds: Thresholds {
                min_rows: count("min_rows", 10)?,
                min_cell: count("min_cell", 3)?,
                max_parameter_share: document.positive("max_parameter_share")?.unwrap_or(0.33),
            },
            kinds,
            min_sites: count("min_sites", 3)?,
            needs_masks: document.flag("masked")?.unwrap_or(false),
        })
    }

    /// What can be checked before a row is read.
    pub fn check_study(&self, problem: &Problem, nodes: usize) -> Result<()> {
        if !self.kinds.iter().any(|kind| kind == problem.kind) {
            return Err(Error::new(format!("its policy's `kinds` does not allow {}", quote(problem.kind)))
                .remedy(format!("choose from {}", list(&self.kinds))));
        } else if self.needs_masks && !problem.is_masked() {
            return Err(Error::new("its policy's `masked` refuses a run without masks")
                .remedy("set `masked = true` under `[privacy]`"));
        }
        self.check_sites(problem, nodes)
    }

    pub fn check_sites(&self, problem: &Problem, sites: usize) -> Result<()> {
        let scope = if problem.by().is_empty() { "" } else { " in each group of `by`" };
        match sites < self.min_sites {
            true => Err(Error::new(format!(
                "its policy's `min_sites` asks for {} nodes with rows{scope}, and this study has {sites}",
                self.min_sites
            ))),
            false => Ok(()),
        }
    }
}
