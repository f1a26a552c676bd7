//! No fault changes a bit of the answer.

use crate::world::World;
use bytes::Bytes;
use dnewton_model::locating::{CaseStudyRow, RangeKind, Ranges, Reading};
use dnewton_proto::codec;
use dnewton_solver::collective::masks::{self, Masks};
use dnewton_solver::config::Config;
use dnewton_solver::graph::{PacketLoss, Topology};
use dnewton_solver::method::{Algorithm, Method, Mixing};
use dnewton_solver::network::Network;
use dnewton_solver::node::Equipment;
use dnewton_solver::outcome::Outcome;
use dnewton_solver::shape::{Shape, Task};
use dnewton_solver::simulation::Simulation;
use dnewton_solver::steps::Steps;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;
use std::time::Duration;

fn shape() -> Shape {
    Shape {
        starts_differ: true,
        ..Shape::numbered(2)
    }
}

/// Twice over, with a commit between: each collective, a batch of two minimisations, and one on the side.
/// Each step depends on the one before, so a wrong bit anywhere reaches the outcome.
async fn recipe(seed: u64, method: Method, steps: Steps, carried: Bytes) -> Outcome {
    let task = |draw: u64, shift: f64| {
        let row = CaseStudyRow::draw(seed + draw, steps.index, &[0.0; 2]);
        let ranges = Ranges::new(
            RangeKind::Squared,
            2,
            vec![Reading::new(
                &row.anchor,
                row.squared_range + 1e-3 * shift.sin(),
            )],
        );
        Task::new(ranges, row.start, Arc::new(shape()))
    };
    let (passes, mut own): (u32, f64) = steps
        .read_carried(&carried)
        .await
        .unwrap_or((0, steps.index as f64));
    for pass in passes.. {
        let total = steps.sum(vec![own.sin(), 1.0]).await[0];
        let gathered = steps.gather(own + total).await;
        let total = steps
            .maximum(own.to_bits() as i64, gathered[steps.index])
            .await;
        let total = steps.broadcast(steps.nodes - 1, total + own).await;
        let minima = steps
            .minimize_all(vec![task(0, total), task(1, total)])
            .await;
        let aside = steps
            .minimize_aside(task(2, minima[0].x[0] + minima[1].x[1]))
            .await;
        own = aside.x[0];
        if pass == 1 {
            return Outcome::new(
                minima[0].verdict(&method, &shape()),
                [&minima[0].x[..], &minima[1].x, &aside.x].concat(),
            );
        }
        steps.commit(&(pass + 1, own), Vec::new()).await;
    }
    unreachable!()
}

fn equipment(seed: u64, config: &Config) -> Equipment {
    let (method, index) = (config.method, config.index);
    let seeds = masks::partners(index, config.nodes())
        .into_iter()
        .map(|other| [(index.min(other) * 16 + index.max(other)) as u8; 32]);
    Equipment {
        starter: Box::new(move |steps, carried| {
            Box::pin(async move { Ok(recipe(seed, method, steps, carried).await) })
        }),
        masks: (method.mixing == Mixing::Exact && seed.is_multiple_of(2))
            .then(|| Masks::new(index, config.nodes(), seeds)),
        is_durable: true,
    }
}

fn draw_run(seed: u64, random: &mut ChaCha8Rng) -> Vec<Config> {
    loop {
        let topology = *[
            Topology::PaperRing,
            Topology::Ring,
            Topology::Path,
            Topology::Star,
        ]
        .choose(random)
        .unwrap();
        let network =
            Network::new(topology.weights(random.random_range(3..7), seed).unwrap()).unwrap();
        let network = network.losing(PacketLoss(*[0.0, 0.2].choose(random).unwrap()));
        let algorithm = if random.random() {
            Algorithm::NEWTON
        } else {
            *Algorithm::ALL.choose(random).unwrap()
        };
        let mixing = Mixing::NAMED.choose(random).unwrap().1;
        let method = Method {
            algorithm,
            mixing,
            discover: random.random_bool(0.2),
            max_rounds: Some(150),
            ..Method::default()
        };
        if network.check(&method).is_ok() {
            return network.configure(&method, &shape(), seed);
        }
    }
}

#[test]
fn resets_delays_partitions_and_crashes_never_change_a_bit() {
    let seeds = crate::seeds(100);
    let mut crashes = 0;
    for seed in 0..seeds {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let configs = draw_run(seed, &mut random);
        let mut calm = Simulation::start(
            configs.clone(),
            configs
                .iter()
                .map(|config| equipment(seed, config))
                .collect(),
        )
        .unwrap();
        calm.run().unwrap();
        let mut world = World::new(
            &configs,
            Box::new(move |config, _| equipment(seed, config)),
            Duration::from_millis(10),
            random,
        );
        for (outcome, expected) in world.outcomes().iter().zip(&calm.nodes) {
            assert_eq!(
                codec::encode(&Some(outcome)),
                codec::encode(&expected.outcome()),
                "seed {seed}"
            );
        }
        crashes += u64::from(world.crashes);
    }
    assert!(crashes > 5 * seeds, "only {crashes} crashes were simulated");
}
