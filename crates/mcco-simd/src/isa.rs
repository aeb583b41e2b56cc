//! The choice of instruction set.

use std::sync::LazyLock;

use pulp::Arch;

/// An instruction set that this machine can run.
#[derive(Clone, Copy, Debug)]
pub struct Isa {
    pub(crate) arch: Arch,
    name: &'static str,
}

static ACTIVE: LazyLock<Isa> = LazyLock::new(|| {
    let available = Isa::available();
    let wanted = std::env::var("MCCO_SIMD").unwrap_or_default();
    let named = available.iter().find(|isa| isa.name.eq_ignore_ascii_case(&wanted));
    *named.unwrap_or(&available[0])
});

impl Isa {
    /// The instruction set that the kernels use: the widest available, unless the environment
    /// variable `MCCO_SIMD` holds the [name](Isa::name) of another available one.
    #[inline]
    pub fn active() -> Self {
        *ACTIVE
    }

    /// Every instruction set that this machine can run, widest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(|simd| Self { arch: Arch::V4(simd), name: "avx512" }),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(|simd| Self { arch: Arch::V3(simd), name: "avx2" }),
            #[cfg(target_arch = "aarch64")]
            Some(Self { arch: Arch::new(), name: "neon" }),
            Some(Self { arch: Arch::Scalar, name: "scalar" }),
        ];
        candidates.into_iter().flatten().collect()
    }

    /// One of `avx512`, `avx2`, `neon` and `scalar`.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// Runs `work` compiled for this instruction set. See [`vectorize`].
    #[inline(always)]
    pub fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        self.arch.dispatch(work)
    }
}

/// Runs `work` compiled for the [active](Isa::active) instruction set.
///
/// Only inlined code is recompiled, so mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn vectorize<R>(work: impl FnOnce() -> R) -> R {
    Isa::active().vectorize(work)
}

/// Runs a block of loops compiled for the active instruction set: [`vectorize()`] with the
/// closure written for you.
///
/// ```
/// let mut prices = [100.0; 64];
/// let returns = [0.01; 64];
/// mcco_simd::vectorized! {
///     for (price, &step) in prices.iter_mut().zip(&returns) {
///         *price *= mcco_simd::lane::exp(step);
///     }
/// }
/// assert!((prices[63] - 101.005).abs() < 1e-3);
/// ```
#[macro_export]
macro_rules! vectorized {
    ($($body:tt)*) => {
        $crate::vectorize(#[inline(always)] || { $($body)* })
    };
}
