//! The power to which an expression raises a column, however it is spelled.

use super::tape::{Binary, Op, Slot, Tape, Unary};

impl Tape {
    /// The degree of the value at `slot`, where all columns are one. A comparison, a logarithm and
    /// any other function that is no power has the degree 0.
    pub fn degree(&self, slot: Slot) -> f64 {
        let mut degrees: Vec<f64> = Vec::with_capacity(slot + 1);
        for slot in 0..=slot {
            degrees.push(match self.op(slot) {
                Op::Column(_) => 1.0,
                Op::Unary(Unary::Neg | Unary::Abs, a) => degrees[a],
                Op::Unary(Unary::Sqrt, a) => degrees[a] / 2.0,
                Op::Binary(Binary::Add | Binary::Sub, a, b) => degrees[a].max(degrees[b]),
                Op::Binary(Binary::Mul | Binary::MulOrZero, a, b) => degrees[a] + degrees[b],
                Op::Binary(Binary::Div, a, b) => degrees[a] - degrees[b],
                Op::Binary(Binary::When, _, b) => degrees[b],
                Op::Binary(Binary::Pow, a, b) => match self.op(b) {
                    Op::Constant(bits) => degrees[a] * f64::from_bits(bits),
                    _ => 0.0,
                },
                _ => 0.0,
            });
        }
        degrees[slot]
    }
}

#[cfg(test)]
mod tests {
    use crate::expression::Formula;

    #[test]
    fn a_power_is_found_in_any_spelling() {
        for (text, power) in [
            ("crp / 10", Some(1.0)),
            ("crp * crp", Some(2.0)),
            ("((crp - 5) / 10)^3", Some(3.0)),
            ("crp^2 * crp^3 + crp", Some(5.0)),
            ("log(crp)", Some(0.0)),
            ("crp^2 > 9", Some(0.0)),
            ("crp * age", None),
        ] {
            let formula = Formula::compile(text, &[]).ok().unwrap();
            assert_eq!(formula.power().map(|found| found.1), power, "{text}");
        }
    }
}
