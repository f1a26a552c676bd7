//! What a policy can learn of a model in R's notation.

use super::terms::{Response, Variable};
use super::{Role, Scan, Specification, cells, vet};
use dnewton_interface::census::Census;
use dnewton_interface::kind::Countable;
use dnewton_interface::recipe::Run;
use dnewton_interface::settings::Traits;
use dnewton_interface::site::Site;
use dnewton_interface::{Agreed, Result};
use dnewton_solver::steps::Pending;
use dnewton_table::Table;
use dnewton_table::names::fold;
use std::collections::BTreeSet;

impl Specification {
    /// Two ways to divide one column give, by subtraction, the counts that each of them hides.
    fn second_division(&self) -> Option<&Variable> {
        let mut divided = BTreeSet::new();
        let is_division = |variable: &&Variable| variable.is_factor;
        let is_plain_column = |variable: &&Variable| variable.expression.is_none();
        let is_test = |variable: &&Variable| variable.is_factor && variable.bands.is_none();
        let described = || self.named.read().filter(|_| self.role == Role::Description);
        // A bare column may hold words, and then a test of it divides it again.
        let bare: BTreeSet<String> = described()
            .filter(is_plain_column)
            .map(|variable| fold(&variable.name))
            .collect();
        described().filter(is_division).find(|variable| {
            let columns: BTreeSet<String> = variable.columns().into_iter().map(fold).collect();
            let tests_bare =
                is_test(variable) && !is_plain_column(variable) && !columns.is_disjoint(&bare);
            tests_bare || !columns.into_iter().all(|column| divided.insert(column))
        })
    }
}

impl Countable for Specification {
    fn unplain_term(&self) -> Option<String> {
        let terms = &self.named;
        let is_plain = |term: &&Variable| {
            let is_response = terms.response.iter().any(|own| std::ptr::eq(own, *term));
            let spline = term.spline.as_ref();
            let term = spline.map_or(*term, |spline| &spline.argument);
            term.expression
                .as_ref()
                .is_none_or(|formula| match is_response {
                    true => formula.is_plain_response(),
                    false => formula.is_plain(),
                })
        };
        // Any other offset is an exponent, which lets the greatest row outweigh the rest. So do several.
        let is_exposure = |offset: &&Variable| {
            let formula = offset.expression.as_ref();
            formula.is_some_and(|formula| formula.is_logarithm_of_column())
        };
        (terms.offsets.iter().find(|offset| !is_exposure(offset)))
            .or(terms.offsets.get(1))
            .or(terms.read().find(|term| !is_plain(term)))
            .or(self.second_division())
            .map(|term| term.name.clone())
    }

    fn only_groups_by(&self, column: &str) -> bool {
        let terms = &self.named;
        let computed_strata = terms
            .strata
            .iter()
            .filter(|stratum| stratum.expression.is_some());
        let shown = terms
            .predictors()
            .chain(&terms.response)
            .chain(&terms.offsets)
            .chain(computed_strata);
        !shown
            .flat_map(Variable::columns)
            .chain(self.weight.as_deref())
            .any(|name| fold(name) == fold(column))
    }

    fn powers(&self) -> Vec<(String, f64)> {
        self.named.read().filter_map(Variable::power).collect()
    }

    fn usable(&self, site: &Site, table: &Table) -> Result<Vec<bool>> {
        Ok(Scan::new(self, site, table)?.usable().to_vec())
    }

    fn computed_time(&self) -> Option<String> {
        let mut times = self.named.response.iter().rev().skip(1);
        let is_computed = |time: &&Variable| {
            let formula = time.expression.as_ref();
            formula.is_some_and(|formula| !formula.is_capped_column())
        };
        times.find(is_computed).map(|time| time.name.clone())
    }

    fn numeric_columns(&self, traits: &Traits) -> Vec<String> {
        let has_classes = match self.named.form {
            Response::Survival => true,
            Response::Plain => traits.has_classes,
            _ => false,
        };
        let numbers = self
            .named
            .response
            .iter()
            .rev()
            .skip(usize::from(has_classes));
        let bare = numbers.filter(|variable| variable.expression.is_none());
        bare.map(|variable| variable.name.clone()).collect()
    }

    fn singles_out<'a>(
        &'a self,
        run: &'a Run<'a>,
        table: &'a Table,
    ) -> Pending<'a, Result<Option<String>>> {
        Box::pin(vet::singles_out(self, run, table))
    }

    fn census(
        &self,
        site: &Site,
        table: &Table,
        agreed: Option<&Agreed>,
        min_cell: usize,
    ) -> Result<(Census, usize)> {
        cells::census(self, site, table, agreed, min_cell)
    }
}
