//! The words in which the theorems speak of a packet. They are defined by its headers and by the
//! contents of the tables, and not by what the program has worked out.

use mlsnet::unstable::pipeline::wire::{DROPS, mode_code};
use mlsnet::unstable::pipeline::{Reason, Table};
use mlsnet::unstable::policy::Port;
use mlsnet::unstable::rules::Mode;

use crate::bits::{Bits, all, any, concat};
use crate::encoding::{Access, Entry, Headers, Input, Run, Switch};

pub const CPU_PORT: u128 = Port::CPU.0 as u128;

/// A host in its VLAN or, with the host 0, a switch.
#[derive(Clone, Copy)]
pub struct Party {
    pub port: Bits,
    pub vlan: Bits,
    pub host: Bits,
}

impl Switch {
    pub fn any_run(&self) -> Run<'_> {
        Run::new(self, Input::any())
    }

    pub fn has_hosts(&self, port: Bits) -> Bits {
        let attached = self.entry(Table::Attachment, &[port]);
        attached.is("host") | attached.is("shared")
    }
}

impl Headers<'_> {
    pub fn is_ip(&self) -> Bits {
        self.has("ipv4") | self.has("ipv6")
    }

    /// `src` or `dst`, with an IPv4 address mapped into IPv6.
    pub fn ip(&self, end: &str) -> Bits {
        let mapped = concat([Bits::number(0xFFFF, 96), self.get(&format!("ipv4.{end}"))]);
        self.has("ipv6").choose(self.get(&format!("ipv6.{end}")), mapped)
    }

    pub fn vlan(&self) -> Bits {
        self.has("vlan").choose(self.get("vlan.id"), 0)
    }

    pub fn protocol(&self) -> Bits {
        let in_ipv6 =
            self.has("fragment").choose(self.get("fragment.next_header"), self.get("ipv6.next_header"));
        self.has("ipv6").choose(in_ipv6, self.get("ipv4.protocol"))
    }

    pub fn is_later_fragment(&self) -> Bits {
        self.has("ipv4") & !self.get("ipv4.offset").is(0)
            | self.has("fragment") & !self.get("fragment.offset").is(0)
    }

    pub fn is_fragment(&self) -> Bits {
        self.is_later_fragment() | self.has("ipv4") & self.get("ipv4.more_fragments") | self.has("fragment")
    }

    /// The length of the IP or ARP packet, by its own header.
    pub fn packet_bytes(&self) -> Bits {
        let of_ip = self
            .has("ipv6")
            .choose(self.get("ipv6.length").resized(32) + 40, self.get("ipv4.length").resized(32));
        self.has("arp").choose(Bits::number(28, 32), of_ip)
    }

    /// Where in the frame the IP or ARP packet ends.
    pub fn packet_end(&self) -> Bits {
        self.bytes_of(&["packet_out", "ethernet", "vlan", "label"]) + self.packet_bytes()
    }

    pub fn tcp_payload_bytes(&self) -> Bits {
        self.packet_bytes()
            - self.bytes_of(&["ipv4", "ipv6", "fragment"])
            - self.get("tcp.words").resized(32) * 4
    }

    /// A SYN without ACK.
    pub fn is_syn(&self) -> Bits {
        self.has("tcp") & self.get("tcp.syn") & !self.get("tcp.ack")
    }
}

impl<'a> Run<'a> {
    /// It goes out, and not as a packet-in.
    pub fn leaves(&self) -> Bits {
        self.is_sent() & !self.leaving.has("packet_in")
    }

    pub fn is_dropped_for(&self, reasons: &[Reason]) -> Bits {
        let drops = self.counts.iter().filter(|count| self.switch.code.counters[count.array].name == DROPS);
        any(drops.map(|count| {
            count.happens & count.index.is_among(reasons.iter().map(|it| u128::from(it.code())))
        }))
    }

    /// The parser or `Sanity` refuses it, before any table is applied.
    pub fn is_malformed(&self) -> Bits {
        !self.lookup(Table::Attachment).0
    }

    /// The controller's packets count as arriving on the port that they name.
    pub fn in_port(&self) -> Bits {
        self.arrived.has("packet_out").choose(self.arrived.get("packet_out.port"), self.input.port)
    }

    pub fn is_from_host(&self) -> Bits {
        self.switch.has_hosts(self.in_port())
    }

    /// The host to which the port, the tag and the source MAC are bound. If there is none, the host is 0.
    pub fn sender(&self) -> Party {
        let (port, vlan, mac) = (self.in_port(), self.arrived.vlan(), self.arrived.get("ethernet.src"));
        let attached = self.switch.entry(Table::Attachment, &[port]);
        let station = self.switch.entry(Table::Station, &[port, vlan, mac]);
        let is_the_one = attached.is("host") & attached.get("mac").is(mac) & attached.get("vlan").is(vlan);
        let among_several = (attached.is("shared") & station.exists()).choose(station.get("uid"), 0);
        Party { port, vlan, host: is_the_one.choose(attached.get("uid"), among_several) }
    }

    fn owner(&self, table: Table, end: &str) -> Bits {
        let entry = self.switch.entry(table, &[self.arrived.has("ipv6"), self.arrived.ip(end)]);
        entry.exists().choose(entry.get("uid"), 0)
    }

    pub fn source_owner(&self) -> Bits {
        self.owner(Table::SourceOwner, "src")
    }

    pub fn destination_owner(&self) -> Bits {
        self.owner(Table::DestinationOwner, "dst")
    }

    pub fn admission(&self) -> Entry<'a> {
        let (Party { port, host, .. }, mac) = (self.sender(), self.arrived.get("ethernet.src"));
        self.switch.entry(Table::Admit, &[port, mac, host, self.destination_owner()])
    }

    /// A field of the label that it came with, or else of the one in its `admit` entry.
    pub fn label(&self, field: &str) -> Bits {
        self.arrived
            .has("label")
            .choose(self.arrived.get(&format!("label.{field}")), self.admission().get(field))
    }

    pub fn has_arrived(&self) -> Bits {
        self.label("route").is(0)
    }

    pub fn delivery(&self) -> Entry<'a> {
        let hosts = [self.label("pair"), self.source_owner(), self.destination_owner()];
        let label = ["waiver", "lattice", "level", "categories"].map(|field| self.label(field));
        self.switch.entry(Table::Deliver, &[&hosts[..], &label].concat())
    }

    /// Whoever hears it as it leaves.
    pub fn receiver(&self) -> Party {
        let host = (!self.leaving.has("label")).choose(self.destination_owner(), 0);
        Party { port: self.out_port(), vlan: self.leaving.vlan(), host }
    }

    /// The hash of the rules that its `deliver` entry names or, before the last hop, its `admit` entry.
    pub fn rules(&self) -> Bits {
        self.has_arrived().choose(self.delivery().get("rules"), self.admission().get("rules"))
    }

    /// The switch answers a host, at that host's own port, tag and MAC. The answer is to ARP or neighbour
    /// discovery, or it is the controller's to DHCP, or a bare RST.
    pub fn is_answer(&self) -> Bits {
        let (arrived, leaving) = (&self.arrived, &self.leaving);
        let is_reset = leaving.has("tcp")
            & leaving.get("tcp.rst")
            & leaving.ip("dst").is(arrived.ip("src"))
            & self.sends_only_headers();
        all([
            !self.sender().host.is(0) & !leaving.has("label"),
            self.out_port().is(self.in_port()) & leaving.vlan().is(arrived.vlan()),
            leaving.get("ethernet.dst").is(arrived.get("ethernet.src")),
            arrived.has("arp")
                | arrived.has("target")
                | arrived.has("packet_out") & arrived.has("udp")
                | is_reset,
        ])
    }

    /// It leaves, and is neither an answer nor a probe.
    pub fn is_forwarded(&self) -> Bits {
        self.leaves() & !self.is_answer() & !self.leaving.has("probe")
    }

    pub fn sends_only_headers(&self) -> Bits {
        self.out_length().is(self.leaving.bytes())
    }

    fn each_of_its_terms(&self, holds: impl Fn(Bits) -> Bits) -> Bits {
        all([Table::SubjectTerms, Table::ObjectTerms].map(|table| {
            let (is_applied, entry) = self.lookup(table);
            (is_applied & entry.exists()).implies(holds(entry.get("mode")))
        }))
    }

    /// Some terms for this packet have this mode.
    pub fn has_mode(&self, mode: Mode) -> Bits {
        !self.each_of_its_terms(|other| !other.is(u128::from(mode_code(mode))))
    }

    /// A host sends it, and has no terms for it but those of a `control` back channel.
    pub fn is_from_higher_host(&self) -> Bits {
        let (is_applied, unsolicited) = self.lookup(Table::Unsolicited);
        let only_down = self.each_of_its_terms(|mode| mode.is(u128::from(mode_code(Mode::Downward))));
        self.is_from_host()
            & only_down
            & !(is_applied & unsolicited.exists())
            & !self.arrived.is_later_fragment()
    }

    /// A packet to its sender's own address could not be told from an answer.
    pub fn has_two_addresses(&self) -> Bits {
        !self.arrived.ip("src").is(self.arrived.ip("dst"))
    }

    pub fn goes_down(&self) -> Bits {
        self.is_from_higher_host() & self.is_forwarded()
    }

    pub fn is_within_its_register(&self, access: &Access) -> Bits {
        access.happens.implies(access.index.is_below(self.switch.code.registers[access.array].size as u128))
    }
}
