//! A study's first table: counts, missing values, means, quartiles and shares, by group.

mod codes;
mod numbers;
mod quartiles;
mod recipe;
mod rows;

use super::design::{CodedTerms, Facts, Role, Scan, Schema, Specification};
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

pub const DESCRIBE: Kind = Kind {
    name: "describe",
    keys: &[
        keys::TERMS,
        &[
            keys::PROPENSITY,
            keys::ESTIMAND,
            BY.refused("whose groups stand before the `~`"),
        ],
    ],
    read,
};

struct DescribeModel(Specification);

fn read(document: &mut Document, common: &Common) -> Result<Box<dyn Model>> {
    let specification = Specification::read(document, common, Role::Description)?;
    let named = &specification.named;
    let has_variables = named.takes_the_rest || named.terms.len() > named.groups;
    if !document.has("problem.model") || !has_variables {
        return Err(document.error(
            "problem.model",
            "must list what to describe, as in \"~ age + stage\" or \"arm ~ age + stage\"",
        ));
    }
    Ok(Box::new(DescribeModel(specification)))
}

impl Model for DescribeModel {
    fn columns(&self) -> Columns {
        self.0.columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let mut scan = Scan::new(&self.0, site, site::require(table)?)?;
        scan.require_one_row_per_patient();
        if scan.faults.is_empty() {
            scan.facts.codes = codes::survey(&scan)?;
        }
        scan.finish()
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let sites = Facts::of(sites)?;
        let (schema, mut notices) = Schema::unite(&self.0, &sites, None)?;
        let schema = encode(&schema);
        let coded = CodedTerms::new(&self.0, &schema)?;
        recipe::groups(&coded)?;
        notices.extend(
            coded
                .terms
                .read()
                .filter_map(|variable| codes::remark(variable, &sites)),
        );
        Ok(Agreed {
            notices,
            schema,
            ..Agreed::default()
        })
    }

    fn shape(&self, _: &Common) -> Shape {
        Shape::default()
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(recipe::Description(CodedTerms::new(
            &self.0,
            &agreed.schema,
        )?)))
    }

    fn traits(&self) -> Traits {
        Traits {
            has_cells: true,
            sums_histograms: true,
            extra_work: 50,
            ..Traits::default()
        }
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(&self.0)
    }
}
