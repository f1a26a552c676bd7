//! A formula in a few parameters, which every row shares.

use super::diagnosis::{self, ROOT_OF_ZERO};
use super::fit::{FormulaFit, RowAt, Summed};
use super::noise::Noise;
use super::whitened;
use dnewton_interface::columns;
use dnewton_interface::document::Document;
use dnewton_interface::expression::{ColumnUse, Formula, FormulaError};
use dnewton_interface::findings::{Answer, Dispersion};
use dnewton_interface::kind::{Columns, Fit, Model};
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_interface::settings::{Common, Traits};
use dnewton_interface::site::{self, Site};
use dnewton_interface::survey::Surveyed;
use dnewton_interface::{Agreed, Error, Result, RowCounts, Survey};
use dnewton_solver::Objective;
use dnewton_solver::method::Mixing;
use dnewton_solver::outcome::Ending;
use dnewton_solver::shape::Shape;
use dnewton_solver::steps::Pending;
use dnewton_table::Row;
use dnewton_table::Table;
use dnewton_table::names::{quote, suggest};
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct FormulaModel {
    pub text: String,
    pub formula: Arc<Formula>,
    pub parameters: Vec<String>,
    pub summed: Summed,
    pub noise: Option<Noise>,
    pub weight: Option<String>,
}

pub(super) fn idle_parameter(document: &Document, name: &str) -> Error {
    let complaint = format!(
        "names {}, which has no effect on the formula: remove it, or use it",
        quote(name)
    );
    document.error("problem.start", complaint)
}

pub(super) fn outside_domain(row: Row, takes_root_of_zero: bool) -> Error {
    if takes_root_of_zero {
        return row.error(format!(
            "with this row, the start is outside the function's domain: it takes {ROOT_OF_ZERO}"
        ));
    }
    row.error(
        "with this row, the start is outside the function's domain: the value or a derivative \
         is not finite. Choose another `start`, or rewrite a division by or a logarithm of a cell that is 0",
    )
}

impl FormulaModel {
    pub fn find(&self, table: &Table, ColumnUse { name, offset, .. }: &ColumnUse) -> Result<usize> {
        table.find(name)?.ok_or_else(|| {
            let mut known: Vec<&str> = table
                .data_columns()
                .map(|column| table.name(column))
                .collect();
            known.extend(self.parameters.iter().map(String::as_str));
            let message = format!(
                "{} is neither a column of {} nor a parameter in `start`",
                quote(name),
                table.source()
            );
            Error::new(
                FormulaError {
                    message,
                    offset: *offset,
                }
                .show(&self.text),
            )
            .detail(suggest(name, &known))
        })
    }

    /// In the order in which the formula reads them.
    pub fn find_all(&self, table: &Table) -> Result<Vec<usize>> {
        let uses = self.formula.columns().iter();
        uses.map(|column| self.find(table, column)).collect()
    }

    pub fn survey_of(
        &self,
        table: Option<&Table>,
        counts: RowCounts,
        facts: &impl serde::Serialize,
    ) -> Survey {
        Survey {
            dates: table
                .map(|table| columns::dates(table, 0..table.width()))
                .unwrap_or_default(),
            notices: table
                .map(|table| self.formula.near_misses(table))
                .unwrap_or_default(),
            ..Survey::new(counts, facts)
        }
    }

    pub fn check_noise(&self, table: Option<&Table>) -> Result<()> {
        (self.noise.as_ref().zip(table)).map_or(Ok(()), |(noise, table)| noise.check(table))
    }

    /// Says what the errors scale with, where that is not the objective. Under a robust loss an unknown
    /// noise comes from the influence of the rows' residuals at the answer. Each comes with its weight.
    pub async fn settle_noise(
        &self,
        run: &Run<'_>,
        answer: &mut Answer,
        residuals: impl FnOnce(&[f64]) -> Vec<(f64, f64)>,
    ) {
        if !answer.has_estimates() {
            return;
        } else if let Some(noise) = &self.noise {
            let residuals = residuals(&answer.x);
            return noise.apply(run, answer, &residuals).await;
        }
        let Summed::Residual(loss @ (Loss::Huber | Loss::Cauchy), scale) = self.summed else {
            return;
        };
        // A wild residual counts as one at the scale.
        let square = |(residual, weight): (f64, f64)| {
            weight * (loss.at(residual, scale).weight * residual).powi(2)
        };
        let [squares] = run
            .sum_array([residuals(&answer.x).into_iter().map(square).sum()])
            .await;
        answer.findings.dispersion = Dispersion::From(2.0 * squares.min(1e300));
    }

    /// For a dense sum of squares. Its `ending` becomes [`Ending::IllConditioned`] if only the weights
    /// make it singular.
    pub async fn judge_rank(
        &self,
        run: &Run<'_>,
        ending: &mut Ending,
        rows: impl Fn() -> Vec<RowAt>,
    ) {
        if let Ending::Flat(flat) | Ending::Level(flat) = ending
            && self.summed != Summed::Loss
            && !flat.is_empty()
            && diagnosis::has_full_rank(run, &rows(), flat).await
        {
            *ending = Ending::IllConditioned;
        }
    }

    /// Whether a sum of squares has stalled, alike at every node, where its weights are or may be why.
    fn may_whiten(&self, run: &Run, answer: &Answer, ending: &Ending) -> bool {
        let is_pooled = run.method.mixing_behind(answer.verdict.has_fallen_back) == Mixing::Exact;
        let is_plain =
            run.shape.constraints.is_none() && run.site.settings.common.penalties.l2 == 0.0;
        let is_weighted = self.weight.is_some() && matches!(self.summed, Summed::Residual(..));
        let is_stiff = match ending {
            Ending::IllConditioned => true,
            Ending::Stuck { .. } => is_weighted,
            _ => false,
        };
        is_pooled && is_plain && is_stiff
    }

    /// Given a `start`, it also names the first row at which the formula is undefined there.
    fn read_rows(
        &self,
        table: Option<&Table>,
        start: Option<&[f64]>,
    ) -> Result<(FormulaFit, RowCounts)> {
        let fit = |rows| FormulaFit::new(self.formula.clone(), self.summed, rows);
        if table.is_none() && self.formula.columns().is_empty() {
            return Ok((
                fit(vec![1.0]),
                RowCounts {
                    used: 1,
                    ..RowCounts::default()
                },
            ));
        }
        let table = site::require(table)?;
        let mut used = self.find_all(table)?;
        let weights = columns::optional(table, self.weight.as_deref())?;
        let (mut rows, mut lines, mut slots) = (Vec::new(), Vec::new(), Vec::new());
        for row in table.rows() {
            let Some(weight) = columns::weight(row, weights)? else {
                continue;
            };
            if !self.formula.append_cells(row, &used, &mut rows)? {
                continue;
            } else if let Some(start) = start {
                let cells = &rows[rows.len() - used.len()..];
                self.summed
                    .evaluate(&self.formula, start, cells, &mut slots);
                if !self.formula.is_defined(&slots) {
                    return Err(outside_domain(row, self.formula.takes_root_of_zero(&slots)));
                }
            }
            rows.push(weight);
            lines.push(row.line());
        }
        let mut fit = fit(rows);
        fit.lines = lines.into();
        used.extend(weights);
        let counts = columns::count_rows(table, fit.rows().len(), &used);
        Ok((fit, counts))
    }
}

impl Model for FormulaModel {
    fn columns(&self) -> Columns {
        let named = self
            .formula
            .columns()
            .iter()
            .map(|column| column.name.clone());
        Columns {
            required: named.chain(self.weight.clone()).collect(),
            ..Columns::default()
        }
    }

    fn survey(&self, site: &Site, table: Option<&Table>) -> Result<Survey> {
        self.check_noise(table)?;
        // With `by`, a start that does not suit one group stops no other.
        let mut start = site
            .settings
            .common
            .start
            .clone()
            .filter(|_| site.settings.by().is_empty());
        let constraints = site
            .settings
            .constraints(&self.parameters, 0..self.parameters.len())?;
        if let (Some(start), Some(constraints)) = (&mut start, constraints) {
            constraints.clamp(start);
        }
        Ok(self.survey_of(table, self.read_rows(table, start.as_deref())?.1, &()))
    }

    fn agree(&self, _: &Common, _: &[Surveyed], _: &[String]) -> Result<Agreed> {
        Ok(Agreed::named(self.parameters.clone()))
    }

    fn shape(&self, _: &Common) -> Shape {
        let is_residual = self.summed != Summed::Loss;
        Shape {
            has_gauss_newton: is_residual,
            is_least_squares: is_residual,
            iterations: (!is_residual).then_some(6),
            ..Shape::default()
        }
    }

    fn prepare(&self, _: &Site, _: &Agreed) -> Result<Box<dyn Fit>> {
        Ok(Box::new(self.clone()))
    }

    fn traits(&self) -> Traits {
        Traits {
            extra_work: self.text.len(),
            ..Traits::default()
        }
    }
}

impl Fit for FormulaModel {
    fn function(
        &self,
        _: &Site,
        rows: Option<Table>,
    ) -> Result<(Box<dyn Objective>, Option<Vec<f64>>)> {
        Ok((Box::new(self.read_rows(rows.as_ref(), None)?.0), None))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move {
            let (fit, counts) = self.read_rows(rows.as_ref(), None)?;
            drop(rows);
            let (mut answer, mut ending) = run
                .minimize_with_ending(Box::new(fit.clone()), None, counts.used)
                .await;
            self.judge_rank(&run, &mut ending, || fit.rows_at(&answer.x))
                .await;
            if self.may_whiten(&run, &answer, &ending)
                && let Some(mut whitened) = whitened::solve(&run, &fit, &answer.x).await
            {
                whitened.verdict.has_fallen_back = answer.verdict.has_fallen_back;
                (answer, ending) = (whitened, Ending::Converged);
            }
            let x = answer.x.clone();
            let has_roots = self.formula.has_roots();
            diagnosis::name_rows(
                &run,
                self.summed,
                has_roots,
                &ending,
                || fit.rows_at(&x),
                &mut answer,
            )
            .await;
            self.settle_noise(&run, &mut answer, |x| fit.residuals(x))
                .await;
            Ok(answer)
        })
    }
}
