//! The P4 source, rendered from its templates.

use askama::Template;

use super::tables::room;
use super::wire::{LABEL_ETHERTYPE, LabelHeader, PROBE_ETHERTYPE, PuntReason, SYN_BURST};
use super::{ProgramParameters, Reason, Table};
use crate::policy::{Category, Port};
use crate::rules::Mode;

impl ProgramParameters {
    /// The P4 source.
    pub fn render(&self) -> String {
        let categories = [Category::IP, Category::TCP, Category::UDP];
        let endpoints = self.variant.has_endpoints();
        let source = Source {
            parameters: self,
            stateful: self.variant.has_state(),
            polices: self.variant.has_limits(),
            endpoints,
            ip: if endpoints { BOTH_FAMILIES } else { IPV4_ONLY },
            key_bits: if endpoints { 368 } else { 144 },
            datagram_bits: if endpoints { 432 } else { 224 },
            summed_bits: if endpoints { 448 } else { 256 },
            modes: Mode::ALL.map(|(mode, name, meaning)| (name, mode as u8, meaning)),
            account_cells: room::ACCOUNT_CELLS,
            probes: room::PROBES,
            syn_burst: SYN_BURST.as_micros(),
            cpu_port: Port::CPU,
            label_ethertype: LABEL_ETHERTYPE,
            probe_ethertype: PROBE_ETHERTYPE,
            label_bytes: LabelHeader::size(self.width),
            categories: categories.map(|Category(bit)| (Category::BUILT_IN[usize::from(bit)], bit)),
            punt_reasons: PuntReason::ALL
                .map(|punt_reason| (format!("{punt_reason:?}").to_uppercase(), punt_reason as u8)),
            budgets: PuntReason::BUDGETS,
            reasons: Reason::ALL,
        };
        format!("{source}\n")
    }
}

#[derive(Template)]
#[template(path = "p4/mlsnet.p4", escape = "none")]
struct Source<'a> {
    parameters: &'a ProgramParameters,
    stateful: bool,
    polices: bool,
    endpoints: bool,
    ip: IpExpressions,
    /// The widths of three values that hold addresses: a conversation's key, a fragment's cell, and a checksum's input.
    key_bits: usize,
    datagram_bits: usize,
    summed_bits: usize,
    modes: [(&'static str, u8, &'static str); 4],
    account_cells: u32,
    probes: usize,
    syn_burst: u128,
    cpu_port: Port,
    label_ethertype: u16,
    probe_ethertype: u16,
    label_bytes: usize,
    categories: [(&'static str, u16); 3],
    punt_reasons: [(String, u8); PuntReason::ALL.len()],
    budgets: usize,
    reasons: &'static [Reason],
}

/// The P4 expressions for what a program with IPv6 keeps in metadata, and one without reads from the IPv4 header.
struct IpExpressions {
    dst_host: &'static str,
    protocol: &'static str,
    /// The protocol of the packet itself, where that is known to be ICMP.
    icmp: &'static str,
    is_fragment: &'static str,
    /// These two are used only where the transport header is valid.
    is_whole: &'static str,
    is_first_part: &'static str,
}

const IPV4_ONLY: IpExpressions = IpExpressions {
    dst_host: "hdr.ipv4.dst",
    protocol: "hdr.ipv4.protocol",
    icmp: "hdr.ipv4.protocol",
    is_fragment: "hdr.ipv4.fragment & 0x3FFF != 0",
    is_whole: "hdr.ipv4.fragment & MORE_FRAGMENTS == 0",
    is_first_part: "hdr.ipv4.fragment & MORE_FRAGMENTS != 0",
};

const BOTH_FAMILIES: IpExpressions = IpExpressions {
    dst_host: "meta.dst_host",
    protocol: "meta.protocol",
    icmp: "hdr.ipv6.isValid() ? ICMPV6 : 1",
    is_fragment: "meta.in_parts == 1",
    is_whole: "meta.in_parts == 0",
    is_first_part: "meta.in_parts == 1",
};
