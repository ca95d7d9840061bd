//! Runs a test that was written with IPv4 addresses over IPv6 as well.
//!
//! In IPv6, the address `10.0.0.1` of a policy becomes `2001:db8::10.0.0.1`, which keeps its default MAC.

use std::cell::Cell;

use mlsnet::unstable::policy::Family;

use super::{Kind, on_each_switch};
use crate::support::{Need, Suite};

thread_local! {
    static FAMILY: Cell<Family> = const { Cell::new(Family::V4) };
}

/// The family of the test that this thread is running.
pub fn family() -> Family {
    FAMILY.get()
}

pub fn by_family<T>(ipv4: T, ipv6: T) -> T {
    if family() == Family::V4 { ipv4 } else { ipv6 }
}

pub fn in_family<T>(family: Family, work: impl FnOnce() -> T) -> T {
    struct Restore(Family);
    impl Drop for Restore {
        fn drop(&mut self) {
            FAMILY.set(self.0);
        }
    }
    let _restore = Restore(FAMILY.replace(family));
    work()
}

/// Adds a test for each kind of switch, in each family.
pub fn in_both_families(suite: &mut Suite, name: &str, needs: &[Need], test: fn(Kind)) {
    on_each_switch(suite, name, needs, test);
    on_each_switch(suite, &format!("ipv6::{name}"), needs, move |kind| in_family(Family::V6, || test(kind)));
}

/// A policy with the addresses of this family.
pub fn readdressed(policy: &str) -> String {
    let ipv6 = policy.replace("\"10.", "\"2001:db8::10.").replace("/24\"", "/64\"").replace("/16\"", "/64\"");
    by_family(policy.to_owned(), ipv6)
}

/// Where the transport header of an untagged frame starts.
pub fn transport() -> usize {
    by_family(34, 54)
}

/// The payload of a full TCP segment.
pub fn mss() -> u32 {
    by_family(1460, 1440)
}
