//! The rows of live input that were dropped, by cause.

use super::timing::Wording;
use dnewton_solver::steps::Steps;
use dnewton_table::names::list;

#[derive(Clone, Copy)]
pub(super) enum Dropped {
    Late,
    Ahead,
    Unusable,
    Unreadable,
}

/// In the order of [`Dropped`].
fn causes(Wording { node, unusable, .. }: &Wording) -> [String; 4] {
    [
        format!(
            "rows came late, after their window had closed, and were dropped: check the {node}s' clocks, or raise `grace`"
        ),
        format!(
            "rows had a time far ahead of the rows after them, and were dropped: check the {node}s' clocks"
        ),
        format!("rows had {unusable}, and were dropped"),
        "lines could not be read, and were dropped: each agent's log names its own".to_owned(),
    ]
}

pub(super) type Losses = [usize; 4];

/// `nodes` is empty where they are too many to name.
pub(super) async fn notices(
    steps: &Steps,
    own: Losses,
    nodes: &[String],
    wording: &Wording,
) -> Vec<String> {
    let all = steps.gather(own).await;
    let notice = |(cause, words): (usize, &String)| {
        let counts = all.iter().map(|losses| losses[cause]);
        let losers = nodes
            .iter()
            .zip(counts.clone())
            .filter(|(_, count)| *count > 0)
            .map(|(node, _)| node);
        let place = if nodes.len() == steps.nodes {
            format!("at {}: ", list(losers))
        } else {
            String::new()
        };
        Some(counts.sum::<usize>())
            .filter(|&total| total > 0)
            .map(|total| format!("{place}{total} {words}"))
    };
    causes(wording)
        .iter()
        .enumerate()
        .filter_map(notice)
        .collect()
}
