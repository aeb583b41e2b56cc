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

#[cfg(doctest)]
mod v0_1_1 {
    #[doc = include_str!("../v0.1.1/docs/methods.md")]
    struct Methods;
    #[doc = include_str!("../v0.1.1/docs/models.md")]
    struct Models;
    #[doc = include_str!("../v0.1.1/docs/optimization.md")]
    struct Optimization;
    #[doc = include_str!("../v0.1.1/docs/own-problem.md")]
    struct OwnProblem;
    #[doc = include_str!("../v0.1.1/docs/readme.md")]
    struct Readme;
    #[doc = include_str!("../v0.1.1/docs/risk.md")]
    struct Risk;
    #[doc = include_str!("../v0.1.1/docs/rustdoc.md")]
    struct Rustdoc;
    #[doc = include_str!("../v0.1.1/docs/sensitivities.md")]
    struct Sensitivities;
}

/// Version 0.1.1 published the examples of 0.1.0 again, so running those covers both.
#[test]
fn both_releases_have_the_same_examples() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let examples: Vec<_> = root.join("v0.1.1/examples").read_dir().unwrap().flatten().collect();
    assert_eq!(examples.len(), 5);
    for example in examples {
        let earlier = root.join("v0.1.0/examples").join(example.file_name());
        assert_eq!(std::fs::read(example.path()).unwrap(), std::fs::read(earlier).unwrap());
    }
}
