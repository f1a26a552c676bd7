//! The signals that ask a dnewton process to stop.

use tokio::signal::unix::{SignalKind, signal};

/// Resolves on SIGINT or SIGTERM. The handlers are in place when this returns, which matters
/// to a container's first process: the kernel gives it no default ones.
pub fn termination() -> std::io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
