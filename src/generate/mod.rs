//! Seeded networks for experiments.
