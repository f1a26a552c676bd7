use crate::{network, seeded};
use dnewton_solver::graph::{Graph, Topology, WeightError, Weights};
use dnewton_solver::network::{Network, NetworkError};
use proptest::prelude::*;
use std::f64::consts::PI;

fn dense(weights: &Weights) -> nalgebra::DMatrix<f64> {
    let mut w = nalgebra::DMatrix::from_fn(weights.nodes(), weights.nodes(), |i, j| {
        if i == j { weights.own_weight(i) } else { 0.0 }
    });
    weights
        .entries()
        .for_each(|(i, j, weight)| w[(i, j)] = weight);
    w
}

fn second_modulus(weights: &Weights) -> f64 {
    let schur = dense(weights).try_schur(1e-14, 100_000).unwrap();
    let mut moduli: Vec<f64> = schur
        .complex_eigenvalues()
        .iter()
        .map(|value| value.norm_sqr().sqrt())
        .collect();
    moduli.sort_by(|a, b| b.total_cmp(a));
    moduli[1]
}

#[test]
fn a_paths_lambda2_has_its_closed_form_under_the_dense_and_the_sparse_method() {
    for nodes in [5, 100, 1500] {
        let expected = (1.0 + 2.0 * (PI / nodes as f64).cos()) / 3.0;
        let found = network(Topology::Path, nodes).spectrum.lambda2;
        assert!(
            (found.re - expected).abs() < 1e-4 * (1.0 - expected),
            "{nodes}: {found:?}"
        );
    }
}

#[test]
fn a_large_directed_graphs_lambda2_matches_a_dense_decomposition() {
    let links = (0..200).flat_map(|i| [(i, (i + 1) % 200), (i, (i + 1 + i * i % 7) % 200)]);
    let network = Network::from_graph(&Graph::new(200, links, true)).unwrap();
    let expected = second_modulus(&network.weights);
    assert!((network.spectrum.lambda2.modulus() - expected).abs() < 1e-4 * (1.0 - expected));
}

#[test]
fn unusable_networks_are_told_apart() {
    let apart = Network::from_graph(&Graph::new(5, [(0, 1), (2, 3), (3, 4)], false));
    assert_eq!(
        apart.unwrap_err(),
        NetworkError::Disconnected(vec![vec![2, 3, 4], vec![0, 1]])
    );
    assert_eq!(
        Network::new(Weights::from_entries(2, [(0, 1, 1.0), (1, 0, 1.0)])).unwrap_err(),
        NetworkError::Periodic(2)
    );
    let lopsided = Weights::from_matrix(&[vec![0.5, 0.5], vec![0.25, 0.75]], 0.0);
    assert_eq!(
        lopsided.unwrap_err(),
        WeightError::ColumnSum {
            column: 0,
            sum: 0.75
        }
    );
}

fn ring_with_chords(most: usize) -> impl Strategy<Value = Graph> {
    let chords = prop::collection::vec((0..most, 0..most), 1..20);
    (3..most, chords, any::<bool>()).prop_map(|(nodes, chords, directed)| {
        let ring = (0..nodes).map(|i| (i, (i + 1) % nodes));
        Graph::new(
            nodes,
            ring.chain(chords.iter().map(|(a, b)| (a % nodes, b % nodes))),
            directed,
        )
    })
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn any_strongly_connected_graph_gets_doubly_stochastic_weights_and_the_right_lambda2(graph in ring_with_chords(14)) {
        let network = Network::from_graph(&graph).unwrap();
        let w = dense(&network.weights);
        prop_assert!(w.min() >= 0.0 && w.row_sum().iter().all(|sum| (sum - 1.0).abs() < 1e-13));
        prop_assert_eq!(&network.graph, &graph);
        prop_assert!((network.spectrum.lambda2.modulus() - second_modulus(&network.weights)).abs() < 1e-4);
    }

    #[test]
    fn diameter_and_centre_match_floyd_and_warshall(graph in ring_with_chords(50)) {
        let nodes = graph.nodes();
        let mut hops = nalgebra::DMatrix::from_fn(nodes, nodes, |i, j| if i == j { 0u64 } else { 1000 });
        graph.links().for_each(|link| hops[link] = 1);
        for via in 0..nodes {
            hops = hops.map_with_location(|i, j, direct| direct.min(hops[(i, via)] + hops[(via, j)]));
        }
        let centre = (0..nodes).min_by_key(|&node| hops.row(node).max() + hops.column(node).max());
        let reach = graph.reach();
        prop_assert_eq!((reach.diameter, Some(reach.centre)), (hops.max(), centre));
    }
}
