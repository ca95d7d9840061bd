//! Why the pipeline drops a packet. The P4 constants are generated from this list.

macro_rules! reasons {
    ($($variant:ident $name:literal $text:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Reason {
            $(#[doc = $text] $variant,)*
        }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in JSON and metrics, and in capitals in the P4.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }

        impl std::fmt::Display for Reason {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self { $(Self::$variant => $text,)* })
            }
        }
    };
}

reasons! {
    Malformed "malformed" "a header is cut short or is not of its kind",
    EtherType "ethertype" "the frame is neither IP nor ARP",
    IpOptions "ip_options" "the IP header has options, an extension header or another version",
    BadLength "bad_length" "the lengths in the packet disagree",
    BadChecksum "bad_checksum" "the IP checksum is wrong",
    UnknownPort "unknown_port" "nothing may use the port that it came in on",
    SpoofedMac "spoofed_mac" "the source MAC is not that of a host on this port and in this VLAN",
    SpoofedIp "spoofed_ip" "the source IP is not that of the port's host",
    HostLabel "host_label" "a host sent a label header",
    StrayProbe "stray_probe" "a link probe is not on a link",
    Unlabelled "unlabelled" "a switch sent a packet without a label",
    ArpRefused "arp_refused" "the host may not resolve that address",
    NoFlow "no_flow" "no routed flow leads to that address",
    OnDemand "on_demand" "the flow waits for the controller",
    SourceClearance "source_clearance" "its sender is not cleared for the label",
    OwnClearance "own_clearance" "this switch is not cleared for the label",
    NoCategory "no_category" "no category covers the protocol",
    NotInLabel "not_in_label" "the packet needs a category that the label lacks",
    NotPermitted "not_permitted" "the flow does not permit this packet this way",
    Loop "loop" "it has crossed more links than its path has",
    NoRoute "no_route" "the route is unknown here",
    UnknownPair "unknown_pair" "the two hosts have no flow under this label",
    NextClearance "next_clearance" "the next hop is not cleared for the label",
    Policed "policed" "the pair is sending faster than its limit",
    NoConversation "no_conversation" "the packet is part of no conversation that the subject opened",
    NoRoom "no_room" "the subject has as many established conversations as it may",
    SynRate "syn_rate" "a higher subject is opening connections too fast",
    NoCredit "no_credit" "the higher host has answered every segment that came up",
    RedundantAck "redundant_ack" "the acknowledgement would not help the lower host, and is held back",
    StrayFragment "stray_fragment" "the fragment overlaps a header, or its first fragment did not pass",
    Routine "routine" "a host is probing or announcing its address, or looking for routers",
    WrongVlan "wrong_vlan" "the frame lacks its host's tag, or has another",
    Dhcp "dhcp" "the request is for the controller's DHCP server",
}

impl Reason {
    /// Its cell of the `drops` counter. Zero means that nothing was dropped.
    pub fn code(self) -> u8 {
        self as u8 + 1
    }

    pub fn from_code(code: u64) -> Option<Self> {
        Self::ALL.get(usize::try_from(code).ok()?.checked_sub(1)?).copied()
    }
}
