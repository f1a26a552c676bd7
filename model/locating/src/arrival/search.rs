//! The minima of a batch of pings, each from several starts. The whole batch takes each step together.

use super::moments::Moments;
use super::objective::Misfit;
use super::starts::Starts;
use crate::global_start::{Centre, Point};
use crate::objective::Reading;
use crate::rivals::Found;
use dnewton_interface::recipe::Run;
use dnewton_interface::robust::Loss;
use dnewton_solver::algebra::add_scaled;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::{Evaluation, Objective};
use std::sync::Arc;

/// As a share of the anchors' spread: how far from an anchor its cone is rounded. That moves no fix
/// by as much as a reading can tell.
const TIP: f64 = 1e-6;

/// One ping.
pub(crate) struct Searched {
    /// Its `range` is the anchors' greatest spread.
    pub centre: Centre,
    /// Rising. Empty where the readings give no start.
    pub spread: Vec<f64>,
    /// Each minimum's own x ends with the emission, and its information is the reweighted JᵀJ.
    pub found: Vec<Found>,
    pub shape: Arc<Shape>,
    /// The solver's tolerance is relative to x, so x is measured from a few spreads beside the anchors.
    origin: Point,
    /// The same for the emission.
    epoch: f64,
    misfit: Misfit,
}

fn position_shape(run: &Run, dimension: usize, origin: &Point) -> Shape {
    let mut constraints = run.shape.constraints.clone();
    if let Some(constraints) = &mut constraints {
        constraints.resize(dimension);
        add_scaled(&mut constraints.lower, -1.0, origin);
        add_scaled(&mut constraints.upper, -1.0, origin);
    }
    let position = Shape {
        has_gauss_newton: true,
        may_fail_alone: true,
        constraints,
        ..Shape::named(run.shape.names[..dimension].to_vec())
    };
    position.extended(["the time of emission".to_owned()])
}

fn moved(reading: &Reading, origin: &Point, epoch: f64) -> Reading {
    Reading {
        anchor: std::array::from_fn(|k| reading.anchor[k] - origin[k]),
        measured: reading.measured - epoch,
        ..*reading
    }
}

impl Searched {
    /// Also gives the starts, each with an emission of 0.
    fn new(
        run: &Run,
        loss: Loss,
        dimension: usize,
        own: &[Reading],
        readings: usize,
        moments: &Moments,
    ) -> (Self, Vec<Vec<f64>>) {
        let point = moments.mean_anchor;
        // A wild arrival takes the mean of them all far from the emission.
        let epoch = if moments.count < readings {
            moments.mean_arrival
        } else {
            0.0
        };
        let starts = Starts::new(&moments.sums, moments.count, dimension)
            .filter(|starts| readings > dimension && starts.spread[dimension - 1] > 0.0);
        let Starts { mut points, spread } = starts.unwrap_or(Starts {
            points: Vec::new(),
            spread: Vec::new(),
        });
        let size = spread.last().copied().unwrap_or(1.0);
        let origin: Point = std::array::from_fn(|k| {
            if k < dimension {
                point[k] - 3.0 * size
            } else {
                0.0
            }
        });
        let shape = Arc::new(position_shape(run, dimension, &origin));
        if let (Some(given), false) = (&run.site.settings.common.start, points.is_empty()) {
            points = vec![std::array::from_fn(|k| {
                given.get(k).map_or(0.0, |given| given - point[k])
            })];
        }
        let start = |from_centre: &Point| {
            let mut start: Vec<f64> = (0..dimension)
                .map(|k| from_centre[k] + 3.0 * size)
                .chain([0.0])
                .collect();
            if let Some(constraints) = &shape.constraints {
                constraints.clamp(&mut start);
            }
            start
        };
        let starts = points.iter().map(start).collect();

        let misfit = Misfit {
            readings: own
                .iter()
                .map(|reading| moved(reading, &origin, epoch))
                .collect(),
            loss,
            dimension,
            tip: TIP * size,
        };
        (
            Self {
                centre: Centre {
                    point,
                    range: size,
                    readings,
                },
                spread,
                found: Vec::new(),
                shape,
                origin,
                epoch,
                misfit,
            },
            starts,
        )
    }

    fn misses(&self, readings: &[Reading], start: &[f64]) -> f64 {
        let position = &start[..self.misfit.dimension];
        let miss = |reading| {
            moved(reading, &self.origin, self.epoch)
                .sight(position, 0.0)
                .residual
        };
        readings.iter().map(miss).sum()
    }
}

/// `pings` holds this node's readings of each.
pub(crate) async fn search(
    run: &Run<'_>,
    loss: Loss,
    dimension: usize,
    pings: &[&[Reading]],
) -> Vec<Searched> {
    let mut moments =
        Moments::pool(&run.steps, pings.iter().map(|own| own.to_vec()).collect()).await;
    let counts: Vec<usize> = moments.iter().map(|ping| ping.count).collect();
    let is_wild = |&ping: &usize| loss != Loss::Squared && moments[ping].has_wild_arrival();
    let wild: Vec<usize> = (0..pings.len()).filter(is_wild).collect();
    if !wild.is_empty() {
        let whole: Vec<&Moments> = wild.iter().map(|&ping| &moments[ping]).collect();
        let sound = Moments::pool_sound(&run.steps, &whole).await;
        for (ping, sound) in wild
            .into_iter()
            .zip(sound)
            .filter(|(_, sound)| sound.count > dimension)
        {
            moments[ping] = sound;
        }
    }

    let (mut searched, mut starts) = (Vec::new(), Vec::new());
    for (ping, moments) in moments.iter().enumerate() {
        let (begun, own_starts) =
            Searched::new(run, loss, dimension, pings[ping], counts[ping], moments);
        starts.extend(own_starts.into_iter().map(|start| (ping, start)));
        searched.push(begun);
    }
    if starts.is_empty() {
        return searched;
    }
    let misses = run
        .steps
        .sum(
            starts
                .iter()
                .map(|(ping, start)| searched[*ping].misses(&moments[*ping].own, start))
                .collect(),
        )
        .await;
    let task = |((ping, start), misses): (&(usize, Vec<f64>), f64)| {
        let Searched { misfit, shape, .. } = &searched[*ping];
        let start = [
            &start[..dimension],
            &[-misses / moments[*ping].count as f64],
        ]
        .concat();
        Task::new(misfit.clone(), start, shape.clone())
    };
    run.steps.hide_x();
    let mut minima = run
        .steps
        .minimize_all(starts.iter().zip(misses).map(task).collect())
        .await;
    run.steps.show_x();
    run.make_common(&mut minima).await;

    let (mut own, mut at_x) = (Vec::new(), Evaluation::shaped(dimension + 1, true));
    for ((ping, _), minimum) in starts.iter().zip(&minima) {
        let is_defined = at_x
            .compute(
                &mut searched[*ping].misfit as &mut dyn Objective,
                &minimum.x,
            )
            .is_ok();
        own.push(if is_defined { at_x.value } else { f64::NAN });
        own.extend_from_slice(at_x.information().packed());
    }
    let pooled = run.steps.sum(own).await;
    for (((ping, _), mut minimum), block) in starts
        .iter()
        .zip(minima)
        .zip(pooled.chunks(pooled.len() / starts.len()))
    {
        let ping = &mut searched[*ping];
        minimum.information = Some(dnewton_solver::Symmetric::from_packed(
            dimension + 1,
            &block[1..],
        ));
        minimum.x[dimension] += ping.epoch;
        let x = crate::coordinates::from_origin(&minimum.x[..dimension], &ping.origin, run.shape);
        ping.found.push(Found {
            minimum,
            x,
            value: block[0],
        });
    }
    searched
}
