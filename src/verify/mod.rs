//! Checks of entries against the policy.
