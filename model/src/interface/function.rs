//! A function that a site brings along, and the programs that it has running for it.

use dnewton_solver::Shared;
use std::process::Child;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

pub enum Function {
    BuiltIn,
    /// A command and its arguments.
    Program(Vec<String>),
    Own(Shared),
    Sparse(dnewton_solver::SharedSparse),
}

impl Function {
    /// An empty command is none.
    pub fn of(command: Vec<String>) -> Self {
        if command.is_empty() {
            Self::BuiltIn
        } else {
            Self::Program(command)
        }
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn stop(process: &Mutex<Child>) {
    let mut child = lock(process);
    let _ = child.kill().and_then(|()| child.wait());
}

/// The programs that a site has running.
#[derive(Default)]
pub(crate) struct Programs(Mutex<Vec<Weak<Mutex<Child>>>>);

impl Programs {
    pub fn add(&self, process: &Arc<Mutex<Child>>) {
        let mut running = lock(&self.0);
        running.retain(|process| process.strong_count() > 0);
        running.push(Arc::downgrade(process));
    }
    pub fn stop(&self) {
        lock(&self.0)
            .drain(..)
            .filter_map(|process| process.upgrade())
            .for_each(|process| stop(&process));
    }
}
