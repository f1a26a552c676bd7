//! The recipe that all models with a design matrix share: minimise, change the basis if the columns
//! call for it, and find out why where there is no fit.

use super::basis::Basis;
use super::likelihood::{Likelihood, Separation};
use super::{Role, Specification};
use dnewton_interface::findings::{self, Answer};
use dnewton_interface::penalty::Ridge;
use dnewton_interface::recipe::{Run, Settled, value_at};
use dnewton_interface::{Error, Findings};
use dnewton_solver::algebra::{Symmetric, all_finite};
use dnewton_solver::constraints::Constraints;
use dnewton_solver::outcome::{Ending, Minimum, Verdict};
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::verdict::list_parameters;
use dnewton_solver::{Evaluation, Objective, ObjectiveError, Status};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

struct Function<F>(usize, F);

pub(crate) fn function(
    dimension: usize,
    evaluate: impl Fn(&[f64], &mut Evaluation) + Send + 'static,
) -> Box<dyn Objective> {
    Box::new(Function(dimension, evaluate))
}

impl<F: Fn(&[f64], &mut Evaluation) + Send> Objective for Function<F> {
    fn dimension(&self) -> usize {
        self.0
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.1(x, out);
        Ok(())
    }
}

/// The first `width` parameters are the coefficients. `remedy` names the others.
pub(crate) fn check_bounds(shape: &Shape, width: usize, remedy: &str) -> Result<(), Error> {
    match &shape.constraints {
        Some(constraints) if (width..shape.dimension()).any(|k| constraints.concerns(k)) => {
            Err(Error::new("only the coefficients can have bounds").remedy(remedy))
        }
        _ => Ok(()),
    }
}

/// A converged fit, in the basis that was used.
pub(crate) struct Fitted {
    pub verdict: Verdict,
    pub settled: Settled,
}

pub(crate) struct Fitter<'a, L> {
    pub run: Run<'a>,
    pub data: Arc<L>,
    /// Of the design's own parameters and the nuisance ones, with the constraints in the current basis.
    pub shape: Shape,
    pub ridge: Ridge,
    pub(super) basis: Option<Arc<Basis>>,
    /// The sizes of the original columns, once the basis has changed.
    pub(super) units: Vec<f64>,
    /// After a fit that failed by separation: the direction in which it runs off, in the current basis.
    pub runaway: Option<Vec<f64>>,
    specification: &'a Specification,
}

/// What to do about a minimisation that failed.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Failure {
    Conditioning,
    Runaway,
    Other,
}

impl<'a, L: Likelihood> Fitter<'a, L> {
    pub fn new(run: Run<'a>, specification: &'a Specification, data: L) -> Self {
        let width = data.design().rows.width();
        let mut shape = Shape::clone(run.shape);
        shape.names.truncate(width);
        if let Some(constraints) = &mut shape.constraints {
            constraints.resize(width);
        }
        let mut shape =
            shape.extended(data.nuisance().iter().map(|nuisance| nuisance.name.clone()));
        if shape.dimension() > width {
            run.steps.show_as(Arc::new(move |x| x[..width].to_vec()));
        }
        shape.can_change_basis = !run.is_as_printed();
        let ridge = run.site.ridge(run.agreed, run.steps.nodes);
        Self {
            run,
            data: Arc::new(data),
            shape,
            ridge,
            basis: None,
            units: Vec::new(),
            runaway: None,
            specification,
        }
    }

    pub fn objective(&self) -> Box<dyn Objective> {
        let data = self.data.clone();
        self.ridge
            .clone()
            .around(function(self.shape.dimension(), move |x, out| {
                data.evaluate(x, out)
            }))
    }

    pub fn to_original(&self, coordinates: &[f64]) -> Vec<f64> {
        self.basis.as_ref().map_or_else(
            || coordinates.to_vec(),
            |basis| basis.to_original(coordinates),
        )
    }

    fn to_coordinates(&self, x: &[f64]) -> Vec<f64> {
        self.basis
            .as_ref()
            .map_or_else(|| x.to_vec(), |basis| basis.coordinates(x))
    }

    /// The direction of one original coefficient, in the current basis.
    pub fn axis(&self, k: usize) -> Vec<f64> {
        let unit = Vec::from_iter((0..self.width()).map(|other| f64::from(other == k)));
        self.to_coordinates(&unit)
    }

    /// From the log determinant of the coefficients' information in the current basis.
    pub fn original_ln_determinant(&self, ln_determinant: f64) -> f64 {
        ln_determinant + self.basis.as_deref().map_or(0.0, Basis::ln_determinant)
    }

    pub(super) fn width(&self) -> usize {
        self.data.design().rows.width()
    }

    /// Constraints on all parameters, in the current basis.
    pub fn constraints(&self) -> Option<Constraints> {
        let original = self.run.shape.constraints.as_ref()?;
        Some(
            self.basis
                .as_ref()
                .map_or_else(|| original.clone(), |basis| basis.constraints(original)),
        )
    }

    /// The count of these first parameters that no constraint holds.
    pub fn count_free(&self, x: &[f64]) -> usize {
        let constraints = self.shape.constraints.as_ref();
        constraints.map_or(x.len(), |constraints| constraints.free(x).len())
    }

    /// For a second fit that goes on from this one, with all the parameters of the run.
    pub fn whole_shape(&self, constraints: Option<Constraints>) -> Shape {
        Shape {
            starts_differ: self.run.is_as_printed(),
            may_fail_alone: self.run.shape.may_fail_alone,
            has_costly_hessian: true,
            constraints,
            ..Shape::named(self.run.agreed.names.clone())
        }
    }

    fn task(&self) -> Task {
        let mut start = self.to_coordinates(&self.run.start(None)[..self.width()]);
        start.extend(self.data.nuisance().iter().map(|nuisance| nuisance.start));
        Task::boxed(self.objective(), start, Arc::new(self.shape.clone()))
    }

    /// An `Err` is the answer for a fit that failed.
    pub async fn fit(&mut self) -> Result<Fitted, Answer> {
        loop {
            let mut minimum = self.run.steps.minimize(self.task()).await;
            if let Some(fitted) = self
                .settle(&mut minimum, self.objective(), &self.shape)
                .await
            {
                return Ok(fitted);
            } else if self.run.method.tolerance == 0.0
                || (minimum.ending == Ending::MaxRounds && !self.run.method.may_diagnose)
            {
                return Err(self.failed(&minimum, None));
            }
            let failure = self.failure(&minimum).await;
            if failure == Failure::Conditioning && std::mem::take(&mut self.shape.can_change_basis)
            {
                self.change_basis().await.map_err(|message| {
                    self.failed(&minimum, message.map(|message| (Status::Stalled, message)))
                })?;
                continue;
            }
            let may_run_off = self.run.shape.collapse_ratio.is_some();
            // In a changed basis one wild cell can pass for separation, until x has gone as far as it can.
            let tries_again = failure == Failure::Runaway && self.shape.collapse_ratio.is_some();
            if may_run_off
                && !(tries_again && self.basis.is_some())
                && let Some(Separation {
                    direction,
                    parameters,
                }) = self.separation(&minimum).await
            {
                let cause = self
                    .data
                    .no_finite_fit(&list_parameters(&parameters, &self.shape.names));
                let message = format!(
                    "{cause}, so the estimates grow without bound and no finite fit exists: merge levels, or \
                     drop those terms from {}{}",
                    self.specification.key,
                    self.or_penalty()
                );
                self.runaway = Some(direction);
                return Err(self.failed(&minimum, Some((Status::Diverged, message))));
            } else if !tries_again {
                return Err(self.failed(&minimum, None));
            }
            self.shape.collapse_ratio = None;
        }
    }

    /// `None` if the minimisation has not converged.
    pub async fn settle(
        &self,
        minimum: &mut Minimum,
        objective: Box<dyn Objective>,
        shape: &Shape,
    ) -> Option<Fitted> {
        let settled = self
            .run
            .settle(minimum, objective, &Arc::new(shape.clone()))
            .await?;
        Some(Fitted {
            settled,
            verdict: minimum.verdict(&self.run.method, shape),
        })
    }

    /// As the first node sees it, since the nodes may differ.
    async fn failure(&self, minimum: &Minimum) -> Failure {
        let own = match minimum.ending {
            Ending::IllConditioned
            | Ending::Flat(_)
            | Ending::Level(_)
            | Ending::Stuck { reached: ..1e-5 } => Failure::Conditioning,
            Ending::Runaway(_) => Failure::Runaway,
            _ => Failure::Other,
        };
        if self.run.is_pooled(minimum) {
            own
        } else {
            self.run.steps.broadcast(0, own).await
        }
    }

    /// Where `exact` mixing ends, which unlike the recursion never overshoots.
    async fn separation(&self, minimum: &Minimum) -> Option<Separation> {
        if self.run.is_pooled(minimum) {
            return self.certify(&minimum.x).await;
        }
        for collapse_ratio in [self.shape.collapse_ratio, None] {
            let shape = Shape {
                collapse_ratio,
                can_change_basis: false,
                starts_differ: false,
                ..self.shape.clone()
            };
            let aside = self
                .run
                .steps
                .minimize_aside(Task::boxed(
                    self.objective(),
                    vec![0.0; shape.dimension()],
                    Arc::new(shape),
                ))
                .await;
            if aside.is_converged() {
                break;
            } else if let Some(separation) = self.certify(&aside.x).await {
                return Some(separation);
            }
        }
        None
    }

    pub fn failed(&self, minimum: &Minimum, cause: Option<(Status, String)>) -> Answer {
        let mut verdict = minimum.verdict(&self.run.method, self.run.shape);
        if let Some((status, message)) = cause {
            verdict = Verdict {
                status,
                message,
                ..verdict
            };
        } else if !self.specification.takes_start
            && let Some((problem, remedy)) = verdict.message.split_once(": ")
            && remedy.contains("`start`")
        {
            let rounds = if minimum.ending == Ending::MaxRounds {
                "raise `max_rounds`, or "
            } else {
                ""
            };
            verdict.message = format!(
                "{problem}: {rounds}choose fewer terms in {}",
                self.specification.key
            );
        }
        let mut x = self.to_original(&minimum.x);
        x.resize(self.run.shape.dimension(), 0.0);
        let value = value_at(
            self.objective().as_mut(),
            &minimum.x[..self.shape.dimension()],
        );
        Answer {
            findings: self.run.unsummed(value, &x),
            verdict,
            x,
        }
    }

    /// The pooled Gram matrix with the `l2` penalty, per unit of weight.
    async fn mean_gram(&self) -> Symmetric {
        let (design, width) = (self.data.design(), self.width());
        let mut own = Evaluation::new(width);
        own.hessian = design
            .rows
            .gram(design.threads, &vec![0.0; width], |row, _| {
                design.weight(row)
            });
        self.ridge.add_to(&vec![0.0; width], &mut own);
        let weight: f64 = (0..design.rows.len()).map(|row| design.weight(row)).sum();
        let total = self
            .run
            .steps
            .sum([own.hessian.packed(), &[weight]].concat())
            .await;
        Symmetric::from_packed(width, &total)
            .scaled(1.0 / total[total.len() - 1].max(f64::MIN_POSITIVE))
    }

    /// An error holds the message for columns that are collinear.
    async fn change_basis(&mut self) -> Result<(), Option<String>> {
        let width = self.width();
        let mut basis = Basis::new(width, self.shape.constraints.as_ref());
        let first = self.mean_gram().await;
        let is_free = |k: usize| {
            self.shape
                .constraints
                .as_ref()
                .is_none_or(|constraints| !constraints.concerns(k))
        };
        if self.specification.has_intercept() && first[(0, 0)] == 0.0 {
            return Err(Some(
                "there is no usable row: look for missing values".to_owned(),
            ));
        } else if let Some(zero) = (0..width).find(|&k| first[(k, k)] == 0.0 && is_free(k)) {
            return Err(Some(self.collinear(&[zero])));
        } else if !all_finite(first.packed()) {
            return Err(None);
        }
        self.units = first.units();
        self.pass(&mut basis, &first).ok_or(None)?;
        let second = self.mean_gram().await;
        match &basis.collinear(&second, &self.units)[..] {
            [] => self.pass(&mut basis, &second).ok_or(None)?,
            parameters => return Err(Some(self.collinear(parameters))),
        }
        self.shape.constraints = self
            .shape
            .constraints
            .as_ref()
            .map(|constraints| basis.constraints(constraints));
        let basis = self.basis.insert(Arc::new(basis)).clone();
        let shown = self.run.shape.dimension();
        self.run.steps.show_as(Arc::new(move |coordinates| {
            basis.to_original(&coordinates[..shown.min(coordinates.len())])
        }));
        Ok(())
    }

    fn pass(&mut self, basis: &mut Basis, gram: &Symmetric) -> Option<()> {
        basis.whiten(gram)?;
        Arc::make_mut(&mut self.data)
            .design_mut()
            .rows
            .transform(|_, row| basis.advance_row(row));
        if let Ridge::Diagonal {
            strength,
            penalised,
        } = self.run.site.ridge(self.run.agreed, self.run.steps.nodes)
        {
            self.ridge = Ridge::Full(Arc::new(basis.penalty(penalised).scaled(strength)));
        }
        Some(())
    }

    /// The end of a remedy, where the model can have a penalty.
    fn or_penalty(&self) -> &'static str {
        if self.specification.takes_penalty {
            ", or add a penalty such as `l2 = 1`"
        } else {
            ""
        }
    }

    fn collinear(&self, parameters: &[usize]) -> String {
        const NEARLY: &str =
            "or so nearly that the problem is too ill-conditioned for double precision";
        let (names, key) = (&self.shape.names, self.specification.key);
        let (listed, or_penalty) = (list_parameters(parameters, names), self.or_penalty());
        match parameters {
            [_] if self.specification.role == Role::StratifiedHazards => {
                let between_nodes = if self.specification.named.strata.is_empty() {
                    ". To compare whole nodes, as with external controls, set `baseline_hazard = \"common\"` \
                     with a `time_step`, and leave `ties` out"
                } else {
                    ""
                };
                format!(
                    "column {listed} is constant within each node and stratum, so it \
                     has no effect to estimate: drop it from {key}{between_nodes}"
                )
            }
            [only] if names[*only].contains('=') => format!(
                "column {listed} is constant (always zero), since no usable row has that \
                 level: merge levels or drop the term from {key}{or_penalty}"
            ),
            [_] => {
                format!("column {listed} is constant (always zero): drop it from {key}{or_penalty}")
            }
            [0, column] if self.specification.has_intercept() => format!(
                "column {} is constant, {NEARLY}. It repeats the intercept: drop it from {key}{or_penalty}",
                list_parameters(&[*column], names)
            ),
            _ if parameters.iter().all(|&k| names[k].contains(':')) => format!(
                "columns {listed} are collinear, {NEARLY}: write the interaction with \
                 its main effects, as in `a * b`, or merge levels"
            ),
            _ => {
                format!("columns {listed} are collinear, {NEARLY}: drop one from {key}{or_penalty}")
            }
        }
    }

    /// The answer in the original parameters. `meat` makes the covariance a sandwich.
    pub fn answer(
        &self,
        fitted: Fitted,
        constraints: Option<&Constraints>,
        meat: Option<Symmetric>,
        findings: Findings,
    ) -> Answer {
        let Fitted { verdict, settled } = fitted;
        let (held, is_sandwich) = (findings::held(constraints, &settled.x), meat.is_some());
        let mut covariance = settled
            .information
            .as_ref()
            .and_then(|information| findings::invert(information, &held));
        if let (Some(bread), Some(meat)) = (&mut covariance, meat) {
            *bread = super::sandwich::sandwich(bread, &meat);
        }
        let covariance_root = self
            .basis
            .as_ref()
            .zip(covariance.as_ref())
            .and_then(|(basis, covariance)| basis.covariance_root(covariance));
        if self.basis.is_some() {
            covariance = covariance_root.as_ref().map(|root| {
                let mut covariance = Symmetric::zeros(root.len());
                root.iter()
                    .for_each(|column| covariance.add_outer(1.0, column));
                covariance
            });
        }
        let x = self.to_original(&settled.x);

        let held = held
            .into_iter()
            .map(|place| {
                self.basis
                    .as_ref()
                    .map_or(place, |basis| basis.original_place(place))
            })
            .collect();
        Answer {
            verdict,
            x,
            findings: Findings {
                covariance,
                covariance_root,
                held,
                is_sandwich,
                accuracy: settled.accuracy,
                ..findings
            },
        }
    }
}
