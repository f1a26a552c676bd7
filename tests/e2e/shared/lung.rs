//! The NCCTG lung cancer trial, masked at its 18 institutions under the default policy of format 2.

use super::{path, read};
use crate::support::{Sandbox, assert_each_near, csv_rows};
use std::collections::BTreeSet;

#[test]
#[ignore = "needs ../shared"]
fn lung_runs_masked_at_every_institution() {
    const FILE: &str = "data/regression/lung.csv";
    let rows = csv_rows(&read(FILE));
    let sites: BTreeSet<&str> = rows
        .iter()
        .map(|row| row.0["inst"].as_str())
        .filter(|site| site.parse::<f64>().is_ok())
        .collect();
    let sites: Vec<&str> = sites.into_iter().collect();
    assert_eq!(sites.len(), 18);
    let study = format!(
        "[network]\nnodes = {sites:?}\n[problem]\nkind = \"cox\"\nmodel = \"Surv(time, status) ~ age + sex\"\n[privacy]\nmasked = true"
    );
    let policy =
        "format = 2\ncolumns = [\"time\", \"status\", \"age\", \"sex\"]\nnode_column = \"inst\"";
    let sandbox = Sandbox::with(&[("s.toml", &study), ("policy.toml", policy)]);
    sandbox.run("keys s.toml --out keys").expect(0, "");
    let options = format!("--data {} --policy policy.toml --key keys", path(FILE));
    let (mut coordinator, _agents) = sandbox.by_hand("--key keys", &sites, &options);
    // R: coxph(Surv(time, status) ~ age + sex + strata(inst), lung)
    assert_each_near(
        &coordinator.end().expect(0, "converged").json()["x"],
        &[0.0192048983, -0.492351519],
        1e-6,
    );
}
