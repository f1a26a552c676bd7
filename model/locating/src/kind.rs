//! The three kinds: how they read their keys, survey their rows and choose a recipe.

use super::objective::{RangeKind, Reading};
use super::readings::{self, ReadingColumns};
use super::settings::{AXES, Measurement, Noise, RangeModel, Schema, point};
use super::track::{self, Timed, Track};
use super::{anchors, arrival, locate, residuals};
use crate::keys::{ANCHORS, BIAS, COLUMNS, MOTION, NOISE, SPEED, TARGET};
use dnewton_interface::columns;
use dnewton_interface::document::{Document, number};
use dnewton_interface::feed::{self, Live};
use dnewton_interface::keys::FITTING;
use dnewton_interface::kind::{Columns, Fit, Kind, Listening, Model};
use dnewton_interface::robust::{self, Loss, Robust};
use dnewton_interface::series::SharedWindows;
use dnewton_interface::series::Timing;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::{Surveyed, common_dimension, decode, encode};
use dnewton_interface::yields::Yield;
use dnewton_interface::{Agreed, Result, RowCounts, SiteOptions, Survey};
use dnewton_solver::shape::Shape;
use dnewton_table::Table;
use dnewton_table::names::{list, quote};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

pub const SQUARED: Kind = Kind {
    name: "squared-range",
    keys: &[FITTING, &[COLUMNS, ANCHORS, TARGET]],
    read: |document, common| read(document, common, Measurement::Range(RangeKind::Squared)),
};
pub const PLAIN: Kind = Kind {
    name: "range",
    keys: &[
        FITTING,
        &[
            COLUMNS,
            ANCHORS,
            NOISE,
            robust::ROBUST,
            robust::ROBUST_SCALE,
        ],
        Timing::KEYS,
        &[MOTION, BIAS],
    ],
    read: |document, common| read(document, common, Measurement::Range(RangeKind::Plain)),
};

pub const ARRIVAL: Kind = Kind {
    name: "arrival",
    keys: &[
        FITTING,
        &[
            COLUMNS,
            ANCHORS,
            SPEED,
            NOISE,
            robust::ROBUST,
            robust::ROBUST_SCALE,
        ],
        Timing::KEYS,
        &[MOTION, BIAS.refused("whose time of emission absorbs it")],
    ],
    read: |document, common| {
        let no_speed = || {
            document.error("problem.speed", "is missing: give the length per unit of `arrival`, such as 0.299792458 for radio in metres and nanoseconds")
        };
        let speed = document.read(&SPEED)?.ok_or_else(no_speed)?;
        arrival::check_keys(document)?;
        read(document, common, Measurement::Arrival { speed })
    },
};

fn roles(measurement: Measurement) -> [&'static str; 5] {
    match measurement {
        Measurement::Range(_) => ["x", "y", "z", "range", "squared_range"],
        Measurement::Arrival { .. } => ["x", "y", "z", "arrival", "ping"],
    }
}
const CASE_STUDY_NODES: usize = 30;

#[derive(Clone)]
struct Locating {
    model: RangeModel,
    track: Option<Track>,
    live: Option<SharedWindows<Timed>>,
}

#[derive(Serialize, Deserialize)]
struct Facts {
    dimension: usize,
    has_own_start: bool,
}

fn read(
    document: &mut Document,
    common: &Common,
    measurement: Measurement,
) -> Result<Box<dyn Model>> {
    Ok(Box::new(Locating::read(document, common, measurement)?))
}

impl Locating {
    fn read(document: &mut Document, common: &Common, measurement: Measurement) -> Result<Self> {
        common.refuse_named_start(document)?;
        let (roles, is_squared) = (
            roles(measurement),
            measurement == Measurement::Range(RangeKind::Squared),
        );
        let is_drawn = is_squared && !document.has("problem.data");
        if !is_drawn {
            document.forbid("problem", &["target"], "with this `kind` and `data`")?;
        }
        let renamed = document.named(&COLUMNS, |name| Some(name.as_str()?.to_owned()))?;
        if let Some((role, _)) = renamed
            .iter()
            .find(|entry| !roles.contains(&entry.0.as_str()))
        {
            return Err(document.error(
                "problem.columns",
                format!("has no role {}. Choose from {}", quote(role), list(roles)),
            ));
        }
        let noise = |value: &toml::Value| {
            value
                .as_str()
                .map(|name| Noise::Column(name.to_owned()))
                .or(number(value).filter(|&noise| noise > 0.0).map(Noise::Fixed))
        };
        let mut model = RangeModel {
            measurement,
            target: is_drawn.then_some(document.or_default_with(&TARGET, point)?),
            renamed,
            anchors: Vec::new(),
            noise: document.read_with(&NOISE, noise)?.unwrap_or(Noise::Unknown),
            robust: Robust::read(document)?,
        };
        model.anchors = anchors::read(document, common, &model)?;
        let has_track = !is_squared && document.has("track");
        let track = has_track
            .then(|| Track::read(document, common, &model))
            .transpose()?;
        Ok(Self {
            model,
            track,
            live: None,
        })
    }
}

impl Model for Locating {
    fn columns(&self) -> Columns {
        let mut required: Vec<String> = self
            .model
            .renamed
            .iter()
            .map(|entry| entry.1.clone())
            .collect();
        required.extend(if let Noise::Column(name) = &self.model.noise {
            Some(name.clone())
        } else {
            None
        });
        let times: Vec<String> = self
            .track
            .iter()
            .map(|track| track.timing.time.clone())
            .collect();
        let exact = ["arrival", "ping"].map(|role| self.model.column(role).to_owned());
        let codes = times
            .iter()
            .cloned()
            .chain(exact.into_iter().filter(|_| self.model.speed().is_some()))
            .collect();
        let usual = roles(self.model.measurement)
            .into_iter()
            .filter(|role| !self.model.renames(role))
            .chain(["start_x", "start_y", "start_z"]);
        Columns {
            left_out: Vec::new(),
            required: [required, times].concat(),
            optional: usual.map(str::to_owned).collect(),
            codes,
            takes_the_rest: false,
        }
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        if let Some(row) = self.model.drawn(&site.options, table) {
            return Ok(Survey::new(
                RowCounts {
                    used: 1,
                    ..RowCounts::default()
                },
                &Facts {
                    dimension: row.anchor.len(),
                    has_own_start: true,
                },
            ));
        } else if table.is_none() && site.is_live {
            return Ok(Survey::new(RowCounts::default(), &()));
        }
        let table = site::require(table)?;
        let layout = ReadingColumns::new(&self.model, &site.options.name, table)?;
        let is_time = |column: usize| column == layout.measured && self.model.speed().is_some();
        let numeric: Vec<usize> = layout
            .used
            .iter()
            .copied()
            .filter(|&column| !is_time(column))
            .collect();
        columns::check_numeric(table, &numeric)?;
        if self.model.speed().is_some() && self.track.is_none() {
            arrival::check_one_ping_per_fix(&self.model, site.settings.by(), table)?;
        }
        let (readings, negative) = layout.read(table.rows())?;
        let facts = Facts {
            dimension: layout.dimension,
            has_own_start: readings::own_start(table, layout.dimension)?.is_some(),
        };
        let (used, leap) = match &self.track {
            Some(track) => track::survey(&self.model, track, site, &layout, table)?,
            None => (readings.len(), None),
        };
        let mut survey = Survey::new(columns::count_rows(table, used, &layout.used), &facts);
        survey.notices = readings::unused_columns(&self.model, site, table, &layout);
        survey.notices.extend(leap);
        if let Some(first) = negative.first() {
            let first = site.outward(
                &first.cell_error(layout.measured, "is negative, which no distance can be"),
            );
            survey.notices.push(format!(
                "{first}. Such rows are dropped: {} here",
                site.count_of(negative.len())
            ));
        }
        if site.is_live {
            survey = Survey {
                has_rows: true,
                rows: None,
                ..survey
            };
        }
        Ok(survey)
    }

    fn agree(&self, common: &Common, sites: &[Surveyed], nodes: &[String]) -> Result<Agreed> {
        let facts = sites
            .iter()
            .map(|&(node, survey)| Ok((node, decode(&survey.facts)?)))
            .collect::<Result<Vec<(&str, Facts)>>>()?;
        let dimension = common_dimension(
            &facts
                .iter()
                .map(|(node, facts)| (*node, facts.dimension.clamp(2, 3)))
                .collect::<Vec<_>>(),
        )?;
        let has_own_starts = common.start.is_none()
            && self.model.speed().is_none()
            && self.track.is_none()
            && facts.iter().any(|site| site.1.has_own_start);
        let tells_each =
            nodes.len() <= residuals::MAX_TOLD && !common.is_masked && self.model.target.is_none();
        let schema = Schema {
            dimension,
            has_own_starts,
            nodes: if tells_each {
                nodes.to_vec()
            } else {
                Vec::new()
            },
        };
        let names = self.track.as_ref().map_or_else(
            || {
                AXES[..dimension]
                    .iter()
                    .map(|&axis| axis.to_owned())
                    .collect()
            },
            |track| track.names(dimension),
        );
        Ok(Agreed {
            starts_differ: has_own_starts,
            schema: encode(&schema),
            ..Agreed::named(names)
        })
    }

    fn shape(&self, _: &Common) -> Shape {
        let has_gauss_newton = self.model.robust.loss != Loss::Squared && self.track.is_none();
        Shape {
            is_least_squares: self.model.noise == Noise::Unknown,
            has_gauss_newton,
            iterations: Some(6),
            ..Shape::default()
        }
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        let (model, schema) = (self.model.clone(), decode::<Schema>(&agreed.schema)?);

        Ok(match self.track.clone() {
            Some(track) => Box::new(track::Tracker {
                model,
                track,
                schema,
                live: self.live.clone(),
            }),
            None if model.speed().is_some() => Box::new(arrival::Arrivals { model, schema }),
            None => Box::new(locate::Locator::new(model, schema)),
        })
    }

    fn traits(&self) -> Traits {
        let drawn_nodes = self.model.target.as_ref().map(|_| CASE_STUDY_NODES);
        Traits {
            node_columns: &["node", "anchor"],
            drawn_nodes,
            series_columns: &["anchors"],
            // A fix costs so little that the sweeps would otherwise set the pace.
            largest_batch: Some(2048),
            ..Traits::default()
        }
    }

    fn yields(&self, common: &Common) -> Yield {
        if self.track.is_some() {
            Yield::Series
        } else {
            Yield::of_groups(&common.by)
        }
    }

    fn listen(&self, live: Live) -> Result<Listening> {
        let track = self.track.as_ref().ok_or_else(feed::unsupported)?;
        let (header, feed) = track::listen(&self.model, track, live)?;
        let live = Some(feed.windows.clone());
        Ok(Listening {
            header,
            feed: Arc::new(feed),
            model: Arc::new(Self {
                live,
                ..self.clone()
            }),
        })
    }

    fn places(&self, site: &SiteOptions, table: Option<&Table>) -> Vec<[f64; 2]> {
        const SHOWN: usize = 50;
        let read = |table| {
            ReadingColumns::new(&self.model, &site.name, table)
                .and_then(|layout| layout.read(table.rows()))
                .ok()
        };
        let drawn = self
            .model
            .drawn(site, table)
            .map(|row| Reading::new(&row.anchor, 0.0));
        let mut points: Vec<[f64; 2]> = Vec::new();
        for Reading {
            anchor: [x, y, _], ..
        } in table
            .and_then(read)
            .into_iter()
            .flat_map(|read| read.0)
            .chain(drawn)
        {
            if points.len() < SHOWN && !points.contains(&[x, y]) {
                points.push([x, y]);
            }
        }
        points
    }
}
