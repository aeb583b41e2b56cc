//! The doc snippets, examples and command lines of each release, as they were published.
//!
//! They stand for users' programs, so never edit them: when one fails, the change that broke it is
//! at fault. The Rust ones run here, the Python ones with the Python tests, and `commands.json`,
//! which lists each command line with its JSON fields, with the tests of the `mcco` program.

#[cfg(doctest)]
mod v0_1_0 {
    #[doc = include_str!("../v0.1.0/docs/readme.md")]
    struct Readme;
    #[doc = include_str!("../v0.1.0/docs/own-problem.md")]
    struct OwnProblem;
    #[doc = include_str!("../v0.1.0/docs/methods.md")]
    struct Methods;
    #[doc = include_str!("../v0.1.0/docs/optimization.md")]
    struct Optimization;
    #[doc = include_str!("../v0.1.0/docs/rustdoc.md")]
    struct Rustdoc;
}
