//! A formula with indexed parameters, such as `a[bus] - a[far]`: each row touches only those that its cells name.

mod fit;
mod reading;

use super::diagnosis;
use super::fit::Summed;
use super::model::{FormulaModel, idle_parameter};
use dnewton_interface::Result;
use dnewton_interface::document::Document;
use dnewton_interface::expression::Index;
use dnewton_interface::findings::Answer;
use dnewton_interface::indexed::{self, Starts};
use dnewton_interface::inference::{self, Totals};
use dnewton_interface::kind::{Columns, Fit, Model, SiteFunction};
use dnewton_interface::parameters::family_of;
use dnewton_interface::recipe::Run;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::{Agreed, Survey, Surveyed};
use dnewton_solver::SharedSparse;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::quote;
use reading::Reader;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct IndexedModel {
    reader: Reader,
    starts: Arc<Starts>,
}

/// The same, with the names that the sites have agreed on.
struct Prepared {
    model: IndexedModel,
    names: Vec<String>,
}

impl IndexedModel {
    pub fn new(
        written: FormulaModel,
        starts: Starts,
        document: &Document,
        common: &Common,
    ) -> Result<Self> {
        let formula = &written.formula;
        let is_family = |name: &str| formula.indexed.iter().any(|used| used.family == name);
        for (k, name) in written.parameters.iter().enumerate() {
            match (formula.has_effect(k), is_family(family_of(name))) {
                (false, false) => return Err(idle_parameter(document, name)),
                (true, true) => {
                    let complaint = format!(
                        "names {}, which the formula uses both with and without an index: use two names",
                        quote(name)
                    );
                    return Err(document.error("problem.start", complaint));
                }
                (true, false) | (false, true) => {}
            }
        }
        Ok(Self {
            reader: Reader::new(written, common.node_column.clone()),
            starts: Arc::new(starts),
        })
    }

    fn index_columns(&self) -> impl Iterator<Item = &String> {
        self.reader
            .written
            .formula
            .indexed
            .iter()
            .filter_map(|used| match &used.index {
                Index::Column(name) => Some(name),
                Index::Given(_) => None,
            })
    }
}

impl Model for IndexedModel {
    fn columns(&self) -> Columns {
        let mut columns = self.reader.written.columns();
        columns.codes.extend(self.index_columns().cloned());
        // A site's own table needs no column that holds only the site's name.
        columns.required.extend(
            self.index_columns()
                .filter(|name| !self.reader.is_node_column(name))
                .cloned(),
        );
        columns
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        self.reader.written.check_noise(table)?;
        let table = site::require(table)?;
        let (fit, counts) = self.reader.read(table, &site.options.name)?;
        let start = self.starts.of(site, &fit.names)?;
        // With `by`, a start that does not suit one group stops no other.
        if site.settings.by().is_empty() {
            fit.check_domain(&start, table)?;
        }
        Ok(self
            .reader
            .written
            .survey_of(Some(table), counts, &&fit.names[..]))
    }

    fn agree(&self, _: &Common, sites: &[Surveyed], nodes: &[String]) -> Result<Agreed> {
        indexed::agree(sites, nodes, &self.starts, self.index_columns().next())
    }

    fn shape(&self, common: &Common) -> Shape {
        self.reader.written.shape(common)
    }

    fn prepare(&self, _: &Site, agreed: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(Prepared {
            model: self.clone(),
            names: agreed.names.clone(),
        }))
    }

    fn traits(&self) -> Traits {
        Traits {
            is_indexed: true,
            ..self.reader.written.traits()
        }
    }
}

impl Fit for Prepared {
    fn function(&self, site: &Site, rows: Option<Table>) -> Result<SiteFunction> {
        let (fit, _) = self
            .model
            .reader
            .read(site::require(rows.as_ref())?, &site.options.name)?;
        indexed::function(
            site,
            &self.model.starts,
            SharedSparse::new(Box::new(fit)),
            &self.names,
        )
    }

    fn pattern(&self, site: &Site, rows: Option<Table>) -> Result<Vec<[u32; 2]>> {
        let IndexedModel { reader, starts } = &self.model;
        let (fit, _) = reader.read(site::require(rows.as_ref())?, &site.options.name)?;
        indexed::pattern(site, starts, SharedSparse::new(Box::new(fit)))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let (IndexedModel { reader, starts }, site) = (&self.model, run.site);
            let (fit, counts) = reader.read(site::require(rows.as_ref())?, &site.options.name)?;
            drop(rows);
            let objective = SharedSparse::new(Box::new(fit.clone()));
            let indexed::Solved {
                mut answer,
                mut ending,
                places,
                own_x,
                covariances,
            } = indexed::solve(&run, starts, objective, counts.used).await?;
            let (written, rows) = (&reader.written, || fit.rows_at(&own_x, &places));
            if run.agreed.part.is_none() {
                written.judge_rank(&run, &mut ending, rows).await;
            }
            let has_roots = written.formula.has_roots();
            diagnosis::name_rows(&run, written.summed, has_roots, &ending, rows, &mut answer).await;
            written
                .settle_noise(&run, &mut answer, |_| fit.residuals(&own_x))
                .await;
            // No policy lets a single row be seen.
            let may_tell = written.summed != Summed::Loss
                && answer.has_estimates()
                && site.options.thresholds.is_none();
            if let (Some(covariances), true) = (covariances, may_tell)
                && let Ok(errors) =
                    inference::errors(&site.settings, &answer.findings, Totals::default())
            {
                let largest = fit.largest_residuals(
                    &site.options.name,
                    &own_x,
                    &covariances,
                    errors.dispersion,
                );
                // Without elimination, too, each node knows only its own rows.
                answer
                    .findings
                    .tables
                    .put_share(indexed::LARGEST_RESIDUALS, largest);
            }
            Ok(answer)
        })
    }
}
