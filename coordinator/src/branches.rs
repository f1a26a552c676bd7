//! `branches.csv`: the flows of a grid.

use dnewton_model::analyses::BranchFlow;
use std::io;

pub const FILE: &str = "branches.csv";

pub fn encode(branches: &[BranchFlow]) -> io::Result<Vec<u8>> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    branches
        .iter()
        .try_for_each(|branch| csv.serialize(branch))?;
    csv.into_inner().map_err(|error| error.into_error())
}
