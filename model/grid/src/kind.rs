//! How a grid reads its keys and its case, surveys its meters and chooses a recipe.

use crate::area::Area;
use crate::areas::Areas;
use crate::case::Case;
use crate::gain::GainPattern;
use crate::keys::{AREAS, BAD_DATA, CASE, HOLD, Options, STANDARD_ERRORS, ZERO_INJECTIONS};
use crate::meter::Meter;
use crate::reading::{MeterColumns, Reading};
use crate::series::{self, Track};
use crate::{partition, single};
use dnewton_interface::document::Document;
use dnewton_interface::feed::{self, Live};
use dnewton_interface::findings::Answer;
use dnewton_interface::kind::{
    Columns, Fit, Kind, Listening, Model, SiteFunction, no_single_function,
};
use dnewton_interface::recipe::Run;
use dnewton_interface::regions::Regions;
use dnewton_interface::series::{LiveWindows, SharedWindows, Timing, Windows};
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::Surveyed;
use dnewton_interface::yields::Yield;
use dnewton_interface::{Agreed, Error, Result, RowCounts, Survey};
use dnewton_solver::encoding;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::{Table, unpacked_text};
use std::sync::{Arc, Mutex};

pub const GRID: Kind = Kind {
    name: "grid",
    keys: &[
        &[CASE, AREAS, ZERO_INJECTIONS, BAD_DATA, STANDARD_ERRORS],
        Timing::KEYS,
        &[HOLD],
    ],
    read: |document, _| Ok(Box::new(Grid::read(document)?)),
};

#[derive(Clone)]
struct Grid {
    /// An agent has neither, and is told its own part later.
    areas: Option<Arc<Areas>>,
    regions: Option<Arc<Regions>>,
    options: Options,
    track: Option<Track>,
    live: Option<SharedWindows<Reading>>,
}

struct AreaFit {
    grid: Grid,
    area: Area,
}

/// Puts a digest in the place of the two files' names, since no path is sent to an agent.
fn take_in_files(document: &mut Document) -> Result<Option<(Areas, Regions)>> {
    if document.get(CASE.path).is_some_and(toml::Value::is_table) {
        return Ok(None);
    }
    let missing = || document.error(CASE.path, "is missing: give a MATPOWER case file");
    let (case, file) = (
        document.path(&CASE)?.ok_or_else(missing)?,
        document.path(&AREAS)?,
    );
    let areas = Areas::new(Case::parse(&unpacked_text(&case)?)?, file.as_deref())?;
    let files = [(CASE.name(), case)]
        .into_iter()
        .chain(file.map(|file| (AREAS.name(), file)));
    let regions = areas.regions(files.collect());
    let digest = format!("{:08x}", crc32fast::hash(&encoding::encode(&areas)));
    if let Some(toml::Value::Table(problem)) = document.table.get_mut(CASE.table()) {
        problem.remove(AREAS.name());
        problem[CASE.name()] =
            toml::Table::from_iter([("digest".to_owned(), digest.into())]).into();
    }
    Ok(Some((areas, regions)))
}

impl Grid {
    fn read(document: &mut Document) -> Result<Self> {
        let options = Options::read(document)?;
        let track = document
            .has("track")
            .then(|| Track::read(document))
            .transpose()?;
        let (areas, regions) = take_in_files(document)?.unzip();
        Ok(Self {
            areas: areas.map(Arc::new),
            regions: regions.map(Arc::new),
            options,
            track,
            live: None,
        })
    }

    fn timing(&self) -> Option<&Timing> {
        self.track.as_ref().map(|track| &track.timing)
    }
}

impl Model for Grid {
    fn columns(&self) -> Columns {
        let mut columns = MeterColumns::wanted(self.timing());
        // Only to notice readings of many times.
        columns
            .optional
            .extend(self.track.is_none().then(|| "time".to_owned()));
        columns.codes.push("time".to_owned());
        columns
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        if table.is_none() && site.is_live {
            return Ok(Survey::new(RowCounts::default(), &()));
        }
        let table = site::require(table)?;
        let columns = MeterColumns::find(table, self.timing(), site.is_live)?;
        let mut survey = Survey::new(columns.count(table)?, &());
        survey.notices.extend(columns.notice());
        if site.is_live {
            (survey.has_rows, survey.rows) = (true, None);
        } else if let (None, Some(time)) = (&self.track, table.find("time")?) {
            let mut times = table.rows().map(|row| row.text(time));
            if times
                .next()
                .is_some_and(|first| times.any(|time| time != first))
            {
                let notice = "the readings have several times, and all count as one snapshot: for a series, add `[track]`";
                survey.notices.push(notice.to_owned());
            }
        }
        Ok(survey)
    }

    fn agree(&self, _: &Common, _: &[Surveyed], nodes: &[String]) -> Result<Agreed> {
        let no_file = || {
            Error::new("the scenario has only the digest of its case")
                .remedy("give `case` the name of the file")
        };
        partition::agree(self.areas.as_ref().ok_or_else(no_file)?, nodes)
    }

    fn shape(&self, _: &Common) -> Shape {
        Shape {
            has_gauss_newton: true,
            is_least_squares: true,
            ..Shape::default()
        }
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        if agreed.part.is_none() {
            return Err(no_single_function("a grid's estimate"));
        }
        Ok(Box::new(AreaFit {
            grid: self.clone(),
            area: Area::from_schema(&agreed.schema, agreed.names.len())?,
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            is_indexed: true,
            node_columns: &["area"],
            series_by_index: Some(("bus", series::QUANTITIES)),
            series_columns: series::LAST_COLUMNS,
            regions: self.regions.clone(),
            ..Traits::default()
        }
    }

    fn yields(&self, _: &Common) -> Yield {
        self.track.as_ref().map_or(Yield::One, |_| Yield::Series)
    }

    fn listen(&self, live: Live) -> Result<Listening> {
        let timing = self.timing().ok_or_else(feed::unsupported)?;
        let (header, feed) = LiveWindows::open(live, timing, "reading", |header| {
            let columns = MeterColumns::find(header, Some(timing), true)?;
            Ok(Box::new(move |row, stamp| columns.read(row, Some(stamp))))
        })?;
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
}

impl AreaFit {
    fn meters(&self, rows: Option<Table>) -> Result<Vec<Meter>> {
        let table = rows.ok_or_else(site::no_table)?;
        let readings = MeterColumns::find(&table, self.grid.timing(), false)?.read_all(&table)?;
        let meter = |reading: Reading| Meter::new(&self.area, reading, table.source()).transpose();
        readings.into_iter().filter_map(meter).collect()
    }

    fn windows(&self, timing: &Timing, rows: Option<Table>) -> Result<SharedWindows<Reading>> {
        if let Some(live) = &self.grid.live {
            return Ok(live.clone());
        }
        let readings = self.meters(rows)?.into_iter().map(|meter| meter.reading);
        Ok(Arc::new(Mutex::new(Windows::recorded(
            timing,
            readings.collect(),
        ))))
    }
}

impl Fit for AreaFit {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a grid's estimate"))
    }

    fn pattern(&self, _: &Site, rows: Option<Table>) -> Result<Vec<[u32; 2]>> {
        self.meters(rows)?;
        Ok(GainPattern::new(&self.area).places)
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        let (area, options) = (&self.area, self.grid.options);
        Box::pin(async move {
            match &self.grid.track {
                Some(track) => {
                    series::solve(
                        &run,
                        area,
                        options,
                        track,
                        self.windows(&track.timing, rows)?,
                    )
                    .await
                }
                None => single::solve(&run, area, options, self.meters(rows)?).await,
            }
        })
    }
}
