//! 802.1Q tags.

use crate::policy::Vlan;

const ETHERTYPE: [u8; 2] = [0x81, 0x00];
/// A tag follows the two MAC addresses.
const OFFSET: usize = 12;

pub fn tagged(mut frame: Vec<u8>, vlan: Option<Vlan>) -> Vec<u8> {
    if let Some(Vlan(id)) = vlan {
        frame.splice(OFFSET..OFFSET, [ETHERTYPE, id.to_be_bytes()].concat());
    }
    frame
}

/// The VLAN in a frame's outer tag.
pub fn vlan_of(frame: &[u8]) -> Option<Vlan> {
    let tag = frame.get(OFFSET..)?.strip_prefix(&ETHERTYPE)?.first_chunk()?;
    Some(Vlan(u16::from_be_bytes(*tag) & 0xFFF))
}

/// The frame without its outer tag.
pub fn untagged(frame: &[u8]) -> Vec<u8> {
    vlan_of(frame).map_or_else(|| frame.to_vec(), |_| [&frame[..OFFSET], &frame[OFFSET + 4..]].concat())
}
