//! Seeded convex problems that are hard for a network: sorted rows, flat tails, empty nodes, far starts.

use crate::{network, simulate};
use dnewton_solver::graph::{Graph, PacketLoss, Topology};
use dnewton_solver::method::{Algorithm, Choices, Method, Mixing, Step};
use dnewton_solver::network::Network;
use dnewton_solver::shape::Shape;
use dnewton_solver::{Evaluation, Objective, ObjectiveError, Status};
use nalgebra::{DMatrix, DVector, Vector2};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Loss {
    Logistic,
    Poisson,
    /// √(1 + r²) and ln cosh r have flat tails.
    Hyperbola,
    LogCosh,
    Square,
}

impl Loss {
    /// With its first two derivatives in the predictor.
    fn at(self, y: f64, predictor: f64) -> [f64; 3] {
        let (residual, softplus) = (predictor - y, |z: f64| {
            z.max(0.0) + (-z.abs()).exp().ln_1p()
        });
        match self {
            Self::Logistic => {
                let (yes, no) = (
                    1.0 / (1.0 + (-predictor).exp()),
                    1.0 / (1.0 + predictor.exp()),
                );
                [softplus(predictor) - y * predictor, yes - y, yes * no]
            }
            Self::Poisson => [
                predictor.exp() - y * predictor,
                predictor.exp() - y,
                predictor.exp(),
            ],
            Self::Hyperbola => {
                let root = residual.hypot(1.0);
                [root, residual / root, root.powi(-3)]
            }
            Self::LogCosh => [
                softplus(2.0 * residual) - residual,
                residual.tanh(),
                residual.cosh().powi(-2),
            ],
            Self::Square => [0.5 * residual * residual, residual, 1.0],
        }
    }
}

#[derive(Clone, Debug)]
struct Rows {
    loss: Loss,
    dimension: usize,
    rows: Vec<(f64, Vec<f64>)>,
    ridge: f64,
}

impl Objective for Rows {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        for (y, row) in &self.rows {
            let [value, slope, bend] = self
                .loss
                .at(*y, row.iter().zip(x).map(|(a, b)| a * b).sum());
            out.value += value;
            out.gradient
                .iter_mut()
                .zip(row)
                .for_each(|(sum, entry)| *sum += slope * entry);
            out.hessian.add_outer(bend, row);
        }
        for (k, x) in x.iter().enumerate() {
            out.value += 0.5 * self.ridge * x * x;
            out.gradient[k] += self.ridge * x;
            out.hessian[(k, k)] += self.ridge;
        }
        Ok(())
    }
}

struct Problem {
    network: Network,
    nodes: Vec<Rows>,
    start: Vec<f64>,
    minimiser: Vec<f64>,
}

fn draw_network(random: &mut ChaCha8Rng) -> Network {
    let nodes = random.random_range(3..25);
    let undirected = [
        Topology::Ring,
        Topology::Path,
        Topology::Star,
        Topology::Grid { columns: None },
        Topology::Geometric { radius: None },
    ];
    match random.random_range(0..6) {
        0 => network(Topology::PaperRing, nodes),
        1 | 2 => {
            let chords: Vec<_> = (0..random.random_range(0..nodes))
                .map(|_| [0; 2].map(|_| random.random_range(0..nodes)))
                .collect();
            let links = (0..nodes)
                .map(|node| [node, (node + 1) % nodes])
                .chain(chords);
            Network::from_graph(&Graph::new(nodes, links.map(|[from, to]| (from, to)), true))
                .unwrap()
        }
        _ => network(*undirected.choose(random).unwrap(), nodes),
    }
}

/// Newton's method with a line search on the pooled rows, from the truth.
fn pooled_minimiser(mut pooled: Rows, truth: &[f64]) -> Vec<f64> {
    let mut x = DVector::from_column_slice(truth);
    for _ in 0..60 {
        let at = crate::evaluate(&mut pooled, x.as_slice());
        let hessian = DMatrix::from_fn(x.len(), x.len(), |i, j| at.hessian[(i, j)]);
        let mut step = hessian
            .cholesky()
            .unwrap()
            .solve(&DVector::from_vec(at.gradient));
        while crate::evaluate(&mut pooled, (&x - &step).as_slice()).value > at.value + 1e-9 {
            step *= 0.5;
        }
        x -= step;
    }
    x.as_slice().to_vec()
}

fn draw(seed: u64) -> Problem {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let network = draw_network(random);
    let loss = *[
        Loss::Logistic,
        Loss::Poisson,
        Loss::Hyperbola,
        Loss::LogCosh,
        Loss::Square,
    ]
    .choose(random)
    .unwrap();
    let dimension = random.random_range(1..7);
    let truth: Vec<f64> = (0..dimension)
        .map(|_| random.random_range(-1.0..1.0))
        .collect();
    let draw_row = |_| {
        let row: Vec<f64> = (0..dimension)
            .map(|k| {
                if k == 0 {
                    1.0
                } else {
                    random.random_range(-1.5..1.5)
                }
            })
            .collect();
        let predictor: f64 = row.iter().zip(&truth).map(|(a, b)| a * b).sum();
        let y = match loss {
            Loss::Logistic => f64::from(random.random_bool(1.0 / (1.0 + (-predictor).exp()))),
            Loss::Poisson => (2.0 * random.random::<f64>() * predictor.exp()).round(),
            _ => predictor + random.random_range(-2.0..2.0),
        };
        (y, row)
    };
    let mut rows: Vec<(f64, Vec<f64>)> = (0..200).map(draw_row).collect();
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));

    let count = network.nodes();
    let ridge = if random.random() { 1.0 } else { 0.0 };
    let mut holders: Vec<usize> = (0..count).collect();
    if random.random_bool(0.4) {
        holders.retain(|&node| node == 1 || random.random_bool(0.6));
    }
    let mut nodes = vec![
        Rows {
            loss,
            dimension,
            rows: Vec::new(),
            ridge: ridge / count as f64
        };
        count
    ];
    for (place, row) in rows.iter().enumerate() {
        nodes[holders[place * holders.len() / rows.len()]]
            .rows
            .push(row.clone());
    }
    let reach = match loss {
        Loss::Poisson => [0.0, 1.0, 3.0],
        Loss::Logistic | Loss::LogCosh => [0.0, 3.0, 10.0],
        Loss::Hyperbola | Loss::Square => [0.0, 10.0, 100.0],
    };
    let reach = *reach.choose(random).unwrap();
    let start = (0..dimension)
        .map(|_| if random.random() { reach } else { -reach })
        .collect();
    Problem {
        network,
        nodes,
        start,
        minimiser: pooled_minimiser(
            Rows {
                loss,
                dimension,
                rows,
                ridge,
            },
            &truth,
        ),
    }
}

/// Returns whether the run fell back.
#[track_caller]
fn assert_solves(seed: u64, problem: &Problem, method: Method, start: &[f64]) -> bool {
    let mut run = simulate(&problem.network, method, &problem.nodes, start);
    run.run().unwrap();
    for outcome in run.nodes.iter().map(|node| node.outcome().unwrap()) {
        let what = format!(
            "seed {seed}, {:?}, {:?}: {outcome:?}",
            problem.nodes[0].loss, method.mixing
        );
        assert_eq!(outcome.verdict.status, Status::Converged, "{what}");
        assert!(
            dnewton_solver::algebra::distance(&outcome.x, &problem.minimiser) < 1e-7,
            "{what}"
        );
    }

    run.nodes[0].has_fallen_back()
}

#[test]
fn the_default_is_never_wrong_and_hardly_ever_falls_back() {
    let fell_back = |&seed: &u64| {
        let problem = draw(seed);
        assert_solves(
            seed,
            &problem,
            Choices::default().resolve(None),
            &problem.start,
        )
    };
    let seeds: Vec<u64> = (0..300).filter(fell_back).collect();
    assert!(seeds.len() <= 3, "{seeds:?}");
}

#[test]
fn under_packet_loss_the_default_is_never_wrong_and_seldom_falls_back() {
    let fell_back = |&seed: &u64| {
        let mut problem = draw(seed);
        let loss = PacketLoss(0.05 * (1 + seed % 6) as f64);
        problem.network = problem.network.losing(loss);
        assert_solves(
            seed,
            &problem,
            Choices::default().resolve(None),
            &problem.start,
        )
    };
    let seeds: Vec<u64> = (0..100).filter(fell_back).collect();
    println!("fell back: {seeds:?}");
    assert!(seeds.len() <= 5, "{seeds:?}");
}

/// The recursion as its paper prints it, for the one parameter of √(1 + (x − c)²).
#[test]
fn ra_nrc_takes_the_steps_of_its_paper() {
    let (step, loss, centres) = (0.05, PacketLoss(0.3), [0.0, 0.4, 0.9, 0.3, 0.7]);
    let network = network(Topology::Star, 5).losing(loss);
    let nodes = centres.map(|c| Rows {
        loss: Loss::Hyperbola,
        dimension: 1,
        rows: vec![(c, vec![1.0])],
        ridge: 1.0,
    });
    let named = Algorithm::ALL.iter().find(|known| known.name == "ra-nrc");
    let method = Method {
        algorithm: *named.unwrap(),
        step: Step::Fixed(step),
        beta: Some(1e6),
        tolerance: 0.0,
        max_rounds: Some(40),
        ..Method::default()
    };
    let mut run = simulate(&network, method, &nodes, &[0.2]);
    let own = |node: usize, x: f64| {
        let [_, slope, bend] = Loss::Hyperbola.at(centres[node], x);
        Vector2::new((bend + 1.0) * x - (slope + x), bend + 1.0)
    };
    let mut x = [0.2; 5];
    let mut mass: Vec<_> = (0..5).map(|node| own(node, 0.2)).collect();
    let mut under_way = [[Vector2::zeros(); 5]; 5];
    for round in 1..40 {
        let shown = mass.clone();
        for (node, mass) in mass.iter_mut().enumerate() {
            *mass /= 1.0 + network.graph.targets(node).count() as f64;
        }
        let shares = mass.clone();
        for (from, to) in network.graph.links() {
            under_way[from][to] += shares[from];
            if !loss.drops(1, (from, to), round) {
                mass[to] += std::mem::take(&mut under_way[from][to]);
            }
        }
        run.pass().unwrap();
        for node in 0..5 {
            // With `beta`, every algorithm's first step uses the node's own derivatives.
            let tracked = if round == 1 { shown[node] } else { mass[node] };
            let next = (1.0 - step) * x[node] + step * tracked.x / tracked.y;
            mass[node] += own(node, next) - own(node, x[node]);
            x[node] = next;
            let found = run.nodes[node].x()[0];
            assert!(
                (found - next).abs() < 1e-9,
                "round {round}: {found}, {next}"
            );
        }
    }
}

#[test]
fn a_run_that_starts_at_the_minimum_stays_there_under_every_mixing() {
    for seed in 0..30 {
        let problem = draw(seed);
        for method in Mixing::NAMED.map(|(_, mixing)| Method {
            mixing,
            ..Method::default()
        }) {
            if problem.network.check(&method).is_ok() {
                assert_solves(seed, &problem, method, &problem.minimiser);
            }
        }
    }
}

/// Brown and Dennis's function, from Moré, Garbow and Hillstrom (1981). Its residuals are so large
/// that the Hessian is far above JᵀJ.
#[derive(Clone)]
struct BrownDennis(std::ops::Range<u32>);

impl Objective for BrownDennis {
    fn dimension(&self) -> usize {
        4
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        for t in self.0.clone().map(|i| f64::from(i) / 5.0) {
            let (u, v) = (x[0] + t * x[1] - t.exp(), x[2] + x[3] * t.sin() - t.cos());
            let (residual, slopes) = (
                u * u + v * v,
                [2.0 * u, 2.0 * u * t, 2.0 * v, 2.0 * v * t.sin()],
            );
            out.value += residual * residual;
            out.gradient
                .iter_mut()
                .zip(slopes)
                .for_each(|(sum, slope)| *sum += 2.0 * residual * slope);
            out.gauss_newton.as_mut().unwrap().add_outer(2.0, &slopes);
            out.hessian.add_outer(2.0, &slopes);
            out.hessian.add_outer(4.0 * residual, &[1.0, t, 0.0, 0.0]);
            out.hessian
                .add_outer(4.0 * residual, &[0.0, 0.0, 1.0, t.sin()]);
        }
        Ok(())
    }
}

#[test]
fn a_fit_with_large_residuals_stays_at_its_minimum_under_every_mixing() {
    let minimiser = [-11.594_44, 13.203_63, -0.403_439_5, 0.236_778_8];
    let nodes: Vec<_> = (0..5)
        .map(|node| BrownDennis(4 * node + 1..4 * node + 5))
        .collect();
    for (_, mixing) in Mixing::NAMED {
        let shape = Shape {
            has_gauss_newton: true,
            is_least_squares: true,
            ..Shape::numbered(4)
        };
        let method = Method {
            mixing,
            ..Method::default()
        };
        let mut run = crate::simulate_shaped(
            &network(Topology::Ring, 5),
            method,
            &nodes,
            &minimiser,
            shape,
        );
        run.run().unwrap();
        let outcome = run.nodes[0].outcome().unwrap();
        assert_eq!(
            outcome.verdict.status,
            Status::Converged,
            "{mixing:?}: {outcome:?}"
        );
        assert!(
            dnewton_solver::algebra::distance(&outcome.x, &minimiser) < 1e-5,
            "{mixing:?}: {outcome:?}"
        );
    }
}

#[test]
fn flat_tails_and_far_starts_lead_no_recursion_away() {
    let hyperbola = |c| Rows {
        loss: Loss::Hyperbola,
        dimension: 1,
        rows: vec![(f64::from(c), vec![1.0])],
        ridge: 0.0,
    };
    let nodes = (0..6).map(hyperbola).collect();
    let tails = Problem {
        network: network(Topology::Ring, 6),
        nodes,
        start: vec![7.0],
        minimiser: vec![2.5],
    };
    let is_far_ridge = |problem: &Problem| {
        let rows = &problem.nodes[0];
        rows.loss == Loss::Logistic
            && rows.ridge > 0.0
            && problem.start[0].abs() == 10.0
            && problem.network.graph.is_undirected()
    };
    for problem in (0..).map(draw).filter(is_far_ridge).take(3).chain([tails]) {
        for (_, mixing) in Mixing::NAMED {
            assert_solves(
                0,
                &problem,
                Method {
                    mixing,
                    ..Method::default()
                },
                &problem.start,
            );
        }
    }
}
