//! Removes bad meters by the test of the largest normalised residual.

use crate::check::Suspect;
use crate::estimator::Estimator;
use crate::meter::Meter;
use crate::reading::Reading;
use crate::search::find_state;
use crate::snapshot::{Snapshot, WarmStart};
use crate::state::State;

/// So many meters are set aside in search of a state that fits the rest. If none does, the case is to blame.
const MAX_GROSS_ERRORS: usize = 5;

pub(crate) struct Removal {
    pub suspect: Suspect,
    pub twin: Option<Suspect>,
}

/// A snapshot after the removal of its bad meters.
pub(crate) struct Cleaned {
    pub snapshot: Snapshot,
    /// This node's meters that took part, and those that did not.
    pub meters: Vec<Meter>,
    pub removed: Vec<Reading>,
    /// Those of all nodes.
    pub removals: Vec<Removal>,
}

/// What one snapshot of a series hands to the next.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Precedent {
    pub start: Option<WarmStart>,
    /// This node's bad meters. `None` unless some node has had one.
    removed: Option<Vec<Reading>>,
}

impl Cleaned {
    pub fn precedent(&self) -> Precedent {
        Precedent {
            start: self.snapshot.warm_start(),
            removed: (!self.removals.is_empty()).then(|| self.removed.clone()),
        }
    }

    /// Gives the worst meter, and the meter itself at its own node.
    fn take_worst(&mut self, node: usize, limit: f64) -> Option<(Removal, Option<Meter>)> {
        let check = &self.snapshot.check;
        let suspect = check
            .suspects
            .first()
            .filter(|worst| worst.normalised > limit)?
            .clone();
        let is_own = suspect.node == node && suspect.place < self.meters.len();
        let meter = is_own.then(|| self.meters.remove(suspect.place));
        Some((
            Removal {
                suspect,
                twin: check.twin().cloned(),
            },
            meter,
        ))
    }

    async fn refit(&mut self, estimator: &mut Estimator<'_>) {
        self.snapshot = find_state(estimator, &self.meters, self.snapshot.warm_start()).await;
    }

    async fn remove_bad_meters(&mut self, estimator: &mut Estimator<'_>, limit: f64) {
        while self.snapshot.has_estimates()
            && let Some((removal, meter)) = self.take_worst(estimator.run.steps.index, limit)
        {
            self.removed.extend(meter.map(|meter| meter.reading));
            self.removals.push(removal);
            self.refit(estimator).await;
        }
    }

    /// Tests the meters that were set `aside` on suspicion. Returns whether any node has taken one back.
    async fn confirm(&mut self, estimator: &Estimator<'_>, aside: Vec<Meter>, limit: f64) -> bool {
        let run = estimator.run;
        let mut state = State::new(estimator.area, &estimator.pattern, &self.snapshot.solution);
        let judge = |(place, meter): (usize, &Meter)| {
            let normalised = state
                .fit_of_absent(meter)
                .filter(|_| self.snapshot.has_estimates())?
                .abs();
            (normalised > limit).then(|| Suspect::new(run, &aside, place, normalised))
        };
        let verdicts: Vec<Option<Suspect>> = aside.iter().enumerate().map(judge).collect();
        for (meter, verdict) in aside.into_iter().zip(&verdicts) {
            match verdict {
                Some(_) => self.removed.push(meter.reading),
                None => self.meters.push(meter),
            }
        }
        let all: Vec<Option<Suspect>> = run.steps.gather(verdicts).await.concat();
        let is_any_back = all.iter().any(Option::is_none);
        let confirmed = all
            .into_iter()
            .flatten()
            .filter(|suspect| suspect.node < run.steps.nodes);
        self.removals.splice(
            ..0,
            confirmed.map(|suspect| Removal {
                suspect,
                twin: None,
            }),
        );
        is_any_back
    }
}

/// A meter that was bad a moment ago is set aside from the start, since most faults last.
pub(crate) async fn estimate(
    estimator: &mut Estimator<'_>,
    meters: Vec<Meter>,
    precedent: Precedent,
) -> Cleaned {
    let was_bad = |meter: &Meter| {
        precedent
            .removed
            .iter()
            .flatten()
            .any(|bad| bad.meter() == meter.reading.meter())
    };
    let (mut aside, meters): (Vec<Meter>, Vec<Meter>) = meters.into_iter().partition(was_bad);
    let snapshot = find_state(estimator, &meters, precedent.start).await;
    let mut cleaned = Cleaned {
        snapshot,
        meters,
        removed: Vec::new(),
        removals: Vec::new(),
    };
    let Some(limit) = estimator.options.bad_data else {
        return cleaned;
    };
    let (run, mut gross_errors) = (estimator.run, 0);
    while !cleaned.snapshot.has_estimates()
        && !cleaned.snapshot.is_cut_short(run)
        && gross_errors < MAX_GROSS_ERRORS
        && let Some((_, meter)) = cleaned.take_worst(run.steps.index, limit)
    {
        aside.extend(meter);
        gross_errors += 1;
        cleaned.refit(estimator).await;
    }
    cleaned.remove_bad_meters(estimator, limit).await;
    let is_any_aside = precedent.removed.is_some() || gross_errors > 0;
    if is_any_aside && cleaned.confirm(estimator, aside, limit).await {
        cleaned.refit(estimator).await;
        cleaned.remove_bad_meters(estimator, limit).await;
    }
    cleaned
}
