//! Formulas, compiled to programs over columns.
//!
//! A [`Script`] is parsed text. Running it in a [`Graph`] gives one node for each distinct operation
//! on single numbers, with constants folded. The graph gives derivatives as more nodes, and
//! [`Facts`] about ranges and curvature. A [`Program`] computes some of the nodes for a batch.
//!
//! This crate serves MCCO's model files, and knows nothing of estimators. Like the engine, its
//! interface may change in any release.
//!
//! ```
//! use mcco_formula::{Arguments, Chance, Graph, Input, Program, Scope, Script};
//! use mcco_oracle::{Columns, ColumnsMut};
//!
//! let (mut graph, parameters) = (Graph::default(), Default::default());
//! let mut scope = Scope::new(&parameters);
//! scope.names.insert("s".into(), graph.inputs(Input::State, 0..1));
//! let value = graph.run(&Script::parse("max(40 - s, 0)")?, &mut scope)?.unwrap();
//! let program = Program::compile(&graph, &value.entries, |index| index);
//! let (prices, mut payoffs) = (Columns::new(&[36.0, 44.0], 2, 1), [0.0; 2]);
//! program.run(Arguments::of(prices), Chance::None, ColumnsMut::new(&mut payoffs, 2, 1))?;
//! assert_eq!(payoffs, [4.0, 0.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod contests;
mod derivatives;
mod draws;
mod facts;
mod graph;
mod inversion;
mod lexer;
mod logarithms;
mod lower;
mod margins;
mod motion;
mod ops;
mod parser;
mod parts;
mod program;
mod scores;
mod shaped;
mod special;
mod spread_draws;
mod stretch;
mod summaries;
mod sums;

pub use contests::Contest;
pub use facts::{Facts, Range};
pub use graph::{Graph, Id, Input, Measure, Taken, Value};
pub use lexer::Fault;
pub use lower::{Function, MAX_LENGTH, Scope};
pub use motion::{Motion, Traced};
pub use parser::Script;
pub use parts::Bend;
pub use program::{Arguments, Chance, Program};
pub use scores::Density;
pub use shaped::{Array, Form, Shaped};
