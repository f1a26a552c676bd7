//! The settings of glibc's allocator. With any other, these do nothing.

/// glibc keeps what is freed for the thread that allocated it. One thread reads an agent's table and
/// another turns it into a design matrix, so the agent would hold both: over half as much again.
pub fn share_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    set(libc::M_ARENA_MAX, 1);
}

/// For a process that ends with its run. What it gives back, it would soon fault in again page by page.
pub fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        set(libc::M_MMAP_THRESHOLD, 32 << 20);
        set(libc::M_TRIM_THRESHOLD, 256 << 20);
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code, reason = "glibc offers this only as a C call")]
fn set(parameter: libc::c_int, value: libc::c_int) {
    // SAFETY: it takes two integers, and holds the allocator's lock.
    unsafe { libc::mallopt(parameter, value) };
}
