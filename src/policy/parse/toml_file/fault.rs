//! The errors that end the reading of a TOML file.

use crate::policy::source::Span;

/// Why a file cannot be read any further.
#[derive(Debug)]
pub enum Fault {
    Syntax(usize),
    /// A key adds to something that is complete: an inline table, an array or a scalar.
    Closed(Span),
    TooDeep(Span),
    TooManyKeys(Span),
}
