//! How much memory this process may use.

use rustix::process::{Resource, getrlimit};

/// In bytes: the least of the machine's memory, its container's limit and `ulimit -v`. It does not
/// depend on what is free at the moment, so that a restart decides alike.
pub fn limit() -> Option<u64> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let machine = read("/proc/meminfo").and_then(|text| {
        let total = text
            .lines()
            .find_map(|line| line.strip_prefix("MemTotal:"))?;
        Some(1024 * total.trim_end_matches("kB").trim().parse::<u64>().ok()?)
    });
    let container = [
        "/sys/fs/cgroup/memory.max",
        "/sys/fs/cgroup/memory/memory.limit_in_bytes",
    ]
    .map(|path| read(path)?.trim().parse().ok());
    let others = [machine, getrlimit(Resource::As).current];
    container.into_iter().chain(others).flatten().min()
}
