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
            fn has_separate_answers() -> bool;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{CallError, Columns, ColumnsMut, Model, Nest, Nodes, Shape, Summary};

    /// No answer of it is the trait's default.
    struct Unusual(Nest);

    impl Integrands for Unusual {
        fn stages(&self) -> usize {
            2
        }
        fn evaluate(&self, _: Nodes<'_>, _: ColumnsMut<'_>) -> Result<(), CallError> {
            Err("own".into())
        }
        fn value_dim(&self, stage: usize) -> usize {
            3 + stage
        }
        fn decision(&self) -> Vec<f64> {
            vec![4.0]
        }
        fn is_smooth(&self, _: usize) -> bool {
            true
        }
        fn needs_plain_mean(&self, _: usize) -> bool {
            true
        }
        fn takes_log_mean_exp(&self, _: usize) -> bool {
            true
        }
        fn derivatives_per_value(&self) -> usize {
            5
        }
        fn inner_shape(&self, _: usize) -> Shape {
            Shape::default().concave()
        }
        fn report(&self, _: &[f64]) -> Vec<f64> {
            vec![6.0]
        }
        fn size_of(&self, _: &[f64]) -> f64 {
            7.0
        }
        fn has_separate_answers(&self) -> bool {
            true
        }
        fn setup_scenarios(&self) -> u64 {
            8
        }
        fn node_work(&self) -> usize {
            9
        }
        fn warnings(&self) -> Vec<String> {
            vec!["own".into()]
        }
    }

    impl Problem for Unusual {
        fn oracle(&self) -> &dyn Oracle {
            &self.0
        }
    }

    fn answers(own: &dyn Integrands) -> String {
        let nodes = Nodes::new(1, Columns::empty(1), Columns::empty(1), &[]);
        let value = own.evaluate(nodes, ColumnsMut::new(&mut [0.0], 1, 1));
        let sizes = [own.stages(), own.value_dim(1), own.derivatives_per_value(), own.node_work()];
        let flags = [own.is_smooth(1), own.needs_plain_mean(1), own.takes_log_mean_exp(1)];
        let numbers =
            (own.decision(), own.report(&[1.0]), own.size_of(&[1.0]), own.setup_scenarios());
        let rest = (own.summary(1), own.inner_shape(1), own.warnings(), own.has_separate_answers());
        format!("{value:?} {sizes:?} {flags:?} {numbers:?} {rest:?}")
    }

    #[test]
    fn a_reference_a_box_and_a_model_answer_as_the_integrands_do() {
        let new = || Unusual(Nest::new());
        let boxed: Box<dyn Problem> = Box::new(new());
        assert_eq!(answers(&Indirect(&*boxed)), answers(&new()));
        assert_eq!(answers(&Indirect(boxed)), answers(&new()));
        assert_eq!(answers(&Model::new(Nest::new(), new())), answers(&new()));
    }

    #[test]
    fn the_released_flag_sets_the_summary() {
        assert_eq!(Unusual(Nest::new()).summary(0), Summary::LogMeanExp);
    }
}
