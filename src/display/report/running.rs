//! The sections that say how the run went.

use super::figures::{convergence, network};
use super::history::{Fault, History};
use super::section::Section;
use crate::display::{self, or_dash, row, summary};

const LISTED_NODES: usize = 40;
const LISTED_FAULTS: usize = 100;

pub(super) fn convergence(history: &History) -> Section {
    let mut section = Section::new("Convergence");
    let result = history.result.as_ref();
    if let Some(result) = result {
        section.paragraph(&format!("{}.", summary::cost(result)));
    }
    // Each of many problems starts afresh, so their residuals make no curve. A table has none.
    let is_table = result.is_some_and(|result| result.summary.analyses.table.is_some());
    if history.estimates.is_none() && !is_table {
        section.figures(convergence::figures(history));
        if section.figures.is_empty() {
            section.paragraph("No round was logged.");
        }
    }
    section
}

pub(super) fn network(history: &History) -> Section {
    let mut section = Section::new("Network");
    section.figures([network::figure(history)]);
    section
}

pub(super) fn traffic(history: &History) -> Section {
    let (names, nodes) = (&history.description.nodes, &history.nodes);
    let total = nodes
        .iter()
        .fold(0u64, |sum, node| sum.saturating_add(node.bytes));
    let mut text = format!("The nodes sent {} in all. ", display::bytes(total));
    text += &history
        .bottleneck()
        .map_or("No waiting was logged.".to_owned(), |index| {
            format!(
                "Others waited most for node {}: {:.2} s, while it waited {:.2} s itself.",
                names[index], nodes[index].awaited, nodes[index].waited
            )
        });
    let mut rows = vec![row([
        "node",
        "rows used",
        "dropped",
        "sent",
        "waited (s)",
        "waited for (s)",
    ])];
    let is_listed =
        |(place, (name, _)): &(usize, (&String, _))| *place < LISTED_NODES || history.is_lost(name);
    for (_, (name, node)) in names.iter().zip(nodes).enumerate().filter(is_listed) {
        let own = history
            .result
            .iter()
            .flat_map(|result| &result.nodes)
            .find(|own| own.name == *name);
        rows.push(vec![
            if history.is_lost(name) {
                format!("{name} (lost)")
            } else {
                name.clone()
            },
            or_dash(own.and_then(|own| own.rows_used)),
            or_dash(own.and_then(|own| own.rows_dropped)),
            display::bytes(node.bytes),
            format!("{:.2}", node.waited),
            format!("{:.2}", node.awaited),
        ]);
    }
    let mut section = Section::new("Traffic and waiting");
    section.paragraph(&text);
    section.table(&rows);
    if names.len() > LISTED_NODES {
        section.paragraph(&format!("These are the first {LISTED_NODES} nodes, and any that were lost. result.json has all {}.", names.len()));
    }
    section
}

pub(super) fn faults(history: &History) -> Section {
    let mut rows = vec![row(["seconds", "node", "event", "detail"])];
    // One failure is logged by every node, and is shown once.
    for alike in history.faults.chunk_by(|a, b| {
        a.line.event == "failed"
            && (&a.line.event, &a.line.message) == (&b.line.event, &b.line.message)
    }) {
        let Fault { seconds, line } = &alike[0];
        let others = if alike.len() > 1 {
            format!(" and {} more", alike.len() - 1)
        } else {
            String::new()
        };
        let peer = line
            .peer
            .as_ref()
            .filter(|_| line.event.starts_with("link"))
            .map(|peer| format!("with {peer}"));
        let round = line
            .round
            .filter(|_| line.event == "resumed")
            .map(|round| format!("from round {round}"));
        let detail = [peer, round, line.message.clone()]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join(": ");
        rows.push(vec![
            format!("{seconds:.2}"),
            format!("{}{others}", line.node.as_deref().unwrap_or("coordinator")),
            line.event.clone(),
            detail,
        ]);
    }
    if rows.len() > LISTED_FAULTS {
        let cut = LISTED_FAULTS / 2..rows.len() - LISTED_FAULTS / 2;
        let gap = row([
            "…",
            "",
            "",
            &format!("{} more are in events.jsonl", cut.len()),
        ]);
        rows.splice(cut, [gap]);
    }
    let mut section = Section::new("Faults");
    if history.faults.is_empty() {
        section.paragraph("None were logged.");
    }
    section.labelled_table(&rows, rows[0].len());
    if history.unreadable_lines > 0 {
        section.paragraph(&format!(
            "{} lines of events.jsonl could not be read, and are left out.",
            history.unreadable_lines
        ));
    }
    section
}
