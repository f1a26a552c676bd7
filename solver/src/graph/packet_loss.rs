//! Which messages are dropped. It is a function of the seed, the link and the round, so every driver
//! and every replay drops the same ones.

use serde::{Deserialize, Serialize};

/// The chance that a link drops a message of x, g and H.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PacketLoss(pub f64);

impl PacketLoss {
    pub const NONE: Self = Self(0.0);

    pub fn is_none(self) -> bool {
        self == Self::NONE
    }

    pub fn drops(self, seed: u64, (from, to): (usize, usize), round: u64) -> bool {
        let words = [seed, from as u64, to as u64, round];
        let bits = words.iter().fold(0, |state, word| scramble(state ^ word));
        (bits as f64) < self.0 * u64::MAX as f64
    }
}

/// One step of Steele, Lea and Flood's SplitMix64.
fn scramble(state: u64) -> u64 {
    let z = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drops_come_at_the_given_rate_and_are_independent() {
        let drops = |seed, link, round| PacketLoss(0.3).drops(seed, link, round);
        let share = |event: &dyn Fn(u64) -> bool| {
            (0..20_000).filter(|&round| event(round)).count() as f64 / 20_000.0
        };
        assert!((share(&|round| drops(1, (0, 1), round)) - 0.3).abs() < 0.01);
        for (seed, link, delay) in [
            (2, (0, 1), 0),
            (1, (1, 0), 0),
            (1, (0, 2), 0),
            (1, (0, 1), 1),
        ] {
            let both = share(&|round| drops(1, (0, 1), round) && drops(seed, link, round + delay));
            assert!(
                (both - 0.09).abs() < 0.01,
                "{seed} {link:?} {delay}: {both}"
            );
        }
        assert_eq!(
            share(&|round| PacketLoss::NONE.drops(1, (0, 1), round)),
            0.0
        );
    }
}
