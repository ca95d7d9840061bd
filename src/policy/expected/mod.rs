//! The judge's own reading of a policy, beyond the fate of one packet, which is in [`access`](super::access).
//!
//! The compiler works out each of these things too. That is deliberate: `test` and `verify` compare the two
//! readings, and could not see a mistake in code that both used. So nothing here may call the compiler's
//! version, or read the label, demand or `on_demand` that a [`Pair`](super::Pair) holds for it.

mod flows;
mod hosts;
mod rates;

pub use flows::{carries_from, demand, is_on_demand, label_of, path_label};
pub use hosts::{
    are_neighbours, asking_address, common_families, common_mtu, dhcp_mac, is_in_service, is_isolated,
    router_mac, routers,
};
pub use rates::{Meter, has_any_rate, pair_rate, syn_burst, syn_intervals};
