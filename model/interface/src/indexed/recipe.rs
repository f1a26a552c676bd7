//! Minimises a function of indexed parameters: by elimination where the run is laid out for that, and else densely.

use super::starts::Starts;
use crate::findings::{Answer, Findings, finite};
use crate::kind::SiteFunction;
use crate::recipe::Run;
use crate::site::Site;
use crate::survey::Part;
use crate::{Error, Result};
use dnewton_solver::elimination::{Elimination, Goal, SparseTask};
use dnewton_solver::outcome::Ending;
use dnewton_solver::shape::Shape;
use dnewton_solver::{Densified, SharedSparse, SparseEvaluation, SparseObjective};
use foldhash::HashMap;

pub struct Solved {
    pub answer: Answer,
    /// Of the same kind at every node. Its lists hold places among the agreed names.
    pub ending: Ending,
    /// Where the objective's parameters stand among those names.
    pub places: Vec<usize>,
    /// In the objective's own order.
    pub own_x: Vec<f64>,
    /// The inverse of the pooled Gauss–Newton matrix, at each entry that the objective gives there.
    pub covariances: Option<Vec<f64>>,
}

fn other_parameters() -> Error {
    Error::new("its function now touches other parameters than it named at first")
        .remedy("have it name the same ones each time")
}

/// Where the objective's parameters stand among `names`.
fn places(objective: &SharedSparse, names: &[String]) -> Result<Vec<usize>> {
    let places: HashMap<&String, usize> = names.iter().zip(0..).collect();
    let place = |name: &String| places.get(name).copied().ok_or_else(other_parameters);
    objective.parameters().iter().map(place).collect()
}

/// As a function of all `names`.
pub fn function(
    site: &Site,
    starts: &Starts,
    objective: SharedSparse,
    names: &[String],
) -> Result<SiteFunction> {
    let places = places(&objective, names)?;
    Ok((
        Box::new(Densified::new(objective, places, names.len())),
        Some(starts.of(site, names)?),
    ))
}

/// The entries that it gives at its start.
pub fn pattern(site: &Site, starts: &Starts, mut objective: SharedSparse) -> Result<Vec<[u32; 2]>> {
    let (start, mut at_start) = (
        starts.of(site, &objective.parameters())?,
        SparseEvaluation::new(0),
    );
    at_start
        .compute(&mut objective, &start)
        .map_err(Error::new)?;
    Ok(at_start.into_places())
}

pub async fn solve(
    run: &Run<'_>,
    starts: &Starts,
    objective: SharedSparse,
    rows: usize,
) -> Result<Solved> {
    match &run.agreed.part {
        Some(part) => eliminate(run, part, starts, objective, rows).await,
        None => solve_densely(run, starts, objective, rows).await,
    }
}

async fn eliminate(
    run: &Run<'_>,
    part: &Part,
    starts: &Starts,
    mut objective: SharedSparse,
    rows: usize,
) -> Result<Solved> {
    if objective.parameters() != run.agreed.names {
        return Err(other_parameters());
    }
    let penalties = &run.site.settings.common.penalties;
    let names = [&run.agreed.names[..], &part.passing].concat();
    let start = starts.of(run.site, &names)?;
    let shape = &Shape {
        constraints: penalties.bounds_among(&names),
        names,
        ..Shape::clone(run.shape)
    };
    let task = SparseTask {
        ridge: penalties.l2,
        rows,
        ..SparseTask::new(&mut objective, shape, start, Goal::MinimumAndCovariance)
    };
    let mut ended = Elimination::new(&part.cuts, run.config, run.site.limits())
        .minimize(&run.steps, task)
        .await;
    let (mut variances, covariances) = ended
        .covariance
        .map(|covariance| (covariance.variances, covariance.entries))
        .unzip();
    for vector in variances.iter_mut().chain([&mut ended.x]) {
        vector.truncate(part.cuts.own);
    }
    let undetermined = ended
        .ending
        .flat_parameters()
        .filter(|_| ended.has_estimates);
    let held = variances
        .iter()
        .flatten()
        .enumerate()
        .filter(|&(k, &variance)| variance == 0.0 && ended.flat_direction[k] == 0.0);
    let findings = Findings {
        objective: finite(ended.value),
        rows: Some(ended.rows),
        dispersion: run.dispersion(),
        held: held.map(|(k, _)| k).collect(),
        undetermined: undetermined.map(<[usize]>::to_vec),
        accuracy: ended.verdict.progress.residual.powi(2),
        variances,
        free_parameters: Some(ended.free),
        ..Findings::default()
    };
    Ok(Solved {
        ending: ended.ending,
        places: (0..ended.x.len()).collect(),
        own_x: ended.x.clone(),
        answer: Answer {
            verdict: ended.verdict,
            x: ended.x,
            findings,
        },
        covariances,
    })
}

async fn solve_densely(
    run: &Run<'_>,
    starts: &Starts,
    mut objective: SharedSparse,
    rows: usize,
) -> Result<Solved> {
    let places = places(&objective, &run.agreed.names)?;
    let (function, start) = function(run.site, starts, objective.clone(), &run.agreed.names)?;
    let (mut answer, ending) = run.minimize_with_ending(function, start, rows).await;
    let own_x: Vec<f64> = places.iter().map(|&place| answer.x[place]).collect();
    answer.findings.variances = answer.findings.all_variances();
    let mut covariances = None;
    if let Some(covariance) = answer
        .findings
        .covariance
        .take()
        .filter(|_| run.shape.has_gauss_newton)
    {
        let mut at_x = SparseEvaluation::new(0);
        at_x.compute(&mut objective, &own_x).map_err(Error::new)?;
        covariances = Some(
            at_x.places()
                .map(|(i, j)| covariance[(places[i], places[j])])
                .collect(),
        );
    }
    Ok(Solved {
        answer,
        ending,
        places,
        own_x,
        covariances,
    })
}
