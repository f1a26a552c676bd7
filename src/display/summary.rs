//! A result for a person to read.

use super::{bytes, figure, or_dash, row, table};
use dnewton_coordinator::result::{NodeResult, RunResult};
use dnewton_solver::Status;

const NODES_SHOWN: usize = 40;

pub fn text(result: &RunResult) -> String {
    let mut parts = vec![
        format!("{}: {}\n{}", result.status, result.message, cost(result)),
        table(&estimates(result)),
        rows(&result.nodes),
    ];
    parts.extend((!result.notices.is_empty()).then(|| {
        result.notices.iter().map(|notice| format!("note: {notice}")).collect::<Vec<_>>().join("\n")
    }));
    parts.join("\n\n")
}

pub fn cost(result: &RunResult) -> String {
    let objective =
        result.objective.map_or(String::new(), |objective| format!(", objective {}", figure(objective, 8)));
    let (rounds, nodes, seconds) =
        (result.rounds, result.nodes.len(), result.seconds.startup + result.seconds.rounds);
    format!(
        "{rounds} rounds on {nodes} nodes in {seconds:.2} s, {} sent{objective}",
        bytes(result.bytes_sent)
    )
}

/// The coefficient table, header first.
pub fn estimates(result: &RunResult) -> Vec<Vec<String>> {
    let mut header = row([
        "parameter",
        if result.status == Status::Converged { "estimate" } else { "last value (no solution)" },
    ]);
    let mut rows: Vec<Vec<String>> =
        result.names.iter().zip(&result.x).map(|(name, &x)| vec![name.clone(), figure(x, 7)]).collect();
    if let (Some(std_err), Some(inference)) = (&result.std_err, &result.inference) {
        header.extend(row(["std. error", &inference.test, "p", "95% from", "to"]));
        for (k, cells) in rows.iter_mut().enumerate() {
            let shown = |value: Option<f64>, digits| or_dash(value.map(|value| figure(value, digits)));
            let p = inference.p.get(k).copied().flatten();
            // Enough digits to show the first two of the standard error.
            let noisy = std_err.get(k).filter(|&&error| error > 1e-13 * result.x[k].abs());
            let lead = noisy.map_or(0.0, |error| (result.x[k] / error).abs().log10().ceil());
            let digits = |least: f64| (lead + 2.0).max(least) as usize;
            cells[1] = figure(result.x[k], digits(7.0));
            cells.extend([
                shown(std_err.get(k).copied(), 4),
                shown(inference.statistic.get(k).copied().flatten(), 3),
                if p.is_some_and(|p| p < 1e-16) { "<1e-16".to_owned() } else { shown(p, 2) },
                shown(inference.lower_95.get(k).copied(), digits(5.0)),
                shown(inference.upper_95.get(k).copied(), digits(5.0)),
            ]);
        }
    }
    rows.insert(0, header);
    rows
}

fn rows(nodes: &[NodeResult]) -> String {
    let counts = |node: &NodeResult| (node.rows_used.unwrap_or(0), node.rows_dropped.unwrap_or(0));
    let (used, dropped) = nodes.iter().map(counts).fold((0, 0), |sum, node| (sum.0 + node.0, sum.1 + node.1));
    if nodes.len() > NODES_SHOWN {
        return format!("rows: {used} used, {dropped} dropped (`--json` counts them per node)");
    } else if nodes.len() > 8 && nodes.iter().all(|node| counts(node) == (used / nodes.len(), 0)) {
        return format!("rows: {} used at each node, 0 dropped", used / nodes.len());
    }
    let line =
        |name: &str, (used, dropped): (usize, usize)| row([name, &used.to_string(), &dropped.to_string()]);
    let mut rows = vec![row(["node", "rows used", "dropped"])];
    rows.extend(nodes.iter().map(|node| line(&node.name, counts(node))));
    rows.push(line("(all)", (used, dropped)));
    table(&rows)
}
