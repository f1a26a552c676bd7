//! The anchors themselves: the file that places them, and how well each one's readings fit.

use super::Ranges;
use super::doubts::FINEST_READING;
use super::global_start::{Centre, GlobalStart, MOMENTS};
use super::located::AnchorFit;
use super::settings::{AXES, Anchor, RangeModel, point};
use crate::keys::ANCHORS;
use dnewton_interface::columns;
use dnewton_interface::document::{Document, number};
use dnewton_interface::inference::below;
use dnewton_interface::settings::Common;
use dnewton_interface::{Error, Result};
use dnewton_solver::algebra::{add_scaled, all_finite, largest};
use dnewton_solver::steps::Steps;
use dnewton_table::names::list;
use dnewton_table::{Hints, Table};
use serde::{Deserialize, Serialize};

/// Telling each node's fit takes a sum as long as the list of nodes.
pub(super) const MAX_TOLD: usize = 256;
/// Among more, no one anchor can pull the fit towards itself and so hide.
pub(super) const MAX_LEFT_OUT: usize = 32;

fn place_and_delay(value: &toml::Value) -> Option<(Vec<f64>, f64)> {
    let Some(keys) = value.as_table() else {
        return Some((point(value)?, 0.0));
    };
    let place: Vec<f64> = AXES
        .iter()
        .map_while(|axis| number(keys.get(*axis)?))
        .collect();
    let delay = keys.get("delay").map_or(Some(0.0), number)?;
    let has_no_other = keys.len() == place.len() + usize::from(keys.contains_key("delay"));
    (place.len() >= 2 && has_no_other).then_some((place, delay))
}

/// Reads `anchors`, and puts a file's content in its place, since no path is sent to an agent.
pub(super) fn read(
    document: &mut Document,
    common: &Common,
    model: &RangeModel,
) -> Result<Vec<Anchor>> {
    if document.get(ANCHORS.path).is_some_and(toml::Value::is_str)
        && let Some(path) = document.path(&ANCHORS)?
    {
        let nodes: Vec<String> = common
            .node_column
            .iter()
            .cloned()
            .chain(["node", "anchor"].map(str::to_owned))
            .collect();
        let table = Table::read(
            &path,
            &Hints {
                expected: [&nodes[..], &AXES.map(str::to_owned)].concat(),
                verbatim: nodes.clone(),
                ..Hints::default()
            },
        )?;
        let names = nodes
            .iter()
            .find_map(|name| table.find(name).transpose())
            .unwrap_or_else(|| table.require("node"))?;
        let axis = |role: &'static str| {
            table
                .find(model.column(role))
                .transpose()
                .or_else(|| table.find(role).transpose())
        };
        let axes = [
            axis("x").or(Some(table.require("x"))),
            axis("y").or(Some(table.require("y"))),
            axis("z"),
        ]
        .into_iter()
        .flatten()
        .collect::<Result<Vec<_>>>()?;
        let mut places = toml::Table::new();
        let delays = table.find("delay")?;
        for row in table.rows() {
            let mut place = Vec::new();
            if !columns::append_numbers(row, &axes, &mut place)? {
                return Err(row.error("a coordinate is missing").remedy("give it"));
            }
            let entry: toml::Value = match delays
                .map(|column| row.number(column))
                .transpose()?
                .flatten()
            {
                None => place.into(),
                Some(delay) => {
                    let named = AXES.into_iter().zip(place).chain([("delay", delay)]);
                    named
                        .map(|(key, value)| (key.to_owned(), value.into()))
                        .collect::<toml::Table>()
                        .into()
                }
            };
            if places
                .insert(
                    dnewton_table::without_guard(&row.text(names)).to_owned(),
                    entry,
                )
                .is_some()
            {
                return Err(row
                    .cell_error(names, "stands twice")
                    .remedy("give each node one place"));
            }
        }
        if places.is_empty() {
            return Err(Error::new(format!("{} has no rows", table.source()))
                .remedy("give each node's place"));
        }
        document.table["problem"]["anchors"] = places.into();
    }
    let anchors = document.named(&ANCHORS, place_and_delay)?;
    let anchors: Vec<Anchor> = anchors
        .into_iter()
        .map(|(node, (place, delay))| Anchor { node, place, delay })
        .collect();
    match anchors
        .iter()
        .all(|anchor| anchor.place.len() == anchors[0].place.len())
    {
        true => Ok(anchors),
        false => Err(document.error(
            ANCHORS.path,
            "has places in two dimensions and in three: make them agree",
        )),
    }
}

/// One node's count of readings, and its sums of anchors, residuals and their squares.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Residuals([f64; 6]);

impl Residuals {
    pub fn add(&mut self, [x, y, z]: [f64; 3], residual: f64) {
        add_scaled(
            &mut self.0,
            1.0,
            &[1.0, x, y, z, residual, residual * residual],
        );
    }

    /// The fit of each of `nodes` that has readings.
    pub async fn gather(
        &self,
        steps: &Steps,
        nodes: &[String],
        dimension: usize,
    ) -> Vec<AnchorFit> {
        if nodes.is_empty() {
            return Vec::new();
        }
        let all = steps.gather(self.0).await;
        let fit = |(node, sums): (&String, [f64; 6])| AnchorFit {
            node: node.clone(),
            position: sums[1..=dimension]
                .iter()
                .map(|sum| sum / sums[0])
                .collect(),
            readings: sums[0] as usize,
            mean_residual: sums[4] / sums[0],
            rms_residual: (sums[5] / sums[0]).sqrt(),
        };
        nodes
            .iter()
            .zip(all)
            .filter(|(_, sums)| sums[0] > 0.0 && all_finite(sums))
            .map(fit)
            .collect()
    }
}

pub(super) const DISAGREE: &str = "disagree with the rest";

/// `misses` holds each such anchor's name and miss.
pub(super) fn disagreement(misses: &[(&str, f64)], others: f64, is_robust: bool) -> String {
    let remedy = if is_robust {
        "The `robust` loss reduces their weight in the fit"
    } else {
        "Check it, or set `robust = \"huber\"` to reduce their weight in the fit"
    };
    let sizes: Vec<String> = misses
        .iter()
        .take(8)
        .map(|(_, miss)| format!("{miss:.3}"))
        .collect();
    format!(
        "the readings of anchor{} {} {DISAGREE}: they miss by {}, and the others by {others:.3}. {remedy}",
        if misses.len() > 1 { "s" } else { "" },
        list(misses.iter().map(|(node, _)| node)),
        sizes.join(", ")
    )
}

/// All anchors whose misses stand far above the usual ones, and above `floor`. Of the others it
/// tells the worst, so that it vouches for none wrongly.
pub(super) fn worst(fits: &[AnchorFit], floor: f64, is_robust: bool) -> Option<String> {
    let mut misses: Vec<f64> = fits.iter().map(|fit| fit.rms_residual).collect();
    misses.sort_by(f64::total_cmp);
    let usual = *misses.get(misses.len().checked_sub(1)? / 2)?;
    let stands_out = |fit: &&AnchorFit| {
        let ratio = if fit.readings >= 10 { 3.0 } else { 8.0 };
        fit.rms_residual > floor.max(ratio * usual)
    };
    let (worst, others): (Vec<&AnchorFit>, Vec<&AnchorFit>) = fits.iter().partition(stands_out);
    let worst: Vec<(&str, f64)> = worst
        .iter()
        .map(|fit| (fit.node.as_str(), fit.rms_residual))
        .collect();
    let others = largest(others.iter().map(|fit| fit.rms_residual));
    (!worst.is_empty()).then(|| disagreement(&worst, others, is_robust))
}

/// The fit without the one node whose absence helps most. A bad anchor pulls a fit towards itself,
/// so its own residual there tells little.
pub(super) struct LeftOut {
    pub node: usize,
    pub start: GlobalStart,
    /// The root mean square of its residuals, and an estimate of the others' noise.
    pub miss: f64,
    pub noise: f64,
    /// Whether chance would hardly explain how much its absence helps.
    pub disagrees: bool,
}

impl LeftOut {
    /// Each node counts as one reading, since an anchor's errors mostly persist.
    pub async fn find(
        steps: &Steps,
        ranges: &Ranges,
        centre: &Centre,
        whole: &GlobalStart,
        noise: Option<f64>,
    ) -> Option<Self> {
        if steps.nodes > MAX_LEFT_OUT {
            return None;
        }
        let each = steps
            .gather(centre.moments(ranges.kind, &ranges.readings))
            .await;
        let heard: Vec<usize> = (0..steps.nodes)
            .filter(|&node| each[node][0] > 0.0)
            .collect();
        let freedom = heard
            .len()
            .checked_sub(ranges.dimension + 1)
            .filter(|&freedom| freedom > 0)?;
        let without = |&node: &usize| {
            let mut moments = [0.0; MOMENTS];
            each.iter()
                .enumerate()
                .filter(|other| other.0 != node)
                .for_each(|(_, other)| add_scaled(&mut moments, 1.0, other));
            Some((node, GlobalStart::new(centre, &moments, ranges.dimension)?))
        };
        let mut starts: Vec<(usize, GlobalStart)> = heard.iter().filter_map(without).collect();
        let square = |x: &[f64]| {
            ranges
                .readings
                .iter()
                .map(|reading| reading.residual(ranges.kind, x).powi(2))
                .sum::<f64>()
                / ranges.readings.len().max(1) as f64
        };
        let split = |(node, start): &(usize, GlobalStart)| {
            if *node == steps.index {
                [0.0, square(&start.points[0])]
            } else {
                [square(&start.points[0]), 0.0]
            }
        };
        let mut sums = steps
            .sum(
                starts
                    .iter()
                    .flat_map(split)
                    .chain([square(&whole.points[0])])
                    .collect(),
            )
            .await;
        let total = sums.pop()?;
        let (place, &[others, own]) = sums
            .as_chunks()
            .0
            .iter()
            .enumerate()
            .min_by(|a, b| a.1[0].total_cmp(&b.1[0]))?;
        let (variance, gain) = (others / freedom as f64, (total - others).clamp(0.0, own));
        let is_unlikely = match noise {
            Some(noise) => gain > 25.0 * noise * noise && gain > 10.0 * others,
            None => {
                2.0 * below(-(gain / variance).sqrt().min(1e100), Some(freedom))
                    * (heard.len() as f64)
                    < 0.005
            }
        };
        let (node, start) = starts.swap_remove(place);
        Some(Self {
            node,
            start,
            miss: own.sqrt(),
            noise: variance.sqrt(),
            disagrees: is_unlikely && own.sqrt() > FINEST_READING * centre.range,
        })
    }
}
