use crate::{Bowl, bowls, network, pooled_centre, simulate};
use dnewton_solver::algebra::distance;
use dnewton_solver::graph::{Graph, Momentum, Topology, Weights};
use dnewton_solver::method::{Algorithm, Method, Mixing, Step};
use dnewton_solver::network::Network;
use dnewton_solver::outcome::Outcome;
use dnewton_solver::{Evaluation, Objective, ObjectiveError, Status, check_derivatives};

fn finish(network: &Network, method: Method, bowls: &[Bowl]) -> Vec<Outcome> {
    let mut run = simulate(network, method, bowls, &[0.0; 2]);
    run.run().unwrap();
    let outcomes: Vec<Outcome> = run
        .nodes
        .iter()
        .map(|node| node.outcome().unwrap().clone())
        .collect();
    let ending = |outcome: &Outcome| (outcome.verdict.status, outcome.verdict.progress.round);
    assert!(
        outcomes
            .iter()
            .all(|outcome| ending(outcome) == ending(&outcomes[0])),
        "the nodes stopped apart"
    );
    outcomes
}

fn assert_solves(network: &Network, method: Method) -> Outcome {
    let bowls = bowls(network.nodes(), 0.0);
    let outcomes = finish(network, method, &bowls);
    for outcome in &outcomes {
        assert_eq!(
            outcome.verdict.status,
            Status::Converged,
            "{method:?}: {}",
            outcome.verdict.message
        );
        assert!(
            distance(&outcome.x, &pooled_centre(&bowls)) < 1e-6,
            "{method:?}"
        );
    }
    outcomes[0].clone()
}

#[test]
fn every_topology_converges_under_every_mixing_that_it_allows() {
    let topologies = [
        Topology::PaperRing,
        Topology::Ring,
        Topology::Path,
        Topology::Grid { columns: None },
        Topology::Star,
        Topology::Complete,
        Topology::RandomRegular { degree: None },
        Topology::Geometric { radius: None },
    ];
    for (topology, nodes) in topologies
        .into_iter()
        .flat_map(|topology| [1, 2, 3, 12].map(|nodes| (topology, nodes)))
    {
        let network = network(topology, nodes);
        for method in Mixing::NAMED.map(|(_, mixing)| Method {
            mixing,
            ..Method::default()
        }) {
            if network.check(&method).is_ok() {
                assert_solves(&network, method);
            }
        }
    }
}

#[test]
fn a_negative_lambda2_converges() {
    let ring = (0..4).flat_map(|i| [(i, (i + 1) % 4, 0.45), (i, (i + 3) % 4, 0.45)]);
    let network = Network::new(Weights::from_entries(4, ring)).unwrap();
    assert!((network.spectrum.lambda2.re + 0.8).abs() < 1e-12);
    for discover in [false, true] {
        assert_solves(
            &network,
            Method {
                discover,
                ..Method::default()
            },
        );
    }
}

#[test]
fn every_algorithm_but_a_finds_the_minimiser() {
    let ring = network(Topology::Ring, 6);
    for (_, algorithm) in Algorithm::named()
        .into_iter()
        .filter(|named| named.1 != Algorithm::A)
    {
        assert_solves(
            &ring,
            Method {
                algorithm,
                ..Method::default()
            },
        );
    }
    let apart = finish(
        &ring,
        Method {
            algorithm: Algorithm::A,
            beta: Some(10.0),
            ..Method::default()
        },
        &bowls(6, 0.0),
    );
    assert_eq!(apart[0].verdict.status, Status::Stalled);
}

#[test]
fn discovery_finds_lambda2_to_a_hundredth_of_its_gap() {
    let ring = (1.0 + 2.0 * (std::f64::consts::TAU / 30.0).cos()) / 3.0;
    let grid = network(Topology::Grid { columns: Some(6) }, 30);
    for (truth, network) in [
        (ring, &network(Topology::Ring, 30)),
        (grid.spectrum.lambda2.re, &grid),
    ] {
        let found = assert_solves(
            network,
            Method {
                discover: true,
                ..Method::default()
            },
        )
        .discovered
        .unwrap();
        assert!(
            (found.re - truth).abs() < 0.01 * (1.0 - truth),
            "{found:?} for {truth}"
        );
    }
    let refusal = network(Topology::PaperRing, 30).check(&Method {
        discover: true,
        ..Method::default()
    });
    assert!(refusal.unwrap_err().contains("needs an undirected graph"));
}

#[test]
fn a_step_that_is_too_large_diverges_with_a_remedy() {
    for beta in [None, Some(1.0)] {
        let method = Method {
            step: Step::Fixed(3.0),
            beta,
            ..Method::default()
        };
        let verdict = &finish(&network(Topology::Ring, 8), method, &bowls(8, 0.0))[0].verdict;
        assert_eq!(verdict.status, Status::Diverged);
        assert!(verdict.message.contains("in round") && verdict.message.contains("smaller `step`"));
    }
}

#[test]
fn a_saddle_point_is_not_called_converged() {
    let saddle = Bowl {
        centre: vec![1.0, 0.0],
        curvature: vec![1.0, -1.0],
        ripple: 0.0,
    };
    for (_, mixing) in Mixing::NAMED {
        let verdict = &finish(
            &network(Topology::Ring, 4),
            Method {
                mixing,
                ..Method::default()
            },
            &vec![saddle.clone(); 4],
        )[0]
        .verdict;
        assert!(
            verdict.status == Status::Stalled && verdict.message.contains("saddle"),
            "{verdict:?}"
        );
    }
}

#[test]
fn a_steady_round_allocates_nothing() {
    for mixing in [Mixing::Neighbors, Mixing::Chebyshev] {
        let method = Method {
            mixing,
            tolerance: 0.0,
            max_rounds: Some(1000),
            ..Method::default()
        };
        let mut run = simulate(
            &network(Topology::Path, 6),
            method,
            &bowls(6, 0.1),
            &[0.0; 2],
        );
        let mut rounds = |count| (0..count).for_each(|_| assert_eq!(run.pass().unwrap().len(), 6));
        rounds(150);
        assert_eq!(
            allocation_counter::measure(|| rounds(100)).count_total,
            0,
            "{mixing:?}"
        );
    }
}

#[test]
fn the_derivative_check_names_a_wrong_entry() {
    struct Slip(Bowl);
    impl Objective for Slip {
        fn dimension(&self) -> usize {
            2
        }

        fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
            self.0
                .evaluate(x, out)
                .map(|()| out.hessian[(1, 1)] *= 1.001)
        }
    }
    let check = check_derivatives(&mut Slip(bowls(1, 0.3).remove(0)), &[0.5, 0.5]).unwrap();
    assert!(
        !check.passed() && check.hessian.entry == [1, 1],
        "{check:?}"
    );
}

#[test]
fn momentum_has_the_weights_and_rates_that_the_spectrum_allows() {
    let of = |network: &Network| Momentum::of(&network.weights, &network.spectrum);
    // The ring's eigenvalues are (1 + 2 cos θ) / 3.
    let least = 2.0 / 3.0 * (1.0 - (std::f64::consts::TAU / 30.0).cos());
    let ratio = (least / (4.0 / 3.0)).sqrt();
    assert!((of(&network(Topology::Ring, 30)).rate - (1.0 - ratio) / (1.0 + ratio)).abs() < 1e-9);
    // From a search in NumPy.
    let paper = of(&network(Topology::PaperRing, 30));
    assert!(
        (paper.rate - 0.951).abs() < 1e-3 && (paper.stretch - 2.6).abs() < 0.2,
        "{paper:?}"
    );
}

#[test]
fn momentum_works_on_a_discovered_spectrum_and_on_a_directed_one_that_is_known_in_part() {
    let momentum = Method {
        mixing: Mixing::Momentum,
        ..Method::default()
    };
    assert_solves(
        &network(Topology::Ring, 30),
        Method {
            discover: true,
            ..momentum
        },
    );
    let links = (0..200).flat_map(|node| [(node, (node + 1) % 200), (node, node * node % 199)]);
    assert_solves(
        &Network::from_graph(&Graph::new(200, links, true)).unwrap(),
        momentum,
    );
}
