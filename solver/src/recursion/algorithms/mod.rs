//! The list of algorithms.

mod a;
mod b;
mod gradient_tracking;
mod momentum;
mod network_giant;
mod newton;
mod ra_nrc;
mod vzcps;

pub(super) use ra_nrc::PushSum;

use super::interface::Recursion;
use super::iterate::{Iterate, Movement};
use super::turn::Turn;
use crate::collective::Vote;
use crate::config::Setting;
use crate::error::NodeError;
use crate::method::{Algorithm, Method, Mixing};
use crate::objective::Evaluation;
use momentum::Settling;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An enum stands in for a trait object, because a checkpoint must store it.
macro_rules! recursions {
    ($($variant:ident($type:ty),)*) => {
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub(super) enum AnyRecursion {
            /// What `newton` becomes under `momentum` mixing.
            Settling(Settling),
            $($variant($type),)*
        }

        impl Algorithm {
            pub const ALL: &[Self] = &[$(<$type>::ALGORITHM),*];
        }

        impl AnyRecursion {
            /// The recursion of `method`, and how it moves x.
            pub fn new(method: &Method, at_start: &Evaluation) -> (Self, Movement) {
                if method.mixing == Mixing::Momentum {
                    return (Self::Settling(Settling::new(at_start)), Settling::MOVEMENT);
                }
                $(if method.algorithm == <$type>::ALGORITHM {
                    return (Self::$variant(<$type>::new(at_start)), <$type>::MOVEMENT);
                })*
                unreachable!("every algorithm is in the list")
            }

            pub fn iterate(&mut self, node: &mut Iterate, turn: &mut Turn) -> Result<Vote, NodeError> {
                match self {
                    Self::Settling(recursion) => recursion.iterate(node, turn),
                    $(Self::$variant(recursion) => recursion.iterate(node, turn),)*
                }
            }

            pub fn scrutinise(&self, node: &mut Iterate, residual: f64, setting: &Setting) -> Vote {
                match self {
                    Self::Settling(recursion) => recursion.scrutinise(node, residual, setting),
                    $(Self::$variant(recursion) => recursion.scrutinise(node, residual, setting),)*
                }
            }
        }
    };
}

recursions! {
    Newton(newton::Newton),
    A(a::A),
    B(b::B),
    Vzcps(vzcps::Vzcps),
    GradientTracking(gradient_tracking::GradientTracking),
    NetworkGiant(network_giant::NetworkGiant),
    RaNrc(ra_nrc::RaNrc),
}

impl Algorithm {
    pub fn named() -> Vec<(&'static str, Self)> {
        Self::ALL
            .iter()
            .map(|&algorithm| (algorithm.name, algorithm))
            .collect()
    }
}

impl Serialize for Algorithm {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.name.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Algorithm {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let known = Self::ALL.iter().find(|algorithm| algorithm.name == name);
        known
            .copied()
            .ok_or_else(|| serde::de::Error::custom("an unknown algorithm"))
    }
}
