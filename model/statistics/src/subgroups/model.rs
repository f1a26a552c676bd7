//! What the sites report and agree on, and what a policy counts, for the whole model and for each variable's.

use super::crossed::Crossed;
use super::recipe::SubgroupFit;
use crate::design::{RegressionModel, Specification};
use dnewton_interface::census::Census;
use dnewton_interface::kind::{Columns, Countable, Fit, Model, Prediction, StoredFit};
use dnewton_interface::patients::Patients;
use dnewton_interface::recipe::Run;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::Site;
use dnewton_interface::survey::{Surveyed, decode};
use dnewton_interface::{Agreed, Result, Survey, Thresholds};
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::quote;

/// Where the facts and the schema of each variable's model stand within those of the whole.
const PARTS: &str = "subgroups";

pub(super) struct SubgroupModel {
    pub whole: RegressionModel,
    pub parts: Vec<RegressionModel>,
}

/// As far as a policy needs it.
fn agreed_on_part(agreed: &Agreed, place: usize) -> Agreed {
    Agreed {
        schema: agreed.schema[PARTS][place].clone(),
        ..agreed.clone()
    }
}

impl SubgroupModel {
    fn models(&self) -> impl Iterator<Item = &RegressionModel> {
        std::iter::once(&self.whole).chain(&self.parts)
    }

    fn specifications(&self) -> impl Iterator<Item = &Specification> {
        self.models().map(|model| &model.specification)
    }
}

impl Model for SubgroupModel {
    fn columns(&self) -> Columns {
        let mut columns = self.whole.columns();
        for part in self.parts.iter().map(Model::columns) {
            columns.required.extend(part.required);
            columns.codes.extend(part.codes);
        }
        columns
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let (mut survey, mut facts) = (self.whole.survey(site, table)?, Vec::new());
        for part in &self.parts {
            let mut own = part.survey(site, table)?;
            own.notices
                .retain(|notice| !survey.notices.contains(notice));
            survey.notices.append(&mut own.notices);
            facts.push(own.facts);
        }
        survey.facts[PARTS] = facts.into();
        Ok(survey)
    }

    fn agree(&self, common: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let (mut agreed, mut schemas) = (self.whole.agree(common, sites, &[])?, Vec::new());
        let mut effect = String::new();
        for (place, part) in self.parts.iter().enumerate() {
            let facts = sites
                .iter()
                .map(|&(node, survey)| Ok((node, decode(&survey.facts[PARTS][place])?)));
            let own = part.agree_on(&facts.collect::<Result<Vec<_>>>()?)?;
            effect = quote(&own.names[Crossed::new(part, &own.schema)?.effect]);
            schemas.push(own.schema);
        }
        agreed.remarks.push(format!(
            "each subgroup's estimate is the coefficient of {effect} within it, from the model with that \
             variable and its interaction added"
        ));
        agreed.schema[PARTS] = schemas.into();
        Ok(agreed)
    }

    fn shape(&self, common: &Common) -> Shape {
        self.whole.shape(common)
    }

    fn prepare(&self, site: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        let part = |(place, part): (usize, &RegressionModel)| {
            Ok((
                part.clone(),
                Crossed::new(part, &agreed.schema[PARTS][place])?,
            ))
        };
        Ok(Box::new(SubgroupFit {
            whole: self.whole.prepare(site, agreed)?,
            parts: self
                .parts
                .iter()
                .enumerate()
                .map(part)
                .collect::<Result<_>>()?,
        }))
    }

    fn traits(&self) -> Traits {
        let traits = self.whole.traits();
        Traits {
            extra_work: traits.extra_work + 30,
            ..traits
        }
    }

    fn vet(&self, site: &Site, table: &Table, thresholds: &Thresholds) -> Result<()> {
        self.models()
            .try_for_each(|model| model.vet(site, table, thresholds))
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(self)
    }

    fn predict(&self, fit: &StoredFit, table: &Table) -> Result<Vec<Option<Prediction>>> {
        self.whole.predict(fit, table)
    }
}

impl Countable for SubgroupModel {
    fn unplain_term(&self) -> Option<String> {
        self.specifications().find_map(Countable::unplain_term)
    }

    fn only_groups_by(&self, column: &str) -> bool {
        self.specifications()
            .all(|specification| specification.only_groups_by(column))
    }

    fn powers(&self) -> Vec<(String, f64)> {
        self.whole.specification.powers()
    }

    fn computed_time(&self) -> Option<String> {
        self.whole.specification.computed_time()
    }

    fn numeric_columns(&self, traits: &Traits) -> Vec<String> {
        self.whole.specification.numeric_columns(traits)
    }

    fn singles_out<'a>(
        &'a self,
        run: &'a Run<'a>,
        table: &'a Table,
    ) -> Pending<'a, Result<Option<String>>> {
        Box::pin(async move {
            let mut culprit = self.whole.specification.singles_out(run, table).await?;
            for (place, part) in self.parts.iter().enumerate() {
                let agreed = agreed_on_part(run.agreed, place);
                let run = Run {
                    agreed: &agreed,
                    ..run.clone()
                };
                culprit = culprit.or(part.specification.singles_out(&run, table).await?);
            }
            Ok(culprit)
        })
    }

    fn usable(&self, site: &Site, table: &Table) -> Result<Vec<bool>> {
        self.whole.specification.usable(site, table)
    }

    fn census(
        &self,
        site: &Site,
        table: &Table,
        agreed: Option<&Agreed>,
        min_cell: usize,
    ) -> Result<(Census, usize)> {
        let (mut census, mut parameters) = self
            .whole
            .specification
            .census(site, table, agreed, min_cell)?;
        let (in_whole, patients) = (
            self.usable(site, table)?,
            Patients::of(&site.options, table)?,
        );
        for (place, RegressionModel { specification, .. }) in self.parts.iter().enumerate() {
            let agreed = agreed.map(|agreed| agreed_on_part(agreed, place));
            let (own, width) = specification.census(site, table, agreed.as_ref(), min_cell)?;
            // The sums of the two models differ by the patients who lack this variable.
            let rows = table
                .rows()
                .zip(in_whole.iter().zip(specification.usable(site, table)?));
            let lacking = rows.filter(|(_, (in_whole, in_part))| **in_whole && !in_part);
            let lacking = patients.count(lacking.map(|(row, _)| row)).min(min_cell);
            census.small_cell = census.small_cell.or(own.small_cell);
            census.strays += own.strays;
            census
                .cells
                .extend(own.cells.into_iter().chain([lacking as f64]));
            census.levels.extend(own.levels);
            parameters = parameters.max(width);
        }
        Ok((census, parameters))
    }
}
