//! The rules of differentiation, written onto the tape.

use super::tape::Binary::{self, Add, And, Atan2, Div, Equal, Less, Mul, MulOrZero, Or, Pow, Sub};
use super::tape::{Op, Slot, Tape, Unary};

const MAX_OPS: usize = 300_000;

impl Tape {
    /// For each slot up to `last`, the slot of its derivative in `parameter`.
    /// `None` if the tape grows too long.
    pub fn derivatives(&mut self, parameter: usize, last: Slot) -> Option<Vec<Slot>> {
        let mut derivatives: Vec<Slot> = Vec::with_capacity(last + 1);
        for slot in 0..=last {
            derivatives.push(match self.op(slot) {
                Op::Parameter(index) if index == parameter => Self::ONE,
                Op::Unary(function, a) if derivatives[a] != Self::ZERO => {
                    let slope = self.slope(function, a, slot);
                    self.binary(MulOrZero, derivatives[a], slope)
                }
                Op::Binary(function, a, b)
                    if derivatives[a] != Self::ZERO || derivatives[b] != Self::ZERO =>
                {
                    self.derive_binary(function, [a, b], [derivatives[a], derivatives[b]], slot)
                }
                _ => Self::ZERO,
            });
            if self.len() > MAX_OPS {
                return None;
            }
        }
        Some(derivatives)
    }

    /// The derivative of `function` at `a`, where it has the given `value`.
    fn slope(&mut self, function: Unary, a: Slot, value: Slot) -> Slot {
        match function {
            Unary::Neg => self.constant(-1.0),
            Unary::Abs => self.unary(Unary::Sign, a),
            Unary::Sign | Unary::IsMissing => Self::ZERO,
            Unary::Sqrt => {
                let half = self.constant(0.5);
                self.binary(Div, half, value)
            }
            Unary::Exp => value,
            Unary::Expm1 => self.unary(Unary::Exp, a),
            Unary::Ln => self.binary(Div, Self::ONE, a),
            Unary::Log2 | Unary::Log10 => {
                let factor = if function == Unary::Log2 {
                    std::f64::consts::LOG2_E
                } else {
                    std::f64::consts::LOG10_E
                };
                let factor = self.constant(factor);
                self.binary(Div, factor, a)
            }
            Unary::Ln1p => {
                let sum = self.binary(Add, Self::ONE, a);
                self.binary(Div, Self::ONE, sum)
            }
            Unary::Sin => self.unary(Unary::Cos, a),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, a);
                self.unary(Unary::Neg, sine)
            }
            Unary::Tan => self.one_and_square(Add, value),
            Unary::Asin | Unary::Acos => {
                let rest = self.one_and_square(Sub, a);
                let root = self.unary(Unary::Sqrt, rest);
                let sign = self.constant(if function == Unary::Asin { 1.0 } else { -1.0 });
                self.binary(Div, sign, root)
            }
            Unary::Atan => {
                let sum = self.one_and_square(Add, a);
                self.binary(Div, Self::ONE, sum)
            }
            Unary::Sinh => self.unary(Unary::Cosh, a),
            Unary::Cosh => self.unary(Unary::Sinh, a),
            Unary::Tanh => self.one_and_square(Sub, value),
            Unary::Erf => {
                let square = self.binary(Mul, a, a);
                let exponent = self.unary(Unary::Neg, square);
                let bell = self.unary(Unary::Exp, exponent);
                let factor = self.constant(std::f64::consts::FRAC_2_SQRT_PI);
                self.binary(Mul, factor, bell)
            }
            Unary::Sigmoid => {
                let opposite = self.unary(Unary::Neg, a);
                let complement = self.unary(Unary::Sigmoid, opposite);
                self.binary(Mul, value, complement)
            }
            Unary::Softplus => self.unary(Unary::Sigmoid, a),
        }
    }

    /// 1 + a² or 1 − a²
    fn one_and_square(&mut self, join: Binary, a: Slot) -> Slot {
        let square = self.binary(Mul, a, a);
        self.binary(join, Self::ONE, square)
    }

    /// p · q + r · s, or the same with a minus
    fn products(
        &mut self,
        times: Binary,
        [p, q]: [Slot; 2],
        join: Binary,
        [r, s]: [Slot; 2],
    ) -> Slot {
        let (left, right) = (self.binary(times, p, q), self.binary(times, r, s));
        self.binary(join, left, right)
    }

    fn derive_binary(
        &mut self,
        function: Binary,
        [a, b]: [Slot; 2],
        [da, db]: [Slot; 2],
        value: Slot,
    ) -> Slot {
        match function {
            Add | Sub => self.binary(function, da, db),
            Mul | MulOrZero => self.products(function, [da, b], Add, [a, db]),
            Div => {
                let top = self.products(Mul, [da, Self::ONE], Sub, [value, db]);
                self.binary(Div, top, b)
            }
            Less | Equal | And | Or => Self::ZERO,
            Binary::When if db == Self::ZERO => Self::ZERO,
            Binary::When => self.binary(function, a, db),
            Atan2 => {
                let top = self.products(Mul, [b, da], Sub, [a, db]);
                let bottom = self.products(Mul, [a, a], Add, [b, b]);
                self.binary(Div, top, bottom)
            }
            Pow => {
                // Each factor is built only if needed: a negative base has no logarithm.
                let (mut by_base, mut by_exponent) = (Self::ZERO, Self::ZERO);
                if da != Self::ZERO {
                    let lower = self.binary(Sub, b, Self::ONE);
                    let power = self.binary(Pow, a, lower);
                    by_base = self.binary(MulOrZero, b, power);
                }
                if db != Self::ZERO {
                    let logarithm = self.unary(Unary::Ln, a);
                    by_exponent = self.binary(MulOrZero, value, logarithm);
                }
                self.products(MulOrZero, [da, by_base], Add, [db, by_exponent])
            }
        }
    }
}
