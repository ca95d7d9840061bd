//! The headers that turn a frame on the CPU port into a packet-in, and a packet-out into a frame.

use super::engine::{FieldRef, LoadError, WireFormat};
use crate::proto::info::ControllerPacketMetadata;
use crate::proto::p4::{PacketIn, PacketMetadata, PacketOut};

pub struct ControllerHeader {
    fields: Vec<(u32, FieldRef)>,
    words: usize,
    wire: WireFormat,
}

impl ControllerHeader {
    pub fn new(info: Option<&ControllerPacketMetadata>) -> Result<Self, LoadError> {
        let (mut fields, mut words) = (Vec::new(), 0);
        for field in info.iter().flat_map(|info| &info.metadata) {
            let bits = u16::try_from(field.bitwidth).ok().filter(|&bits| bits > 0);
            let bits =
                bits.ok_or_else(|| LoadError::Unsupported(format!("the width of `{}`", field.name)))?;
            fields.push((field.id, FieldRef::allot(&mut words, bits.into())));
        }
        Ok(Self { wire: WireFormat::new(fields.iter().map(|&(_, place)| place)), fields, words })
    }

    pub fn packet_in(&self, frame: &[u8]) -> Option<PacketIn> {
        let (header, payload) = frame.split_at_checked(self.wire.bytes())?;
        let mut words = vec![0; self.words];
        self.wire.read(&[header, &[0; WireFormat::SLACK]].concat(), &mut words);
        let field = |&(metadata_id, place): &(u32, FieldRef)| PacketMetadata {
            metadata_id,
            value: place.get(&words),
        };
        Some(PacketIn { payload: payload.to_vec(), metadata: self.fields.iter().map(field).collect() })
    }

    /// The frame for a packet-out. Missing metadata are zero. `None` if any is unknown or too large.
    pub fn frame(&self, packet: &PacketOut) -> Option<Vec<u8>> {
        let (mut words, mut frame) = (vec![0; self.words], Vec::new());
        for given in &packet.metadata {
            self.fields.iter().find(|(id, _)| *id == given.metadata_id)?.1.set(&mut words, &given.value)?;
        }
        self.wire.append(&words, &mut frame);
        frame.extend_from_slice(&packet.payload);
        Some(frame)
    }
}
