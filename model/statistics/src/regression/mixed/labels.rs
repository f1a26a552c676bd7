//! Whether the clusters of all sites have the same labels, as years or surgeons might.

use dnewton_interface::recipe::Run;

/// Two sets agree in their least hash as often as they overlap, so a few hashes find most overlaps.
const HASHES: u64 = 4;

/// FNV-1a with a seed, stirred once more.
fn hash(seed: u64, label: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    let hash = label.bytes().fold(0xcbf2_9ce4_8422_2325 ^ seed, step);
    (hash ^ (hash >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Only sums of hashes leave a site, so this needs masks. It misses labels that only some sites share.
pub(super) async fn recur(run: &Run<'_>, labels: &[String]) -> bool {
    if !run.site.settings.is_masked() {
        return false;
    }
    let least = |seed| labels.iter().map(|label| hash(seed, label)).min();
    // Of 16 bits, so that the sums of their squares are exact.
    let hashes =
        (0..HASHES).map(|seed| least(seed).map_or(0.0, |hash| (hash >> 16 & 0xffff) as f64));
    let own = hashes.flat_map(|hash| [hash, hash * hash]);
    let own = own.chain([f64::from(!labels.is_empty())]);
    let sums = run.steps.sum(own.collect()).await;
    let sites = sums[sums.len() - 1];
    // The hashes are all equal just if their variance is 0.
    sites > 1.0
        && sums
            .chunks_exact(2)
            .any(|sums| sites * sums[1] == sums[0] * sums[0])
}
