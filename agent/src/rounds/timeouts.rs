//! The round loop's times, besides those that follow from the scenario's `timeout`.

use dnewton_proto::control::Faults;
use std::ops::RangeInclusive;
use std::time::Duration;

/// Silence is counted in ticks, so that time in which this process was frozen is not held against a peer.
/// A tick is short beside every limit, and no longer than a heartbeat.
pub(super) fn tick(faults: &Faults) -> Duration {
    Duration::from_millis(250).min(faults.heartbeat())
}

/// A peer with no checkpoints whose port stays closed this long will not return. Any less, and a
/// port forward that is being reloaded would pass for a death.
pub const PORT_CLOSED: Duration = Duration::from_secs(2);

/// A finished node waits this long, so that a supervisor can restart the coordinator.
pub const FINISHED_LINGER: Duration = Duration::from_secs(5);
/// A failed node goes on telling its neighbours why, for three of their attempts to dial it.
pub const FAILED_LINGER: Duration = Duration::from_millis(1500);

/// The interval grows with the run's age, since each checkpoint flushes the disk twice.
pub(super) const CHECKPOINT_INTERVALS: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(3);

/// A round is logged at least this often, so that a slow run shows progress.
pub(super) const ROUND_LOG_INTERVAL: Duration = Duration::from_secs(2);
/// Often enough to find a slow node in a long run, and too seldom to swell the log.
pub(super) const WAIT_LOG_INTERVAL: Duration = Duration::from_secs(10);
