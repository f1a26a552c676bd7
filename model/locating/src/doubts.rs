//! What in a layout or in its misses is probably a mistake.

use super::global_start::Centre;
use super::settings::{Measurement, RangeModel};

/// Anchors that spread by less than this share of the range are one, which has a message of its own.
const ONE_PLACE: f64 = 1e-7;
/// No radio or sound measures a length to better than this share of it, so a smaller miss tells nothing.
pub(super) const FINEST_READING: f64 = 1e-4;
/// Anchors that stray from a line or a point by less than this share of their extent lie on it, but
/// for the rounding of typed coordinates.
pub(super) const FLAT: f64 = 1e-6;
/// Anchors this near a line, as a share of its length, are enough to explain a fix that has failed.
pub(super) const NEARLY_FLAT: f64 = 1e-3;

/// What in the layout is probably a mistake.
pub(super) fn unit_doubt(centre: &Centre, spread: f64) -> Option<String> {
    let range = centre.range;
    let may_be_degrees = centre.point[..2]
        .iter()
        .all(|coordinate| coordinate.abs() <= 180.0)
        && spread < 0.1;
    let doubt = match range / spread {
        _ if spread < ONE_PLACE * range => return None,
        200.0.. if may_be_degrees => {
            "x and y look like degrees. Project them to the unit of the ranges, such as metres"
                .to_owned()
        }
        ratio @ 200.0.. => format!(
            "the ranges seem about {ratio:.0} times too long. Check that \
             they and the anchors have the same unit"
        ),
        ratio @ ..0.2 => format!(
            "the ranges seem about {:.0} times too short. Check that they and the anchors have the same unit",
            10f64.powf((1.0 / ratio).log10().round())
        ),
        _ => return None,
    };
    Some(format!(
        "the anchors lie about {:.2e} apart, and the ranges are about {range:.2e}: {doubt}",
        2.0 * spread
    ))
}

/// What to do about readings that miss.
pub(super) fn advice(model: &RangeModel) -> &'static str {
    match model.measurement {
        Measurement::Range(_) => "check the anchors' places, and that the ranges have their unit",
        Measurement::Arrival { .. } => {
            "check `speed`, the anchors' places, and that their clocks agree"
        }
    }
}

/// The greatest miss, in units of `noise`, that chance explains: for the few readings of one position, and for those of a track.
pub(super) const MISS_OF_A_FIX: f64 = 4.0;
pub(super) const MISS_OF_A_TRACK: f64 = 2.0;

/// For readings that no position explains. `miss` and its `limit` are in units of `noise`.
pub(super) fn misfit(miss: f64, limit: f64, advice: &str) -> Option<String> {
    (miss > limit).then(|| format!("the readings miss by {miss:.0} times `noise`, so the standard errors are too small: raise it, or {advice}"))
}
