//! What a problem says about how its integrands depend on their inner values.

/// How every value of an integrand depends on its inner values, at every state.
///
/// If all stages are convex, or all concave, and all but the last nest are nondecreasing, the guided
/// estimator proves a bracket. It checks a declaration on samples, and refuses a
/// false one. The default says nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
#[non_exhaustive]
pub struct Shape {
    /// Whether it is convex.
    pub convex: bool,
    /// Whether it is concave. A linear integrand is both.
    pub concave: bool,
    /// Whether it never falls as an inner value rises.
    pub nondecreasing: bool,
    /// So many leading inner values are linear in those below them, down to the last stage. Their
    /// estimates have no bias, so the integrand need not be monotone in them.
    #[doc(hidden)]
    pub unbiased: usize,
}

impl Shape {
    /// The same, and convex.
    pub fn convex(self) -> Self {
        Self { convex: true, ..self }
    }

    /// The same, and concave.
    pub fn concave(self) -> Self {
        Self { concave: true, ..self }
    }

    /// The same, and nondecreasing.
    pub fn nondecreasing(self) -> Self {
        Self { nondecreasing: true, ..self }
    }
}
