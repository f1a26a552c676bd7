//! Numbers with about 32 digits, as the unevaluated sum of two doubles (Dekker, 1971).

use std::ops::{Add, Mul, Neg};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DoubleDouble {
    pub high: f64,
    pub low: f64,
}

impl DoubleDouble {
    /// Knuth's sum, which loses nothing.
    fn sum(a: f64, b: f64) -> Self {
        let high = a + b;
        let b_part = high - a;
        Self {
            high,
            low: (a - (high - b_part)) + (b - b_part),
        }
    }

    pub fn recip(self) -> Self {
        let guess = Self::from(1.0 / self.high);
        guess + guess * (Self::from(1.0) + -(self * guess))
    }
}

impl From<f64> for DoubleDouble {
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl Add for DoubleDouble {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let highs = Self::sum(self.high, other.high);
        Self::sum(highs.high, highs.low + self.low + other.low)
    }
}

impl Mul for DoubleDouble {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let product = self.high * other.high;
        let error = self.high.mul_add(other.high, -product);
        Self::sum(
            product,
            error + self.high * other.low + self.low * other.high,
        )
    }
}

impl Neg for DoubleDouble {
    type Output = Self;

    fn neg(self) -> Self {
        Self {
            high: -self.high,
            low: -self.low,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::DoubleDouble;

    #[test]
    fn what_a_double_rounds_away_is_kept() {
        let large = DoubleDouble::from(1e15 + 1.0);
        let rest = large * large + -(DoubleDouble::from(1e15) * DoubleDouble::from(1e15 + 2.0));
        assert_eq!(rest.high, 1.0);
        let third = DoubleDouble::from(3.0).recip();
        assert!(
            (third + third + third + DoubleDouble::from(-1.0))
                .high
                .abs()
                < 1e-31
        );
    }
}
