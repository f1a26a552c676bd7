//! A study's tests and tables, each as rows of text with the header first.

use super::{Rows, figure, headed, or_dash, p_value, row, shown};
use dnewton_model::analyses::{
    Analyses, CurvePoint, Described, Median, RandomEffect, Residual, Tabulation, TermTest, Test,
    each_curve,
};

/// The points of each curve that a summary shows.
const POINTS_SHOWN: usize = 10;
const EFFECTS_SHOWN: usize = 40;
const HIDDEN: &str = "hidden";

fn count(count: Option<usize>) -> String {
    count.map_or(HIDDEN.to_owned(), |count| count.to_string())
}

fn difference(smd: Option<f64>) -> String {
    or_dash(smd.map(|smd| format!("{smd:.3}")))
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

/// With a column for each group, as papers have it.
fn description(table: &[Described]) -> Rows {
    let short = |value: Option<f64>| or_dash(value.map(|value| figure(value, 4)));
    let with_smd = |mut line: Vec<String>, rows: &[Described]| {
        line.extend(rows[1..].iter().map(|row| difference(row.smd)));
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
                lines.push(across("  median [quartiles]", rows, quartiles));
                lines.push(across("  n", rows, |row| count(row.n)));
            }
            last = rows;
        }
        if last.iter().any(|row| row.missing != Some(0)) {
            lines.push(across("  missing", last, |row| count(row.missing)));
        }
    }
    let groups = table
        .chunk_by(|a, b| (&a.variable, &a.level) == (&b.variable, &b.level))
        .next()
        .unwrap_or_default();
    let mut header = across("", groups, |row| row.group.clone());
    header.extend(groups.iter().skip(1).map(|row| {
        if groups.len() == 2 {
            "smd".to_owned()
        } else {
            format!("smd of {}", row.group)
        }
    }));
    headed(header, lines)
}

fn medians(points: &[CurvePoint], medians: &[Median]) -> Rows {
    let line = |(curve, median): (&[CurvePoint], &Median)| {
        let events: usize = curve.iter().map(|point| point.events).sum();
        let mut cells = row([&median.group, &events.to_string()]);
        cells.extend([median.median, median.lower_95, median.upper_95].map(or_dash));
        cells
    };
    headed(
        row(["group", "events", "median time", "95% from", "to"]),
        each_curve(points).zip(medians).map(line),
    )
}

/// Some points of each curve, with the events since the one before.
fn curves(points: &[CurvePoint], are_joined: bool) -> Rows {
    let line = |stretch: &[CurvePoint]| {
        let last = &stretch[stretch.len() - 1];
        let events: usize = stretch.iter().map(|point| point.events).sum();
        let mut cells = row([
            &last.group,
            &last.time.to_string(),
            &if are_joined { &stretch[0] } else { last }
                .at_risk
                .to_string(),
            &events.to_string(),
        ]);
        cells.extend(
            [Some(last.survival), last.lower_95, last.upper_95]
                .map(|share| or_dash(share.map(|share| format!("{share:.3}")))),
        );
        cells
    };
    let stretches =
        each_curve(points).flat_map(|curve| curve.chunks(curve.len().div_ceil(POINTS_SHOWN)));
    headed(
        row([
            "group",
            "time",
            if are_joined {
                "at risk after the row above"
            } else {
                "at risk"
            },
            "events since",
            "survival",
            "95% from",
            "to",
        ]),
        stretches.map(line),
    )
}

/// Those that the study has.
pub fn tables(analyses: &Analyses) -> Vec<Rows> {
    let mut tables = match &analyses.table {
        Some(Tabulation::Description(table)) => vec![description(table)],
        Some(Tabulation::Curves(points)) => vec![
            curves(points, analyses.joined_times),
            medians(points, &analyses.medians),
        ],
        None => Vec::new(),
    };
    let balance = analyses.balance.iter().map(|balance| {
        row([
            &balance.term,
            &difference(balance.smd_before),
            &difference(balance.smd_after),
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
