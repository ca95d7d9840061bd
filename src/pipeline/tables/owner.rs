//! The host that owns each address, by longest prefix.

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::pipeline::entry::record;
use crate::pipeline::{ActionRecord, Change, Entries, Phase, Schedule, Table};
use crate::rules::{HostUid, Owner};

/// These tables have the same entries. They are searched by a packet's source, by its destination, and,
/// with state, by the destination that an ICMP error quotes.
pub const TABLES: [Table; 3] = [Table::SourceOwner, Table::DestinationOwner, Table::QuotedOwner];

record! {
    /// An IPv4 prefix is written as an IPv4-mapped one.
    Match { ipv6: bool, prefix: Ipv6Net }
}

record!(OwnedBy { uid: HostUid });

pub const NOBODY: OwnedBy = OwnedBy { uid: HostUid::NONE };
const MAPPED_BITS: u8 = 96;

impl OwnedBy {
    pub fn new(owner: &Owner) -> Self {
        owner.host.map_or(NOBODY, |host| Self { uid: host.uid })
    }
}

impl Match {
    pub fn new(prefix: IpNet) -> Self {
        match prefix {
            IpNet::V6(prefix) => Self { ipv6: true, prefix },
            IpNet::V4(net) => Self {
                ipv6: false,
                prefix: Ipv6Net::new_assert(net.addr().to_ipv6_mapped(), MAPPED_BITS + net.prefix_len()),
            },
        }
    }

    /// The addresses that the entry matches. `None` if no packet has one.
    pub fn addresses(&self) -> Option<IpNet> {
        let all_ipv4 = IpNet::V4(Ipv4Net::default());
        if self.ipv6 {
            Some(self.prefix.into())
        } else if self.prefix.contains(&Self::new(all_ipv4).prefix) {
            Some(all_ipv4)
        } else {
            let length = self.prefix.prefix_len().checked_sub(MAPPED_BITS)?;
            Ipv4Net::new(self.prefix.addr().to_ipv4_mapped()?, length).ok().map(IpNet::V4)
        }
    }
}

/// An address whose owner changes belongs to nobody in between. So whatever the order of the writes
/// within a phase, a packet never falls through to a shorter prefix, and an old flow never carries the
/// packets of a new owner.
pub fn schedule(change: &Change, _: &Entries) -> Schedule {
    let (first, last) = match (&change.old, &change.new) {
        // A new table may not exist, or have room, before the Prepare phase.
        (None, _) => (Phase::Prepare, Phase::Grant),
        (_, None) => (Phase::Revoke, Phase::Retire),
        _ => (Phase::Revoke, Phase::Grant),
    };
    Schedule::Via(first, NOBODY.action(), last)
}
