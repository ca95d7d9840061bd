//! The network in Mininet.
