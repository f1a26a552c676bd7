//! A kind's own results. The kind names each one and gives its type, and nothing here looks inside.

use crate::{Error, Result};
use dnewton_solver::encoding;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::marker::PhantomData;

/// The name and the type of one result. The binary encoding rules out serde's `flatten`, `untagged`
/// and `skip_serializing_if` in that type.
pub struct Field<T>(&'static str, PhantomData<T>);

impl<T> Field<T> {
    pub const fn new(name: &'static str) -> Self {
        Self(name, PhantomData)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tables {
    common: BTreeMap<String, Vec<u8>>,
    /// Lists of which each node has only its own rows.
    shares: BTreeMap<String, Vec<Vec<u8>>>,
}

impl Tables {
    pub fn put<T: Serialize>(&mut self, field: Field<T>, value: T) {
        self.common
            .insert(field.0.to_owned(), encoding::encode(&value));
    }

    /// For this node's rows of a list, which the result joins with the other nodes'.
    pub fn put_share<T: Serialize>(&mut self, field: Field<Vec<T>>, rows: Vec<T>) {
        self.shares
            .insert(field.0.to_owned(), vec![encoding::encode(&rows)]);
    }

    /// Replaces its shares by those of `all` nodes.
    pub fn join_shares(&mut self, all: impl IntoIterator<Item = Self>) {
        self.shares.clear();
        for (name, shares) in all.into_iter().flat_map(|tables| tables.shares) {
            self.shares.entry(name).or_default().extend(shares);
        }
    }

    /// `None` if the kind has put nothing there.
    pub fn get<T: DeserializeOwned>(&self, field: Field<T>) -> Result<Option<T>> {
        self.common
            .get(field.0)
            .map(|bytes| decode(bytes))
            .transpose()
    }

    /// The same for a list, which is then empty.
    pub fn rows<T: DeserializeOwned>(&self, field: Field<Vec<T>>) -> Result<Vec<T>> {
        let shares = self.shares.get(field.0).into_iter().flatten();
        let mut rows = self.get(field)?.unwrap_or_default();
        for share in shares {
            rows.append(&mut decode(share)?);
        }
        Ok(rows)
    }
}

/// Any part of a node's result.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    encoding::decode(bytes).map_err(|error| {
        Error::new(format!("a node's result is malformed ({error})"))
            .remedy("run one release everywhere")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_comes_back_whole_or_as_an_error() {
        const SHARES: Field<Vec<f64>> = Field::new("shares");
        let mut tables = Tables::default();
        assert_eq!(tables.get(SHARES), Ok(None));
        tables.put(SHARES, vec![0.1, f64::INFINITY]);
        assert_eq!(tables.rows(SHARES), Ok(vec![0.1, f64::INFINITY]));
        assert!(tables.get(Field::<bool>::new("shares")).is_err());
    }
}
