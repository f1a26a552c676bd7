//! The scenario's `[problem]`, `[track]` and `[privacy]` tables: all that a site is told of a study.

use crate::document::{Document, cell, number};
use crate::kinds;
use crate::subset::Subset;
use crate::{Agreed, batches};
use crate::{Error, Result};
use dnewton_interface::kind::{Columns, Model};
use dnewton_interface::settings::{Common, Settings};
use dnewton_interface::survey::decode;
use dnewton_interface::yields::{EstimateColumns, Yield};
use dnewton_solver::method::Mixing;
use dnewton_solver::shape::Shape;
use dnewton_statistics::derive::Derived;
use dnewton_statistics::propensity;
use dnewton_table::names::{fold, quote};
use dnewton_table::text::Text;
use dnewton_table::{Asker, Hints, Table};
use std::sync::Arc;

/// The tables that a problem is read from. In JSON, the others stand among the keys of the first.
const TABLES: [&str; 3] = ["problem", "track", "privacy"];
/// What an error calls keys that came from no file.
pub(crate) const REMOTE: &str = "the coordinator's scenario";

#[derive(Clone)]
pub struct Problem {
    pub kind: &'static str,
    pub settings: Arc<Settings>,
    pub(crate) model: Arc<dyn Model>,
    pub(crate) derived: Derived,
    pub(crate) subset: Subset,
}

impl Problem {
    pub fn read(document: &Document) -> Result<Self> {
        let kind = kinds::read(document)?;
        let mut common = Common::read(document)?;
        let mut document = document.clone();
        let model: Arc<dyn Model> = propensity::read(kind, &mut document, &common)?.into();
        let derived = Derived::read(&document)?;
        let subset = Subset::read(&document)?;
        let yields = model.yields(&common);
        if document.has("track") && yields != Yield::Series {
            return Err(document.error(
                "track",
                "has no use with this `kind`: remove it, or use kind = \"range\" or \"arrival\". A grid takes it too",
            ));
        }
        if model.traits().is_indexed {
            check_indexed(&document, &common)?;
            // They name families, and the model has taken them.
            (common.start, common.parameters) = (None, None);
        }
        let settings = Settings {
            traits: model.traits(),
            yields,
            common,
            document,
        };
        Ok(Self {
            kind: kind.name,
            settings: Arc::new(settings),
            model,
            derived,
            subset,
        })
    }

    /// The settings as they were given, less the path of the table.
    pub fn given(&self) -> toml::Table {
        let mut settings = self.settings.document.table.clone();
        settings.retain(|table, _| TABLES.contains(&table));
        if let Some(toml::Value::Table(problem)) = settings.get_mut("problem") {
            problem.remove("data");
            // Without `data`, some kinds draw their rows.
            if self.settings.traits.drawn_nodes.is_none() {
                problem.insert("data".to_owned(), "".into());
            }
        }
        settings
    }

    /// What [`Problem::parse`] reads.
    pub fn text(&self) -> String {
        self.given().to_string()
    }

    pub fn parse(text: &str) -> Result<Self> {
        Self::read(&Document::parse(
            &Text::decode(REMOTE, text.as_bytes())?,
            None,
        )?)
    }

    /// The keys of `[problem]`, with the other tables among them.
    pub fn to_json(&self) -> serde_json::Value {
        let mut settings = self.settings.document.table.clone();
        let Some(toml::Value::Table(mut problem)) = settings.remove("problem") else {
            return serde_json::Value::Null;
        };
        problem.extend(
            settings
                .into_iter()
                .filter(|(table, _)| TABLES.contains(&table.as_str())),
        );
        serde_json::json!(problem)
    }

    /// The same as a site is told it, with no `data`.
    pub fn settings_to_json(&self) -> serde_json::Value {
        let mut json = self.to_json();
        json.as_object_mut().map(|keys| keys.shift_remove("data"));
        json
    }

    pub fn from_json(problem: &serde_json::Value) -> Result<Self> {
        let mut problem: toml::Table = decode(problem)?;
        let mut settings: toml::Table = TABLES[1..]
            .iter()
            .filter_map(|table| problem.remove_entry(*table))
            .collect();
        settings.insert("problem".to_owned(), problem.into());
        Self::read(&Document::of(REMOTE, settings))
    }

    /// Equal for two scenarios that set the same values, in whatever order and notation.
    pub fn canonical(&self) -> String {
        spell("", &self.given().into())
    }

    /// The first key that two problems set differently.
    pub fn first_difference(&self, other: &Self) -> Option<String> {
        let [own, others] = [self, other].map(|problem| {
            let tables = problem
                .given()
                .into_iter()
                .filter_map(|(name, table)| Some((name, table.as_table()?.clone())));
            let entries = tables.flat_map(|(name, table)| {
                table
                    .into_iter()
                    .map(move |(key, value)| (format!("{name}.{key}"), spell(&key, &value)))
            });
            entries.collect::<std::collections::BTreeSet<_>>()
        });
        own.symmetric_difference(&others)
            .next()
            .map(|entry| entry.0.clone())
    }

    pub fn by(&self) -> &[String] {
        self.settings.by()
    }

    /// Each column whose values a statistical model sums, with the power to which a term raises them.
    pub fn powers(&self) -> Vec<(String, f64)> {
        let design = self.model.design();
        design.map(|design| design.powers()).unwrap_or_default()
    }

    pub fn is_track(&self) -> bool {
        self.settings.yields == Yield::Series
    }

    pub fn is_masked(&self) -> bool {
        self.settings.is_masked()
    }

    /// The problem that the run solves over and over, if it does. A prediction is for one of them.
    pub fn repeated_problem(&self) -> Option<&'static str> {
        self.settings.yields.repeated_problem()
    }

    /// The mixing to use where the scenario chooses none, if the usual one does not suit. Masks need
    /// sums, and many small problems would each pay for a recursion's warm-up and vote. Only `exact` spares indexed parameters a dense Hessian.
    pub fn own_mixing(&self) -> Option<Mixing> {
        (self.is_masked() || self.settings.yields != Yield::One || self.settings.traits.is_indexed)
            .then_some(Mixing::Exact)
    }

    /// For the commands that study one function.
    pub fn check_is_single(&self) -> Result<()> {
        match self.settings.yields {
            Yield::One => Ok(()),
            Yield::Groups | Yield::Series => Err(Error::new(
                "this command looks at one problem: remove `by` and `[track]`",
            )),
        }
    }

    pub fn estimate_columns(&self, agreed: &Agreed) -> EstimateColumns {
        let derived = batches::derived_names(&self.settings, agreed);
        let yields = self.settings.yields;
        match self.settings.traits.series_by_index {
            Some((label, quantities)) => {
                let quantities: Vec<String> =
                    quantities.iter().map(|&name| name.to_owned()).collect();
                yields.columns(&[label.to_owned()], &quantities, derived)
            }
            None => yields.columns(self.by(), &agreed.names, derived),
        }
    }

    /// How to read a table. With `allowed`, no column is read but those and the node column.
    pub fn hints(&self, allowed: Option<&[String]>, threads: usize) -> Result<Hints> {
        let Columns {
            mut required,
            mut optional,
            mut codes,
            mut left_out,
            takes_the_rest,
        } = self.model.columns();
        required.extend(self.settings.common.by.iter().cloned());
        required.extend(self.subset.columns());
        self.derived.resolve(&mut required);
        optional.retain(|name| !self.derived.has(name));
        let nodes: Vec<String> = self
            .settings
            .node_columns()
            .into_iter()
            .map(str::to_owned)
            .collect();
        codes.extend(self.settings.common.by.iter().chain(&nodes).cloned());
        if let Some(allowed) = allowed {
            let is_allowed = |name: &String| {
                allowed
                    .iter()
                    .chain(&nodes)
                    .any(|allowed| fold(allowed) == fold(name))
            };
            if let Some(name) = required.iter().find(|name| !is_allowed(name)) {
                return Err(Error::new(format!(
                    "its policy's `columns` does not allow the column {}",
                    quote(name)
                ))
                .remedy("leave it out of the model"));
            }
            optional.retain(is_allowed);
            optional.extend(allowed.iter().filter(|_| takes_the_rest).cloned());
        }
        let expected = [required, optional, nodes].concat();
        let only = (allowed.is_some() || !takes_the_rest).then(|| expected.clone());
        left_out.retain(|name| !expected.iter().any(|expected| fold(expected) == fold(name)));
        // Only the site's own names may show which line is the header.
        let (expected, asker) = match allowed {
            Some(allowed) => (allowed.to_vec(), Asker::Policy),
            None => (expected, Asker::Owner),
        };
        Ok(Hints {
            asker,
            expected,
            only,
            left_out,
            verbatim: codes,
            threads,
            ..self.settings.common.reading.clone()
        })
    }

    /// The shape, where the scenario alone tells the parameters.
    pub fn shape_from_start(&self) -> Option<Shape> {
        let numbered = Shape::numbered(self.settings.common.start.as_ref()?.len()).names;
        Some(Shape {
            names: self.settings.common.parameters.clone().unwrap_or(numbered),
            ..self.model.shape(&self.settings.common)
        })
    }

    /// The places that a node measures from, for a map.
    pub fn anchors(
        &self,
        node: &str,
        index: usize,
        seed: u64,
        table: Option<&Table>,
    ) -> Vec<[f64; 2]> {
        self.model.places(
            &crate::SiteOptions {
                name: node.to_owned(),
                index,
                seed,
                ..Default::default()
            },
            table,
        )
    }
}

fn check_indexed(document: &Document, common: &Common) -> Result<()> {
    if common.is_masked {
        return Err(document.error(
            "privacy.masked",
            "cannot hide indexed parameters, since a sum that one site alone adds to is that site's own: remove it",
        ));
    } else if common.start.is_some() && common.parameters.is_none() {
        return Err(document.error(
            "problem.start",
            "must name indexed parameters, as in { a = 0 }",
        ));
    }
    Ok(())
}

fn spell(key: &str, value: &toml::Value) -> String {
    match value {
        toml::Value::Table(table) => {
            let mut entries: Vec<String> = table
                .iter()
                .map(|(key, value)| format!("{key:?}={}", spell(key, value)))
                .collect();
            // The order of `start` is that of the parameters.
            if key != "start" {
                entries.sort();
            }
            format!("{{{}}}", entries.join(","))
        }
        toml::Value::Array(items) => {
            format!(
                "[{}]",
                items
                    .iter()
                    .map(|item| spell("", item))
                    .collect::<Vec<_>>()
                    .join(",")
            )
        }
        other => number(other).map_or_else(
            || format!("{:?}", cell(other).unwrap_or_default()),
            |number| number.to_string(),
        ),
    }
}
