//! What the sites report and agree on, and what a policy counts, of rows that have missing values.

use super::recipe::ImputedFit;
use crate::design::{CodedTerms, Factor, Facts, Frame, RegressionModel, Response, Scan, Schema};
use dnewton_interface::census::Census;
use dnewton_interface::kind::{Columns, Countable, Fit, Model, Prediction, StoredFit};
use dnewton_interface::recipe::Run;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::Surveyed;
use dnewton_interface::{Agreed, Error, Result, Survey, Thresholds};
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::{list, quote};

pub(super) struct ImputedModel {
    /// It drops a row with a missing value.
    pub complete: RegressionModel,
    /// The same model, which keeps it.
    pub with_gaps: RegressionModel,
    pub imputations: usize,
}

/// Whether a row, complete or not, has a level that no site has named.
fn has_unnamed_level(scan: &Scan, frame: &mut Frame, schema: &Schema) -> Result<bool> {
    let classes = frame
        .response
        .last_mut()
        .filter(|_| !schema.classes.is_empty() && scan.terms.form == Response::Plain);
    let factors = frame.variables.iter_mut().filter_map(|reader| {
        let levels = &Factor::find(&schema.factors, &reader.variable.key)?.levels;
        Some((reader, levels))
    });
    for (reader, levels) in factors.chain(classes.map(|reader| (reader, &schema.classes))) {
        for row in scan.rows() {
            if !reader.is_missing(row) && !levels.contains(&reader.level(row)?) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

impl Model for ImputedModel {
    fn columns(&self) -> Columns {
        self.complete.columns()
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        if site::require(table)?.is_sparse() {
            return Err(Error::new("a LIBSVM file has no missing values").remedy("remove `impute`"));
        }
        self.with_gaps.survey(site, table)
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], _: &[String]) -> Result<Agreed> {
        let sites = Facts::of(sites)?;
        let mut agreed = self.with_gaps.agree_on(&sites)?;
        let terms = CodedTerms::new(&self.with_gaps.specification, &agreed.schema)?.terms;
        for variable in terms.read() {
            // Under a policy, a site with a few values looks like one with none.
            let lacking = sites.iter().filter(|(_, facts)| {
                facts.blank.contains(&variable.key) && !facts.omits_rare_levels
            });
            let (lacking, name) = (
                Vec::from_iter(lacking.map(|site| site.0)),
                quote(&variable.name),
            );
            if lacking.len() == sites.len() {
                let problem =
                    format!("{name} is missing in every row, so nothing tells how to impute it");
                return Err(Error::new(problem).remedy("drop it from the model"));
            }
            agreed.notices.extend((!lacking.is_empty()).then(|| {
                format!(
                    "these nodes have no value of {name}, so it is imputed there as if they were like the others: {}",
                    list(lacking)
                )
            }));
        }
        Ok(agreed)
    }

    fn shape(&self, common: &Common) -> Shape {
        self.complete.shape(common)
    }

    fn prepare(&self, site: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(ImputedFit {
            fit: self.complete.prepare(site, agreed)?,
            complete: self.complete.specification.clone(),
            with_gaps: CodedTerms::new(&self.with_gaps.specification, &agreed.schema)?,
            imputations: self.imputations,
        }))
    }

    fn traits(&self) -> Traits {
        let traits = self.complete.traits();
        Traits {
            extra_work: (traits.extra_work + 10) * self.imputations,
            ..traits
        }
    }

    fn vet(&self, site: &Site, table: &Table, thresholds: &Thresholds) -> Result<()> {
        self.complete.vet(site, table, thresholds)
    }

    fn design(&self) -> Option<&dyn Countable> {
        Some(self)
    }

    fn predict(&self, fit: &StoredFit, table: &Table) -> Result<Vec<Option<Prediction>>> {
        self.complete.predict(fit, table)
    }
}

impl Countable for ImputedModel {
    fn unplain_term(&self) -> Option<String> {
        self.complete.specification.unplain_term()
    }

    fn only_groups_by(&self, column: &str) -> bool {
        self.complete.specification.only_groups_by(column)
    }

    fn powers(&self) -> Vec<(String, f64)> {
        self.complete.specification.powers()
    }

    fn computed_time(&self) -> Option<String> {
        self.complete.specification.computed_time()
    }

    fn numeric_columns(&self, traits: &Traits) -> Vec<String> {
        self.complete.specification.numeric_columns(traits)
    }

    /// The rows are judged in the recipe, once their missing values are filled.
    fn singles_out<'a>(
        &'a self,
        _: &'a Run<'a>,
        _: &'a Table,
    ) -> Pending<'a, Result<Option<String>>> {
        Box::pin(async { Ok(None) })
    }

    fn usable(&self, site: &Site, table: &Table) -> Result<Vec<bool>> {
        self.with_gaps.specification.usable(site, table)
    }

    /// The cells are those of the complete rows, which imputed rows only add to.
    fn census(
        &self,
        site: &Site,
        table: &Table,
        agreed: Option<&Agreed>,
        min_cell: usize,
    ) -> Result<(Census, usize)> {
        let (mut census, parameters) = self
            .complete
            .specification
            .census(site, table, agreed, min_cell)?;
        let scan = Scan::new(&self.with_gaps.specification, site, table)?;
        let patients = scan.patients.count(scan.rows()) as f64;
        census.people = census.people.max(patients);
        census.sites = f64::from(patients > 0.0);
        let coded = agreed
            .map(|agreed| CodedTerms::new(scan.specification, &agreed.schema))
            .transpose()?;
        let terms = coded.as_ref().map_or(&scan.terms, |coded| &coded.terms);
        let mut frame = Frame::new(
            scan.specification,
            terms,
            table,
            site.settings.node_column(),
        )?;
        // A variable's model has the sums of all rows but those that lack it.
        for reader in &frame.variables {
            let lacking = scan
                .patients
                .count(scan.rows().filter(|&row| reader.is_missing(row)));
            census.cells.push(lacking.min(min_cell) as f64);
        }
        if let Some(coded) = &coded {
            census.strays += f64::from(has_unnamed_level(&scan, &mut frame, &coded.schema)?);
        }
        Ok((census, parameters))
    }
}
