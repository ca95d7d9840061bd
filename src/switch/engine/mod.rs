//! Executes the JSON that p4c makes of a v1model program, as BMv2 would.
//!
//! A [`Code`] is the program, [`Tables`] are its entries, and a [`Machine`] runs one packet at a time through
//! them. Counters, meters, registers and the clock belong to the caller, who provides them through [`Externs`].

mod bounds;
mod code;
mod expression;
mod hash;
mod json;
mod layout;
mod load;
mod machine;
mod number;
mod registers;
mod table;
mod term;
mod tree;

pub use bounds::Bounds;
pub use code::{
    ActionCode, Array, Checksum, Code, KeyField, MatchKind, Next, Node, ParserStep, State, Step, TableCode,
};
pub use expression::Expression;
pub use hash::Algorithm;
pub use layout::{FieldRef, Header, Layout, WireFormat, Word};
pub use machine::{Externs, Machine};
pub use registers::Registers;
pub use table::{Call, CounterCell, Key, Refusal, Row, Table, Tables};
pub use term::Term;
pub use tree::Operator;

#[derive(Debug, thiserror::Error, miette::Diagnostic)]
pub enum LoadError {
    #[error("the embedded switch does not support {0}")]
    #[diagnostic(help("it runs the mlsnet program; use BMv2 for others"))]
    Unsupported(String),
    #[error("the program is not valid BMv2 JSON: {0}")]
    Invalid(String),
}

fn unsupported<T>(kind: &str, name: &str) -> Result<T, LoadError> {
    Err(LoadError::Unsupported(format!("{kind} `{name}`")))
}

fn invalid(what: impl ToString) -> LoadError {
    LoadError::Invalid(what.to_string())
}

/// The position of `name` among `names`.
fn position<S: AsRef<str>>(
    names: impl IntoIterator<Item = S>,
    kind: &str,
    name: &str,
) -> Result<usize, LoadError> {
    let found = names.into_iter().position(|other| other.as_ref() == name);
    found.ok_or_else(|| invalid(format_args!("there is no {kind} `{name}`")))
}
