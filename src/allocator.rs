//! The one setting of the system's allocator.

/// glibc keeps what is freed for the thread that allocated it. One thread reads an agent's table and
/// another turns it into a design matrix, so the agent would hold both: over half as much again.
#[allow(unsafe_code, reason = "glibc offers this only as a C call")]
pub fn share_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes two integers, and is called before the process has other threads.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}
