//! Who is given up, when, and in what words. The limits are those of docs/faults-and-security.md.

use crate::host::{Options, TIMEOUT};
use crate::world::World;
use dnewton_agent::rounds::{Contact, Order};
use dnewton_proto::Cause;
use dnewton_proto::control::STARTUP_WAIT;
use dnewton_solver::Status;
use dnewton_solver::graph::Topology;
use dnewton_solver::method::Method;
use dnewton_solver::network::Network;
use dnewton_solver::node::Equipment;
use dnewton_solver::outcome::{Outcome, Progress, Verdict};
use dnewton_solver::shape::Shape;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);
const FOR_GOOD: Duration = Duration::from_secs(1 << 20);
/// Enough for the run to last some seconds.
const SUMS: usize = 120;

/// A calm world whose nodes add up ones, and one of those nodes.
fn draw(seed: u64, is_durable: bool, sums: usize) -> (World, usize) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let topology = [
        Topology::Ring,
        Topology::Path,
        Topology::Star,
        Topology::PaperRing,
    ][seed as usize % 4];
    let nodes = random.random_range(3..7);
    let network = Network::new(topology.weights(nodes, seed).unwrap()).unwrap();
    let equipment = move || Equipment {
        starter: Box::new(move |steps, _| {
            Box::pin(async move {
                let mut total = 0.0;
                for _ in 0..sums {
                    total += steps.sum(vec![1.0]).await[0];
                }
                let verdict = Verdict::new(Status::Converged, String::new(), Progress::START);
                Ok(Outcome::new(verdict, vec![total / (sums * nodes) as f64]))
            })
        }),
        masks: None,
        is_durable,
    };
    let options = Options {
        equip: Box::new(move |_, _| equipment()),
        is_durable,
        advance_time: None,
        contact: Contact::Down(String::new()),
    };
    let configs = network.configure(&Method::default(), &Shape::numbered(1), seed);
    let victim = random.random_range(0..nodes);
    (
        World::with(&configs, options, Duration::from_millis(3), random),
        victim,
    )
}

/// The same, a second into the run.
fn running(is_durable: bool) -> impl Iterator<Item = (World, usize)> {
    (0..crate::seeds(4)).map(move |seed| {
        let (mut world, victim) = draw(seed, is_durable, SUMS);
        wait(&mut world, SECOND);
        assert!(world.hosts.iter().all(|host| host.report.is_none()));
        (world, victim)
    })
}

fn wait(world: &mut World, time: Duration) {
    let end = world.now + time;
    while world.now < end {
        world.step();
    }
}

#[track_caller]
fn assert_succeeds(world: &mut World) {
    while world.hosts.iter().any(|host| host.end().is_none()) {
        world.step();
    }
    for host in &world.hosts {
        assert_eq!(host.end().unwrap().as_ref().unwrap().x, [1.0]);
    }
}

/// Every other node that is still up leaves between `least` and `least` + 5 s from now, and names the victim.
#[track_caller]
fn assert_blamed(world: &mut World, victim: usize, least: Duration, text: &str) {
    let (since, name) = (world.now, world.hosts[victim].name.clone());
    wait(world, least + 5 * SECOND);
    for host in world.hosts.iter().filter(|host| host.name != name) {
        let (left, end) = host.exit.as_ref().expect("a node is still waiting");
        let failure = end.as_ref().unwrap_err();
        assert!(
            *left >= since + least
                && failure.node.as_ref() == Some(&name)
                && failure.message.contains(text),
            "after {:?}: {failure:?}",
            *left - since
        );
    }
}

fn kill(world: &mut World, index: usize) {
    world.hosts[index].crash(&mut world.random);
}

#[test]
fn a_frozen_node_is_waited_for_until_the_timeout_and_then_named() {
    for (mut world, victim) in running(false) {
        world.hosts[victim].frozen_until = world.now + TIMEOUT - 2 * SECOND;
        assert_succeeds(&mut world);
    }
    for (mut world, victim) in running(false) {
        world.hosts[victim].frozen_until = world.now + FOR_GOOD;
        assert_blamed(&mut world, victim, TIMEOUT, "has been silent for 30s");
    }
}

#[test]
fn a_killed_node_is_waited_for_only_if_it_has_checkpoints() {
    for (mut world, victim) in running(false) {
        kill(&mut world, victim);
        assert_blamed(
            &mut world,
            victim,
            2 * SECOND,
            "has no `--state` to return from",
        );
    }
    for (mut world, victim) in running(true) {
        kill(&mut world, victim);
        assert_blamed(&mut world, victim, TIMEOUT, "has been silent");
    }
}

#[test]
fn a_signal_ends_the_run_at_once_if_the_node_cannot_return() {
    for (mut world, victim) in running(false) {
        world.hosts[victim].order(Order::Stop);
        assert_blamed(
            &mut world,
            victim,
            Duration::ZERO,
            "was stopped by a signal",
        );
    }
}

#[test]
fn time_in_which_all_were_frozen_is_held_against_none() {
    for (mut world, _) in running(false) {
        world.now += 100 * TIMEOUT;
        assert_succeeds(&mut world);
    }
}

#[test]
fn a_node_that_computes_for_longer_than_the_timeout_is_waited_for() {
    for (mut world, _) in (0..crate::seeds(2)).map(|seed| draw(seed, false, 1)) {
        world.options.advance_time = Some(2 * TIMEOUT);
        world.pace *= 10;
        assert_succeeds(&mut world);
        assert!(world.now > world.began + 2 * TIMEOUT);
    }
}

#[test]
fn after_all_were_killed_each_waits_as_at_the_start() {
    for (mut world, victim) in running(true) {
        for index in 0..world.hosts.len() {
            kill(&mut world, index);
            world.hosts[index].start(world.now, &world.options);
        }
        kill(&mut world, victim);
        world.pace *= 5;
        wait(&mut world, STARTUP_WAIT - 5 * SECOND);
        world.hosts[victim].start(world.now, &world.options);
        assert_succeeds(&mut world);
    }
}

#[test]
fn a_link_that_never_comes_up_is_blamed_on_neither_end() {
    // These seeds give paths, on which a sum needs every link.
    for (mut world, victim) in (0..crate::seeds(4)).map(|seed| draw(4 * seed + 1, false, SUMS)) {
        let peer = world.hosts[victim].assignment.config.tells[0];
        world.cut(victim, peer, FOR_GOOD);
        wait(&mut world, TIMEOUT + 5 * SECOND);
        for host in &world.hosts {
            let failure = host.exit.as_ref().unwrap().1.as_ref().unwrap_err();
            assert!(
                failure.cause == Cause::Link && failure.message.contains("never came up"),
                "{failure:?}"
            );
        }
    }
}

#[test]
fn a_finished_node_stays_while_its_report_is_on_its_way_and_five_seconds_more() {
    for (mut world, _) in running(false) {
        world.options.contact = Contact::Sending;
        assert_succeeds(&mut world);
        wait(&mut world, 2 * TIMEOUT);
        world.options.contact = Contact::Idle;
        let delivered = world.now;
        wait(&mut world, 6 * SECOND);
        for host in &world.hosts {
            let (left, end) = host.exit.as_ref().unwrap();
            assert!(end.is_ok() && *left > delivered + 4 * SECOND);
        }
    }
}

#[test]
fn a_node_that_is_released_before_it_has_its_answer_leaves_once_it_has() {
    for (mut world, victim) in running(false) {
        world.hosts[victim].order(Order::Release);
        while world.hosts[victim].report.is_none() {
            world.step();
        }
        wait(&mut world, SECOND);
        assert!(matches!(world.hosts[victim].exit, Some((_, Ok(_)))));
    }
}
