//! Standing sites under a policy, on the cases of `tests/fixtures/cases/standing`.

mod drawn;
mod leaks;
mod operation;
mod plans;
mod usable;
