//! What the sites report and agree on, for the model of the treatment beside that of the outcome.

use super::recipe::WeightedFit;
use super::rows::{JointRows, PART, WEIGHTS, unweighted};
use super::weights::Estimand;
use crate::design::{self, Classes, CodedTerms, Facts, Outcomes, Scan, Schema};
use dnewton_interface::columns;
use dnewton_interface::kind::{Columns, Countable, Fit, Model, Prediction, StoredFit};
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::{Surveyed, decode, encode};
use dnewton_interface::{Agreed, Error, Result, Survey, Thresholds};
use dnewton_solver::shape::Shape;
use dnewton_table::names::quote;
use dnewton_table::{Level, Table};

pub(super) struct WeightedModel {
    pub rows: JointRows,
    /// The arm that `baseline` names.
    pub control: Option<Level>,
    pub estimand: Estimand,
}

impl WeightedModel {
    /// The level that is not the baseline.
    fn treated(&self, arms: &Outcomes) -> Result<Level> {
        if arms.levels.len() < 2 {
            return Err(Error::new(format!(
                "`propensity` needs two arms, and the sites name one of {}",
                arms.name
            ))
            .remedy("check that column and `subset`"));
        }
        let beside_control = self
            .control
            .as_ref()
            .and_then(|control| arms.levels.iter().rfind(|level| *level != control));
        arms.event(beside_control.or(self.rows.treatment.event.as_ref()))
    }
}

impl Model for WeightedModel {
    fn columns(&self) -> Columns {
        let (mut columns, of_treatment) =
            (self.rows.outcome.columns(), self.rows.treatment.columns());
        columns.required.retain(|name| name != WEIGHTS);
        columns.required.extend(of_treatment.required);
        columns.codes.extend(of_treatment.codes);
        columns
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        let whole = site::require(table)?;
        let table = self.rows.choose(site, whole.clone())?;
        let mut scan = Scan::new(&self.rows.treatment, site, &table)?;
        Classes::survey(
            &mut scan,
            false,
            "`propensity` compares two arms: choose them with `subset`",
        );
        let mut in_use = scan.frame.columns.clone();
        let of_treatment = scan.finish()?;
        let mut survey = self.rows.outcome.survey(site, Some(&unweighted(table)))?;
        in_use.extend(
            self.columns()
                .required
                .iter()
                .filter_map(|name| whole.find(name).ok().flatten()),
        );
        survey.rows = survey
            .rows
            .map(|rows| columns::count_rows(whole, rows.used, &in_use));
        survey.notices.extend(of_treatment.notices);
        survey.dates.extend(of_treatment.dates);
        survey.facts[PART] = of_treatment.facts;
        Ok(survey)
    }

    fn agree(&self, common: &Common, sites: &[Surveyed], nodes: &[String]) -> Result<Agreed> {
        let facts = sites
            .iter()
            .map(|&(node, survey)| Ok((node, decode(&survey.facts[PART])?)));
        let facts: Vec<(&str, Facts)> = facts.collect::<Result<_>>()?;
        let arms = Outcomes::pool(&self.rows.treatment, &facts)?;
        let treated = self.treated(&arms)?;
        let mut on_treatment = Schema::agree(&self.rows.treatment, &facts, Some(treated.clone()))?;
        let mut agreed = self.rows.outcome.agree(common, sites, nodes)?;
        agreed.remarks.push(format!(
            "the treated are the rows whose {} is {}, and the weights make both arms stand for {}",
            arms.name,
            quote(treated.as_str()),
            self.estimand.in_words()
        ));
        on_treatment
            .notices
            .retain(|notice| !agreed.notices.contains(notice));
        agreed.notices.append(&mut on_treatment.notices);
        agreed.schema[PART] = encode(&on_treatment);
        Ok(agreed)
    }

    fn shape(&self, common: &Common) -> Shape {
        self.rows.outcome.shape(common)
    }

    fn prepare(&self, site: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        let on_treatment: Agreed = decode(&agreed.schema[PART])?;
        let treatment = CodedTerms::new(&self.rows.treatment, &on_treatment.schema)?;
        treatment.check_parameters(&on_treatment, 0)?;
        Ok(Box::new(WeightedFit {
            outcome: self.rows.outcome.prepare(site, agreed)?,
            rows: self.rows.clone(),
            treatment,
            agreed: on_treatment,
            estimand: self.estimand,
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            extra_work: 30,
            ..self.rows.outcome.traits()
        }
    }

    fn vet(&self, site: &Site, table: &Table, thresholds: &Thresholds) -> Result<()> {
        let table = self.rows.choose(site, table.clone())?;
        design::vet(&self.rows.treatment, site, &table, thresholds)?;
        self.rows.outcome.vet(site, &unweighted(table), thresholds)
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(&self.rows)
    }

    fn predict(&self, fit: &StoredFit, table: &Table) -> Result<Vec<Option<Prediction>>> {
        self.rows.outcome.predict(fit, table)
    }
}
