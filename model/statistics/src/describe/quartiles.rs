//! Pooled quartiles, from histograms that narrow in on the values of given ranks.
//!
//! Each sum settles four more bits of each such value, in an encoding that sorts as the numbers do.

use dnewton_solver::steps::Steps;

/// Quartiles that are all equal are shown as if they spread by this share: to six digits.
const WITHOUT_SPREAD: f64 = 1e-3;
/// As a share of the spread: a hundredth of the last digit that is shown.
const FINEST_BIN: f64 = 1e-4;
const BITS_PER_SUM: u32 = 4;
const BINS: usize = 1 << BITS_PER_SUM;
/// The sign, the exponent, and about five digits.
const LEAST_BITS: u32 = 28;
const SIGN: u64 = 1 << 63;

fn encode(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

fn decode(key: u64) -> f64 {
    f64::from_bits(if key & SIGN == 0 { !key } else { key ^ SIGN })
}

/// The search for the value of one rank.
#[derive(Clone, Copy)]
struct Bin {
    /// The least key in it.
    low: u64,
    /// The rank among the values in it, and their count.
    rank: usize,
    count: usize,
}

/// One variable in one group.
pub(super) struct Search {
    own: Vec<u64>,
    count: usize,
    /// For each quartile, the values on either side of it.
    bins: [[Bin; 2]; 3],
    open_bits: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Quartiles {
    pub values: [f64; 3],
    /// The count of values that differ from the median.
    pub apart: usize,
}

/// As R's `quantile` places it, counting from 0.
fn position(quartile: usize, count: usize) -> f64 {
    0.25 * (quartile + 1) as f64 * (count - 1) as f64
}

impl Search {
    /// `count` is that of all sites, and at least 1.
    pub fn new(own: &[f64], count: usize) -> Self {
        let mut own: Vec<u64> = own.iter().copied().map(encode).collect();
        own.sort_unstable();
        let beside = |quartile: usize| {
            let position = position(quartile, count);
            [position.floor(), position.ceil()].map(|rank| Bin {
                low: 0,
                rank: rank as usize,
                count,
            })
        };
        Self {
            own,
            count,
            bins: [0, 1, 2].map(beside),
            open_bits: u64::BITS,
        }
    }

    fn edges(&self, bin: Bin) -> [f64; 2] {
        [bin.low, bin.low | ((1 << self.open_bits) - 1)].map(decode)
    }

    /// The edge nearer to 0, which is exact for a whole number.
    fn value(&self, bin: Bin) -> f64 {
        let [low, high] = self.edges(bin);
        if low >= 0.0 { low } else { high }
    }

    fn spread(&self) -> f64 {
        self.value(self.bins[2][1]) - self.value(self.bins[0][0])
    }

    fn is_done(&self) -> bool {
        let is_narrow = |&bin: &Bin| {
            let [low, high] = self.edges(bin);
            high - low <= FINEST_BIN * self.spread()
        };
        self.open_bits == 0
            || (self.open_bits <= u64::BITS - LEAST_BITS
                && self.bins.as_flattened().iter().all(is_narrow))
    }

    fn add_histograms(&self, counts: &mut Vec<f64>) {
        let width = 1_u128 << (self.open_bits - BITS_PER_SUM);
        for bin in self.bins.as_flattened() {
            let below = |part: usize| {
                self.own.partition_point(|&key| {
                    u128::from(key) < u128::from(bin.low) + part as u128 * width
                })
            };
            counts.extend((0..BINS).map(|part| (below(part + 1) - below(part)) as f64));
        }
    }

    fn narrow<'a>(&mut self, histograms: &mut impl Iterator<Item = &'a [f64]>) {
        self.open_bits -= BITS_PER_SUM;
        for (bin, histogram) in self.bins.as_flattened_mut().iter_mut().zip(histograms) {
            for (part, &count) in histogram.iter().enumerate() {
                bin.count = count as usize;
                if bin.rank < bin.count {
                    bin.low |= (part as u64) << self.open_bits;
                    break;
                }
                bin.rank -= bin.count;
            }
        }
    }

    /// To three digits, or to a hundredth of the spread if that is finer.
    fn rounded(&self, value: f64) -> f64 {
        let size = if self.spread() > 0.0 {
            self.spread().min(value.abs())
        } else {
            WITHOUT_SPREAD * value.abs()
        };
        let digits = value.abs().log10().floor() - size.log10().floor() + 2.0;
        if value == 0.0 {
            return 0.0;
        }
        format!("{value:.*e}", digits.min(16.0) as usize)
            .parse()
            .unwrap_or(value)
    }

    pub fn quartiles(&self) -> Quartiles {
        let between = |quartile: usize| {
            let [below, above] = self.bins[quartile].map(|bin| self.value(bin));
            self.rounded(below + position(quartile, self.count).fract() * (above - below))
        };
        Quartiles {
            values: [0, 1, 2].map(between),
            apart: self.count.saturating_sub(self.bins[1][0].count),
        }
    }
}

/// Takes at most sixteen sums, which all searches share.
pub(super) async fn narrow_all(steps: &Steps, mut searches: Vec<&mut Search>) {
    while !searches.is_empty() {
        let mut own = Vec::new();
        for search in &searches {
            search.add_histograms(&mut own);
        }
        let pooled = steps.sum(own).await;
        let mut histograms = pooled.chunks(BINS);
        for search in &mut searches {
            search.narrow(&mut histograms);
        }
        searches.retain(|search| !search.is_done());
    }
}
