//! Before any other sum, the sites check under masks what their policies ask for. All reach the same
//! verdict, and none learns whose rows decided it.

use crate::agreement::SITES_FOR_MASKS;
use crate::{Error, Result, Thresholds};
use dnewton_interface::census::Census;
use dnewton_interface::disclosure::refusal;
use dnewton_interface::findings::Answer;
use dnewton_interface::groups::{self, Grouped};
use dnewton_interface::kind::Countable;
use dnewton_interface::leverage::check_leverage;
use dnewton_interface::recipe::Run;
use dnewton_interface::yields::Yield;
use dnewton_solver::steps::Pending;
use dnewton_table::Table;

/// The groups of `by` that are screened with the same messages.
const GROUPS_AT_ONCE: usize = 64;

/// What a standing site remembers of the runs before this one.
pub trait EarlierRuns: Send + Sync {
    /// A random number. Their sum over the sites is the number of this run.
    fn share_of_number(&self) -> u32;

    /// The patients by whom this study differs from each of these runs, at this site.
    fn differences(&self, runs: &[u64]) -> Vec<usize>;

    /// Whether this site's steward must see the study, given the differences at all sites together.
    fn must_wait(&self, runs: &[u64], differences: &[usize], min_cell: usize) -> bool;

    fn remember(&self, number: u64) -> Result<()>;
}

/// Why a recipe gives no answer.
pub(crate) enum Halt {
    Refused(Error),
    /// For the steward of some site.
    Waits,
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

pub(crate) struct Screening<'a> {
    pub design: &'a dyn Countable,
    pub thresholds: Thresholds,
    pub earlier: Option<&'a dyn EarlierRuns>,
}

impl Screening<'_> {
    pub async fn run(&self, run: &Run<'_>, table: &Table) -> std::result::Result<(), Halt> {
        match run.site.settings.yields {
            Yield::Groups => self.check_groups(run, table).await?,
            _ => self.check(run, table).await?,
        }
        let number = self.compare_with_earlier(run).await?;
        Ok(self
            .earlier
            .map_or(Ok(()), |earlier| earlier.remember(number))?)
    }

    async fn check(&self, run: &Run<'_>, table: &Table) -> Result<()> {
        let min_cell = self.thresholds.min_cell;
        let (mut own, parameters) =
            self.design
                .census(run.site, table, Some(run.agreed), min_cell)?;
        // To the other sites it looks like a level that is too rare.
        let fault = run.site.deferred_fault.get();
        own.strays += f64::from(fault.is_some());
        let mut census: Census = own.with_sum(&run.steps.sum(own.to_vec()).await);
        if run.site.settings.yields == Yield::Groups {
            // A level that one group lacks fails that group alone.
            census.levels.clear();
        }
        let thresholds = Thresholds {
            min_sites: self.thresholds.min_sites.max(SITES_FOR_MASKS),
            ..self.thresholds
        };
        census
            .judge_pooled(&thresholds, parameters)
            .map_err(|error| fault.cloned().unwrap_or(error))?;
        check_leverage(self.design, run, table).await
    }

    /// Each group has sums of its own, so each must pass.
    async fn check_groups(&self, run: &Run<'_>, table: &Table) -> Result<()> {
        let (by, labels) = (run.site.settings.by(), &run.agreed.groups);
        let columns = groups::by_columns(table, by)?;
        let usable = table.rows().zip(self.design.usable(run.site, table)?);
        let mut own = usable
            .filter_map(|(row, is_usable)| groups::label(row, &columns).filter(|_| is_usable));
        let has_unnamed = own.any(|label| labels.binary_search(&label).is_err());
        let [sites] = run.sum_array([f64::from(has_unnamed)]).await;
        if sites > 0.0 || labels.is_empty() {
            let why = "a group of `by` is so rare at every site that none may name it";
            return Err(refusal("min_cell", why));
        }
        let grouped = Grouped::new(table, by, labels)?;
        for first in (0..labels.len()).step_by(GROUPS_AT_ONCE) {
            let tables = grouped.batch(first, GROUPS_AT_ONCE).tables().collect();
            let check = |table: Table, steps| -> Pending<Result<()>> {
                let run = Run {
                    steps,
                    ..run.clone()
                };
                Box::pin(async move { self.check(&run, &table).await })
            };
            let verdicts = run.steps.side_by_side(tables, check).await;
            let within = |error: Error| error.detail("That is within a group of `by`");
            verdicts
                .into_iter()
                .collect::<Result<()>>()
                .map_err(within)?;
        }
        Ok(())
    }

    /// Gives the number of this run.
    async fn compare_with_earlier(&self, run: &Run<'_>) -> std::result::Result<u64, Halt> {
        let (runs, min_cell) = (&run.agreed.earlier_runs, self.thresholds.min_cell);
        // A site that remembers nothing must not hide a small difference at the others.
        let own = self
            .earlier
            .map_or(vec![0; runs.len()], |earlier| earlier.differences(runs));
        let capped = own
            .into_iter()
            .map(|patients| patients.min(min_cell) as f64);
        let share = self.earlier.map_or(0, EarlierRuns::share_of_number);
        let sums = run
            .steps
            .sum(capped.chain([f64::from(share)]).collect())
            .await;
        let differences: Vec<usize> = sums[..runs.len()].iter().map(|&sum| sum as usize).collect();
        let waits = self
            .earlier
            .is_some_and(|earlier| earlier.must_wait(runs, &differences, min_cell));
        match run.sum_array([f64::from(waits)]).await {
            [0.0] => Ok(sums[runs.len()] as u64),
            _ => Err(Halt::Waits),
        }
    }
}

/// What a result says must follow from the pooled sums, and so be the same at every site. Words
/// that came from one site's rows stop here.
pub(crate) async fn check_words_are_common(run: &Run<'_>, answer: &Answer) -> Result<()> {
    const PRIME: u64 = (1 << 31) - 1;
    let texts = std::iter::once(&answer.verdict.message).chain(&answer.findings.notices);
    let bytes = texts.flat_map(|text| text.bytes().chain([0]));
    let own = bytes.fold(1, |hash, byte| (257 * hash + u64::from(byte)) % PRIME) as f64;
    let [sum, sites] = run.sum_array([own, 1.0]).await;
    match sum == sites * own {
        true => Ok(()),
        false => Err(Error::new("the sites' results differ in their words")
            .remedy("run one release everywhere")),
    }
}
