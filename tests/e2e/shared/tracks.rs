use super::{path, read};
use crate::support::{CsvRow, Sandbox, csv_rows};

fn scenario(name: &str, period: f64) -> Sandbox {
    let problem = format!(
        "kind = \"range\"\ndata = {:?}\nby = [\"tag\"]\nnoise = 0.1\nrobust = \"huber\"",
        path(&format!("data/tracks/{name}.csv"))
    );
    Sandbox::with(&[(
        "s.toml",
        &format!("[problem]\n{problem}\n[track]\nperiod = {period}\nmotion = 1\nbias = 0.2\n"),
    )])
}

/// Horizontal, against the truth between its samples.
fn rmse(name: &str, estimates: &str) -> f64 {
    let mut truths = std::collections::HashMap::<String, Vec<[f64; 3]>>::new();
    for row in csv_rows(&read(&format!("data/tracks/{name}.truth.csv"))) {
        truths
            .entry(row.0["tag"].clone())
            .or_default()
            .push(["time", "x", "y"].map(|column| row.number(column)));
    }
    let square = |row: &CsvRow| {
        let (truth, time) = (&truths[&row.0["tag"]], row.number("time"));
        let next = truth.partition_point(|sample| sample[0] < time);
        let (before, after) = (truth.get(next.checked_sub(1)?)?, truth.get(next)?);
        let at = |k: usize| {
            before[k] + (after[k] - before[k]) * (time - before[0]) / (after[0] - before[0])
        };
        Some((row.number("x") - at(1)).powi(2) + (row.number("y") - at(2)).powi(2))
    };
    let squares: Vec<f64> = csv_rows(estimates).iter().filter_map(square).collect();
    assert!(squares.len() > 1000);
    let rmse = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
    println!("{name}: {rmse:.3} m over {} positions", squares.len());
    rmse
}

#[test]
#[ignore = "needs ../shared"]
fn each_recorded_run_is_tracked_as_well_as_the_reference_filter_does() {
    let runs = [
        ("hanyang-los-a1", 0.1, 0.793),
        ("hanyang-nlos-a1", 0.1, 0.862),
        ("hanyang-nlos-b4", 0.1, 0.539),
        ("lias-fast", 0.01, 0.087),
        ("lias-fast-3d", 0.01, 0.095),
    ];
    for (name, period, reference) in runs {
        let sandbox = scenario(name, period);
        sandbox.solve("s.toml --out out");
        sandbox.solve("s.toml --out own --in-process");
        assert!(rmse(name, &sandbox.read("out/estimates.csv")) <= 1.05 * reference);
        assert!(sandbox.read("out/estimates.csv") == sandbox.read("own/estimates.csv"));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_recorded_run_is_tracked_by_the_papers_recursion_too() {
    let sandbox = scenario("hanyang-nlos-b4", 0.1);
    sandbox.solve("s.toml --out out --set method.mixing=neighbors");
    assert!(rmse("hanyang-nlos-b4", &sandbox.read("out/estimates.csv")) <= 1.05 * 0.539);
}
