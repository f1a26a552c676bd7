//! `exact` mixing: sums flow up an in-tree to one root, and its next x flows down an out-tree.
//! That is Newton's method on the pooled function, at one round per hop. The idea is that of
//! DAN (Zhang, You and Başar).

mod damped;
mod quasi_newton;
mod sweeps;
mod trust;

pub(crate) use sweeps::Exact;
