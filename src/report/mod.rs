//! Drawings and pages of a plan.
