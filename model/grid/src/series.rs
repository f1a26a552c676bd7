//! `[track]`: a snapshot for each window of time, each begun from the one before.

use crate::area::Area;
use crate::estimator::{Estimator, Snapshot, WarmStart};
use crate::keys::{HOLD, Options};
use crate::meter::Meter;
use crate::reading::{Quantity, Reading};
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
use dnewton_table::names::list;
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
    unusable: "a missing cell",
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
    /// In how many snapshots each was removed, or looked bad.
    bad_meters: BTreeMap<String, usize>,
}

#[derive(Default, Serialize, Deserialize)]
struct Own {
    held: Vec<Reading>,
    /// With its epoch, since another has other parameters.
    start: Option<(u32, WarmStart)>,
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
}

fn own_states(estimator: &Estimator, snapshot: &Snapshot) -> Vec<BusState> {
    let area = estimator.area;
    let mut state = state::State::new(area, &estimator.pattern, &snapshot.ended);
    let of_bus = |bus: usize| {
        let [v, angle]: [Figure; 2] =
            [Quantity::Voltage, Quantity::Angle].map(|quantity| state.figure(quantity, bus, None));
        let injection = state.injection(
            bus,
            snapshot.zero_injections.buses.binary_search(&bus).is_ok(),
        );
        BusState {
            bus: area.numbers[bus],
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

/// Every node builds all rows, so that any can stand in for another.
async fn rows(
    run: &Run<'_>,
    estimator: &Estimator<'_>,
    snapshot: &Snapshot,
    time: f64,
) -> Vec<Estimate> {
    let all = run.steps.gather(own_states(estimator, snapshot)).await;
    let mut states: Vec<&BusState> = all.iter().flatten().collect();
    states.sort_by_key(|state| state.bus);
    let (ended, p) = (&snapshot.ended, snapshot.chi_square().map(|test| test.p));
    let row = |state: &&BusState| {
        let (status, message) = match state.values {
            _ if !ended.has_estimates => (ended.verdict.status, ended.verdict.message.clone()),
            [Some(_), Some(_), ..] => (Status::Converged, String::new()),
            _ => (
                Status::Stalled,
                "the meters leave this bus unobservable".to_owned(),
            ),
        };
        let has_errors = ended.has_estimates && ended.covariance.is_some();
        Estimate {
            labels: vec![state.bus.to_string()],
            time: Some(time),
            status,
            x: if ended.has_estimates {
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
    for (bus, meter, what) in bad_meters(estimator.area, snapshot) {
        let place = states
            .binary_search_by_key(&bus, |state| Some(state.bus))
            .unwrap_or(0);
        if let Some(Estimate { message, .. }) = rows.get_mut(place) {
            let joint = if message.is_empty() { "" } else { ". " };
            *message += &format!("{joint}{meter} {what}");
        }
    }
    rows
}

/// Each with its bus, its description, and what has become of it.
fn bad_meters(area: &Area, snapshot: &Snapshot) -> Vec<(Option<u64>, String, String)> {
    let removed = snapshot
        .removals
        .iter()
        .map(|removal| (&removal.suspect, "was removed"));
    let left = snapshot
        .check
        .bad_meter()
        .filter(|_| snapshot.ended.has_estimates);
    let all = removed.chain(left.map(|suspect| (suspect, "looks bad")));
    all.map(|(suspect, fate)| {
        let what = format!(
            "{fate}, with a normalised residual of {:.1}",
            suspect.normalised
        );
        (suspect.bus, suspect.described(area), what)
    })
    .collect()
}

impl Shared {
    fn count(&mut self, area: &Area, snapshot: &Snapshot, rows: &[Estimate]) {
        rows.iter().for_each(|row| {
            self.tally
                .count(row, snapshot.ended.verdict.progress.residual)
        });
        self.snapshots += 1;
        self.readings += snapshot.check.meters;
        self.failed_tests += usize::from(snapshot.chi_square().is_some_and(|test| test.fails()));
        for (_, meter, _) in bad_meters(area, snapshot) {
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
        let start = own
            .start
            .take()
            .filter(|start| start.0 == epoch)
            .map(|start| start.1);
        let snapshot = estimator.estimate(meters, start).await;
        own.start = snapshot.warm_start().map(|start| (epoch, start));
        let rows = rows(run, &estimator, &snapshot, timing.end(number)).await;
        state.shared.count(area, &snapshot, &rows);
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
