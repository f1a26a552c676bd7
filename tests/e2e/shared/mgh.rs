//! The least-squares problems of Moré, Garbow and Hillstrom, with default settings.

use super::{path, read};
use crate::support::{Sandbox, csv_rows};

#[test]
#[ignore = "needs ../shared"]
fn regular_problems_converge_and_singular_ones_say_so() {
    for nodes in [5, 8] {
        let mut at_listed_minimum = 0;
        for problem in csv_rows(&read("data/mgh/minima.csv")) {
            let scenario = path(&format!("data/mgh/{}.toml", problem.0["problem"]));
            let ended = Sandbox::new().run(&format!(
                "run {scenario} --json --in-process --set network.nodes={nodes}"
            ));
            if problem.0["singular"] == "yes" {
                ended.expect(1, "a minimum that is not unique, or is degenerate");
                continue;
            }
            let objective = ended.expect(0, "converged").json()["objective"]
                .as_f64()
                .unwrap();
            let mut listed = ["minimum", "other_minimum"]
                .iter()
                .filter_map(|key| problem.0[*key].parse::<f64>().ok());
            at_listed_minimum +=
                usize::from(listed.any(|least| (objective - least).abs() <= 1e-4 * least + 1e-12));
        }
        assert!(
            at_listed_minimum >= 30,
            "{at_listed_minimum} on {nodes} nodes"
        );
    }
}
