//! Small dense linear algebra on packed triangles. What a steady round needs never allocates.

mod cholesky;
mod double_double;
mod eigen;
mod search;
mod symmetric;
mod tridiagonal;
mod vector;

pub use cholesky::Cholesky;
pub use double_double::DoubleDouble;
pub use eigen::Eigen;
pub use search::{bisect, valley};
pub(crate) use symmetric::unit;
pub use symmetric::{Symmetric, multiply_packed, triangle_len};
pub use tridiagonal::Tridiagonal;
pub use vector::{add_scaled, all_finite, difference, distance, dot, largest, norm, scale};
