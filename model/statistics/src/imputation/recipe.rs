//! The steps of a multiple imputation: run the chains side by side, fit the model to each, and pool the fits.

use super::chain::Chain;
use super::draws::Draws;
use super::gaps::{Coding, Gaps, Incomplete};
use super::rubin;
use crate::design::{self, CodedTerms, Specification};
use dnewton_interface::Result;
use dnewton_interface::findings::Answer;
use dnewton_interface::kind::{Countable, Fit, SiteFunction, no_single_function};
use dnewton_interface::leverage::check_leverage;
use dnewton_interface::recipe::Run;
use dnewton_interface::site::{self, Site};
use dnewton_solver::Status;
use dnewton_solver::steps::{Pending, Steps};
use dnewton_table::Table;

/// Each imputation that runs holds a copy of the rows.
const CHAINS_AT_ONCE: usize = 20;

pub(super) struct ImputedFit {
    pub fit: Box<dyn Fit>,
    pub complete: Specification,
    pub with_gaps: CodedTerms,
    pub imputations: usize,
}

fn describe(incomplete: &Incomplete) -> String {
    let model = match incomplete.coding {
        Coding::Number { .. } => "linear",
        Coding::Categories(2) => "logistic",
        Coding::Categories(_) => "multinomial",
    };
    format!(
        "{} of {} by {model} regression",
        incomplete.all_missing,
        incomplete.name()
    )
}

impl ImputedFit {
    /// A policy's check of leverage needs whole rows. So it sees them with the same value in each missing
    /// cell of a column, which shows no more than the sums of the imputation do.
    async fn screen(&self, run: &Run<'_>, gaps: &Gaps, table: &Table) -> Result<()> {
        let usual = |incomplete: &Incomplete| match incomplete.coding {
            Coding::Number { mean, .. } => vec![mean; incomplete.missing.len()],
            Coding::Categories(_) => vec![0.0; incomplete.missing.len()],
        };
        let filled = || gaps.complete(table, &Vec::from_iter(gaps.incomplete.iter().map(usual)));
        if run.agreed.pooled_thresholds.is_some() {
            check_leverage(&self.complete, run, &filled()).await?;
        }
        match run.site.unpooled_thresholds() {
            Some(own) if !table.is_empty() => {
                design::vet(&self.complete, run.site, &filled(), &own)
            }
            _ => Ok(()),
        }
    }

    async fn impute(&self, run: Run<'_>, table: Table) -> Result<Answer> {
        let usable = match table.is_empty() {
            true => Vec::new(),
            false => self.with_gaps.specification.usable(run.site, &table)?,
        };
        let table = table.keep(&usable);
        let gaps = Gaps::new(&run, &self.with_gaps, &table).await?;
        self.screen(&run, &gaps, &table).await?;
        if gaps.incomplete.is_empty() {
            let mut answer = self.fit.solve(run, Some(table)).await?;
            let notice = "no predictor has a missing value, so nothing was imputed";
            answer.findings.notices.push(notice.to_owned());
            return Ok(answer);
        }
        let seed: u64 = run.steps.broadcast(0, run.site.options.seed).await;
        // Only this site can know it, and a restart finds it again.
        let private_seed = gaps
            .digest
            .wrapping_add(seed)
            .wrapping_add(run.site.options.index as u64);
        let (gaps, table, run) = (&gaps, &table, &run);
        let fit_one = |number: usize, steps: Steps| -> Pending<Result<Answer>> {
            Box::pin(async move {
                let chain = Chain::new(
                    gaps,
                    Draws::new(seed, number),
                    Draws::new(private_seed, number),
                );
                let completed = gaps.complete(table, &chain.run(&steps).await?);
                self.fit
                    .solve(
                        Run {
                            steps,
                            ..run.clone()
                        },
                        Some(completed),
                    )
                    .await
            })
        };
        // No single fit is the study's, so a checkpoint must not pass one for that.
        run.steps.hide_x();
        let mut answers = Vec::new();
        for numbers in Vec::from_iter(0..self.imputations).chunks(CHAINS_AT_ONCE) {
            for answer in run.steps.side_by_side(numbers.to_vec(), fit_one).await {
                let mut answer = answer?;
                if answer.verdict.status != Status::Converged {
                    answer
                        .verdict
                        .message
                        .insert_str(0, "with imputed values, ");
                    return Ok(answer);
                }
                answers.push(answer);
            }
        }
        let mut answer = rubin::pool(run, &answers);
        answer.findings.notices.push(format!(
            "the estimates are pooled by Rubin's rules over {} imputations of these missing values: {}",
            self.imputations,
            Vec::from_iter(gaps.incomplete.iter().map(describe)).join(", ")
        ));
        Ok(answer)
    }
}

impl Fit for ImputedFit {
    fn function(&self, _: &Site, _: Option<Table>) -> Result<SiteFunction> {
        Err(no_single_function("a fit with `impute`"))
    }

    fn solve<'a>(&'a self, run: Run<'a>, rows: Option<Table>) -> Pending<'a, Result<Answer>> {
        Box::pin(async move { self.impute(run, rows.ok_or_else(site::no_table)?).await })
    }
}
