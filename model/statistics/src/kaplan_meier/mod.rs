//! Survival curves and the log-rank test, from pooled counts on a grid of times.

mod curve;
mod jackknife;
mod log_rank;
mod recipe;

use super::design::{CodedTerms, Facts, Outcomes, Role, Scan, Schema, Specification};
use super::survival::groups::Groups;
use super::survival::schedule::Schedule;
use super::survival::status;
use crate::keys;
use dnewton_interface::document::Document;
use dnewton_interface::keys::BY;
use dnewton_interface::kind::{Columns, Countable, Fit, Kind, Model};
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::{Surveyed, encode};
use dnewton_interface::{Agreed, Result, Survey};
use dnewton_solver::shape::Shape;
use dnewton_table::Table;
use dnewton_table::names::list;
use recipe::Curves;

pub const KAPLAN_MEIER: Kind = Kind {
    name: "kaplan-meier",
    keys: &[
        keys::TERMS,
        &[
            keys::EVENT,
            keys::TIME_STEP,
            keys::TIMES,
            keys::PROPENSITY,
            keys::ESTIMAND,
            BY.refused("whose groups stand behind the `~`"),
        ],
    ],
    read,
};

struct CurvesModel {
    specification: Specification,
    schedule: Schedule,
}

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let specification = Specification::read(document, common, Role::Curves)?;
    status::require_surv(document, &specification)?;
    if specification.weight.is_some() && !specification.named.strata.is_empty() {
        return Err(document.error(
            "problem.model",
            "has `strata`, which serve only the log-rank test, and weighted curves have none: remove them",
        ));
    }
    Ok(Box::new(CurvesModel {
        specification,
        schedule: Schedule::read(document)?,
    }))
}

impl Model for CurvesModel {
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
        let event = status::event(&self.specification, &outcomes)?;
        let (schema, mut notices) =
            Schema::unite(&self.specification, &sites, Some(event.clone()))?;
        notices.extend(status::notice_of_eventless(&outcomes, &event, ""));
        let schema = encode(&schema);
        Groups::new(&CodedTerms::new(&self.specification, &schema)?)?;
        let mut remarks = vec![status::remark(&outcomes, &event)];
        remarks.extend(self.schedule.remarks());
        let strata = &self.specification.named.strata;
        remarks.extend((!strata.is_empty()).then(|| {
            format!(
                "the log-rank test is stratified by {}. Each curve is that of all strata together",
                list(strata.iter().map(|stratum| &stratum.name))
            )
        }));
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
        Ok(Box::new(Curves {
            coded: CodedTerms::new(&self.specification, &agreed.schema)?,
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
