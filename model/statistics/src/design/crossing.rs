//! The groups into which the levels of some categories divide the rows.

use super::facts::{Factor, Schema};
use super::frame::Reader;
use super::terms::Variable;
use dnewton_interface::{Error, Result};
use dnewton_table::{Level, Row};
use std::collections::{BTreeMap, HashMap};

/// With no category, all rows are one group.
pub(crate) struct Crossing {
    /// For each category: the place of each level, and of each spelling seen so far.
    places: Vec<BTreeMap<Level, usize>>,
    spellings: HashMap<(usize, (usize, u64)), Option<usize>>,
    /// The last category's levels change fastest.
    pub names: Vec<String>,
}

impl Crossing {
    /// It serves one table, which must stay whole.
    pub fn new<'a>(
        categories: impl IntoIterator<Item = &'a Variable>,
        schema: &Schema,
        limit: usize,
    ) -> Result<Self> {
        let (mut places, mut names) = (Vec::new(), vec![Vec::new()]);
        for category in categories {
            let levels = Factor::find(&schema.factors, &category.key)
                .map_or(&[][..], |factor| &factor.levels);
            if names.len() * levels.len() > limit {
                return Err(Error::new(format!(
                    "`{}` makes over {limit} groups, the limit",
                    category.name
                ))
                .remedy("merge its values, as `cut` does"));
            }
            places.push(levels.iter().cloned().zip(0..).collect());
            let own = Level::names(levels);
            names = names
                .iter()
                .flat_map(|front| {
                    own.iter()
                        .map(move |name| [&front[..], std::slice::from_ref(name)].concat())
                })
                .collect();
        }
        let name = |parts: Vec<String>| {
            if parts.is_empty() {
                "all".to_owned()
            } else {
                parts.join(", ")
            }
        };
        Ok(Self {
            places,
            spellings: HashMap::new(),
            names: names.into_iter().map(name).collect(),
        })
    }

    /// `readers` begin with the categories. `None` for a level that no site has named.
    pub fn place(&mut self, readers: &mut [Reader], row: Row) -> Result<Option<usize>> {
        let mut group = 0;
        for (index, (reader, places)) in readers.iter_mut().zip(&self.places).enumerate() {
            let spelling = (index, reader.identity(row)?);
            let place = match self.spellings.get(&spelling) {
                Some(&place) => place,
                None => *self
                    .spellings
                    .entry(spelling)
                    .or_insert(places.get(&reader.level(row)?).copied()),
            };
            let Some(place) = place else {
                return Ok(None);
            };
            group = group * places.len() + place;
        }
        Ok(Some(group))
    }
}
