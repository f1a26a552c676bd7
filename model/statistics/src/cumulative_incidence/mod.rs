//! The cumulative incidence of competing causes, from pooled counts on a grid of times.

mod aalen_johansen;
mod recipe;

use crate::design::{CodedTerms, Facts, Outcomes, Role, Scan, Schema, Specification};
use crate::keys;
use crate::survival::groups::Groups;
use crate::survival::schedule::Schedule;
use crate::survival::status;
use dnewton_interface::document::Document;
use dnewton_interface::keys::BY;
use dnewton_interface::kind::{Columns, Countable, Fit, Kind, Model};
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::{Surveyed, encode};
use dnewton_interface::{Agreed, Error, Result, Survey};
use dnewton_solver::shape::Shape;
use dnewton_table::names::{list, quote};
use dnewton_table::{Level, Table};

pub const KIND: Kind = Kind {
    name: "cumulative-incidence",
    keys: &[
        keys::TERMS,
        &[
            keys::TIME_STEP,
            keys::TIMES,
            keys::EVENT.refused("which has a curve for every cause"),
            BY.refused("whose groups stand behind the `~`"),
        ],
    ],
    read,
};

const MAX_CAUSES: usize = 10;

struct IncidenceModel {
    specification: Specification,
    schedule: Schedule,
}

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let specification = Specification::read(document, common, Role::Curves)?.with_categories();
    status::require_surv(document, &specification)?;
    if !specification.named.strata.is_empty() {
        return Err(document.error(
            "problem.model",
            "has `strata`, which serve only a test, and this `kind` has none: remove them",
        ));
    }
    Ok(Box::new(IncidenceModel {
        specification,
        schedule: Schedule::read(document)?,
    }))
}

impl IncidenceModel {
    /// As in R, that is 0, or the first of the status's `levels`.
    fn censored(&self, schema: &Schema) -> Result<Level> {
        let has = |text: &str| schema.classes.contains(&Level::new(text));
        match self.specification.response_order() {
            Some([first, ..]) => Ok(first.clone()),
            _ if has("FALSE") || has("TRUE") => Ok(Level::new("FALSE")),
            _ if schema.classes.iter().all(|level| level.number().is_some()) => Ok(Level::new("0")),
            _ => Err(Error::new(format!(
                "the status holds {}, which does not tell who is censored",
                list(schema.classes.iter().map(Level::as_str))
            ))
            .remedy("list its values under `levels`, with that of the censored first")),
        }
    }

    fn causes(&self, schema: &Schema) -> Result<Vec<Level>> {
        let (censored, mut causes) = (self.censored(schema)?, schema.classes.clone());
        causes.retain(|level| *level != censored);
        match causes.len() {
            0 => Err(Error::new("every row is censored")
                .remedy("check the status and `subset`")
                .of_rows()),
            1..=MAX_CAUSES => Ok(causes),
            count => Err(Error::new(format!(
                "the status has {count} causes, and the limit is {MAX_CAUSES}"
            ))
            .remedy("merge some")),
        }
    }
}

impl Model for IncidenceModel {
    fn columns(&self) -> Columns {
        self.specification.columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let mut scan = Scan::new(&self.specification, site, site::require(table)?)?;
        status::survey(&mut scan, Some(self.schedule.grid));
        scan.require_one_row_per_patient();
        scan.finish()
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let sites = Facts::of(sites)?;
        let outcomes = Outcomes::pool(&self.specification, &sites)?;
        let (schema, mut notices) = Schema::unite(&self.specification, &sites, None)?;
        let (censored, causes) = (self.censored(&schema)?, self.causes(&schema)?);
        let mut remarks = vec![format!(
            "a row whose {} is {} is censored, and the causes are {}",
            outcomes.name,
            quote(censored.as_str()),
            list(causes.iter().map(Level::as_str))
        )];
        remarks.extend(self.schedule.remarks());
        let uncensored = outcomes.nodes_without(&censored);
        if !uncensored.is_empty() {
            notices.push(format!(
                "these nodes have no censored row; check that they code {} with {} for that: {}",
                outcomes.name,
                quote(censored.as_str()),
                list(uncensored)
            ));
        }
        let schema = encode(&schema);
        Groups::new(&CodedTerms::new(&self.specification, &schema)?)?;
        Ok(Agreed {
            notices,
            remarks,
            schema,
            ..Agreed::default()
        })
    }

    fn shape(&self, _: &Common) -> Shape {
        Shape::default()
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        let coded = CodedTerms::new(&self.specification, &agreed.schema)?;
        Ok(Box::new(recipe::Incidences {
            causes: self.causes(&coded.schema)?,
            coded,
            schedule: self.schedule.clone(),
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            has_cells: true,
            sums_histograms: true,
            ..Traits::default()
        }
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(&self.specification)
    }
}
