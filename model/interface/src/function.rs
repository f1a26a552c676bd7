//! A function that a site brings along, and the programs that it has running for it.

use dnewton_solver::{
    Evaluation, Objective, ObjectiveError, Shared, SharedSparse, SparseEvaluation, SparseObjective,
};
use std::process::Child;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

pub enum Function {
    BuiltIn,
    /// A command and its arguments.
    Program(Vec<String>),
    Own(Shared),
    Sparse(SharedSparse),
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

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn stop(process: &Mutex<Child>) {
    let mut child = lock(process);
    let _ = child.kill().and_then(|()| child.wait());
}

/// The programs that a site has running.
#[derive(Default)]
pub struct Programs(Mutex<Vec<Weak<Mutex<Child>>>>);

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

/// The first error of a site's own function. It ends the run, even in a step that would take the
/// missing value for a point outside the function's domain.
#[derive(Clone, Default)]
pub struct FirstFailure(Arc<OnceLock<String>>);

impl FirstFailure {
    pub fn get(&self) -> Option<&String> {
        self.0.get()
    }

    pub fn watch(&self, function: Box<dyn Objective>) -> Box<dyn Objective> {
        Box::new(Watched {
            function,
            failure: self.clone(),
        })
    }

    pub fn watch_sparse(&self, function: SharedSparse) -> SharedSparse {
        SharedSparse::new(Box::new(Watched {
            function,
            failure: self.clone(),
        }))
    }

    fn note(&self, error: &ObjectiveError) {
        self.0.get_or_init(|| error.to_string());
    }
}

struct Watched<F> {
    function: F,
    failure: FirstFailure,
}

impl Objective for Watched<Box<dyn Objective>> {
    fn dimension(&self) -> usize {
        self.function.dimension()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        self.function
            .evaluate(x, out)
            .inspect_err(|error| self.failure.note(error))
    }
}

impl SparseObjective for Watched<SharedSparse> {
    fn parameters(&self) -> Vec<String> {
        self.function.parameters()
    }

    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError> {
        self.function
            .evaluate(x, out)
            .inspect_err(|error| self.failure.note(error))
    }
}
