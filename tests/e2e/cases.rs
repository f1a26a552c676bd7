//! The small tables and graphs in `tests/fixtures/cases`, each of which stands for a kind of misreading.
//! The figures are statsmodels' on the pooled rows.

use crate::support::{Sandbox, assert_each_near, each_node, fixture, json_lines};
use serde_json::{Value, json};

pub fn case(folder: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&fixture(&format!("cases/{folder}/.")), ".");
    sandbox.copy_in(&sandbox.path("scenario.toml"), "s.toml");
    sandbox
}

pub fn rows_used(result: &Value) -> u64 {
    each_node(result, "rows_used")
        .iter()
        .filter_map(Value::as_u64)
        .sum()
}

#[test]
fn each_table_gives_the_pooled_fit() {
    let cases: [(&str, &str, &[f64], &[f64]); 12] = [
        (
            "age-bands-refused",
            "",
            &[0.2211111, -0.1687582, 0.7744889],
            &[0.2399, 0.3442, 0.3146],
        ),
        (
            "binomial-proportions",
            "",
            &[-0.1241017, 0.8496207],
            &[0.06961, 0.08039],
        ),
        (
            "case-control-sign",
            "--set problem.event=case",
            &[-0.3667274, 0.6931188],
            &[0.2805, 0.3138],
        ),
        (
            "codes-merged-leading-zero",
            "",
            &[-1.834235, 0.8785808, 4.008716, 1.430724],
            &[0.2048, 0.1222, 0.2833, 0.3124],
        ),
        (
            "date-yyyymmdd-called-constant",
            "",
            &[-1871.856, 0.0948092],
            &[237.02, 0.01197],
        ),
        (
            "dot-missing-is-baseline",
            "",
            &[1.090863, 1.370248, -0.1449924, -0.3483691],
            &[0.3006, 0.1561, 0.3818, 0.3848],
        ),
        // The errors are NumPy's without the outlying row, whose weight is 0. statsmodels floors that weight.
        (
            "false-separation-outlier",
            "",
            &[0.09749959, 2.203192],
            &[0.24335, 0.39869],
        ),
        (
            "iso-date-refused",
            "",
            &[5.65825, -0.000277705],
            &[12.03, 0.0005986],
        ),
        (
            "level-Na-dropped",
            "",
            &[0.8152728, 1.348161, 0.01908068, 0.3226609],
            &[0.2495, 0.155, 0.3417, 0.3756],
        ),
        (
            "poisson-skewed-covariate-4-sites",
            "",
            &[0.95070003, -0.00043827169, 0.16779238],
            &[],
        ),
        (
            "two-proportions-as-classes",
            "",
            &[-1.011601, 0.318454],
            &[],
        ),
        (
            "year-squared",
            "",
            &[204111.5, -202.0726, 0.05001423],
            &[4.343e4, 42.99, 0.01064],
        ),
    ];
    for (name, options, x, std_err) in cases {
        let result = case(&format!("tables/{name}")).solve(&format!("s.toml {options}"));
        assert_each_near(&result["x"], x, 2e-6);
        if !std_err.is_empty() {
            assert_each_near(&result["std_err"], std_err, 5e-4);
        }
    }
}

#[test]
fn no_row_or_column_is_misread_in_silence() {
    let solve = |name: &str| case(&format!("tables/{name}")).solve("s.toml");
    assert!((solve("comma-in-unused-column")["x"][1].as_f64().unwrap() - 20.09).abs() < 0.005);
    assert_eq!(
        ["quoted-hash-rows", "r-write-table"].map(|name| rows_used(&solve(name))),
        [12, 12]
    );
    assert_eq!(
        solve("readr-row-numbers")["names"],
        json!(["intercept", "x"])
    );
    for (name, note) in [
        ("case-control-sign", "is `control`, and not `case`; `event`"),
        ("iso-date-refused", "days since 1970"),
        ("dot-missing-is-baseline", "in `g`"),
    ] {
        case(&format!("tables/{name}"))
            .run("run s.toml")
            .expect(0, note);
    }
}

#[test]
fn sites_that_code_a_column_differently_are_joined_or_named() {
    let fit = |sandbox: &Sandbox| sandbox.by_hand("", &["a", "b", "c"], "--data {node}.csv");
    let (spellings, one_class) = (
        case("tables/true-True-split"),
        case("tables/outcome-1-2-site-without-events"),
    );
    let result = fit(&spellings).0.end().json();
    assert!(
        result["x"].as_array().unwrap().len() == 3
            && (result["x"][2].as_f64().unwrap() - 0.83167).abs() < 1e-5,
        "{result}"
    );
    let result = fit(&one_class).0.end().json();
    assert!(
        result["notices"]
            .to_string()
            .contains("one class only, `1`, so check that they code `y` as the others do: `b`"),
        "{result}"
    );
    one_class.write("b.csv", one_class.read("b.csv").replace(",1\n", ",0\n"));
    let result = fit(&one_class).0.end().json();
    assert_each_near(
        &json!([result["x"][0], result["x"][1]]),
        &[-5.19078, 0.07487],
        1e-4,
    );
    let bases = case("tables/libsvm-mixed-bases");
    bases
        .by_hand("", &["a", "b"], "--data {node}.libsvm")
        .0
        .end()
        .expect(
            2,
            "node `a` counts its indices from 0, and that of node `b` from 1",
        );
}

#[test]
fn all_of_a_tables_faults_are_reported_at_once() {
    let toml =
        "[network]\nnodes = 1\n[problem]\nkind = \"linear\"\ndata = \"d.csv\"\nresponse = \"y\"\n";
    let sandbox = Sandbox::with(&[
        ("s.toml", toml),
        (
            "d.csv",
            "a,b,y\n1,2,3\nten,-99,4\n3,4%,5\n4,1,six\n5,7,1\n6,2,2\n7,4,4\n",
        ),
    ]);
    sandbox
        .run("run s.toml")
        .expect(2, "line 3: `ten`")
        .expect(2, "line 4: `4%`")
        .expect(2, "line 5: `six`");
    let result = sandbox.solve("s.toml --set problem.missing=[\"ten\",\"4%\",\"six\",-99]");
    assert_eq!(
        (rows_used(&result), &result["nodes"][0]["missing"]),
        (4, &json!({"a": 1, "b": 2, "y": 1}))
    );
}

#[test]
fn graph_files_open_as_their_programs_write_them() {
    let sandbox = case("graphs");
    let network = |options: &str| {
        sandbox.solve(&format!("s.toml --in-process --out out --set {options}"));
        json_lines(&sandbox.read("out/run.json")).remove(0)
    };
    let degrees = |file: &str| {
        let run = network(&format!("network.edges={file}"));
        assert_eq!(run["nodes"], json!(["0", "1", "2", "3"]), "{file}");
        [0, 1, 2, 3].map(|node| {
            run["links"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|link| link[0] == node)
                .count()
        })
    };
    assert_eq!(degrees("nx-star-at-2.gml"), [1, 1, 3, 1]);
    assert_eq!(degrees("nx-mixed.edgelist"), [2; 4]);
    assert_eq!(degrees("commented.txt"), [1, 2, 2, 1]);
    assert_eq!(degrees("star.mtx"), [3, 1, 1, 1]);
    assert!(degrees("doctype.graphml").iter().all(|&degree| degree > 0));
    assert_eq!(
        network("network.weights=r-weights.csv")["nodes"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
    for file in ["igraph.gml", "yed.graphml", "zoo-dup.gml"] {
        let nodes = network(&format!(
            "network.edges={file} --set problem.data=rows-named.csv"
        ))["nodes"]
            .to_string();
        assert!(
            ["north", "south", "east", "west"]
                .iter()
                .all(|name| nodes.contains(name)),
            "{file}: {nodes}"
        );
    }
}

/// Each respelling is applied to a table with a category column, and to its list of links.
#[test]
fn no_ordinary_respelling_changes_a_fit() {
    let row = |row: usize| {
        format!(
            "s{},{},{}.5,{}.25\n",
            row % 3,
            ["café", "tea", "Na", "25-34"][row % 4],
            row % 7,
            row * row % 11
        )
    };
    let table = format!(
        "site,drink,dose,y\n{}",
        (0..40).map(row).collect::<String>()
    );
    let scenario = "[network]\nedges = \"links.csv\"\n[problem]\nkind = \"linear\"\ndata = \"d.csv\"\n\
                    node_column = \"site\"\nmodel = \"y ~ drink + dose\"\n[method]\nmixing = \"exact\"";
    let fit = |respell: fn(&str) -> String| {
        let files = [
            ("s.toml", scenario),
            ("d.csv", &respell(&table)),
            ("links.csv", &respell("from,to\ns0,s1\ns1,s2\n")),
        ];
        let result = Sandbox::with(&files).solve("s.toml --in-process");
        ["names", "x", "rows_used", "lambda2"].map(|field| result[field].clone())
    };
    let respellings: [fn(&str) -> String; 9] = [
        |text| format!("\u{FEFF}{}", text.replace('\n', "\r\n")),
        |text| text.replace(',', ";").replace('.', ","),
        |text| text.replace(',', "\t"),
        |text| text.replace(',', " , "),
        |text| {
            text.lines()
                .map(|line| format!("\"{}\"\n", line.replace(',', "\",\"")))
                .collect()
        },
        |text| format!("# exported\n\n{}", text.replace('\n', "\n\n")),
        |text| text.replace('\n', ",\n"),
        |text| {
            text.replacen("café", "cafe\u{301}", 3)
                .replacen("tea", "ｔｅａ", 3)
        },
        |text| text.trim_end().replace(".5,", ".50,"),
    ];
    let expected = fit(str::to_owned);
    for (place, respell) in respellings.into_iter().enumerate() {
        assert_eq!(fit(respell), expected, "respelling {place}");
    }
}
