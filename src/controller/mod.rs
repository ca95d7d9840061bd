//! The resident controller.
