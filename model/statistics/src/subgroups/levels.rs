//! The patients and events in each level, and whether they leave an effect to estimate.

use super::crossed::Crossed;
use crate::design::{Coder, Frame, Outcome, Response};
use dnewton_interface::Result;
use dnewton_interface::census::too_few_together;
use dnewton_interface::recipe::Run;
use dnewton_solver::algebra::add_scaled;
use dnewton_table::{Row, Table};

/// A level's rows in which the first term is 0, is 1, and is anything else.
const ARMS: usize = 3;

/// One level at all sites together: the patients and the events in each arm.
pub(super) struct LevelCounts {
    arms: [[f64; 2]; ARMS],
    outcome: Outcome,
}

impl LevelCounts {
    fn total(&self) -> [f64; 2] {
        [0, 1].map(|k| self.arms.iter().map(|arm| arm[k]).sum())
    }

    pub fn patients(&self) -> usize {
        self.total()[0].round() as usize
    }

    pub fn events(&self) -> Option<usize> {
        (self.outcome != Outcome::Measured).then(|| self.total()[1].round() as usize)
    }

    /// The two arms, unless the first term has other values than 0 and 1.
    fn two_arms(&self) -> &[[f64; 2]] {
        if self.arms[2][0] == 0.0 {
            &self.arms[..2]
        } else {
            &[]
        }
    }

    /// Why the effect in this level has no finite estimate.
    pub fn obstacle(&self) -> Option<&'static str> {
        let check = |[patients, events]: [f64; 2], why: [&'static str; 3]| match self.outcome {
            _ if patients == 0.0 => Some(why[0]),
            Outcome::Count | Outcome::Binary if events == 0.0 => Some(why[1]),
            Outcome::Binary if events == patients => Some(why[2]),
            _ => None,
        };
        let in_arm = [
            "it has only one arm",
            "one of its arms has no events",
            "one of its arms has only events",
        ];
        check(
            self.total(),
            ["it has no rows", "it has no events", "it has only events"],
        )
        .or_else(|| self.two_arms().iter().find_map(|&arm| check(arm, in_arm)))
    }

    fn has_fewer_than(&self, least: f64) -> bool {
        let is_small = |&[patients, events]: &[f64; 2]| match self.outcome {
            Outcome::Measured => patients < least,
            Outcome::Count => patients.min(events) < least,
            Outcome::Binary => events.min(patients - events) < least,
        };
        is_small(&self.total()) || self.two_arms().iter().any(is_small)
    }
}

/// A row's patients and events.
fn count(
    crossed: &Crossed,
    outcome: Outcome,
    frame: &mut Frame,
    row: Row,
    weight: f64,
) -> Result<[f64; 2]> {
    let coded = &crossed.coded;
    Ok(
        match (&mut frame.response[..], &coded.schema.event, outcome) {
            (_, _, Outcome::Measured) | ([], ..) => [1.0, 0.0],
            ([events, others], ..) if coded.terms.form == Response::Counts => {
                let events = events.number(row)?;
                [events + others.number(row)?, events]
            }
            ([.., response], Some(event), _) => [1.0, response.indicator(row, event)?],
            // A proportion's weight is its count of trials.
            ([.., response], None, Outcome::Binary) => [weight, weight * response.number(row)?],
            ([.., response], None, Outcome::Count) => [1.0, response.number(row)?],
        },
    )
}

/// Also gives the level of each row of the table that the model can use.
pub(super) async fn pool(
    run: &Run<'_>,
    crossed: &Crossed,
    outcome: Outcome,
    table: &Table,
) -> Result<(Vec<LevelCounts>, Vec<Option<usize>>)> {
    let coded = &crossed.coded;
    let (mut own, mut places) = (vec![[0.0; 2]; ARMS * crossed.levels.len()], Vec::new());
    if !table.is_empty() {
        let node_column = run.site.settings.node_column();
        let mut frame = Frame::new(&coded.specification, &coded.terms, table, node_column)?;
        let mut coder = Coder::new(&coded.coding, &frame, table);
        let reader = coded
            .terms
            .used()
            .partition_point(|&place| place < crossed.variable);
        let mut values = vec![0.0; coded.coding.width];
        for row in table.rows() {
            let Some(weight) = frame.weight(row)? else {
                places.push(None);
                continue;
            };
            let counts = count(crossed, outcome, &mut frame, row, weight)?;
            let level = frame.variables[reader].level(row)?;
            let place = crossed.levels.iter().position(|known| *known == level);
            places.push(place.filter(|_| counts[0] > 0.0));
            if let Some(&Some(place)) = places.last() {
                values.fill(0.0);
                coder.fill(&mut frame, row, &mut values)?;
                let arm = [0.0, 1.0]
                    .iter()
                    .position(|&code| code == values[crossed.effect]);
                add_scaled(&mut own[ARMS * place + arm.unwrap_or(2)], 1.0, &counts);
            }
        }
    }
    let pooled = run.steps.sum(own.into_flattened()).await;
    let levels = pooled.as_chunks::<2>().0.as_chunks::<ARMS>().0.iter();
    let levels = Vec::from_iter(levels.map(|&arms| LevelCounts { arms, outcome }));
    // A policy refuses a few events, so it must refuse none too, or the two could be told apart.
    let least = run.agreed.min_cell as f64;
    match least > 1.0 && levels.iter().any(|level| level.has_fewer_than(least)) {
        true => Err(too_few_together()),
        false => Ok((levels, places)),
    }
}
