//! Studies drawn from the whole table of keys, each asked with and without one unusual patient.

use crate::support::sites::{Sites, UNSUITED, files};
use crate::support::{Ended, Random, csv_rows, json_lines, wait_for};
use serde_json::Value;
use std::collections::BTreeSet;

const STUDIES: usize = 150;
const UNUSUAL: &str = "east,e18,treatment,97,II,187.3,71.3,1,1,HIV\n";
/// No count or rounded figure can equal these by chance.
const DISTINCT: &str = "east,e18,treatment,97.37,II,187.31,71.33,1,1,HIV\n";
const OWN_VALUES: [f64; 3] = [97.37, 187.31, 71.33];

const RESPONSES: [(&str, &[&str]); 9] = [
    ("linear", &["crp", "months", "age", "log(crp)"]),
    (
        "logistic",
        &["died", "I(crp > 10 | died == 1)", "I(diagnosis == 'HIV')"],
    ),
    ("poisson", &["died"]),
    ("negative-binomial", &["died"]),
    (
        "cox",
        &[
            "Surv(months, died)",
            "Surv(pmin(months, 24), died == 1 & months <= 24)",
        ],
    ),
    (
        "kaplan-meier",
        &["Surv(months, died)", "Surv(crp, crp > 0)"],
    ),
    (
        "ordinal",
        &[
            "died",
            "cut(crp, c(0, 5, 10, 500))",
            "cut(age, c(0, 60, 90, 200))",
        ],
    ),
    ("cumulative-incidence", &["Surv(months, died)"]),
    ("describe", &["", "arm", "I(age >= 80)"]),
];
const TERMS: &[&str] = &[
    "arm",
    "arm",
    "stage",
    "age",
    "crp",
    "diagnosis",
    "arm * age",
    "hospital",
    "log(crp)",
    "I(age > 90)",
    "I(1 * (age > 85))",
    "I(diagnosis == 'HIV')",
    "cut(age, c(0, 50, 90, 200))",
    "crp + I(crp^2) + I(crp^3)",
    "I(1 * (age <= 60)) + I(1 * (age > 60)):I(1 * (age < 90))",
    "log(95 - age)",
    "I(crp * 1e306)",
    "(1 | hospital)",
    "offset(log(crp))",
    "rcs(age, c(40, 60, 80))",
];

/// A key that is added to a kind fails the test until it has values here.
fn values(key: &str) -> &'static [&'static str] {
    match key {
        "kind" | "model" | "data" => &[],
        "subset" => &[
            "'age > 60'",
            "'age > 90'",
            "'age < 90'",
            "'age > 90 & crp > 187.2'",
            "'crp < 100 & age > 40'",
            "\"diagnosis != 'hiv'\"",
            "'!(age > 90 & crp > 187.2)'",
        ],
        "node_column" => &["'hospital'", "'diagnosis'"],
        "header" | "usual_missing" | "intercept" => &["true", "false"],
        "decimal" => &["'.'", "','"],
        "date_order" => &["'dmy'"],
        "missing" => &["[187.31]", "['HIV']"],
        "sheet" => &["'one'"],
        "start" => &["[0, 0]"],
        "l1" | "l2" => &["0.5"],
        "lower" | "upper" | "fixed" => &["{ intercept = 0 }"],
        "by" => &["'arm'", "'diagnosis'", "'stage'"],
        "categorical" => &["['age']", "['stage']"],
        "baseline" => &["{ diagnosis = 'HIV' }", "{ stage = 'II' }"],
        "levels" => &[
            "{ diagnosis = ['HIV', 'COPD'] }",
            "{ stage = ['III', 'II', 'I'] }",
        ],
        "response" | "weight" | "offset" => &["'crp'"],
        "features" => &["['age']"],
        "errors" => &["'robust'", "'dispersion'"],
        "cluster" => &["'patient'", "'hospital'"],
        "propensity" => &["'arm ~ age'", "'arm ~ crp + stage'"],
        "estimand" => &["'att'", "'ato'"],
        "derive" => &["{ old = 'age > 90' }"],
        "subgroups" => &[
            "['stage']",
            "['hospital']",
            "['diagnosis']",
            "['I(age > 90)']",
        ],
        "impute" => &["2"],
        "firth" | "reml" | "validate" => &["true"],
        "times" => &["[12, 24]", "[71, 72]"],
        "event" => &["1", "'HIV'"],
        "time_step" => &["0.01", "3"],
        "ties" => &["'breslow'"],
        "baseline_hazard" => &["'common'"],
        "robust" => &["'huber'"],
        "robust_scale" | "noise" => &["2"],
        other => panic!("the key {other} needs some values here"),
    }
}

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[(random.uniform() * choices.len() as f64) as usize]
}

fn keys_of(kind: &str) -> Vec<&'static str> {
    let rows = dnewton_model::kinds::keys().into_iter();
    let rows = rows.filter(|row| row.kinds.is_empty() || row.kinds.contains(&kind));
    let keys = rows.filter_map(|row| row.key.path.strip_prefix("problem."));
    keys.filter(|key| !values(key).is_empty()).collect()
}

/// Every second study has `key`, so that each key is drawn.
fn draw(random: &mut Random, key: Option<&str>) -> String {
    let takes_key = |(kind, _): &(&str, _)| key.is_none_or(|key| keys_of(kind).contains(&key));
    let (kind, responses) = pick(
        random,
        &Vec::from_iter(RESPONSES.into_iter().filter(takes_key)),
    );
    let has_curves = ["kaplan-meier", "cumulative-incidence"].contains(&kind);
    let count = if has_curves {
        1
    } else {
        pick(random, &[1, 1, 2])
    };
    let terms: Vec<&str> = (0..count).map(|_| pick(random, TERMS)).collect();
    let model = format!("{} ~ {}", pick(random, responses), terms.join(" + "));
    let mut keys = BTreeSet::from_iter(key);
    keys.extend((random.uniform() < 0.3).then_some("subset"));
    keys.extend((kind == "cox" && key == Some("times")).then_some("baseline_hazard"));
    keys.extend((has_curves || keys.contains("baseline_hazard")).then_some("time_step"));
    keys.extend((key == Some("estimand")).then_some("propensity"));
    let lines = keys
        .iter()
        .map(|key| format!("{key} = {}\n", pick(random, values(key))));
    format!(
        "kind = '{kind}'\nmodel = \"{model}\"\n{}",
        String::from_iter(lines)
    )
}

/// Each number becomes `#`.
fn without_figures(text: &str) -> String {
    let is_figure = |word: &str| {
        word.trim_matches(|c| "(),:;.%".contains(c))
            .parse::<f64>()
            .is_ok()
    };
    let words = text
        .split(' ')
        .map(|word| if is_figure(word) { "#" } else { word });
    Vec::from_iter(words).join(" ")
}

/// All the words that the coordinator was told, but for addresses and the state of the links.
fn words(told: &Ended) -> BTreeSet<String> {
    let has_words = |line: &Value| {
        ["asked", "notice", "finished", "failed"].contains(&line["event"].as_str().unwrap())
    };
    let result = told.json();
    let log = json_lines(&told.stderr).into_iter().filter(has_words);
    let notices = result["notices"].as_array().into_iter().flatten().cloned();
    // An estimate of exactly 0 is a figure of the result, and these notices only put it in words.
    let has_zero = numbers(&result["x"]).contains(&0.0);
    let notices = notices.filter(|notice| {
        let tells_zero = |text: &&str| notice.as_str().unwrap().contains(text);
        !(has_zero
            && ["on a bound", "`alpha` is 0", "variance is 0"]
                .iter()
                .any(tells_zero))
    });
    // Which sites were asked before one refused is a matter of timing.
    let log = log.filter(|line| told.code == Some(0) || line["event"] != "asked");
    let texts = log
        .map(|line| line["message"].clone())
        .chain(notices)
        .chain([result["message"].clone()]);
    let anywhere = |text: String| {
        text.split_once(" cannot start")
            .map_or(text.clone(), |(_, why)| why.to_owned())
    };
    texts
        .map(|text| anywhere(without_figures(text.as_str().unwrap_or_default())))
        .collect()
}

fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        Value::Object(fields) => fields.values().flat_map(numbers).collect(),
        other => other.as_f64().into_iter().collect(),
    }
}

fn assert_shows_no_own_value(sites: &Sites, problem: &str, result: &Value) {
    let shown = [
        "table",
        "totals",
        "subgroups",
        "medians",
        "baseline_hazard",
        "x",
        "balance",
        "exclusions",
    ]
    .map(|field| numbers(&result[field]));
    for own in OWN_VALUES {
        assert!(
            shown
                .iter()
                .flatten()
                .all(|figure| (figure - own).abs() > 1e-6),
            "{problem}: {result}"
        );
    }
    assert!(
        problem.contains("HIV") || !result.to_string().contains("HIV"),
        "{problem}"
    );
    let own = [
        ("\"crp ~", 187.31),
        ("\"log(crp) ~", 187.31_f64.ln()),
        ("\"age ~", 97.37),
        ("\"months ~", 71.33),
    ];
    let own = own
        .iter()
        .find(|(response, _)| problem.contains(response) && problem.contains("'linear'"));
    let predicted = sites.sandbox.run("predict out patient.csv");
    // A response among its own terms predicts itself, whoever the patient is.
    if let (Some((_, own)), Some(0), false) = (
        own,
        predicted.code,
        result["notices"].to_string().contains("both sides"),
    ) {
        let fitted = csv_rows(&predicted.stdout)[0].number("prediction");
        assert!((fitted / own - 1.0).abs() > 0.01, "{problem}: {fitted}");
    }
}

fn launch(patient: &str) -> Sites {
    let sandbox = files("common");
    let table = sandbox.read("data.csv");
    assert!(table.contains(UNUSUAL));
    sandbox.write("data.csv", table.replace(UNUSUAL, patient));
    sandbox.write(
        "patient.csv",
        format!("{}\n{DISTINCT}", table.lines().next().unwrap()),
    );
    sandbox.write(
        "policy.toml",
        sandbox.read("policy.toml") + "studies_per_day = 1000\n",
    );
    Sites::launch(sandbox)
}

/// `None` if the scenario is refused before any site hears of it.
fn ask(sites: &Sites, problem: &str) -> Option<Ended> {
    sites.write_study("s.toml", problem);
    let mut process = (sites.sandbox)
        .start("coordinator s.toml --network network.toml --listen 127.0.0.1:0 --key ann.pem --json --out out");
    let is_listening = wait_for("an address or an error", || {
        match process.log().contains("\"listening\"") {
            true => Some(true),
            false => {
                (!process.printed().is_empty() || process.log().contains("rror")).then_some(false)
            }
        }
    });
    if !is_listening {
        return None;
    }
    *sites.door.recording.target.lock().unwrap() = process.address();
    let told = process.end();
    // Each study is judged alone, and none waits for an earlier one.
    sites.await_rest();
    for folder in sites
        .names
        .iter()
        .flat_map(|site| [format!("{site}/runs"), format!("{site}/waiting")])
    {
        let files = std::fs::read_dir(sites.sandbox.path(&folder)).unwrap();
        files.for_each(|file| drop(std::fs::remove_file(file.unwrap().path())));
    }
    Some(told)
}

#[test]
fn no_word_depends_on_the_unusual_patient_and_no_figure_is_that_patients_own() {
    let (with, without) = (launch(DISTINCT), launch(""));
    let keys = Vec::from_iter(BTreeSet::from_iter(
        RESPONSES.iter().flat_map(|(kind, _)| keys_of(kind)),
    ));
    let (mut random, mut ran, mut refused) = (Random(33), 0, 0);
    let mut differences = Vec::new();
    for place in 0..STUDIES {
        let problem = draw(
            &mut random,
            (place % 2 == 0).then(|| keys[place / 2 % keys.len()]),
        );
        let told = std::thread::scope(|scope| {
            let other = scope.spawn(|| ask(&without, &problem));
            ask(&with, &problem).zip(other.join().unwrap())
        });
        let Some((one, other)) = told else {
            continue;
        };
        if one.code == other.code && words(&one) != words(&other) {
            differences.push(format!("{problem}{:?}\n{:?}\n", words(&one), words(&other)));
        }
        for (told, beside) in [(&one, &other), (&other, &one)]
            .into_iter()
            .filter(|(told, _)| one.code != other.code && told.code == Some(2))
        {
            // A notice on the model's text comes before the refusal, and comes without one too.
            let (own, common) = (words(told), words(beside));
            assert!(
                own.difference(&common)
                    .all(|text| text.starts_with(UNSUITED)),
                "{problem}: {told:?}"
            );
        }
        if one.code == Some(0) {
            assert_shows_no_own_value(&with, &problem, &one.json());
        }
        ran += usize::from(one.code == Some(0));
        refused += usize::from(one.stdout.contains(UNSUITED));
    }
    println!(
        "of {STUDIES} studies, {ran} ran with the patient, and {refused} were refused for their rows"
    );
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert!(ran >= 25 && refused >= 25, "{ran}, {refused}");
}
