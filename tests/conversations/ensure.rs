//! Assertions about packets. Only the failure of one of these shows that a scenario has noticed a fault in the P4.
//! Any other panic is a failure of the test or of its rig.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Asserts what became of packets.
macro_rules! ensure {
    ($holds:expr $(,)?) => {
        $crate::ensure::ensure!($holds, "expected {}", stringify!($holds))
    };
    ($holds:expr, $($message:tt)+) => {
        if !$holds {
            $crate::ensure::fail(format!($($message)+))
        }
    };
}

/// Asserts that packets, or counts of them, are as expected.
macro_rules! ensure_eq {
    ($found:expr, $expected:expr $(,)?) => {
        $crate::ensure::ensure_eq!($found, $expected, "{}", stringify!($found))
    };
    ($found:expr, $expected:expr, $($message:tt)+) => {
        match (&$found, &$expected) {
            (found, expected) => $crate::ensure::ensure!(
                found == expected,
                "{}\n   found: {found:?}\nexpected: {expected:?}",
                format_args!($($message)+)
            ),
        }
    };
}
pub(crate) use {ensure, ensure_eq};

/// What a failed `ensure!` unwinds with inside [`is_disappointed`].
struct Disappointment;

thread_local! {
    static IS_FAILURE_WANTED: Cell<bool> = const { Cell::new(false) };
}

#[track_caller]
pub fn fail(message: String) -> ! {
    if IS_FAILURE_WANTED.get() {
        resume_unwind(Box::new(Disappointment));
    }
    panic!("{message}")
}

/// Whether an `ensure!` of the scenario fails. Any other panic is passed on.
pub fn is_disappointed(scenario: impl FnOnce()) -> bool {
    IS_FAILURE_WANTED.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(scenario));
    IS_FAILURE_WANTED.set(false);
    match outcome {
        Ok(()) => false,
        Err(panic) if panic.is::<Disappointment>() => true,
        Err(panic) => resume_unwind(panic),
    }
}
