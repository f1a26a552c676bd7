//! A seeded simulation of links, checkpoints and files. `DNEWTON_SEEDS=1000` runs the long version.

mod bits;
mod estimates;
mod steps;
mod studies;
mod world;

fn seeds(usual: u64) -> u64 {
    std::env::var("DNEWTON_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
