//! A seeded simulation that drives the agent's own round loop in virtual time. `DNEWTON_SEEDS=1000` runs the long version.

mod bits;
mod blame;
mod estimates;
mod host;
mod steps;
mod studies;
mod wire;
mod world;

fn seeds(usual: u64) -> u64 {
    std::env::var("DNEWTON_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
