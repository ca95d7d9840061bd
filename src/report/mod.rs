//! Things to look at.

mod dissector;

pub use dissector::dissector;
