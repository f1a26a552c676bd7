//! A window's first sweep. It chooses the window, counts what is heard of each tag, and carries the
//! readings' pull at the prior. A node sends nothing for a tag that it has not heard.

use super::settings::Track;
use super::tag::Tag;
use super::timed::Timed;
use super::update::{Sample, Samples};
use crate::instant::Instant;
use crate::settings::RangeModel;
use dnewton_interface::recipe::Run;
use dnewton_interface::series::{Chosen, Subjects};
use dnewton_solver::algebra::add_scaled;
use dnewton_solver::steps::Pending;
use std::collections::{BTreeMap, BTreeSet};

/// What a block of the sweep holds. Its key also has the tag's place.
#[derive(Clone, Copy)]
enum Block {
    /// Readings, anchors, and the sums of their times and of their ranges.
    Counts,
    /// At the belief in this place.
    Pull(usize),
    /// The sums of one ping's arrivals, and of their distances from the track.
    Ping(u32),
}

const PING: u64 = 1 << 32;
const TAG: u64 = 1 << 33;

impl Block {
    fn key(self, tag: usize) -> u64 {
        let within = match self {
            Self::Counts => 0,
            Self::Pull(belief) => 1 + belief as u64,
            Self::Ping(digest) => PING + u64::from(digest),
        };
        (tag as u64 + 1) * TAG + within
    }

    fn of_key(key: u64) -> Option<(usize, Self)> {
        let block = match key % TAG {
            0 => Self::Counts,
            within @ ..PING => Self::Pull(within as usize - 1),
            within => Self::Ping((within - PING) as u32),
        };
        Some(((key / TAG).checked_sub(1)? as usize, block))
    }
}

pub(super) struct Ping {
    digest: u32,
    pub readings: usize,
    /// Its arrivals are counted from this one.
    mean_arrival: Instant,
    /// When it left, if the tag is where its track says.
    pub emission: f64,
}

/// What all nodes have heard of one tag in one window.
pub(super) struct Heard {
    /// Its place among the tags.
    pub tag: usize,
    pub readings: usize,
    pub anchors: usize,
    /// The readings' mean time less the window's end, and their mean range.
    pub before: f64,
    pub range: f64,
    /// For ranges, one for each belief.
    pub pulls: Vec<Vec<f64>>,
    pub pings: Vec<Ping>,
}

/// One window as one node reads it.
#[derive(Clone, Copy)]
pub(super) struct Window<'a> {
    pub model: &'a RangeModel,
    pub track: &'a Track,
    pub axes: usize,
    pub number: i64,
}

impl Window<'_> {
    pub fn end(self) -> f64 {
        self.track.timing.end(self.number)
    }

    /// An arrival is left out unless its ping is among `pings`.
    pub fn samples<'a>(self, rows: impl IntoIterator<Item = &'a Timed>, pings: &[Ping]) -> Samples {
        let (end, first_offset) = (self.end(), 2 * self.axes);
        let sample = |timed: &Timed| {
            let mut sample = Sample {
                reading: timed.reading,
                before: timed.time - end,
                offset: (self.track.bias > 0.0).then_some(first_offset),
            };
            if let Some(arrival) = timed.arrival {
                let ping = pings
                    .binary_search_by_key(&arrival.ping, |ping| ping.digest)
                    .ok()?;
                sample.reading.measured +=
                    self.model.speed()? * arrival.instant.since(pings[ping].mean_arrival);
                sample.offset = Some(first_offset + ping);
            }
            Some(sample)
        };
        Samples {
            axes: self.axes,
            loss: self.model.robust.loss,
            bias: self.track.bias,
            all: rows.into_iter().filter_map(sample).collect(),
        }
    }

    fn counts(self, rows: &[&Timed]) -> Vec<f64> {
        let mut anchors: Vec<[u64; 3]> = rows
            .iter()
            .map(|timed| timed.reading.anchor.map(f64::to_bits))
            .collect();
        anchors.sort_unstable();
        anchors.dedup();
        let before = rows.iter().map(|timed| timed.time - self.end()).sum();
        vec![
            rows.len() as f64,
            anchors.len() as f64,
            before,
            rows.iter().map(|timed| timed.reading.measured).sum(),
        ]
    }

    fn ping_sums(self, tag: &Tag, timed: &Timed, instant: Instant) -> Vec<f64> {
        let distance = tag.beliefs.first().map_or(0.0, |belief| {
            timed
                .reading
                .sight(&belief.mean_at(timed.time)[..self.axes], 0.0)
                .residual
        });
        [&instant.summands()[..], &[distance]].concat()
    }

    /// This node's part of the sweep, and its count of readings of tags that are not yet known.
    fn blocks(self, tags: &[Tag], rows: &[Timed]) -> (Vec<(u64, Vec<f64>)>, usize) {
        let by_tag = by_tag(tags, rows);
        let strangers = rows.len() - by_tag.values().map(Vec::len).sum::<usize>();
        let mut blocks = Vec::new();
        for (place, rows) in by_tag {
            let tag = &tags[place];
            blocks.push((Block::Counts.key(place), self.counts(&rows)));
            if self.model.speed().is_some() {
                let mut pings = BTreeMap::<u32, Vec<f64>>::new();
                for (timed, arrival) in rows
                    .iter()
                    .filter_map(|timed| Some((timed, timed.arrival?)))
                {
                    let sums = self.ping_sums(tag, timed, arrival.instant);
                    add_scaled(
                        pings
                            .entry(arrival.ping)
                            .or_insert_with(|| vec![0.0; sums.len()]),
                        1.0,
                        &sums,
                    );
                }
                blocks.extend(
                    pings
                        .into_iter()
                        .map(|(digest, sums)| (Block::Ping(digest).key(place), sums)),
                );
            } else {
                let samples = self.samples(rows, &[]);
                for (index, belief) in tag.beliefs.iter().enumerate() {
                    blocks.push((
                        Block::Pull(index).key(place),
                        samples.pull(&belief.mean_at(self.end())),
                    ));
                }
            }
        }
        (blocks, strangers)
    }
}

pub(super) struct Tags<'a> {
    /// In the order of their labels.
    pub known: &'a mut Vec<Tag>,
    /// Any window, for what all have in common.
    pub pattern: Window<'a>,
}

impl Subjects<Timed> for Tags<'_> {
    fn blocks(&self, number: i64, rows: &[Timed]) -> (Vec<(u64, Vec<f64>)>, usize) {
        Window {
            number,
            ..self.pattern
        }
        .blocks(self.known, rows)
    }

    fn admit<'a>(&'a mut self, run: &'a Run<'_>, chosen: &'a Chosen<Timed>) -> Pending<'a, ()> {
        Box::pin(async move {
            let is_new = |label: &&Vec<String>| {
                self.known
                    .binary_search_by(|tag| tag.label.cmp(label))
                    .is_err()
            };
            let labels = chosen.rows.iter().map(|timed| &timed.tag);
            let own: BTreeSet<Vec<String>> = labels.filter(is_new).cloned().collect();
            let all: BTreeSet<Vec<String>> =
                run.steps.gather(own).await.into_iter().flatten().collect();
            self.known
                .extend(all.into_iter().map(|label| Tag::new(label, chosen.number)));
            self.known.sort_by(|a, b| a.label.cmp(&b.label));
        })
    }
}

/// The rows of each known tag, by its place.
pub(super) fn by_tag<'a>(tags: &[Tag], rows: &'a [Timed]) -> BTreeMap<usize, Vec<&'a Timed>> {
    let mut by_tag = BTreeMap::<usize, Vec<&Timed>>::new();
    for timed in rows {
        if let Ok(place) = tags.binary_search_by(|tag| tag.label.cmp(&timed.tag)) {
            by_tag.entry(place).or_default().push(timed);
        }
    }
    by_tag
}

impl Heard {
    /// From the total of all nodes' blocks, in the order of their keys.
    pub fn of_blocks(blocks: Vec<(u64, Vec<f64>)>) -> Vec<Self> {
        let mut hearing: Vec<Self> = Vec::new();
        for (key, sums) in blocks {
            match (Block::of_key(key), &sums[..], hearing.last_mut()) {
                (Some((tag, Block::Counts)), &[readings, anchors, before, range], _) => hearing
                    .push(Heard {
                        tag,
                        readings: readings as usize,
                        anchors: anchors as usize,
                        before: before / readings,
                        range: range / readings,
                        pulls: Vec::new(),
                        pings: Vec::new(),
                    }),
                (Some((_, Block::Pull(_))), _, Some(heard)) => heard.pulls.push(sums),
                (Some((_, Block::Ping(digest))), &[readings, _, _, _, distance], Some(heard)) => {
                    heard.pings.push(Ping {
                        digest,
                        readings: readings as usize,
                        mean_arrival: Instant::mean(&sums),
                        emission: -distance / readings,
                    });
                }
                _ => {}
            }
        }
        hearing
    }
}
