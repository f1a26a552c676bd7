//! A result for a person to read.

use super::families;
use super::{analyses, p_value, printable_lines, shown};
use super::{bytes, figure, row, table};
use dnewton_coordinator::result::{NodeResult, RunResult};
use dnewton_model::{EstimateColumns, Summary};
use dnewton_solver::Status;
use dnewton_solver::commit::Estimate;

const NODES_SHOWN: usize = 40;

/// What the coordinator's result and an agent's have in common.
#[derive(Clone, Copy)]
pub struct ResultView<'a> {
    pub status: Status,
    pub names: &'a [String],
    pub x: &'a [f64],
    pub summary: &'a Summary,
}

impl<'a> From<&'a RunResult> for ResultView<'a> {
    fn from(result: &'a RunResult) -> Self {
        Self {
            status: result.status,
            names: &result.names,
            x: &result.x,
            summary: &result.summary,
        }
    }
}

fn paragraphs(parts: impl IntoIterator<Item = String>) -> String {
    parts
        .into_iter()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("\n\n")
}

fn notes(notices: &[String]) -> String {
    notices
        .iter()
        .map(|notice| format!("note: {}", dnewton_table::names::printable(notice)))
        .collect::<Vec<_>>()
        .join("\n")
}

/// `many` is the table of a run that has many answers.
pub fn text(result: &RunResult, many: String) -> String {
    let verdict = format!(
        "{}: {}\n{}",
        result.status,
        printable_lines(&result.message),
        cost(result)
    );
    paragraphs([
        verdict,
        ResultView::from(result).text(),
        many,
        rows(result),
        notes(&result.notices),
    ])
}

pub fn text_at_agent(finished: &dnewton_agent::Finished) -> String {
    let answer = ResultView {
        status: finished.status,
        names: &finished.names,
        x: &finished.x,
        summary: &finished.summary,
    };
    paragraphs([
        format!(
            "{}: {}",
            finished.status,
            printable_lines(&finished.message)
        ),
        answer.text(),
        table(&analyses::random_effects(&finished.random_effects)),
        notes(&finished.notices),
    ])
}

pub fn cost(result: &RunResult) -> String {
    let objective = result.summary.objective.map_or(String::new(), |objective| {
        format!(", objective {}", figure(objective, 8))
    });
    let (rounds, nodes, seconds) = (
        result.rounds,
        result.nodes.len(),
        result.seconds.startup + result.seconds.rounds,
    );
    format!(
        "{rounds} rounds on {nodes} nodes in {seconds:.2} s, {} sent{objective}",
        bytes(result.bytes_sent)
    )
}

fn at(values: &[Option<f64>], k: usize) -> Option<f64> {
    values.get(k).copied().flatten()
}

impl ResultView<'_> {
    fn text(self) -> String {
        let analyses = analyses::tables(self.summary);
        let analyses = paragraphs(analyses.iter().map(|rows| table(rows)));
        if self.x.is_empty() {
            return analyses;
        }
        paragraphs([
            table(&self.estimates()),
            table(&self.ratios()),
            table(&self.alternatives()),
            self.fit().join("\n"),
            analyses,
        ])
    }

    fn is_abridged(self) -> bool {
        self.summary.index.is_some() && self.x.len() > families::LISTED
    }

    /// The coefficient table, header first.
    pub fn estimates(self) -> Vec<Vec<String>> {
        let has_estimates = self.summary.has_estimates(self.status);
        let values = self.summary.determined(self.names, self.x);
        if self.is_abridged() {
            let title = if has_estimates {
                "parameters"
            } else {
                "last values (no solution)"
            };
            return families::table(
                title,
                self.names,
                &values,
                self.summary.std_err.as_deref().unwrap_or_default(),
            );
        }
        let mut header = row([
            "parameter",
            if has_estimates {
                "estimate"
            } else {
                "last value (no solution)"
            },
        ]);
        let mut rows: Vec<Vec<String>> = self
            .names
            .iter()
            .zip(self.x)
            .map(|(name, &x)| vec![name.clone(), figure(x, 7)])
            .collect();
        if let (Some(std_err), Some(inference)) = (&self.summary.std_err, &self.summary.inference) {
            header.extend(row(["std. error", &inference.test, "p", "95% from", "to"]));
            for (k, (cells, &x)) in rows.iter_mut().zip(self.x).enumerate() {
                // Enough digits to show the first two of the standard error.
                let noisy = at(std_err, k).filter(|&error| error > 1e-13 * x.abs());
                let lead = noisy.map_or(0.0, |error| (x / error).abs().log10().ceil());
                let digits = |least: f64| (lead + 2.0).max(least) as usize;
                cells[1] = figure(x, digits(7.0));
                cells.extend([
                    shown(at(std_err, k), 4),
                    shown(at(&inference.statistic, k), 3),
                    p_value(at(&inference.p, k)),
                ]);
                cells.extend(
                    [&inference.lower_95, &inference.upper_95]
                        .map(|bounds| shown(at(bounds, k), digits(5.0))),
                );
            }
        }
        for (cells, _) in rows
            .iter_mut()
            .zip(values)
            .filter(|(_, value)| value.is_none())
        {
            cells[1] = "undetermined".to_owned();
        }
        rows.insert(0, header);
        rows
    }

    /// Header first, or empty.
    pub fn ratios(self) -> Vec<Vec<String>> {
        let Some(ratios) = self
            .summary
            .ratios
            .as_ref()
            .filter(|ratios| ratios.estimate.iter().any(Option::is_some))
        else {
            return Vec::new();
        };
        let line = |(k, name): (usize, &String)| {
            Some(vec![
                name.clone(),
                figure(at(&ratios.estimate, k)?, 4),
                shown(at(&ratios.lower_95, k), 4),
                shown(at(&ratios.upper_95, k), 4),
            ])
        };
        std::iter::once(row(["parameter", &ratios.name, "95% from", "to"]))
            .chain(self.names.iter().enumerate().filter_map(line))
            .collect()
    }

    pub fn alternatives(self) -> Vec<Vec<String>> {
        let line = |label: &str, cells: Vec<String>| [vec![label.to_owned()], cells].concat();
        let lines = self.summary.located.alternatives.iter().map(|other| {
            line(
                "also fits",
                other
                    .x
                    .iter()
                    .chain([&other.objective])
                    .map(|&value| figure(value, 7))
                    .collect(),
            )
        });
        let header = (!self.summary.located.alternatives.is_empty())
            .then(|| line("", [self.names, &["objective".to_owned()]].concat()));
        header.into_iter().chain(lines).collect()
    }

    /// Lines on how well the model fits.
    pub fn fit(self) -> Vec<String> {
        if self.is_abridged() && self.summary.has_estimates(self.status) {
            let mut lines = vec![format!(
                "There are {} parameters, too many to list here. A run with `--out` writes them to parameters.csv.",
                self.x.len()
            )];
            lines.extend(self.summary.undetermined.as_ref().map(|open| {
                format!(
                    "The data do not determine {} of them, and their cells in that file are empty.",
                    open.len()
                )
            }));
            return lines;
        }
        let Some(fit) = &self.summary.fit else {
            return Vec::new();
        };
        let figures = [
            ("log-likelihood", fit.log_likelihood, 7),
            ("deviance", fit.deviance, 7),
            ("null deviance", fit.null_deviance, 7),
            ("AIC", fit.aic, 7),
            ("R²", fit.r_squared, 4),
        ];
        let figures: Vec<String> = figures
            .iter()
            .filter_map(|&(name, value, digits)| Some(format!("{name} {}", figure(value?, digits))))
            .collect();
        let test = fit.lr_statistic.map(|statistic| {
            format!(
                "likelihood ratio against the null model: {} on {} degrees of freedom, p {}",
                figure(statistic, 5),
                fit.lr_degrees_of_freedom,
                p_value(fit.lr_p)
            )
        });
        std::iter::once(figures.join(", ")).chain(test).collect()
    }
}

/// The first estimates of a run that has many.
pub fn first_estimates(columns: &EstimateColumns, estimates: &[Estimate]) -> Vec<Vec<String>> {
    let (header, parameters) = (&columns.names, columns.parameters);
    let line = |estimate: &Estimate| {
        let front = estimate
            .labels
            .iter()
            .cloned()
            .chain(estimate.time.map(|time| time.to_string()))
            .chain([estimate.status.to_string()]);
        front
            .chain((0..parameters).map(|k| shown(estimate.value(k), 6)))
            .collect()
    };
    std::iter::once(header[..header.len() - columns.derived - parameters - 1].to_vec())
        .chain(estimates.iter().map(line))
        .collect()
}

fn rows(result: &RunResult) -> String {
    let nodes = &result.nodes;
    if nodes.iter().any(|node| node.rows_used.is_none()) {
        return result
            .summary
            .rows_used
            .map_or(String::new(), |used| format!("rows: {used} used in all"));
    }
    let counts = |node: &NodeResult| (node.rows_used.unwrap_or(0), node.rows_dropped.unwrap_or(0));
    let (used, dropped) = nodes
        .iter()
        .map(counts)
        .fold((0, 0), |sum, node| (sum.0 + node.0, sum.1 + node.1));
    let text = if nodes.len() > NODES_SHOWN {
        format!("rows: {used} used, {dropped} dropped (`--json` counts them per node)")
    } else if nodes.len() > 8
        && nodes
            .iter()
            .all(|node| counts(node) == (used / nodes.len(), 0))
    {
        format!("rows: {} used at each node, 0 dropped", used / nodes.len())
    } else {
        let line = |name: &str, (used, dropped): (usize, usize)| {
            row([name, &used.to_string(), &dropped.to_string()])
        };
        let mut rows = vec![row(["node", "rows used", "dropped"])];
        rows.extend(nodes.iter().map(|node| line(&node.name, counts(node))));
        rows.push(line("(all)", (used, dropped)));
        table(&rows)
    };
    let mut missing = std::collections::BTreeMap::<&str, u64>::new();
    for (column, count) in nodes.iter().flat_map(|node| &node.missing) {
        *missing.entry(column).or_default() += count.as_u64().unwrap_or(0);
    }
    let missing: Vec<String> = missing
        .iter()
        .map(|(column, count)| format!("{count} in {}", dnewton_table::names::quote(column)))
        .collect();
    if missing.is_empty() {
        text
    } else {
        format!("{text}\nmissing values: {}", missing.join(", "))
    }
}
