//! A straight-line program. Equal subexpressions share a slot, and constants are folded.

use std::collections::HashMap;

/// An operation's position on the tape, which is also where its result is kept.
pub type Slot = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Abs,
    Sign,
    Sqrt,
    Exp,
    Expm1,
    Ln,
    Ln1p,
    Log2,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Erf,
    Sigmoid,
    Softplus,
    /// 1 for a missing value, and else 0.
    IsMissing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    /// A product that is 0 whenever its left side is, as x^b · ln x must be at x = 0.
    MulOrZero,
    Div,
    Pow,
    Atan2,
    /// 1 if it holds, and else 0.
    Less,
    Equal,
    /// As in R, one side may settle these where the other is not known.
    And,
    Or,
    /// Its right side where its left is true, and else 0, even if the right is not known.
    When,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// The bits of an `f64`.
    Constant(u64),
    Parameter(usize),
    Column(usize),
    Unary(Unary, Slot),
    Binary(Binary, Slot, Slot),
}

#[derive(Clone)]
pub struct Tape {
    ops: Vec<Op>,
    slots: HashMap<Op, Slot>,
}

impl Tape {
    pub const ZERO: Slot = 0;
    pub const ONE: Slot = 1;

    pub fn new() -> Self {
        let mut tape = Self {
            ops: Vec::new(),
            slots: HashMap::new(),
        };
        tape.constant(0.0);
        tape.constant(1.0);
        tape
    }

    pub fn len(&self) -> usize {
        self.ops.len()
    }

    pub fn op(&self, slot: Slot) -> Op {
        self.ops[slot]
    }

    pub fn push(&mut self, op: Op) -> Slot {
        *self.slots.entry(op).or_insert_with(|| {
            self.ops.push(op);
            self.ops.len() - 1
        })
    }

    pub fn constant(&mut self, value: f64) -> Slot {
        // Adding 0 turns −0 into 0, so that zero has one slot.
        self.push(Op::Constant((value + 0.0).to_bits()))
    }

    fn known(&self, slot: Slot) -> Option<f64> {
        match self.ops[slot] {
            Op::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn unary(&mut self, function: Unary, a: Slot) -> Slot {
        match self.known(a) {
            Some(a) => self.constant(function.apply(a)),
            None => self.push(Op::Unary(function, a)),
        }
    }

    pub fn binary(&mut self, function: Binary, a: Slot, b: Slot) -> Slot {
        use Binary::{Add, Div, Mul, MulOrZero, Pow, Sub};
        match (function, self.known(a), self.known(b)) {
            (Mul | MulOrZero | Div, Some(0.0), None) | (Mul | MulOrZero, _, Some(0.0)) => {
                Self::ZERO
            }
            (_, Some(a), Some(b)) => self.constant(function.apply(a, b)),
            (Add, Some(0.0), _) | (Mul | MulOrZero, Some(1.0), _) => b,
            (Add | Sub, _, Some(0.0)) | (Mul | MulOrZero | Div | Pow, _, Some(1.0)) => a,
            (Sub, Some(0.0), _) => self.unary(Unary::Neg, b),
            (Pow, _, Some(0.0)) => Self::ONE,
            (Pow, _, Some(2.0)) => self.binary(Mul, a, a),
            _ => self.push(Op::Binary(function, a, b)),
        }
    }

    /// `chosen` where `test` holds, and else `other`.
    pub fn choose(&mut self, test: Slot, chosen: Slot, other: Slot) -> Slot {
        let fails = self.binary(Binary::Equal, test, Self::ZERO);
        let chosen = self.binary(Binary::When, test, chosen);
        let other = self.binary(Binary::When, fails, other);
        self.binary(Binary::Add, chosen, other)
    }

    pub fn tolerates_missing(&self) -> bool {
        let has_parameters = self.ops.iter().any(|op| matches!(op, Op::Parameter(_)));
        self.ops.iter().any(|&op| match op {
            Op::Binary(Binary::And | Binary::Or | Binary::When, ..)
            | Op::Unary(Unary::IsMissing, _) => true,
            // As in R, y^0 and 1^y are 1 for any y.
            Op::Binary(Binary::Pow, _, exponent) => {
                !has_parameters && self.known(exponent).is_none_or(|exponent| exponent == 0.0)
            }
            _ => false,
        })
    }

    /// What the operations up to `last` take a root of, as `sqrt` or as a power between 0 and 1.
    pub fn radicands(&self, last: Slot) -> Vec<Slot> {
        let is_root = |power: Slot| {
            self.known(power)
                .is_some_and(|power| 0.0 < power && power < 1.0)
        };
        let radicand = |op: &Op| match *op {
            Op::Unary(Unary::Sqrt, a) => Some(a),
            Op::Binary(Binary::Pow, a, power) if is_root(power) => Some(a),
            _ => None,
        };
        self.ops[..=last].iter().filter_map(radicand).collect()
    }

    pub fn run(&self, parameters: &[f64], columns: &[f64], slots: &mut [f64]) {
        for (slot, &op) in self.ops.iter().enumerate() {
            slots[slot] = match op {
                Op::Constant(bits) => f64::from_bits(bits),
                Op::Parameter(index) => parameters[index],
                Op::Column(index) => columns[index],
                Op::Unary(function, a) => function.apply(slots[a]),
                Op::Binary(function, a, b) => function.apply(slots[a], slots[b]),
            };
        }
    }
}

impl Unary {
    fn apply(self, a: f64) -> f64 {
        match self {
            Self::Neg => -a,
            Self::IsMissing => f64::from(a.is_nan()),
            Self::Abs => a.abs(),
            Self::Sign if a == 0.0 => 0.0,
            Self::Sign => a.signum(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => a.exp(),
            Self::Expm1 => a.exp_m1(),
            Self::Ln => a.ln(),
            Self::Ln1p => a.ln_1p(),
            Self::Log2 => a.log2(),
            Self::Log10 => a.log10(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Erf => libm::erf(a),
            Self::Sigmoid => 1.0 / (1.0 + (-a).exp()),
            Self::Softplus => a.max(0.0) + (-a.abs()).exp().ln_1p(),
        }
    }
}

impl Binary {
    fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::MulOrZero if a == 0.0 => 0.0,
            Self::Mul | Self::MulOrZero => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Atan2 => a.atan2(b),
            Self::When if a.is_nan() => f64::NAN,
            Self::When if a == 0.0 => 0.0,
            Self::When => b,
            Self::And if a == 0.0 || b == 0.0 => 0.0,
            Self::Or if a.abs() > 0.0 || b.abs() > 0.0 => 1.0,
            Self::Less | Self::Equal | Self::And | Self::Or if a.is_nan() || b.is_nan() => f64::NAN,
            Self::And => 1.0,
            Self::Or => 0.0,
            Self::Less => f64::from(a < b),
            Self::Equal => f64::from(a == b),
        }
    }
}
