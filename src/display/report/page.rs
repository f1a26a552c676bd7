//! The report's sections.

use super::history::{Fault, History};
use super::markup::{paragraph, table};
use super::study;
use super::{drawing, forest, map};
use crate::display::chart::{Chart, Series, Stroke};
use crate::display::summary::ResultView;
use crate::display::{self, figure, or_dash, row, summary};
use dnewton_solver::Status;

/// More lines than this in one chart show nothing new.
const CHARTED_NODES: usize = 40;
const LISTED_FAULTS: usize = 300;

pub fn html(history: &History) -> String {
    let status = history
        .result
        .as_ref()
        .map_or("unfinished".to_owned(), |result| result.status.to_string());
    let is_partial = history
        .result
        .as_ref()
        .is_some_and(|result| !result.left_out.is_empty());
    let (class, title) = if is_partial {
        ("partial", format!("{status}, with a site left out"))
    } else {
        (status.as_str(), status.clone())
    };
    let mut sections = [
        ("Estimates", estimates(history)),
        ("Anchors and estimate", map::section(history)),
        ("Convergence", convergence(history)),
        ("Network", network(history)),
        ("Traffic and waiting", traffic(history)),
        ("Faults", faults(history)),
    ];
    if history
        .result
        .as_ref()
        .is_some_and(|result| result.status == Status::Failed)
    {
        sections.rotate_right(1);
    }
    let sections = sections
        .iter()
        .filter(|(_, body)| !body.is_empty())
        .map(|(title, body)| format!("<h2>{title}</h2>\n{body}"));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
         <link rel=\"icon\" href=\"data:,\">\n<title>dnewton: {status}</title>\n<style>\n{}</style>\n\
         <header class=\"{class}\"><h1>{title}</h1>\n{}</header>\n{}</html>\n",
        include_str!("style.css"),
        verdict(history),
        sections.collect::<String>()
    )
}

fn verdict(history: &History) -> String {
    let about = &history.description;
    let settings = super::settings::method(history);
    let lines = match &history.result {
        Some(result) => [result.message.clone(), summary::cost(result), settings],
        None => {
            let reached = history
                .nodes
                .iter()
                .filter_map(|node| node.rounds.keys().next_back())
                .max();
            [
                "There is no result yet: the run is still going, or its coordinator was killed."
                    .to_owned(),
                format!("Last logged round: {}", or_dash(reached)),
                settings,
            ]
        }
    };
    let more = [
        Some(super::settings::model(&about.problem)).filter(|model| !model.is_empty()),
        about.date.as_ref().map(|date| format!("begun {date}")),
    ];
    lines
        .iter()
        .chain(more.iter().flatten())
        .map(|line| paragraph(line))
        .collect()
}

fn estimates(history: &History) -> String {
    const LISTED: usize = 200;
    let Some(result) = &history.result else {
        return String::new();
    };
    let (answer, mut html) = (ResultView::from(result), String::new());
    let numbers = |rows: Vec<Vec<String>>| {
        if rows.len() > 1 {
            table(&rows, "numbers")
        } else {
            String::new()
        }
    };
    html += &(numbers(answer.estimates())
        + &forest::svg(answer)
        + &numbers(answer.ratios())
        + &numbers(answer.alternatives()));
    html.extend(answer.fit().iter().map(|line| paragraph(line)));
    let analyses = &result.summary.analyses;
    html += &(study::curves(analyses) + &study::balance(&analyses.balance));
    html += &(forest::subgroups(&result.summary) + &study::calibration(analyses));
    html.extend(
        display::analyses::tables(&result.summary)
            .into_iter()
            .map(numbers),
    );
    if let Some(many) = history
        .estimates
        .as_ref()
        .filter(|_| !history.description.problem["track"].is_object())
    {
        let labels = history.by().len();
        let cell = |row: dnewton_table::Row, column: usize| match row.number(column) {
            Ok(Some(value)) if column >= labels => figure(value, 5),
            _ => row.text(column).into_owned(),
        };
        let header = (0..many.width())
            .map(|column| many.name(column).to_owned())
            .collect();
        html += &numbers(
            std::iter::once(header)
                .chain(
                    many.rows()
                        .take(LISTED)
                        .map(|row| (0..many.width()).map(|column| cell(row, column)).collect()),
                )
                .collect(),
        );
        html += &paragraph(&format!("estimates.csv has all {}.", many.len()));
    }
    html + &result
        .notices
        .iter()
        .map(|notice| paragraph(&format!("Note: {notice}.")))
        .collect::<String>()
}

fn convergence(history: &History) -> String {
    // Each of many problems starts afresh, so their residuals make no curve. A table has none.
    let is_table = history
        .result
        .as_ref()
        .is_some_and(|result| result.summary.analyses.table.is_some());
    if history.estimates.is_some() || is_table {
        return String::new();
    }
    let last_residual = |index: &usize| {
        history.nodes[*index]
            .rounds
            .values()
            .next_back()
            .map(|last| last.0)
    };
    let mut logged: Vec<usize> = (0..history.nodes.len())
        .filter(|index| last_residual(index).is_some())
        .collect();
    logged.sort_by(|a, b| {
        last_residual(b)
            .unwrap_or(0.0)
            .total_cmp(&last_residual(a).unwrap_or(0.0))
    });
    let Some(worst) = logged.first().map(|&index| &history.nodes[index]) else {
        return paragraph("No round was logged.");
    };
    let charted: Vec<usize> = logged
        .iter()
        .copied()
        .step_by(logged.len().div_ceil(CHARTED_NODES))
        .collect();
    let label = if charted.len() < logged.len() {
        format!(
            "{} of {} nodes, worst included",
            charted.len(),
            logged.len()
        )
    } else {
        "each node".to_owned()
    };
    let lines = |value: fn(&(f64, f64)) -> f64| -> Vec<Series> {
        let line = |(place, &index): (usize, &usize)| {
            let points = history.nodes[index]
                .rounds
                .iter()
                .map(|(&round, logged)| (round as f64, value(logged)));
            Series::new(
                if place == 0 { &label } else { "" },
                0,
                if charted.len() > 4 {
                    Stroke::Faint
                } else {
                    Stroke::Solid
                },
                points.collect(),
            )
        };
        charted.iter().enumerate().map(line).collect()
    };
    let mut residuals = lines(|logged| logged.0);
    // The prediction begins where the warm-up ends, at the first step.
    let stepping = || worst.rounds.iter().filter(|(_, logged)| logged.1 > 0.0);
    if let (Some(rate), Some((&first, &(residual, _)))) =
        (history.description.predicted_rate, stepping().next())
    {
        let points = stepping()
            .map(|(&round, _)| (round as f64, residual * rate.powf((round - first) as f64)));
        let label = format!("predicted rate {}", figure(rate, 6));
        residuals.push(Series::new(
            &label,
            1,
            Stroke::Dashed,
            points.take_while(|point| point.1 > 1e-16).collect(),
        ));
    }
    Chart {
        title: "Residual",
        x_label: "round",
        y_label: "estimated relative error",
        is_log: true,
        series: residuals,
    }
    .svg()
        + &Chart {
            title: "Step",
            x_label: "round",
            y_label: "step α (0 while warming up)",
            is_log: false,
            series: lines(|logged| logged.1),
        }
        .svg()
}

fn network(history: &History) -> String {
    let about = &history.description;
    let facts = format!(
        "{} nodes, {} one-way links, diameter {}, λ2 = {}. Orange: the node that \
         others waited for most. Red: a node that was lost.",
        about.nodes.len(),
        about.links.len(),
        about.diameter,
        about.lambda2
    );
    drawing::network(history) + &paragraph(&facts)
}

fn traffic(history: &History) -> String {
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
    for (name, node) in names.iter().zip(nodes) {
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
    paragraph(&text) + &table(&rows, "numbers")
}

fn faults(history: &History) -> String {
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
            &format!("{} more stand in events.jsonl", cut.len()),
        ]);
        rows.splice(cut, [gap]);
    }
    let listed = if history.faults.is_empty() {
        paragraph("None were logged.")
    } else {
        table(&rows, "words")
    };
    match history.unreadable_lines {
        0 => listed,
        count => {
            listed
                + &paragraph(&format!(
                    "{count} lines of events.jsonl could not be read, and are left out."
                ))
        }
    }
}
