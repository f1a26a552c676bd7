//! Against the public data and reference results in `../shared`, or in `$DNEWTON_SHARED`.

mod case_study;
mod fits;
mod grids;
mod lung;
mod mgh;
pub mod models;
mod momentum;
mod nist;
mod poses;
mod power;
mod tracks;

use serde_json::Value;

pub fn path(file: &str) -> String {
    let root = std::env::var("DNEWTON_SHARED")
        .unwrap_or_else(|_| format!("{}/../shared", env!("CARGO_MANIFEST_DIR")));
    let found = std::fs::canonicalize(format!("{root}/{file}"));
    found
        .unwrap_or_else(|error| panic!("{root}/{file}: {error}"))
        .display()
        .to_string()
}

fn read(file: &str) -> String {
    std::fs::read_to_string(path(file)).unwrap()
}

pub fn reference(file: &str) -> Value {
    serde_json::from_str(&read(&format!("reference/{file}"))).unwrap()
}

fn edges(file: &str) -> String {
    format!("edges = {:?}", path(&format!("data/graphs/{file}")))
}
