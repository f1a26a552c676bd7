//! Each analysis in the printed summary, the report and `table.csv`.

use super::outcomes;
use crate::studies::study;

#[test]
fn each_is_printed_and_drawn() {
    let incidence =
        "kind = 'cumulative-incidence'\nmodel = 'Surv(days, cause) ~ arm'\ntime_step = 30\n";
    for (name, keys, in_report) in [
        (
            "incidence",
            &format!("{incidence}times = [180, 360]")[..],
            "Cumulative incidence",
        ),
        (
            "weighted_table",
            "kind = 'describe'\nmodel = 'arm ~ age + stage'\npropensity = 'arm ~ age'\nestimand = 'ato'",
            "Total",
        ),
        (
            "subgroups",
            "kind = 'cox'\nmodel = 'Surv(days, cause == 1) ~ arm'\nsubgroups = ['sex', 'site']",
            "Effect of arm=drug by subgroup",
        ),
        (
            "validation",
            "kind = 'logistic'\nmodel = 'relapse ~ arm + age'\nvalidate = true",
            "Calibration on the fitted rows",
        ),
        (
            "imputation",
            "kind = 'linear'\nmodel = 'score ~ arm + stage_seen'\nimpute = 5",
            "fraction of missing information",
        ),
    ] {
        let sandbox = study(&outcomes(), keys);
        let printed = sandbox
            .run("run s.toml --in-process --out out --set method.mixing=exact")
            .expect(0, "")
            .stdout;
        // The first and the last paragraph tell of the run, and of its time.
        let tables = printed.split("\n\n").filter(|part| {
            part.lines()
                .next()
                .is_some_and(|header| header.trim().contains("  "))
        });
        insta::assert_snapshot!(name, Vec::from_iter(tables).join("\n\n"));
        sandbox.run("report out").expect(0, "");
        assert!(
            sandbox.read("out/report.html").contains(in_report),
            "{name}"
        );
    }
    let sandbox = study(&outcomes(), incidence);
    sandbox.solve("s.toml --in-process --out out");
    let header = "group,cause,time,at_risk,events,incidence,lower_95,upper_95\n";
    assert!(sandbox.read("out/table.csv").starts_with(header));
}
