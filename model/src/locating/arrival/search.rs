//! The minima of a batch of pings, each from several starts. The whole batch takes each step together.

use super::objective::Misfit;
use super::starts::{MOMENTS, Starts, own_moments};
use crate::interface::recipe::Run;
use crate::interface::robust::Loss;
use crate::locating::global_start::{Centre, Point};
use crate::locating::objective::Reading;
use crate::locating::rivals::Found;
use dnewton_solver::algebra::add_scaled;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::{Evaluation, Objective};
use std::sync::Arc;

/// One ping.
pub(in crate::locating) struct Searched {
    /// Its `range` is the anchors' greatest spread.
    pub centre: Centre,
    /// Rising. Empty where the readings give no start.
    pub spread: Vec<f64>,
    /// Each minimum's own x ends with the emission, and its information is the reweighted JᵀJ.
    pub found: Vec<Found>,
    pub shape: Arc<Shape>,
    /// The solver's tolerance is relative to x, so x is measured from a few spreads beside the anchors.
    origin: Point,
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
        has_guide: true,
        may_fail_alone: true,
        constraints,
        ..Shape::named(run.shape.names[..dimension].to_vec())
    };
    position.extended(["the time of emission".to_owned()])
}

impl Searched {
    /// Also gives the starts, each with an emission of 0.
    fn new(
        run: &Run,
        loss: Loss,
        dimension: usize,
        own: &[Reading],
        (point, readings): (Point, usize),
        moments: &[f64],
    ) -> (Self, Vec<Vec<f64>>) {
        let starts = Starts::new(moments, readings, dimension)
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
        let moved = |reading: &Reading| Reading {
            anchor: std::array::from_fn(|k| reading.anchor[k] - origin[k]),
            ..*reading
        };
        let misfit = Misfit {
            readings: own.iter().map(moved).collect(),
            loss,
            dimension,
            tip: 1e-6 * size,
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
                misfit,
            },
            starts,
        )
    }

    fn own_misses(&self, start: &[f64]) -> f64 {
        let position = &start[..self.misfit.dimension];
        self.misfit
            .readings
            .iter()
            .map(|reading| reading.sight(position, 0.0).residual)
            .sum()
    }
}

/// `pings` holds this node's readings of each.
pub(in crate::locating) async fn search(
    run: &Run<'_>,
    loss: Loss,
    dimension: usize,
    pings: &[&[Reading]],
) -> Vec<Searched> {
    let own_sums = |readings: &&[Reading]| {
        let mut sums = [0.0; 5];
        for Reading {
            anchor: [x, y, z],
            measured,
            ..
        } in *readings
        {
            add_scaled(&mut sums, 1.0, &[*x, *y, *z, *measured, 1.0]);
        }
        sums
    };
    let sums = run
        .steps
        .sum(pings.iter().flat_map(own_sums).collect())
        .await;
    let means = |sums: &[f64]| [0, 1, 2, 3].map(|k| sums[k] / sums[4].max(1.0));
    let moments = pings
        .iter()
        .zip(sums.chunks(5))
        .flat_map(|(readings, sums)| {
            let [x, y, z, arrival] = means(sums);
            own_moments(readings, &[x, y, z], arrival)
        });
    let moments = run.steps.sum(moments.collect()).await;

    let (mut searched, mut starts) = (Vec::new(), Vec::new());
    for (ping, (sums, moments)) in sums.chunks(5).zip(moments.chunks(MOMENTS)).enumerate() {
        let [x, y, z, _] = means(sums);
        let (begun, own_starts) = Searched::new(
            run,
            loss,
            dimension,
            pings[ping],
            ([x, y, z], sums[4] as usize),
            moments,
        );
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
                .map(|(ping, start)| searched[*ping].own_misses(start))
                .collect(),
        )
        .await;
    let task = |((ping, start), misses): (&(usize, Vec<f64>), f64)| {
        let Searched {
            misfit,
            shape,
            centre,
            ..
        } = &searched[*ping];
        let start = [&start[..dimension], &[-misses / centre.readings as f64]].concat();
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
        let x = crate::locating::coordinates::from_origin(
            &minimum.x[..dimension],
            &ping.origin,
            run.shape,
        );
        ping.found.push(Found {
            minimum,
            x,
            value: block[0],
        });
    }
    searched
}
