//! `dnewton report`: the page, and the values that its figures show.

mod files;
mod grids;
mod picture;
mod studies;

use crate::support::Sandbox;

/// The page of the run in `out`.
fn report(sandbox: &Sandbox) -> String {
    sandbox.run("report out").expect(0, "report.html");
    sandbox.read("out/report.html")
}

/// The heading and the banner.
fn header(page: &str) -> &str {
    &page[page.find("<header>").unwrap()..page.find("</header>").unwrap()]
}

fn sections(page: &str) -> Vec<&str> {
    let titles = page.split("<h2>").skip(1);
    titles.map(|rest| rest.split('<').next().unwrap()).collect()
}

fn example(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("init {name}")).expect(0, "");
    sandbox
}

#[test]
fn the_result_leads_unless_the_run_is_of_the_papers_method() {
    let sandbox = example("regression");
    sandbox.solve("regression.toml --in-process --out out");
    let page = report(&sandbox);
    assert!(header(&page).contains("<h1>Linear regression of invest on value + capital</h1>"));
    assert!(header(&page).contains("banner sound"));
    assert_eq!(
        sections(&page)[..4],
        ["Result", "Settings", "Convergence", "Network"]
    );

    for scenario in ["", "regression.toml --set method.beta=1e-9"] {
        let command = format!("run {scenario} --in-process --out out --set method.max_rounds=20");
        sandbox.run(&command).expect(1, "max-rounds");
        let page = report(&sandbox);
        assert_eq!(sections(&page)[..3], ["Convergence", "Network", "Result"]);
        assert!(header(&page).contains("banner unsolved"));
        assert_eq!(header(&page).contains("case study"), scenario.is_empty());
    }
}

#[test]
fn indexed_positions_are_mapped_where_they_were_estimated() {
    let sandbox = example("survey");
    let x = crate::support::floats(&sandbox.solve("survey.toml --in-process --out out")["x"]);
    report(&sandbox);
    let map = picture::Picture::read(&sandbox, "map");
    let expected = Vec::from_iter((0..6).map(|anchor| [x[anchor], x[6 + anchor]]));
    picture::assert_close(&map.dots(picture::BLUE), &expected, 0.01);
    assert!(map.has_text("a6"));
}
