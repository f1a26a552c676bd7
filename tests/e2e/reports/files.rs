//! Where the figures go, and which files they may replace.

use super::{example, report};

#[test]
fn figures_replace_only_their_own_unchanged_files() {
    let sandbox = example("regression");
    sandbox.solve("regression.toml --in-process --out out");
    let told = sandbox
        .run("report out")
        .expect(0, "Wrote the figures to out/figures: forest.svg");
    assert_eq!(told.stdout, "Wrote out/report.html\n");
    let edited = sandbox
        .read("out/figures/network.svg")
        .replace("Helvetica", "Times");
    sandbox.write("out/figures/network.svg", &edited);
    sandbox.write("out/figures/step.svg", "mine");

    sandbox.solve("regression.toml --in-process --out out --set problem.model=invest~value");
    sandbox
        .run("report out")
        .expect(0, "out/figures/network.svg was kept");
    assert!(!sandbox.read("out/figures/forest.svg").contains("capital"));
    assert_eq!(sandbox.read("out/figures/network.svg"), edited);
    assert_eq!(sandbox.read("out/figures/step.svg"), "mine");

    // The page and the file hold the same figure.
    sandbox
        .run("report out --out paper/first.html")
        .expect(0, "");
    let file = sandbox.read("paper/figures/first-forest.svg");
    assert!(report(&sandbox).contains(file.split("<!--").next().unwrap()));

    sandbox.write("figures", "mine");
    sandbox
        .run("report out --out page.html")
        .expect(0, "the figures are only in the page");
    assert_eq!(sandbox.read("figures"), "mine");
}
