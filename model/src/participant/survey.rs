//! A site checks its rows against the model and its policy, and says what the sites must agree on.

use super::Participant;
use crate::{Error, Result};
use dnewton_interface::disclosure::{Thresholds, Unit, refusal};
use dnewton_interface::groups::{self, Grouped, Spelled};
use dnewton_interface::patients::Patients;
use dnewton_interface::survey::Survey;
use dnewton_interface::yields::Yield;
use dnewton_table::names::list;
use dnewton_table::{Cell, Row, Table};

impl Participant {
    /// Checks the rows, and returns the count of usable ones beside what may leave the site.
    pub fn survey(&self) -> Result<(Survey, usize)> {
        let table = self.table();
        let mut survey = self.problem.model.survey(&self.site, table.as_ref())?;
        if let Some(table) = table.as_ref() {
            survey.notices.extend(table.notices.iter().cloned());
            if self.site.settings.yields == Yield::Groups {
                self.survey_groups(table, &mut survey)?;
            }
            let foretold = |fault| format!("the sites will refuse this study together: {fault}");
            survey.notices.extend(self.deferred_fault().map(foretold));
            survey.pooled_thresholds = self.site.pooled_thresholds();
            match (&self.options().thresholds, survey.pooled_thresholds) {
                (_, Some(thresholds)) => self.hide_few(table, &mut survey, thresholds.min_cell)?,
                (Some(thresholds), None) => self.vet(table, &survey, thresholds)?,
                (None, None) => {}
            }
        }
        if let (
            Some(rows),
            Some(
                thresholds @ Thresholds {
                    unit: Unit::People, ..
                },
            ),
        ) = (&mut survey.rows, self.options().thresholds)
        {
            rows.missing
                .retain(|(_, count)| *count >= thresholds.min_cell);
        }
        let used = *self
            .usable_rows
            .get_or_init(|| survey.rows.as_ref().map_or(0, |rows| rows.used));
        survey.min_cell = self
            .options()
            .thresholds
            .map(|thresholds| thresholds.min_cell);
        if let Some(rows) = &mut survey.rows {
            rows.dropped += self.excluded.iter().map(|taken| taken.rows).sum::<usize>();
        }
        if self.problem.is_masked() {
            survey.rows = None;
        }
        Ok((survey, used))
    }

    /// The survey of a site or a group with a patient or two looks like that of one with none.
    fn hide_few(&self, table: &Table, survey: &mut Survey, min_cell: usize) -> Result<()> {
        let Some(design) = self.problem.model.design() else {
            return Ok(());
        };
        let patients = Patients::of(self.options(), table)?;
        let used = table.clone().keep(&design.usable(&self.site, table)?);
        survey.has_rows = patients.count(used.rows()) >= min_cell.max(1);
        if !survey.has_rows {
            survey.facts = serde_json::Value::Null;
        }
        if self.site.settings.yields == Yield::Groups {
            let by = self.problem.by();
            let labels = groups::labels(&used, by)?;
            let groups = Grouped::new(&used, by, &labels)?;
            let groups = labels.iter().zip(groups.batch(0, labels.len()).groups());
            let named = groups.filter(|(_, rows)| patients.count(rows.iter().copied()) >= min_cell);
            survey.groups = Spelled::new(&Vec::from_iter(named.map(|(label, _)| label.clone())));
            survey.empty_groups.clear();
        }
        Ok(())
    }

    fn survey_groups(&self, table: &Table, survey: &mut Survey) -> Result<()> {
        let by = self.problem.by();
        let labels = groups::labels(table, by)?;
        survey.groups = Spelled::new(&labels);
        if self.problem.is_masked() {
            // A site with no usable row in a group does not help to hide the others' sums.
            let groups = Grouped::new(table, by, &labels)?;
            let is_empty = |rows: &Table| {
                self.problem
                    .model
                    .survey(&self.site, Some(rows))
                    .is_ok_and(|own| !own.has_rows)
            };
            let empty = labels
                .iter()
                .zip(groups.tables())
                .filter(|(_, rows)| is_empty(rows));
            survey.empty_groups = empty.map(|(label, _)| label.clone()).collect();
        }
        let columns = groups::by_columns(table, by)?;
        let is_unlabelled = |row: &Row| {
            columns
                .iter()
                .any(|&column| row.cell(column) == Cell::Missing)
        };
        if let unlabelled @ 1.. = table.rows().filter(is_unlabelled).count() {
            let count = self.site.count_of(unlabelled);
            survey.notices.push(format!(
                "{count} rows belong to no group, because their {} is missing",
                list(by)
            ));
        }
        Ok(())
    }

    /// Each group of `by` has sums of its own, so each must pass.
    fn vet(&self, table: &Table, survey: &Survey, thresholds: &Thresholds) -> Result<()> {
        if self.site.settings.yields != Yield::Groups {
            return self.vet_rows(table, thresholds);
        }
        let by = self.problem.by();
        let within = |error: Error| {
            Error::new(format!(
                "{}, within a group of `by` ({})",
                error.without_rows(),
                list(by)
            ))
        };
        let groups = Grouped::new(table, by, &survey.groups.parse()?)?;
        groups
            .tables()
            .try_for_each(|group| self.vet_rows(&group, thresholds).map_err(within))
    }

    fn vet_rows(&self, table: &Table, thresholds: &Thresholds) -> Result<()> {
        let used = self
            .problem
            .model
            .survey(&self.site, Some(table))?
            .rows
            .map_or(0, |rows| rows.used);
        let design = self
            .problem
            .model
            .design()
            .filter(|_| thresholds.unit == Unit::People);
        if let Some(design) = design.filter(|_| !table.is_empty()) {
            let (census, parameters) =
                design.census(&self.site, table, None, thresholds.min_cell)?;
            if let Some(rule) = census.broken_rule(thresholds, parameters) {
                return Err(refusal(
                    rule,
                    "this site has too few patients for the model, or in one of its cells",
                )
                .detail(census.explain(rule, thresholds, parameters)));
            }
        } else if !table.is_empty() && used < thresholds.min_rows {
            return Err(refusal("min_rows", "there are too few usable rows"));
        }
        self.problem.model.vet(&self.site, table, thresholds)
    }
}
