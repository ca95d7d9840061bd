//! The headers that the pipeline adds, and the constants that Rust shares with the P4.

use std::time::Duration;

use super::{LatticeHash, PairHash, Reason, RouteHash, WaiverHash};
use crate::proto::{p4, padded};
use crate::rules::{Categories, Label, Level, Mac, Mode, Port};

/// Both are set aside by the IEEE for local experiments.
pub const LABEL_ETHERTYPE: u16 = 0x88B5;
pub const PROBE_ETHERTYPE: u16 = 0x88B6;

/// The counter of the conversations that a switch's own hosts have opened.
pub const OPENED: &str = "MlsIngress.hop.conversation.advance.opened";
/// The register that holds the conversations.
pub const CELLS: &str = "cells";
/// The registers that have a cell for each bucket of each partition.
pub const BUCKET_REGISTERS: [&str; 3] = ["bucket_stamps", "bucket_ends", "bucket_counts"];
/// The registers that have a cell for each partition.
pub const PARTITION_REGISTERS: [&str; 4] = ["clock_timestamps", "clock_times", "syn_stamps", "syn_clocks"];
/// Between switches, the destination MAC of a segment that an edge switch has rebuilt.
pub const REBUILT: Mac = Mac([0, 0, 0, 0, 0, 1]);
/// The SYNs a second that a higher subject may send through `control`, if it chooses nothing but their ports.
pub const SYN_RATE: usize = 16;
/// How far ahead of its rate it may get: by all of a second's SYNs but one.
pub const SYN_BURST: Duration = Duration::from_micros(1_000_000 - 1_000_000 / SYN_RATE as u64);
pub const DROPS: &str = "MlsIngress.verdict.drops";
pub const BUDGETS: &str = "MlsIngress.verdict.budgets";
pub const BACKLOG: &str = "MlsIngress.verdict.backlog";

/// Each mode with its name in the P4, and its meaning.
pub const MODES: [(Mode, &str, &str); 4] = [
    (Mode::OneWay, "ONE_WAY", "data, and nothing comes back"),
    (Mode::TwoWay, "TWO_WAY", "data, and data comes back"),
    (Mode::Upward, "UPWARD", "data, and only rebuilt segments come back"),
    (Mode::Downward, "DOWNWARD", "only rebuilt segments, and data comes back"),
];

/// A mode's number in the P4, where 0 forbids the packet.
pub fn mode_code(mode: Mode) -> u8 {
    mode as u8 + 1
}

/// Why a packet goes to or comes from the controller.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum PuntReason {
    /// The headers of a dropped packet.
    Denial,
    /// The whole first packet of an on-demand flow.
    Request,
    Probe,
    /// A whole DHCP request, or its answer.
    Lease,
}

impl PuntReason {
    pub const ALL: [Self; 4] = [Self::Denial, Self::Request, Self::Probe, Self::Lease];
    /// The cells of the `budgets` and `backlog` meters: one for each punt reason and 9-bit block.
    pub const SHARES: usize = Self::ALL.len() << 9;

    pub fn share(self, block: Port) -> usize {
        (self as usize) << 9 | usize::from(block.0)
    }

    pub fn of_share(share: usize) -> Option<Self> {
        Self::ALL.get(share >> 9).copied()
    }
}

/// The metadata of a packet-in.
pub struct PacketInHeader {
    pub punt_reason: PuntReason,
    pub port: Port,
    /// `None` for a probe that has crossed a link.
    pub reason: Option<Reason>,
    pub share: u16,
}

impl PacketInHeader {
    pub fn of(packet: &p4::PacketIn) -> Option<Self> {
        // The metadata are numbered in the order of the fields of `packet_in_h`.
        let field = |id| {
            let field = packet.metadata.iter().find(|field| field.metadata_id == id)?;
            padded(&field.value).map(u16::from_be_bytes)
        };
        Some(Self {
            punt_reason: *PuntReason::ALL.get(usize::from(field(1)?))?,
            port: Port(field(2)?),
            reason: Reason::from_code(field(3)?.into()),
            share: field(4)?,
        })
    }
}

/// The header between Ethernet and IP on a link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LabelHeader {
    pub lattice: LatticeHash,
    pub label: Label,
    pub pair: PairHash,
    pub waiver: WaiverHash,
    pub route: RouteHash,
    pub links_left: u16,
}

impl LabelHeader {
    /// Its size in bytes, where `width` is the number of category bits.
    pub fn size(width: usize) -> usize {
        4 + 1 + width / 8 + 4 + 8 + 8 + 2
    }

    /// The header of an Ethernet frame, if it has one.
    pub fn of_frame(frame: &[u8], width: usize) -> Option<Self> {
        let rest = frame.get(12..)?.strip_prefix(&LABEL_ETHERTYPE.to_be_bytes())?;
        let (lattice, rest) = rest.split_first_chunk()?;
        let (&level, rest) = rest.split_first()?;
        let (categories, rest) = rest.split_at_checked(width / 8)?;
        let (pair, rest) = rest.split_first_chunk()?;
        let (waiver, rest) = rest.split_first_chunk()?;
        let (route, rest) = rest.split_first_chunk()?;
        Some(Self {
            lattice: LatticeHash(u32::from_be_bytes(*lattice)),
            label: Label { level: Level(level), categories: Categories::from_be_bytes(categories) },
            pair: PairHash(u32::from_be_bytes(*pair)),
            waiver: WaiverHash(u64::from_be_bytes(*waiver)),
            route: RouteHash(u64::from_be_bytes(*route)),
            links_left: u16::from_be_bytes(*rest.first_chunk()?),
        })
    }

    /// An unlabelled, untagged IP frame with this header put in.
    pub fn onto(&self, frame: &[u8], width: usize) -> Vec<u8> {
        let mut categories: Vec<u8> = self.label.categories.to_be_bytes().into_iter().rev().collect();
        categories.resize(width / 8, 0);
        categories.reverse();
        [
            frame.get(..12).unwrap_or(frame),
            &LABEL_ETHERTYPE.to_be_bytes(),
            &self.lattice.0.to_be_bytes(),
            &[self.label.level.0],
            &categories,
            &self.pair.0.to_be_bytes(),
            &self.waiver.0.to_be_bytes(),
            &self.route.0.to_be_bytes(),
            &self.links_left.to_be_bytes(),
            frame.get(14..).unwrap_or_default(),
        ]
        .concat()
    }
}
