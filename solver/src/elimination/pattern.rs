//! Where the matrix in a message has entries.

use crate::algebra::triangle_len;
use serde::{Deserialize, Serialize};

/// A message's parameters are those of its cut, and then any that its sender has left to be eliminated.
/// Its entries go row by row through the lower triangle, and each row ends with its diagonal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Pattern {
    /// A whole triangle of this order.
    Dense(usize),
    /// The ascending columns of each row.
    Sparse(Vec<Vec<u32>>),
}

/// Finds an entry's place in a message.
pub(super) struct Offsets<'a> {
    pattern: &'a Pattern,
    row_starts: Vec<usize>,
}

impl Pattern {
    /// It has every diagonal entry, and those at `places`.
    pub fn sparse(order: usize, places: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut rows: Vec<Vec<u32>> = (0..order as u32).map(|row| vec![row]).collect();
        for [i, j] in places {
            rows[i.max(j)].push(i.min(j) as u32);
        }
        for row in &mut rows {
            row.sort_unstable();
            row.dedup();
        }
        Self::Sparse(rows)
    }

    pub fn order(&self) -> usize {
        match self {
            Self::Dense(order) => *order,
            Self::Sparse(rows) => rows.len(),
        }
    }

    pub fn entries(&self) -> usize {
        match self {
            Self::Dense(order) => triangle_len(*order),
            Self::Sparse(rows) => rows.iter().map(Vec::len).sum(),
        }
    }

    /// Whether a child with this cut could have sent it.
    pub fn suits(&self, cut: usize) -> bool {
        let is_sound = |(row, columns): (u32, &Vec<u32>)| {
            columns.last() == Some(&row) && columns.is_sorted_by(|a, b| a < b)
        };
        match self {
            Self::Dense(order) => *order == cut,
            Self::Sparse(rows) => rows.len() >= cut && (0..).zip(rows).all(is_sound),
        }
    }

    /// Appends each entry's place, where the message's parameters have these `numbers`.
    pub fn append_places(&self, numbers: &[usize], places: &mut Vec<[u32; 2]>) {
        for (row, &number) in numbers.iter().enumerate() {
            let place = |column: usize| [number as u32, numbers[column] as u32];
            match self {
                Self::Dense(_) => places.extend((0..=row).map(place)),
                Self::Sparse(rows) => {
                    places.extend(rows[row].iter().map(|&column| place(column as usize)));
                }
            }
        }
    }

    pub fn offsets(&self) -> Offsets<'_> {
        let mut row_starts = vec![0];
        if let Self::Sparse(rows) = self {
            for (row, columns) in rows.iter().enumerate() {
                row_starts.push(row_starts[row] + columns.len());
            }
        }
        Offsets {
            pattern: self,
            row_starts,
        }
    }
}

impl Offsets<'_> {
    /// The pattern must have this entry.
    pub fn of(&self, [i, j]: [usize; 2]) -> u32 {
        let (row, column) = (i.max(j), i.min(j));
        let offset = match self.pattern {
            Pattern::Dense(_) => triangle_len(row) + column,
            Pattern::Sparse(rows) => {
                self.row_starts[row] + rows[row].partition_point(|&other| other < column as u32)
            }
        };
        offset as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_follow_the_order_of_the_places() {
        let sparse = Pattern::sparse(4, [[0, 3], [2, 1], [3, 0]].into_iter());
        for (pattern, entries) in [(sparse, 6), (Pattern::Dense(4), 10)] {
            let mut places = Vec::new();
            pattern.append_places(&[0, 1, 2, 3], &mut places);
            let offset = |&[i, j]: &[u32; 2]| pattern.offsets().of([j as usize, i as usize]);
            assert!(places.iter().map(offset).eq(0..entries));
            assert!(pattern.suits(4) && !pattern.suits(5));
        }
        assert!(!Pattern::Sparse(vec![vec![0], vec![1, 7]]).suits(1));
    }
}
