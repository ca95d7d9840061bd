//! Policies from other tools' topology files.
