//! The few shapes of expression that cannot be aimed at one row, other than by making a small cell.

use super::tape::{Binary, Op, Slot, Tape, Unary};

impl Tape {
    /// A comparison of a column with a constant, or a listed transform of a column in any units.
    pub fn is_plain(&self, slot: Slot) -> bool {
        use Binary::{Add, Div, Equal, Less, Mul, Pow, Sub};
        use Unary::{Ln, Ln1p, Log2, Log10, Neg, Sqrt};
        match self.op(slot) {
            Op::Column(_) => true,
            Op::Unary(Ln | Log2 | Log10 | Sqrt, a) => self.is_scaled_column(a),
            Op::Unary(Ln1p, a) => self.is_column(a),
            Op::Unary(Neg, a) => self.is_plain(a),
            Op::Binary(Mul, a, b) if a == b => self.is_column(a),
            Op::Binary(Pow, a, b) => {
                self.is_column(a) && self.op(b) == Op::Constant(3f64.to_bits())
            }
            Op::Binary(Less | Equal | Add | Sub | Mul | Div, a, b) if self.is_constant(b) => {
                self.is_plain(a)
            }
            Op::Binary(Less | Equal | Add | Sub | Mul, a, b) if self.is_constant(a) => {
                self.is_plain(b)
            }
            _ => false,
        }
    }

    /// `is.na` of a column, or `%in%`.
    pub fn is_membership(&self, slot: Slot) -> bool {
        self.is_joined(slot, |leaf| match self.op(leaf) {
            Op::Unary(Unary::IsMissing, a) => self.is_column(a),
            Op::Binary(Binary::Equal, a, b) => self.is_column(a) && self.is_constant(b),
            _ => self.is_column(leaf),
        })
    }

    pub fn is_plain_test(&self, slot: Slot) -> bool {
        self.is_joined(slot, |leaf| self.is_plain(leaf) || self.is_membership(leaf))
    }

    /// Whether connectives alone lead from `slot` to leaves that pass. Slots are shared, so each is seen once.
    fn is_joined(&self, slot: Slot, passes: impl Fn(Slot) -> bool) -> bool {
        let mut is_reached = vec![false; slot + 1];
        is_reached[slot] = true;
        for slot in (0..=slot).rev() {
            match self.op(slot) {
                _ if !is_reached[slot] => {}
                Op::Binary(Binary::And | Binary::Or, a, b) => {
                    (is_reached[a], is_reached[b]) = (true, true)
                }
                Op::Binary(Binary::Equal, a, Self::ZERO) => is_reached[a] = true,
                _ if passes(slot) => {}
                _ => return false,
            }
        }
        true
    }

    /// `pmin` of a column and a constant, as `choose` spells it.
    pub fn is_capped_column(&self, slot: Slot) -> bool {
        let Op::Binary(Binary::Add, first, second) = self.op(slot) else {
            return false;
        };
        let (Op::Binary(Binary::When, test, low), Op::Binary(Binary::When, fails, high)) =
            (self.op(first), self.op(second))
        else {
            return false;
        };
        let is_pair = |a, b| self.is_column(a) && self.is_constant(b);
        self.op(test) == Op::Binary(Binary::Less, low, high)
            && self.op(fails) == Op::Binary(Binary::Equal, test, Self::ZERO)
            && (is_pair(low, high) || is_pair(high, low))
    }

    pub fn is_logarithm_of_column(&self, slot: Slot) -> bool {
        matches!(self.op(slot), Op::Unary(Unary::Ln, a) if self.is_scaled_column(a))
    }

    fn is_scaled_column(&self, slot: Slot) -> bool {
        match self.op(slot) {
            Op::Binary(Binary::Mul | Binary::Div, a, b) if self.is_constant(b) => self.is_column(a),
            Op::Binary(Binary::Mul, a, b) if self.is_constant(a) => self.is_column(b),
            _ => self.is_column(slot),
        }
    }

    fn is_column(&self, slot: Slot) -> bool {
        matches!(self.op(slot), Op::Column(_))
    }

    fn is_constant(&self, slot: Slot) -> bool {
        matches!(self.op(slot), Op::Constant(_))
    }
}
