//! exp and ln(1 + t) with no branch and no table, so that a loop over them is vectorised.

/// Within two units in the last place. Results below 1e-307 are 0.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    // Adding this rounds to a whole number, which then stands in the lowest bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const TAYLOR: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut k = 1;
        while k < terms.len() {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let rounded = x * std::f64::consts::LOG2_E + ROUNDER;
    let doublings = rounded - ROUNDER;
    let rest = x - doublings * LN_2_HIGH - doublings * LN_2_LOW;
    let power = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    let value = power * (1.0 + rest * polynomial(&TAYLOR[1..], rest));
    let value = if x < -707.0 { 0.0 } else { value };
    if x > 709.0 { f64::INFINITY } else { value }
}

/// ln(1 + t) for t from 0 to 1, as 2 atanh(t / (2 + t)).
#[inline(always)]
pub fn ln_1p(t: f64) -> f64 {
    const ODD: [f64; 17] = {
        let mut terms = [0.0; 17];
        let mut k = 0;
        while k < terms.len() {
            terms[k] = 2.0 / (2 * k + 1) as f64;
            k += 1;
        }
        terms
    };
    let ratio = t / (2.0 + t);
    ratio * polynomial(&ODD, ratio * ratio)
}

/// Even and odd powers are summed apart, which halves the chain of dependent steps.
#[inline(always)]
fn polynomial(coefficients: &[f64], x: f64) -> f64 {
    let (square, mut sums) = (x * x, [0.0; 2]);
    for k in (0..coefficients.len()).rev() {
        sums[k % 2] = sums[k % 2] * square + coefficients[k];
    }
    sums[0] + x * sums[1]
}
