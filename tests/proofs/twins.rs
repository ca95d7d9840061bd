//! Two runs from states that look alike: they differ only in the higher host's own numbers.

use mlsnet::unstable::pipeline::wire::CELLS;

use crate::bits::Bits;
use crate::cell::Cell;
use crate::encoding::{Guide, Input, Run, Stage, Switch};

/// The fields that two segments of one sender, in one connection, have in common, and the headers that neither has.
#[rustfmt::skip]
const COMMON: &[&str] = &[
    "ethernet.src", "ethertype", "vlan.id", "ipv4.src", "ipv4.dst", "ipv6.src", "ipv6.dst", "ipv4.protocol",
    "next_header", "_port", "_is_request", "packet_out.port",
    "label.", "arp.", "fragment.", "udp.", "icmp.", "target.", "quoted_",
];

pub struct Twins<'a> {
    pub switch: &'a Switch,
    /// Before this stage, the second run takes over the first one's joints.
    pub shared_until: Stage,
}

impl<'a> Twins<'a> {
    pub fn runs(&self, inputs: [Input; 2]) -> [Run<'a>; 2] {
        let switch = self.switch;
        let guide = Guide { fields: COMMON, ..Guide::default() };
        let one = Run::guided(switch, inputs[0], |register, index| switch.cell(register, index), guide);
        let alike = |register, index: Bits| {
            let cell = switch.cell(register, index);
            if register != switch.register(CELLS) {
                return cell;
            }
            Cell(cell).with_hidden_of(Cell(index.apply("other_cells", cell.width()))).0
        };
        let taken =
            one.guide.joints.iter().copied().take_while(|joint| joint.stage < self.shared_until).collect();
        [one, Run::guided(switch, inputs[1], alike, Guide { fields: COMMON, taken, ..Guide::default() })]
    }
}
