//! One test per claim of the paper. B(H) ≥ 1/β stands beside its code, in `curvature.rs`.

use crate::{Bowl, bowls, evaluate, network, seeded, simulate, simulate_shaped};
use dnewton_solver::Status;
use dnewton_solver::algebra::{distance, norm};
use dnewton_solver::graph::spectrum::Lambda2;
use dnewton_solver::graph::{Graph, Topology};
use dnewton_solver::method::{Method, Step};
use dnewton_solver::network::Network;
use dnewton_solver::shape::Shape;
use dnewton_solver::step_size::guaranteed::{Bounds, Schedule};
use dnewton_solver::step_size::optimal::Linearisation;
use dnewton_solver::step_size::{approximate_modulus, step_for};
use proptest::prelude::*;

fn mean(vectors: &[Vec<f64>]) -> Vec<f64> {
    (0..vectors[0].len())
        .map(|k| vectors.iter().map(|vector| vector[k]).sum::<f64>() / vectors.len() as f64)
        .collect()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn the_trackers_mean_equals_the_true_mean_in_every_round(
        nodes in 2..9usize,
        chords in prop::collection::vec((0..9usize, 0..9usize), 0..10),
        directed: bool,
        beta in prop::option::of(0.1..2.0),
    ) {
        let ring = (0..nodes).map(|i| (i, (i + 1) % nodes));
        let graph = Graph::new(nodes, ring.chain(chords.iter().map(|(a, b)| (a % nodes, b % nodes))), directed);
        let method = Method { beta, tolerance: 0.0, max_rounds: Some(120), ..Method::default() };
        let mut bowls = bowls(nodes, 0.4);
        let shape = Shape { evaluates_always: true, ..Shape::numbered(2) };
        let mut run = simulate_shaped(&Network::from_graph(&graph).unwrap(), method, &bowls, &[5.0, -4.0], shape);
        while !run.pass().unwrap().is_empty() && run.nodes[0].trackers().is_some() {
            let (mut tracked, mut truth) = (Vec::new(), Vec::new());
            for (node, bowl) in run.nodes.iter().zip(&mut bowls) {
                let (estimates, own) = (node.trackers().unwrap(), evaluate(bowl, &node.x()));
                tracked.push([estimates.gradient, estimates.hessian].concat());
                truth.push([&own.gradient, own.hessian.packed()].concat());
            }
            prop_assert!(distance(&mean(&tracked), &mean(&truth)) < 1e-10);
        }
    }

    #[test]
    fn the_step_is_one_minus_the_root_of_a_real_lambda2(lambda in 0.001..0.9999f64) {
        prop_assert!((step_for(Lambda2::real(lambda), 1.0) - (1.0 - lambda.sqrt())).abs() < 1e-10);
    }
}

#[test]
fn the_papers_ring_has_a_complex_lambda2_that_sets_the_step() {
    let lambda2 = network(Topology::PaperRing, 30).spectrum.lambda2;
    assert!((lambda2.re - 0.983754).abs() < 1e-6 && (lambda2.im - 0.029824).abs() < 1e-6);
    assert!((step_for(lambda2, 1.0) - 6.2499e-3).abs() < 1e-7);
}

#[test]
fn the_eigenvalue_approximation_is_exact_to_first_order_at_small_steps() {
    let ring = network(Topology::PaperRing, 12);
    let hessians: Vec<_> = bowls(12, 0.0)
        .iter_mut()
        .map(|bowl| evaluate(bowl, &[0.0; 2]).hessian)
        .collect();
    let linearisation = Linearisation::new(&ring.weights, &hessians).unwrap();
    let misses = [1e-3, 1e-4].map(|step| {
        let (modes, lambda2) = (linearisation.modes(step).unwrap(), ring.spectrum.lambda2);
        assert!((modes.common - (1.0 - step)).abs() < 0.01 * step);
        let predicted = approximate_modulus(lambda2, step, 1.0);
        (modes.disagreement - predicted).abs() / (predicted - lambda2.modulus())
    });
    assert!(
        misses[0] < 0.02 && misses[1] < misses[0] / 2.0,
        "{misses:?}"
    );
}

#[test]
fn the_error_shrinks_at_the_spectral_radius_of_gamma() {
    let (ring, mut bowls, step) = (network(Topology::Ring, 8), bowls(8, 0.0), 0.03);
    let hessians: Vec<_> = bowls
        .iter_mut()
        .map(|bowl| evaluate(bowl, &[0.0; 2]).hessian)
        .collect();
    let mut run = simulate(
        &ring,
        Method {
            step: Step::Fixed(step),
            beta: Some(10.0),
            ..Method::default()
        },
        &bowls,
        &[9.0, 9.0],
    );
    let mut error_after = |rounds| {
        (0..rounds).for_each(|_| assert!(!run.pass().unwrap().is_empty()));
        distance(&run.nodes[0].x(), &crate::pooled_centre(&bowls))
    };
    let (early, late) = (error_after(200), error_after(200));
    let predicted = Linearisation::new(&ring.weights, &hessians)
        .unwrap()
        .rate(step);
    let measured = (late / early).powf(1.0 / 200.0);
    assert!(
        (measured - predicted).abs() < 0.005 * (1.0 - predicted),
        "{measured} for {predicted}"
    );
}

#[test]
fn the_tracked_r_converges_to_the_central_r_on_an_irregular_graph() {
    let links = [
        (0, 1),
        (1, 2),
        (2, 3),
        (3, 4),
        (4, 5),
        (5, 0),
        (0, 2),
        (4, 1),
        (2, 0),
    ];
    for directed in [false, true] {
        let network = Network::from_graph(&Graph::new(6, links, directed)).unwrap();
        let bowls = bowls(6, 0.0);
        let mut run = simulate(
            &network,
            Method {
                tolerance: 1e-11,
                ..Method::default()
            },
            &bowls,
            &[0.0; 2],
        );
        let mut tracked: Vec<Vec<f64>> = Vec::new();
        while !run.pass().unwrap().is_empty() && run.nodes[0].trackers().is_some() {
            tracked = run
                .nodes
                .iter()
                .map(|node| node.trackers().unwrap().r.to_vec())
                .collect();
        }
        assert_eq!(tracked.len(), 6);

        // λ2's spectral projector, from the null vectors of W − λ2.
        let w = nalgebra::DMatrix::from_fn(6, 6, |i, j| {
            let heard = network
                .weights
                .row(i)
                .iter()
                .find(|entry| entry.0 == j)
                .map_or(0.0, |entry| entry.1);
            if i == j {
                network.weights.own_weight(i)
            } else {
                heard
            }
        });
        let mut values: Vec<_> = w.complex_eigenvalues().iter().copied().collect();
        values.sort_by(|a, b| b.norm_sqr().total_cmp(&a.norm_sqr()));
        let svd = (w.map(nalgebra::Complex::from) - nalgebra::DMatrix::identity(6, 6) * values[1])
            .svd(true, true);
        let (left, right) = (
            svd.u.unwrap().column(5).conjugate(),
            svd.v_t.unwrap().row(5).adjoint(),
        );
        let share = |i: usize| (left[i] * right[i] / left.dot(&right)).re;
        let diagonal = |k: usize| {
            let mean = bowls.iter().map(|bowl| bowl.curvature[k]).sum::<f64>() / 6.0;
            (0..6)
                .map(|i| share(i) * bowls[i].curvature[k] / mean)
                .sum::<f64>()
        };
        let central = [diagonal(0), 0.0, 0.0, diagonal(1)];
        assert!(
            distance(&central, &[1.0, 0.0, 0.0, 1.0]) > 0.01,
            "the graph is too regular to show anything"
        );
        for r in &tracked {
            assert!(distance(r, &central) < 1e-6, "directed: {directed}");
        }
    }
}

#[test]
fn the_guaranteed_schedule_keeps_both_errors_under_chi_and_converges() {
    let ring = network(Topology::Ring, 4);
    let bowl = |centre: [f64; 2]| Bowl {
        centre: centre.into(),
        curvature: vec![1.0; 2],
        ripple: 0.2,
    };
    let mut bowls = [[1.0, -2.0], [-1.5, 0.5], [0.3, 2.0], [2.0, 1.0]].map(bowl);
    let bounds = Bounds {
        beta: 1.25,
        gamma: 1.2,
        delta: 0.2,
        start: 43.0,
    };
    let method = Method {
        step: Step::Guaranteed(bounds),
        beta: Some(bounds.beta),
        ..Method::default()
    };
    let mut run = simulate(&ring, method, &bowls, &[24.0, 32.0]);
    let mut schedule = Schedule::new(bounds, ring.spectrum.interval.unwrap(), 4, 2, false);
    let mut has_waited = false;
    while !run.pass().unwrap().is_empty() && run.nodes[0].trackers().is_some() {
        has_waited |= schedule.next_step() == 0.0;
        // Each node's x, and its g and H as the next round will mix them.
        let own: Vec<Vec<f64>> = run
            .nodes
            .iter()
            .map(|node| {
                node.trackers()
                    .map(|own| [own.gradient, own.hessian].concat())
                    .unwrap()
            })
            .collect();
        let mixed: Vec<Vec<f64>> = (0..4)
            .map(|i| mean(&[3, 4, 5].map(|shift| own[(i + shift) % 4].clone())))
            .collect();
        let spread = |part: &dyn Fn(usize) -> Vec<f64>| {
            let parts: Vec<Vec<f64>> = (0..4).map(part).collect();
            parts
                .iter()
                .map(|part| distance(part, &mean(&parts)).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        let theta = [
            spread(&|i| run.nodes[i].x()),
            spread(&|i| mixed[i][..2].to_vec()),
            spread(&|i| mixed[i][2..].to_vec()),
        ];
        let gradients: Vec<Vec<f64>> = bowls
            .iter_mut()
            .zip(&run.nodes)
            .map(|(bowl, node)| evaluate(bowl, &node.x()).gradient)
            .collect();
        let (measured, chi) = (
            [2.0 * norm(&mean(&gradients)), schedule.disagreement(theta)],
            schedule.chi(),
        );
        assert!(
            measured[0] <= chi[0] && measured[1] <= chi[1],
            "round {}: {measured:?} > {chi:?}",
            run.nodes[0].progress().round
        );
    }
    run.run().unwrap();
    assert!(has_waited, "no round was pure consensus");
    assert_eq!(
        run.nodes[0].outcome().unwrap().verdict.status,
        Status::Converged
    );
    let at_answer: Vec<Vec<f64>> = bowls
        .iter_mut()
        .map(|bowl| evaluate(bowl, &run.nodes[0].x()).gradient)
        .collect();
    assert!(norm(&mean(&at_answer)) < 2e-8);
}
