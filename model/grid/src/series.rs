//! `[track]`: a snapshot for each window of time, each begun from the one before.

use crate::area::Area;
use crate::bad_data::{self, Cleaned, Precedent};
use crate::check::Suspect;
use crate::estimator::Estimator;
use crate::keys::{HOLD, Options};
use crate::meter::Meter;
use crate::reading::{Quantity, Reading};
use crate::snapshot::Snapshot;
use crate::state::{self, Figure};
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::findings::Answer;
use dnewton_interface::recipe::Run;
use dnewton_interface::series::{self, Chosen, Clocks, SharedWindows, Subjects, Timing, Wording};
use dnewton_interface::tally::Tally;
use dnewton_solver::Status;
use dnewton_solver::commit::Estimate;
use dnewton_solver::steps::Pending;
use dnewton_table::names::{list, quote};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

pub(crate) const QUANTITIES: &[&str] = &["v", "angle", "p", "q"];
pub(crate) const LAST_COLUMNS: &[&str] = &["chi_square_p"];
/// So many bad meters are counted by name, and so many misplaced readings are logged at each node.
const NAMED: usize = 100;

const WORDING: Wording = Wording {
    node: "area",
    answers: "snapshots",
    having_input: "have readings",
    unusable: "a missing value",
    suspects: "its meters and its clock",
};

#[derive(Clone)]
pub(crate) struct Track {
    pub timing: Timing,
    /// Seconds. The readings of a window itself always stand.
    hold: f64,
}

impl Track {
    pub fn read(document: &Document) -> Result<Self> {
        Ok(Self {
            timing: Timing::read(document, &WORDING)?,
            hold: document.read(&HOLD)?.unwrap_or(0.0),
        })
    }

    /// Each meter's latest reading. Nameless meters at one place are told apart by having the same time.
    fn standing(&self, mut held: Vec<Reading>, window: Chosen<Reading>) -> Vec<Reading> {
        held.retain(|reading| self.timing.end(window.number) - reading.time <= self.hold);
        held.extend(window.rows);
        held.sort_by(|a, b| a.meter().cmp(&b.meter()).then(b.time.total_cmp(&a.time)));
        held.dedup_by(|earlier, latest| {
            earlier.meter() == latest.meter() && earlier.time < latest.time
        });
        held
    }
}

/// What all nodes know alike.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Shared {
    tally: Tally,
    snapshots: usize,
    failed_tests: usize,
    readings: usize,
    has_metered_angles: bool,
    /// In how many snapshots each was removed, or looked bad.
    bad_meters: BTreeMap<String, usize>,
    /// In how many snapshots each area had no reading.
    silent_areas: BTreeMap<String, usize>,
}

#[derive(Default, Serialize, Deserialize)]
struct Own {
    held: Vec<Reading>,
    /// With its epoch, since another has other parameters.
    precedent: Option<(u32, Precedent)>,
    /// The live readings that do not match the case.
    misplaced: usize,
}

type State = series::State<Shared, Own>;

/// A grid is the one subject of its series, and the choice of a window carries no sums on it.
struct WholeGrid;

impl Subjects<Reading> for WholeGrid {
    fn blocks(&self, _: i64, _: &[Reading]) -> (Vec<(u64, Vec<f64>)>, usize) {
        (Vec::new(), 0)
    }

    fn admit<'a>(&'a mut self, _: &'a Run<'_>, _: &'a Chosen<Reading>) -> Pending<'a, ()> {
        Box::pin(std::future::ready(()))
    }
}

/// In the order of [`QUANTITIES`].
#[derive(Serialize, Deserialize)]
struct BusState {
    bus: u64,
    values: [Option<f64>; 4],
    std_err: [Option<f64>; 4],
    island: usize,
}

fn own_states(estimator: &Estimator, snapshot: &Snapshot) -> Vec<BusState> {
    let area = estimator.area;
    let mut state = state::State::new(area, &estimator.pattern, &snapshot.solution);
    let of_bus = |bus: usize| {
        let [v, angle]: [Figure; 2] =
            [Quantity::Voltage, Quantity::Angle].map(|quantity| state.figure(quantity, bus, None));
        let injection = state.injection(
            bus,
            estimator.zero_injections.buses.binary_search(&bus).is_ok(),
        );
        BusState {
            bus: area.numbers[bus],
            island: area.buses[bus].island,
            values: [v.value, angle.value, injection.p, injection.q],
            std_err: [
                v.std_err,
                angle.std_err,
                injection.p_std_err,
                injection.q_std_err,
            ],
        }
    };
    (0..area.buses.len()).map(of_bus).collect()
}

/// Says what an island's angles are relative to, where that is not the usual.
fn other_reference(estimator: &Estimator, shared: &Shared, island: usize) -> Option<String> {
    let bus = estimator.area.references.get(island)?.bus;
    let reason = match shared.has_metered_angles {
        _ if estimator.inventory.angles.contains_key(&island) => return None,
        true => "no angle is metered",
        false if estimator.area.stand_ins.contains(&bus) => "no reference bus is connected",
        false => return None,
    };
    Some(format!("{reason}, so the angle is relative to bus {bus}"))
}

/// Every node builds all rows, so that any can stand in for another.
async fn rows(
    estimator: &Estimator<'_>,
    shared: &Shared,
    cleaned: &Cleaned,
    time: f64,
) -> Vec<Estimate> {
    let (run, area, snapshot) = (estimator.run, estimator.area, &cleaned.snapshot);
    let all = run.steps.gather(own_states(estimator, snapshot)).await;
    let mut states: Vec<&BusState> = all.iter().flatten().collect();
    states.sort_by_key(|state| state.bus);
    let (has_estimates, p) = (
        snapshot.has_estimates(),
        snapshot.chi_square().map(|test| test.p),
    );
    let verdict = snapshot.verdict(run, area);
    let row = |state: &&BusState| {
        let (status, message) = match state.values {
            _ if !has_estimates => verdict.clone(),
            [Some(_), Some(_), ..] => (
                Status::Converged,
                other_reference(estimator, shared, state.island).unwrap_or_default(),
            ),
            _ => (
                Status::Stalled,
                "the meters leave this bus unobservable".to_owned(),
            ),
        };
        let has_errors = has_estimates && estimator.options.has_errors;
        Estimate {
            labels: vec![state.bus.to_string()],
            time: Some(time),
            status,
            x: if has_estimates {
                state.values.map(|value| value.unwrap_or(f64::NAN)).into()
            } else {
                Vec::new()
            },
            std_err: if has_errors {
                state.std_err.into()
            } else {
                Vec::new()
            },
            derived: vec![p],
            message,
        }
    };
    let mut rows: Vec<Estimate> = states.iter().map(row).collect();
    let doubt = snapshot.check.doubt(area).filter(|_| has_estimates);
    let bad = bad_meters(area, cleaned)
        .into_iter()
        .map(|(bus, meter, what)| (bus, format!("{meter} {what}")));
    for (bus, warning) in bad.chain(doubt) {
        let place = states
            .binary_search_by_key(&bus, |state| Some(state.bus))
            .unwrap_or(0);
        if let Some(Estimate { message, .. }) = rows.get_mut(place) {
            let joint = if message.is_empty() { "" } else { ". " };
            *message += &format!("{joint}{warning}");
        }
    }
    rows
}

/// Each with its bus, its description, and what has become of it.
fn bad_meters(area: &Area, cleaned: &Cleaned) -> Vec<(Option<u64>, String, String)> {
    let check = &cleaned.snapshot.check;
    let removed = cleaned
        .removals
        .iter()
        .map(|removal| (&removal.suspect, removal.twin.as_ref(), "was removed"));
    let left = check
        .bad_meter()
        .filter(|_| cleaned.snapshot.has_estimates());
    let describe = |(suspect, twin, fate): (&Suspect, Option<&Suspect>, &str)| {
        let twin = twin.map_or(String::new(), |twin| {
            format!(", but {} fits as badly", twin.described(area))
        });
        let what = format!(
            "{fate}, with a normalised residual of {:.1}{twin}",
            suspect.normalised
        );
        (suspect.bus, suspect.described(area), what)
    };
    removed
        .chain(left.map(|suspect| (suspect, check.twin(), "looks bad")))
        .map(describe)
        .collect()
}

impl Shared {
    fn count(&mut self, estimator: &Estimator, cleaned: &Cleaned, rows: &[Estimate]) {
        let area = estimator.area;
        for name in estimator
            .inventory
            .silent
            .iter()
            .filter_map(|&node| area.nodes.get(node))
        {
            *self.silent_areas.entry(name.clone()).or_default() += 1;
        }
        let snapshot = &cleaned.snapshot;
        rows.iter().for_each(|row| {
            self.tally
                .count(row, snapshot.solution.ended.verdict.progress.residual)
        });
        self.snapshots += 1;
        self.readings += snapshot.check.meters;
        self.failed_tests += usize::from(snapshot.chi_square().is_some_and(|test| test.fails()));
        for (_, meter, _) in bad_meters(area, cleaned) {
            if self.bad_meters.len() < NAMED || self.bad_meters.contains_key(&meter) {
                *self.bad_meters.entry(meter).or_default() += 1;
            }
        }
    }

    fn answer(&self) -> Answer {
        let Self {
            snapshots,
            failed_tests,
            ..
        } = *self;
        let mut answer = self.tally.clone().answer(
            "bus states",
            "no reading has a time: check the column of times",
        );
        answer.findings.rows = Some(self.readings);
        if failed_tests > 0 {
            answer.verdict.message += &format!(
                ". {failed_tests} of the {snapshots} snapshots fail the χ² test, where 1 in 100 sound ones would"
            );
        }
        let silence = |(area, count): (&String, &usize)| {
            format!(
                "area {} had no readings in {count} of the {snapshots} snapshots",
                quote(area)
            )
        };
        answer
            .findings
            .notices
            .extend(self.silent_areas.iter().map(silence));
        let mut bad: Vec<(&String, &usize)> = self.bad_meters.iter().collect();
        bad.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let notice = |(meter, count): &(&String, &usize)| {
            format!("{meter} fitted badly in {count} of the {snapshots} snapshots")
        };
        answer
            .findings
            .notices
            .extend(bad.iter().take(10).map(notice));
        answer
    }
}

pub(crate) async fn solve(
    run: &Run<'_>,
    area: &Area,
    options: Options,
    track: &Track,
    windows: SharedWindows<Reading>,
) -> Result<Answer> {
    let (timing, epoch) = (&track.timing, run.config.membership.epoch);
    let mut estimator = Estimator::new(run, area, options)?;
    let mut clocks = Clocks::new(run, windows, timing, run.steps.nodes);
    let mut state = State::resume(run, timing).await;
    while let Some(window) = clocks.next(&mut state.timeline, &mut WholeGrid).await {
        let (number, own, mut meters) = (window.number, &mut state.own, Vec::new());
        for reading in track.standing(std::mem::take(&mut own.held), window) {
            match Meter::new(area, reading, "live input") {
                Ok(meter) => meters.extend(meter),
                Err(error) => {
                    own.misplaced += 1;
                    if own.misplaced <= NAMED {
                        clocks.tell(run.site.outward(&error).to_string());
                    }
                }
            }
        }
        if track.hold > timing.period {
            own.held = meters.iter().map(|meter| meter.reading.clone()).collect();
        }
        let precedent = own
            .precedent
            .take()
            .filter(|precedent| precedent.0 == epoch)
            .unwrap_or_default()
            .1;
        let cleaned = bad_data::estimate(&mut estimator, meters, precedent).await;
        own.precedent = Some((epoch, cleaned.precedent()));
        state.shared.has_metered_angles |= !estimator.inventory.angles.is_empty();
        let rows = rows(&estimator, &state.shared, &cleaned, timing.end(number)).await;
        state.shared.count(&estimator, &cleaned, &rows);
        state.commit(run, number, rows).await;
    }
    let mut answer = state.shared.answer();
    let notices = &mut answer.findings.notices;
    let misplaced = run.steps.gather(state.own.misplaced).await;
    if let total @ 1.. = misplaced
        .iter()
        .fold(0_usize, |total, &count| total.saturating_add(count))
    {
        let nodes = area
            .nodes
            .iter()
            .zip(&misplaced)
            .filter(|(_, count)| **count > 0);
        notices.push(format!(
            "at {}: {total} readings did not match the case, and were dropped: each agent's log names its own",
            list(nodes.map(|(node, _)| node))
        ));
    }
    notices.extend_from_slice(&state.timeline.notices);
    notices.extend(clocks.notices(&state.timeline, &area.nodes).await);
    Ok(answer)
}
