//! Problems that stand for another.

use std::ops::Deref;

use super::{Integrands, Problem};
use crate::Oracle;

/// Implements [`Integrands`](crate::Integrands) by asking a field. With `but values`, it leaves out
/// the methods that depend on what the values are.
#[macro_export]
macro_rules! forward_integrands {
    ($field:tt) => {
        $crate::forward_integrands!($field, but values);
        $crate::forward_integrands! { $field:
            fn evaluate(nodes: $crate::Nodes<'_>, values: $crate::ColumnsMut<'_>)
                -> Result<(), $crate::CallError>;
            fn value_dim(stage: usize) -> usize;
            fn derivatives_per_value() -> usize;
            fn inner_shape(stage: usize) -> $crate::Shape;
            fn size_of(reported: &[f64]) -> f64;
            fn report(mean: &[f64]) -> Vec<f64>;
        }
    };
    ($field:tt, but values) => {
        $crate::forward_integrands! { $field:
            fn stages() -> usize;
            fn decision() -> Vec<f64>;
            fn is_smooth(stage: usize) -> bool;
            fn needs_plain_mean(stage: usize) -> bool;
            fn takes_log_mean_exp(stage: usize) -> bool;
            fn summary(stage: usize) -> $crate::Summary;
            fn setup_scenarios() -> u64;
            fn node_work() -> usize;
            fn warnings() -> Vec<String>;
        }
    };
    ($field:tt: $(fn $method:ident($($name:ident: $kind:ty),*) -> $result:ty;)*) => {
        $(fn $method(&self, $($name: $kind),*) -> $result {
            self.$field.$method($($name),*)
        })*
    };
}

/// The problem behind a reference or a box. Users may implement the traits for pointers to their own
/// types, which rules out a blanket implementation.
pub struct Indirect<P>(pub P);

#[warn(clippy::missing_trait_methods)]
impl<P: Deref<Target: Problem> + Send + Sync> Integrands for Indirect<P> {
    forward_integrands!(0);
}

impl<P: Deref<Target: Problem> + Send + Sync> Problem for Indirect<P> {
    fn oracle(&self) -> &dyn Oracle {
        self.0.oracle()
    }
}
