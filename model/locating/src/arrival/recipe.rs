//! From rows to pings, and from each ping's minima to its answer.

use super::culprit::{self, Suspect};
use super::search::{Searched, search};
use crate::instant::{Instant, Midnight};
use crate::objective::Reading;
use crate::readings::{Parsed, ReadingColumns};
use crate::residuals::{self, Residuals};
use crate::rivals::{Found, Yardstick};
use crate::settings::{Noise, RangeModel, Schema};
use crate::{
    doubts,
    located::{LOCATED, Located},
};
use dnewton_interface::document::Document;
use dnewton_interface::findings::{self, Answer, Dispersion, finite};
use dnewton_interface::groups;
use dnewton_interface::kind::{Fit, SiteFunction, no_single_function};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_interface::site::{self, Site};
use dnewton_interface::{Findings, Result};
use dnewton_solver::Status;
use dnewton_solver::algebra::{add_scaled, distance};
use dnewton_solver::outcome::{Progress, Verdict};
use dnewton_solver::steps::Pending;
use dnewton_table::{Row, Table};
use std::collections::BTreeMap;

/// Beyond this many spreads from the anchors, a wave front is flat.
const FAR: f64 = 1e3;

pub(crate) fn check_keys(document: &Document) -> Result<()> {
    document.forbid("problem", &["l1", "l2"], "with this `kind`")?;
    if document.has("problem.robust") && !document.has("problem.noise") {
        return Err(document.error(
            "problem.robust",
            "needs `noise` with this `kind`, as a length",
        ));
    }
    Ok(())
}

/// Two pings have two times of emission, so they cannot share a fix.
pub(crate) fn check_one_ping_per_fix(
    model: &RangeModel,
    by: &[String],
    table: &Table,
) -> Result<()> {
    let (columns, mut pings) = (groups::by_columns(table, by)?, BTreeMap::new());
    let Some(column) = table
        .find(model.column("ping"))?
        .filter(|column| !columns.contains(column))
    else {
        return Ok(());
    };
    for row in table.rows() {
        if let Some(ping) = row.level(column)
            && *pings
                .entry(groups::label(row, &columns))
                .or_insert(ping.clone())
                != ping
        {
            return Err(row
                .cell_error(column, "is a second ping in one fix")
                .remedy(format!(
                    "add {:?} to `by`, or follow the tag with `[track]`",
                    table.name(column)
                )));
        }
    }
    Ok(())
}

pub(crate) struct Arrivals {
    pub model: RangeModel,
    pub schema: Schema,
}

impl Arrivals {
    /// This node's readings of each ping, counted from that ping's mean arrival.
    async fn read(
        &self,
        run: &Run<'_>,
        table: &Table,
        groups: &[&[Row<'_>]],
    ) -> Result<Vec<Vec<Reading>>> {
        /// An instant's, and the counts of clock times on either side of midnight.
        const SUMMANDS: usize = Instant::SUMMANDS + 2;
        let mut pings = vec![Vec::new(); groups.len()];
        if !table.is_empty() {
            let layout = ReadingColumns::new(&self.model, &run.site.options.name, table)?;
            for (ping, rows) in pings.iter_mut().zip(groups) {
                for &row in *rows {
                    if let Parsed::Arrival(reading, instant) = layout.parse(row)? {
                        ping.push((
                            reading,
                            instant,
                            instant.near_midnight(row, layout.measured),
                        ));
                    }
                }
            }
        }
        let mut own = vec![0.0; SUMMANDS * pings.len()];
        for (ping, sums) in pings.iter().zip(own.chunks_mut(SUMMANDS)) {
            for (_, instant, side) in ping {
                add_scaled(sums, 1.0, &instant.summands());
                side.iter()
                    .for_each(|&side| sums[Instant::SUMMANDS + side as usize] += 1.0);
            }
        }
        let (totals, speed) = (run.steps.sum(own).await, self.model.speed().unwrap_or(1.0));
        let as_lengths = |(ping, total): (&Vec<_>, &[f64])| {
            let [before, after] = [0, 1].map(|side| total[Instant::SUMMANDS + side]);
            let day = if before > 0.0 { Instant::DAY } else { 0 };
            let mut total = total.to_vec();
            add_scaled(
                &mut total[1..],
                after,
                &Instant::default().later(day).summands()[1..],
            );
            let mean = Instant::mean(&total);
            let as_length = |&(reading, instant, side): &(Reading, Instant, Option<Midnight>)| {
                let instant = instant.later(if side == Some(Midnight::After) {
                    day
                } else {
                    0
                });
                Reading {
                    measured: reading.measured + speed * instant.since(mean),
                    ..reading
                }
            };
            ping.iter().map(as_length).collect()
        };
        Ok(pings
            .iter()
            .zip(totals.chunks(SUMMANDS))
            .map(as_lengths)
            .collect())
    }

    fn why_unsolvable(&self, ping: &Searched) -> Option<String> {
        let dimension = self.schema.dimension;
        let is_bounded = ping.shape.constraints.is_some();
        match ping.spread[..] {
            _ if ping.centre.readings <= dimension => Some(format!("{} anchors heard the ping, and a fix needs {}", ping.centre.readings, dimension + 1)),
            [] => Some("all readings come from one place, or one is too large to compute with".to_owned()),
            [_, second, third] if second < doubts::FLAT * third && !is_bounded => Some("the anchors lie on a line, so a whole circle of positions around it fits: add an anchor off that line".to_owned()),
            _ => None,
        }
    }

    /// Also gives the emission of an answer that has converged.
    fn conclude(&self, run: &Run, mut ping: Searched) -> (Answer, Located, Option<f64>) {
        let (dimension, mut located) = (self.schema.dimension, Located::default());
        if let Some(message) = self.why_unsolvable(&ping) {
            return (
                Answer::bare(
                    Verdict::new(Status::Stalled, message, Progress::START),
                    vec![0.0; dimension],
                ),
                located,
                None,
            );
        }
        let advice = doubts::advice(&self.model);
        let yardstick = Yardstick::new(&self.model, &ping.centre, dimension + 1);
        let is_far =
            |found: &Found| distance(&found.x, &ping.centre.point) > FAR * ping.centre.range;
        let lowest = ping.found[yardstick.choose(&ping.found)].value;
        // The misfit may fall for ever in one direction, by too little to rule out a minimum nearby.
        let is_answer = |found: &Found| {
            found.minimum.is_converged()
                && !is_far(found)
                && yardstick.is_comparable(lowest, found.value)
        };
        let has_far_rival = ping
            .found
            .iter()
            .any(|found| is_far(found) && found.value == lowest);
        if ping.found.iter().any(is_answer) {
            ping.found.retain(is_answer);
        }
        let best = ping.found.swap_remove(yardstick.choose(&ping.found));
        let mut verdict = best.minimum.verdict(&run.method, &ping.shape);
        if is_far(&best) {
            verdict.status = Status::Stalled;
            verdict.message = format!(
                "the arrivals give a direction and no distance: set `lower` and `upper`, or {advice}"
            );
        }
        let mut findings = Findings {
            objective: finite(best.value),
            rows: Some(ping.centre.readings),
            nuisance: 1,
            ..Findings::default()
        };
        if verdict.status != Status::Converged {
            return (
                Answer {
                    verdict,
                    x: best.x,
                    findings,
                },
                located,
                None,
            );
        }

        findings.held = findings::held(ping.shape.constraints.as_ref(), &best.minimum.x);
        let covariance = best
            .minimum
            .information
            .as_ref()
            .and_then(|information| findings::invert(information, &findings.held));
        let is_noise_known = self.model.noise != Noise::Unknown;
        let position: Vec<usize> = (0..dimension).collect();
        findings.covariance = covariance.map(|covariance| {
            covariance
                .among(&position)
                .scaled(if is_noise_known { 2.0 } else { 1.0 })
        });
        let miss = (best.value / ping.centre.readings as f64).sqrt();
        if is_noise_known {
            findings
                .notices
                .extend(doubts::misfit(miss, doubts::MISS_OF_A_FIX, advice));
        } else {
            findings.dispersion = Dispersion::FromObjective;
            let percent = 100.0 * miss / ping.centre.range;
            findings.notices.extend((percent > 5.0).then(|| {
                format!("the arrivals miss by {percent:.0}% of the anchors' spread: {advice}")
            }));
        }
        if has_far_rival {
            findings.notices.push(
                "a source very far away fits about as well: `lower` and `upper` settle it"
                    .to_owned(),
            );
        }
        located.alternatives = yardstick.alternatives(&ping.found, &best.x, best.value);
        if let Some(other) = located.alternatives.first() {
            let remark = yardstick.remark(&best.x, other, run.shape.constraints.is_some());
            verdict.message += &format!(". But {remark}");
            findings
                .notices
                .extend((!run.agreed.groups.is_empty()).then_some(remark));
        }
        (
            Answer {
                verdict,
                x: best.x,
                findings,
            },
            located,
            Some(best.minimum.x[dimension]),
        )
    }

    /// Each ping's conclusion, with the anchor that is to blame for a poor fit.
    async fn locate(
        &self,
        run: &Run<'_>,
        pings: &[Vec<Reading>],
    ) -> Vec<(Answer, Located, Option<f64>)> {
        let (model, dimension) = (&self.model, self.schema.dimension);
        let sets: Vec<&[Reading]> = pings.iter().map(Vec::as_slice).collect();
        let (mut conclusions, mut places, mut suspects) = (Vec::new(), Vec::new(), Vec::new());
        for (ping, readings) in search(run, model.robust.loss, dimension, &sets)
            .await
            .into_iter()
            .zip(sets)
        {
            let (yardstick, count) = (
                Yardstick::new(model, &ping.centre, dimension + 1),
                ping.centre.readings,
            );
            let conclusion = self.conclude(run, ping);
            let value = conclusion.0.findings.objective;
            if let Some(value) =
                value.filter(|&value| yardstick.is_poor(value) && run.method.may_diagnose)
            {
                places.push(conclusions.len());
                suspects.push(Suspect {
                    readings,
                    count,
                    value,
                });
            }
            conclusions.push(conclusion);
        }
        let notices = culprit::name_culprits(run, model, &self.schema, &suspects).await;
        for (place, notice) in places.into_iter().zip(notices) {
            let (Some(notice), (answer, ..)) = (notice, &mut conclusions[place]) else {
                continue;
            };
            if answer.verdict.status == Status::Converged {
                // The general advice on a misfit would only lead away from it.
                let notices = &mut answer.findings.notices;
                notices.retain(|notice| !notice.ends_with(doubts::advice(model)));
                notices.insert(0, notice);
            } else {
                answer.verdict.message = format!("no place fits all the arrivals, since {notice}");
            }
        }
        conclusions
    }
}

impl Fit for Arrivals {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a fix from arrivals"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let table = site::require(rows.as_ref())?;
            let rows: Vec<Row> = table.rows().collect();
            let pings = self.read(&run, table, &[&rows]).await?;
            let (mut answer, mut located, emission) =
                self.locate(&run, &pings).await.swap_remove(0);
            if let Some(emission) = emission {
                let mut residuals = Residuals::default();
                for reading in &pings[0] {
                    residuals.add(reading.anchor, reading.sight(&answer.x, emission).residual);
                }
                located.anchors = residuals
                    .gather(&run.steps, &self.schema.nodes, answer.x.len())
                    .await;
                let is_robust = self.model.robust.loss != Loss::Squared;
                let worst = self
                    .model
                    .known_noise()
                    .and_then(|noise| residuals::worst(&located.anchors, 3.0 * noise, is_robust));
                let notices = &mut answer.findings.notices;
                let has_culprit = notices
                    .iter()
                    .any(|notice| notice.contains(residuals::DISAGREE));
                notices.extend(worst.filter(|_| !has_culprit));
            }
            answer.findings.tables.put(LOCATED, located);
            Ok(answer)
        })
    }

    fn solve_groups<'a>(
        &'a self,
        run: Run<'a>,
        groups: groups::Batch<'a>,
    ) -> Pending<'a, Result<Vec<Answer>>> {
        Box::pin(async move {
            let rows: Vec<&[Row]> = groups.groups().collect();
            let pings = self.read(&run, groups.table, &rows).await?;
            let conclusions = self.locate(&run, &pings).await;
            Ok(conclusions.into_iter().map(|(answer, ..)| answer).collect())
        })
    }
}
