//! The patients of one study at one site, as digests, and by how many two studies differ.

use dnewton_model::UsedRows;
use dnewton_proto::digest;
use dnewton_table::names::fold;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, HashMap};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Cohort {
    /// Without a column of patients, each is a row, known by its line.
    has_patient_column: bool,
    patients: Vec<u64>,
    /// Each patient's count of rows.
    rows: Vec<u32>,
    /// For each column in use, a digest of each patient's cells.
    columns: BTreeMap<String, Vec<u32>>,
}

impl Cohort {
    pub fn of(used: &UsedRows) -> Self {
        let UsedRows {
            table,
            columns,
            patients,
        } = used;
        let mut tallies = BTreeMap::<u64, (u32, Vec<u32>)>::new();
        for row in table.rows() {
            let (rows, cells) = tallies
                .entry(digest(patients.name(row).as_bytes()))
                .or_insert_with(|| (0, vec![0; columns.len()]));
            *rows += 1;
            for (sum, &column) in cells.iter_mut().zip(columns) {
                let cell = row.level(column).map(String::from).unwrap_or_default();
                // A sum, so that the order of a patient's rows does not matter.
                *sum = sum.wrapping_add(digest(cell.as_bytes()) as u32);
            }
        }
        let digests = |place: usize| tallies.values().map(|tally| tally.1[place]).collect();
        let named = |(place, &column): (usize, &usize)| (fold(table.name(column)), digests(place));
        Self {
            has_patient_column: patients.are_named(),
            patients: tallies.keys().copied().collect(),
            rows: tallies.values().map(|tally| tally.0).collect(),
            columns: columns.iter().enumerate().map(named).collect(),
        }
    }

    pub fn size(&self) -> usize {
        self.patients.len()
    }

    /// The patients who are in only one of the two, or whose rows differ in a column that both use.
    pub fn difference(&self, other: &Self) -> usize {
        let is_shared = |name: &&String| other.columns.contains_key(*name);
        let shared: Vec<&String> = self.columns.keys().filter(is_shared).collect();
        let (own, theirs) = (self.contents(&shared), other.contents(&shared));
        let differs = |(patient, rows): &(&u64, &u64)| theirs.get(patient) != Some(rows);
        let by_patient = own.iter().filter(differs).count()
            + theirs.keys().filter(|key| !own.contains_key(key)).count();
        if self.has_patient_column || !self.columns.keys().eq(other.columns.keys()) {
            return by_patient;
        }
        // A line's number changes when the table is sorted, or a line above it is removed.
        let mut surplus = HashMap::<u64, isize>::new();
        for (rows, sign) in [(&own, 1), (&theirs, -1)] {
            for &row in rows.values() {
                *surplus.entry(row).or_default() += sign;
            }
        }
        let only = |sign: isize| surplus.values().map(|n| (sign * n).max(0)).sum::<isize>();
        by_patient.min(only(1).max(only(-1)).unsigned_abs())
    }

    /// The same for a study of which only the patients are known.
    pub(crate) fn difference_in_patients(&self, others: &BTreeSet<u64>) -> usize {
        let common = self.patients.iter().filter(|one| others.contains(one));
        self.size() + others.len() - 2 * common.count()
    }

    /// Where two studies divide a third between them but for a few patients, the least count of
    /// those. This is one of the three, and `others` holds the other two.
    pub fn fewest_left_by_three(&self, others: &[&Self], min_cell: usize) -> Option<usize> {
        let holds = |whole: &Self, patient: &u64| whole.patients.binary_search(patient).is_ok();
        let left = |[whole, one, other]: [&Self; 3]| {
            let rest = whole.size().checked_sub(one.size() + other.size())?;
            let is_division = (1..min_cell).contains(&rest)
                && one.size().min(other.size()) > 0
                && (one.patients.iter()).all(|own| holds(whole, own) && !holds(other, own))
                && other.patients.iter().all(|own| holds(whole, own));
            is_division.then_some(rest)
        };
        let pairs = (others.iter()).flat_map(|&one| others.iter().map(move |&other| (one, other)));
        pairs
            .flat_map(|(one, other)| [[self, one, other], [one, self, other]])
            .filter_map(left)
            .min()
    }

    pub fn uses_every_column_of(&self, other: &Self) -> bool {
        (other.columns.keys()).all(|name| self.columns.contains_key(name))
    }

    /// A digest of each patient's rows in these columns.
    fn contents(&self, names: &[&String]) -> HashMap<u64, u64> {
        let columns: Vec<&Vec<u32>> = names.iter().map(|name| &self.columns[*name]).collect();
        let of_patient = |(place, &patient): (usize, &u64)| {
            let cells = columns.iter().copied().chain([&self.rows]);
            let cells = cells.filter_map(|column| column.get(place));
            let bytes: Vec<u8> = cells.flat_map(|cell| cell.to_le_bytes()).collect();
            (patient, digest(&bytes))
        };
        self.patients.iter().enumerate().map(of_patient).collect()
    }
}
