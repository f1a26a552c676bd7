//! Pose graphs, whose optima are SE-Sync's.

use super::path;
use crate::support::Sandbox;

#[test]
#[ignore = "needs ../shared"]
fn five_graphs_reach_their_optima_in_few_rounds_and_bytes() {
    for (name, optimum, megabytes) in [
        ("mit", 61.154116, 1),
        ("intel", 52.348227, 5),
        ("m3500", 193.86226, 5),
        ("ais2klinik", 188.50181, 10),
        ("city10000", 638.62462, 30),
    ] {
        let result = Sandbox::new().solve(&path(&format!("data/poses/{name}.toml")));
        let figure = |field: &str| result[field].as_f64().unwrap();
        assert!(
            (figure("objective") - optimum).abs() < 1e-5,
            "{name}: {}",
            figure("objective")
        );
        assert!(
            figure("total_rounds") <= 40.0 && figure("bytes_sent") <= 1e6 * f64::from(megabytes),
            "{name}"
        );
    }
}
