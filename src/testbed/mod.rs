//! Switches joined by packet streams.
