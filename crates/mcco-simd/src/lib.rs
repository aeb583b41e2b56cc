//! Vector kernels over slices, dispatched at run time to AVX-512, AVX2 or NEON.
//!
//! Every kernel applies the same operations to each lane and adds in a fixed order, so all
//! instruction sets give the same bits.
//!
//! ```
//! let mut values = [0.0, 1.0, f64::NEG_INFINITY];
//! mcco_simd::exp(&mut values);
//! assert!((values[1] - std::f64::consts::E).abs() < 1e-15);
//! assert_eq!([values[0], values[2]], [1.0, 0.0]);
//! ```

mod chacha;
mod gram;
mod inverse_normal;
mod isa;
pub mod lane;
#[doc(hidden)]
pub mod normal;
mod partition;
mod random;
mod slices;

#[doc(hidden)]
pub use chacha::{BATCH, ChaCha8};
#[doc(hidden)]
pub use gram::add_gram;
#[doc(hidden)]
pub use inverse_normal::inverse_normals;
pub use isa::{Isa, vectorize};
#[doc(hidden)]
pub use partition::partition;
#[doc(hidden)]
pub use random::{NORMALS, normals_from_bits, uniform_from_bits};
pub use slices::{add_products, add_scaled, all_finite, cos, dot, exp, ln, sin, sum};
