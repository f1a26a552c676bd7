//! The rows that both models can use, and what a policy counts of them.

use crate::design::Specification;
use dnewton_interface::census::Census;
use dnewton_interface::kind::{Countable, Model};
use dnewton_interface::recipe::Run;
use dnewton_interface::settings::Traits;
use dnewton_interface::site::Site;
use dnewton_interface::survey::decode;
use dnewton_interface::{Agreed, Error, Result};
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use std::sync::Arc;

/// The name of the column of weights.
pub(super) const WEIGHTS: &str = "(propensity weight)";
/// Where the facts and the agreement on the treatment stand within those on the outcome.
pub(super) const PART: &str = "propensity";

pub(super) fn with_weights(mut table: Table, weights: &[f64]) -> Table {
    table.add_column(WEIGHTS, weights);
    table
}

/// For a look at the rows before their weights are known.
pub(super) fn unweighted(table: Table) -> Table {
    let ones = vec![1.0; table.len()];
    with_weights(table, &ones)
}

#[derive(Clone)]
pub(super) struct JointRows {
    pub outcome: Arc<dyn Model>,
    pub treatment: Specification,
}

impl JointRows {
    pub fn of_outcome(&self) -> Result<&dyn Countable> {
        self.outcome
            .design()
            .ok_or_else(|| Error::new("`propensity` has no use with this `kind`"))
    }

    pub fn choose(&self, site: &Site, table: Table) -> Result<Table> {
        let usable = self.usable(site, &table)?;
        Ok(table.keep(&usable))
    }
}

impl Countable for JointRows {
    fn unplain_term(&self) -> Option<String> {
        self.treatment
            .unplain_term()
            .or_else(|| self.outcome.design()?.unplain_term())
    }

    fn only_groups_by(&self, column: &str) -> bool {
        self.treatment.only_groups_by(column)
            && self
                .of_outcome()
                .is_ok_and(|outcome| outcome.only_groups_by(column))
    }

    fn powers(&self) -> Vec<(String, f64)> {
        let of_outcome = self.outcome.design().map(Countable::powers);
        [self.treatment.powers(), of_outcome.unwrap_or_default()].concat()
    }

    fn computed_time(&self) -> Option<String> {
        self.outcome.design()?.computed_time()
    }

    fn numeric_columns(&self, traits: &Traits) -> Vec<String> {
        let of_outcome = self.outcome.design();
        of_outcome.map_or(Vec::new(), |outcome| outcome.numeric_columns(traits))
    }

    /// The model of the outcome is judged once its weights are known.
    fn singles_out<'a>(
        &'a self,
        run: &'a Run<'a>,
        table: &'a Table,
    ) -> Pending<'a, Result<Option<String>>> {
        Box::pin(async move {
            let agreed: Agreed = decode(&run.agreed.schema[PART])?;
            let run = Run {
                agreed: &agreed,
                ..run.clone()
            };
            let table = self.choose(run.site, table.clone())?;
            self.treatment.singles_out(&run, &table).await
        })
    }

    fn usable(&self, site: &Site, table: &Table) -> Result<Vec<bool>> {
        if table.is_sparse() {
            return Err(Error::new("`propensity` cannot weight a LIBSVM file")
                .remedy("give a table with a header"));
        }
        let for_outcome = self
            .of_outcome()?
            .usable(site, &unweighted(table.clone()))?;
        let for_treatment = self.treatment.usable(site, table)?;
        Ok(for_outcome
            .iter()
            .zip(for_treatment)
            .map(|(&one, other)| one && other)
            .collect())
    }

    fn census(
        &self,
        site: &Site,
        table: &Table,
        agreed: Option<&Agreed>,
        min_cell: usize,
    ) -> Result<(Census, usize)> {
        let table = self.choose(site, table.clone())?;
        let on_treatment: Option<Agreed> = agreed
            .map(|agreed| decode(&agreed.schema[PART]))
            .transpose()?;
        let (treatment, predictors) =
            self.treatment
                .census(site, &table, on_treatment.as_ref(), min_cell)?;
        let (mut census, parameters) =
            self.of_outcome()?
                .census(site, &unweighted(table), agreed, min_cell)?;
        census.small_cell = census.small_cell.or(treatment.small_cell);
        census.strays += treatment.strays;
        census.cells.extend(treatment.cells);
        census.levels.extend(treatment.levels);
        Ok((census, parameters.max(predictors)))
    }
}
