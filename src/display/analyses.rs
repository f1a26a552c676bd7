//! A study's tests and tables, each as rows of text with the header first.

use super::{Rows, figure, headed, or_dash, p_value, row, shown};
use dnewton_model::Summary;
use dnewton_model::analyses::{
    Analyses, CurvePoint, Described, IncidencePoint, Median, MissingInformation, Performance,
    RandomEffect, Residual, Subgroup, Tabulation, TermTest, Test, Validation, each_curve,
    each_incidence,
};

/// The points of each curve that a summary shows.
const POINTS_SHOWN: usize = 10;
const EFFECTS_SHOWN: usize = 40;
const HIDDEN: &str = "hidden";

fn count(count: Option<usize>) -> String {
    count.map_or(HIDDEN.to_owned(), |count| count.to_string())
}

fn thousandths(value: Option<f64>) -> String {
    or_dash(value.map(|value| format!("{value:.3}")))
}

fn tests<'a>(title: &str, tests: impl IntoIterator<Item = (&'a str, &'a Test)>) -> Rows {
    let line = |(name, test): (&str, &Test)| {
        row([
            name,
            &figure(test.statistic, 4),
            &test.degrees_of_freedom.to_string(),
            &p_value(Some(test.p)),
        ])
    };
    headed(row([title, "χ²", "df", "p"]), tests.into_iter().map(line))
}

fn of_terms(title: &str, terms: &[TermTest]) -> Rows {
    tests(
        title,
        terms.iter().map(|term| (term.term.as_str(), &term.test)),
    )
}

fn residuals(largest: &[Residual]) -> Rows {
    let line = |worst: &Residual| {
        row([
            &worst
                .meter
                .clone()
                .unwrap_or_else(|| worst.parameters.join(" ")),
            &worst.node,
            &worst.line.to_string(),
            &figure(worst.residual, 4),
            &format!("{:.2}", worst.standardised),
        ])
    };
    headed(
        row([
            "rows that fit worst",
            "node",
            "line",
            "residual",
            "standardised",
        ]),
        largest.iter().map(line),
    )
}

/// One line of the table, from its row for each group.
fn across(label: &str, rows: &[Described], cell: impl Fn(&Described) -> String) -> Vec<String> {
    std::iter::once(label.to_owned())
        .chain(rows.iter().map(cell))
        .collect()
}

/// With a column for each group and one for the `totals`, as papers have it.
fn description(by_group: &[Described], totals: &[Described]) -> Rows {
    let is_same_line =
        |a: &Described, b: &Described| (&a.variable, &a.level) == (&b.variable, &b.level);
    let compared = by_group.chunk_by(is_same_line).next().map_or(0, <[_]>::len);
    let lines = by_group.chunk_by(is_same_line).enumerate();
    let table =
        Vec::from_iter(lines.flat_map(|(line, rows)| rows.iter().chain(totals.get(line)).cloned()));
    let short = |value: Option<f64>| or_dash(value.map(|value| figure(value, 4)));
    let with_smd = |mut line: Vec<String>, rows: &[Described]| {
        line.extend(rows[1..compared].iter().map(|row| thousandths(row.smd)));
        line
    };
    let mut lines = Rows::new();
    for variable in table.chunk_by(|a, b| a.variable == b.variable) {
        let (name, mut last) = (&variable[0].variable, variable);
        for rows in variable.chunk_by(|a, b| a.level == b.level) {
            if let Some(level) = &rows[0].level {
                let cell = |row: &Described| {
                    count(row.n)
                        + &row
                            .share
                            .map_or(String::new(), |share| format!(" ({:.1}%)", 100.0 * share))
                };
                lines.push(with_smd(
                    across(&format!("{name} = {level}"), rows, cell),
                    rows,
                ));
            } else {
                let moments = |row: &Described| format!("{} ({})", short(row.mean), short(row.sd));
                let quartiles = |row: &Described| {
                    format!(
                        "{} [{}, {}]",
                        or_dash(row.median),
                        or_dash(row.q25),
                        or_dash(row.q75)
                    )
                };
                lines.push(with_smd(
                    across(&format!("{name}: mean (sd)"), rows, moments),
                    rows,
                ));
                if rows.iter().any(|row| row.median.is_some()) {
                    lines.push(across("  median [quartiles]", rows, quartiles));
                }
                lines.push(across("  n", rows, |row| count(row.n)));
            }
            last = rows;
        }
        if last.iter().any(|row| row.missing != Some(0)) {
            lines.push(across("  missing", last, |row| count(row.missing)));
        }
    }
    let groups = table.chunk_by(is_same_line).next().unwrap_or_default();
    let mut header = across("", groups, |row| row.group.clone());
    header.extend(groups.iter().take(compared).skip(1).map(|row| {
        if compared == 2 {
            "smd".to_owned()
        } else {
            format!("smd of {}", row.group)
        }
    }));
    headed(header, lines)
}

/// `points` gives each curve's events, unless it ends at a chosen time.
fn medians(points: Option<&[CurvePoint]>, medians: &[Median]) -> Rows {
    let line = |median: &Median| {
        let events = |points: &[CurvePoint]| {
            let own = points.iter().filter(|point| point.group == median.group);
            own.map(|point| point.events).sum::<usize>().to_string()
        };
        let mut cells = vec![median.group.clone()];
        cells.extend(points.map(events));
        cells.extend([median.median, median.lower_95, median.upper_95].map(or_dash));
        cells
    };
    let mut header = row(["group"]);
    header.extend(points.map(|_| "events".to_owned()));
    header.extend(row(["median time", "95% from", "to"]));
    headed(header, medians.iter().map(line))
}

/// One row of any curve.
struct Point {
    labels: Vec<String>,
    time: f64,
    at_risk: usize,
    events: usize,
    /// With its interval.
    estimate: [Option<f64>; 3],
}

/// Some points of each curve, with the events since the one before.
fn curves(
    analyses: &Analyses,
    labels: &[&str],
    estimate: &str,
    curves: impl Iterator<Item = Vec<Point>>,
) -> Rows {
    let line = |stretch: &[Point]| {
        let last = &stretch[stretch.len() - 1];
        let at_risk = if analyses.joined_times {
            &stretch[0]
        } else {
            last
        }
        .at_risk;
        let events: usize = stretch.iter().map(|point| point.events).sum();
        let mut cells = last.labels.clone();
        cells.extend([
            last.time.to_string(),
            at_risk.to_string(),
            events.to_string(),
        ]);
        cells.extend(last.estimate.map(thousandths));
        cells
    };
    let most = POINTS_SHOWN.max(analyses.times.len());
    let lines =
        curves.flat_map(|curve| Vec::from_iter(curve.chunks(curve.len().div_ceil(most)).map(line)));
    let at_risk = match analyses.joined_times {
        true => "at risk after the row above",
        false => "at risk",
    };
    let header = [
        labels,
        &["time", at_risk, "events since", estimate, "95% from", "to"],
    ]
    .concat();
    headed(header.into_iter().map(str::to_owned).collect(), lines)
}

fn survival(analyses: &Analyses, points: &[CurvePoint]) -> Rows {
    let point = |point: &CurvePoint| Point {
        labels: row([&point.group]),
        time: point.time,
        at_risk: point.at_risk,
        events: point.events,
        estimate: [Some(point.survival), point.lower_95, point.upper_95],
    };
    let each = each_curve(points).map(|curve| curve.iter().map(point).collect());
    curves(analyses, &["group"], "survival", each)
}

fn incidence(analyses: &Analyses, points: &[IncidencePoint]) -> Rows {
    let point = |point: &IncidencePoint| Point {
        labels: row([&point.group, &point.cause]),
        time: point.time,
        at_risk: point.at_risk,
        events: point.events,
        estimate: [Some(point.incidence), point.lower_95, point.upper_95],
    };
    let each = each_incidence(points).map(|curve| curve.iter().map(point).collect());
    curves(analyses, &["group", "cause"], "incidence", each)
}

/// With `ratio`, such as "odds ratio", the effects are shown as that.
fn subgroups(subgroups: &[Subgroup], ratio: Option<&str>) -> Rows {
    let has_events = subgroups.iter().any(|subgroup| subgroup.events.is_some());
    let effect =
        |value: Option<f64>| shown(value.map(|value| ratio.map_or(value, |_| value.exp())), 4);
    let line = |(place, subgroup): (usize, &Subgroup)| {
        let mut cells = vec![
            format!("{} = {}", subgroup.variable, subgroup.level),
            subgroup.n.to_string(),
        ];
        cells.extend(subgroup.events.map(|events| events.to_string()));
        cells.extend([subgroup.estimate, subgroup.lower_95, subgroup.upper_95].map(effect));
        cells.extend((place == 0).then(|| p_value(subgroup.p_interaction)));
        cells
    };
    let variables = subgroups.chunk_by(|a, b| a.variable == b.variable);
    let mut header = row(["subgroup", "n"]);
    header.extend(has_events.then(|| "events".to_owned()));
    header.extend(row([
        ratio.unwrap_or("effect"),
        "95% from",
        "to",
        "p of interaction",
    ]));
    headed(
        header,
        variables.flat_map(|levels| levels.iter().enumerate().map(line)),
    )
}

fn performance(validation: &Validation) -> Rows {
    let line = |(rows, figures): (String, &Performance)| {
        let mut cells = vec![rows, figures.n.to_string(), figures.events.to_string()];
        cells.extend([figures.auc, figures.auc_std_err, Some(figures.brier)].map(thousandths));
        // Adding 0 takes the sign from a rounded −0.
        let rounded =
            |value: Option<f64>| thousandths(value.map(|value| (1e3 * value).round() / 1e3 + 0.0));
        cells.extend([figures.calibration_intercept, figures.calibration_slope].map(rounded));
        cells
    };
    let sites = validation.sites.iter();
    let lines = std::iter::once(("the fitted rows".to_owned(), &validation.whole))
        .chain(
            validation
                .left_out
                .iter()
                .map(|all| ("each site left out".to_owned(), all)),
        )
        .chain(sites.map(|site| (format!("  {}", site.site), &site.performance)));
    headed(
        row([
            "validation on",
            "n",
            "events",
            "AUC",
            "std. error",
            "Brier score",
            "calibration intercept",
            "slope",
        ]),
        lines.map(line),
    )
}

fn calibration(validation: &Validation) -> Rows {
    let lines = validation.calibration.iter().map(|group| {
        let observed = group.events as f64 / group.n as f64;
        vec![
            thousandths(Some(group.predicted)),
            thousandths(Some(observed)),
            group.n.to_string(),
            group.events.to_string(),
        ]
    });
    headed(row(["predicted risk", "observed", "n", "events"]), lines)
}

fn missing_information(parameters: &[MissingInformation]) -> Rows {
    let line = |parameter: &MissingInformation| {
        row([
            &parameter.term,
            &thousandths(parameter.fmi),
            &parameter.degrees_of_freedom.to_string(),
        ])
    };
    headed(
        row(["after imputation", "fraction of missing information", "df"]),
        parameters.iter().map(line),
    )
}

/// Those that the study has.
pub fn tables(summary: &Summary) -> Vec<Rows> {
    let analyses = &summary.analyses;
    let ratio = summary.ratios.as_ref().map(|ratios| ratios.name.as_str());
    let mut tables = match &analyses.table {
        Some(Tabulation::Description(table)) => vec![description(table, &analyses.totals)],
        Some(Tabulation::Curves(points)) => vec![
            survival(analyses, points),
            medians(
                analyses.times.is_empty().then_some(points),
                &analyses.medians,
            ),
        ],
        Some(Tabulation::Incidence(points)) => vec![incidence(analyses, points)],
        None => Vec::new(),
    };
    let balance = analyses.balance.iter().map(|balance| {
        row([
            &balance.term,
            &thousandths(balance.smd_before),
            &thousandths(balance.smd_after),
        ])
    });
    let exclusions = analyses
        .exclusions
        .iter()
        .map(|exclusion| row([&exclusion.reason, &count(exclusion.rows)]));
    tables.extend([
        tests(
            "test",
            analyses.log_rank.iter().map(|test| ("log-rank", test)),
        ),
        of_terms("Wald test of", &analyses.term_tests),
        of_terms("proportional hazards of", &analyses.proportional_hazards),
        headed(
            row(["balance of", "smd before", "after weighting"]),
            balance,
        ),
        subgroups(&analyses.subgroups, ratio),
        analyses.validation.iter().flat_map(performance).collect(),
        analyses.validation.iter().flat_map(calibration).collect(),
        missing_information(&analyses.imputation),
        tests(
            "test",
            analyses
                .chi_square
                .iter()
                .map(|test| ("goodness of fit", test)),
        ),
        super::grid::removed_meters(&analyses.grid),
        residuals(&analyses.largest_residuals),
        super::grid::loaded_branches(&analyses.grid),
        headed(row(["excluded, in this order", "rows"]), exclusions),
    ]);
    tables.retain(|rows| !rows.is_empty());
    tables
}

pub fn random_effects(effects: &[RandomEffect]) -> Rows {
    let line = |effect: &RandomEffect| {
        row([
            &effect.cluster,
            &effect.term,
            &figure(effect.estimate, 4),
            &shown(Some(effect.std_err), 4),
        ])
    };
    let more = (effects.len() > EFFECTS_SHOWN)
        .then(|| vec![format!("and {} more", effects.len() - EFFECTS_SHOWN)]);
    let lines = effects.iter().take(EFFECTS_SHOWN).map(line).chain(more);
    headed(
        row(["own cluster", "term", "predicted effect", "std. error"]),
        lines,
    )
}
