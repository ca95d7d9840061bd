//! Where each field lives while a packet is processed, and where it lies on the wire.

use std::ops::Range;

use serde_json::Value;

use super::{LoadError, invalid, json, position, unsupported};

/// Values are stored in words, the least significant first.
pub type Word = u128;

const WORD_BITS: usize = Word::BITS as usize;
const WORD_BYTES: usize = WORD_BITS / 8;
pub const WIDEST: usize = 2048;

/// The standard metadata that the switch provides. Queues and replication are not modelled.
const STANDARD: [&str; 8] = [
    "ingress_port",
    "egress_spec",
    "egress_port",
    "packet_length",
    "parser_error",
    "checksum_error",
    "instance_type",
    "ingress_global_timestamp",
];

/// A value's place in a slice of words: of fields, of a key, or of an action's arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FieldRef {
    pub at: usize,
    pub bits: usize,
}

impl FieldRef {
    /// Takes the next free words.
    pub fn allot(used: &mut usize, bits: usize) -> Self {
        let place = Self { at: *used, bits };
        *used = place.words().end;
        place
    }

    pub fn words(self) -> Range<usize> {
        self.at..self.at + self.bits.div_ceil(WORD_BITS)
    }

    /// The bits in use in the most significant word.
    pub fn top_mask(self) -> Word {
        Word::MAX >> ((WORD_BITS - self.bits % WORD_BITS) % WORD_BITS)
    }

    /// The first `length` bits of a field that fits one word.
    pub fn prefix_mask(self, length: usize) -> Word {
        self.top_mask() & !self.top_mask().unbounded_shr(length as u32)
    }

    /// Stores a big-endian number, if it fits.
    pub fn set(self, words: &mut [Word], number: &[u8]) -> Option<()> {
        let zeros = number.iter().take_while(|&&byte| byte == 0).count();
        let (mut chunks, words) = (number[zeros..].rchunks(WORD_BYTES), &mut words[self.words()]);
        for word in words.iter_mut() {
            *word =
                chunks.next().unwrap_or_default().iter().fold(0, |word, &byte| word << 8 | Word::from(byte));
        }
        (chunks.next().is_none() && *words.last()? <= self.top_mask()).then_some(())
    }

    /// The shortest big-endian form.
    pub fn get(self, words: &[Word]) -> Vec<u8> {
        let bytes: Vec<u8> = words[self.words()].iter().rev().flat_map(|word| word.to_be_bytes()).collect();
        crate::proto::canonical(&bytes).to_vec()
    }
}

/// Fields laid end to end, as in a header.
#[derive(Debug, Clone, Default)]
pub struct WireFormat {
    pub fields: Vec<FieldRef>,
    pieces: Vec<Piece>,
    bits: usize,
}

/// A part of a field, at most half a word long, so that one load fetches it however it is aligned.
#[derive(Debug, Clone, Copy)]
struct Piece {
    offset: usize,
    bits: usize,
    word: usize,
    upper: bool,
}

impl WireFormat {
    /// How far past its end a buffer must be readable.
    pub const SLACK: usize = WORD_BYTES;

    pub fn new(fields: impl IntoIterator<Item = FieldRef>) -> Self {
        let mut wire = Self::default();
        for field in fields {
            wire.fields.push(field);
            for half in (0..field.bits.div_ceil(64)).rev() {
                let bits = (field.bits - 64 * half).min(64);
                wire.pieces.push(Piece {
                    offset: wire.bits,
                    bits,
                    word: field.at + half / 2,
                    upper: half % 2 == 1,
                });
                wire.bits += bits;
            }
        }
        wire
    }

    pub fn bytes(&self) -> usize {
        self.bits.div_ceil(8)
    }

    /// Extracts the fields, whose words must be zero. `bytes` must include [`Self::SLACK`] bytes
    /// after the header.
    pub fn read(&self, bytes: &[u8], words: &mut [Word]) {
        for piece in &self.pieces {
            let window =
                bytes[piece.offset / 8..].first_chunk().map_or(0, |&chunk| Word::from_be_bytes(chunk));
            let value = Word::from(((window << (piece.offset % 8)) >> 64) as u64 >> (64 - piece.bits));
            words[piece.word] |= if piece.upper { value << 64 } else { value };
        }
    }

    pub fn append(&self, words: &[Word], out: &mut Vec<u8>) {
        let (mut pending, mut bits): (Word, usize) = (0, 0);
        for piece in &self.pieces {
            let value = if piece.upper { words[piece.word] >> 64 } else { words[piece.word] } as u64;
            (pending, bits) = (pending << piece.bits | Word::from(value), bits + piece.bits);
            if bits >= 64 {
                bits -= 64;
                out.extend_from_slice(&((pending >> bits) as u64).to_be_bytes());
            }
        }
        out.extend_from_slice(&((pending << (64 - bits)) as u64).to_be_bytes()[..bits.div_ceil(8)]);
    }
}

#[derive(Debug)]
pub struct Header {
    pub name: String,
    pub fields: Vec<(String, FieldRef)>,
    pub words: Range<usize>,
    /// The word that says whether it is valid.
    pub valid: usize,
    pub wire: WireFormat,
}

/// The words of a packet's state. Metadata and validity flags come first, because only they are
/// cleared for each packet.
#[derive(Debug)]
pub struct Layout {
    pub headers: Vec<Header>,
    pub cleared: usize,
    pub words: usize,
}

impl Layout {
    pub fn new(program: &json::Program) -> Result<Self, LoadError> {
        let mut used = 1 + program.headers.len();
        let mut layout = Self { headers: Vec::new(), cleared: used, words: used };
        let (metadata, packet) = program.headers.iter().partition::<Vec<_>, _>(|header| header.metadata);
        for header in metadata.into_iter().chain(packet) {
            let types = &program.header_types;
            let kind =
                &types[position(types.iter().map(|kind| &kind.name), "header type", &header.header_type)?];
            let (first, mut fields) = (used, Vec::new());
            for field in &kind.fields {
                let name =
                    field.first().and_then(Value::as_str).ok_or_else(|| invalid("a field has no name"))?;
                match field.get(1).and_then(Value::as_u64).map(|bits| bits as usize) {
                    _ if field.get(2) == Some(&Value::Bool(true)) => {
                        return unsupported("the signed field", name);
                    }
                    Some(bits @ 1..=WIDEST) => {
                        fields.push((name.to_owned(), FieldRef::allot(&mut used, bits)))
                    }
                    _ => return unsupported("the width of the field", name),
                }
            }
            let wire = WireFormat::new(fields.iter().map(|&(_, place)| place));
            if header.metadata {
                layout.cleared = used;
            } else if !wire.bits.is_multiple_of(8) {
                return Err(invalid(format_args!("header `{}` is not whole bytes", header.name)));
            }
            let valid = if header.metadata { Self::ALWAYS } else { 1 + layout.headers.len() };
            layout.headers.push(Header {
                name: header.name.clone(),
                fields,
                words: first..used,
                valid,
                wire,
            });
        }
        layout.words = used;
        Ok(layout)
    }

    /// The word that is always 1.
    pub const ALWAYS: usize = 0;

    pub fn header(&self, name: &str) -> Result<usize, LoadError> {
        position(self.headers.iter().map(|header| &header.name), "header", name)
    }

    /// A field, and the word that says whether its header is valid.
    pub fn named(&self, header: &str, field: &str) -> Result<(FieldRef, usize), LoadError> {
        let header = &self.headers[self.header(header)?];
        if field == "$valid$" {
            return Ok((FieldRef { at: header.valid, bits: 1 }, Self::ALWAYS));
        }
        if header.name == "standard_metadata" && !STANDARD.contains(&field) {
            return unsupported("the standard metadata", field);
        }
        let index = position(header.fields.iter().map(|(name, _)| name), "field", field)?;
        Ok((header.fields[index].1, header.valid))
    }

    pub fn field(&self, reference: &Value) -> Result<(FieldRef, usize), LoadError> {
        let names = reference[0].as_str().zip(reference[1].as_str());
        let (header, field) = names.ok_or_else(|| invalid(format_args!("`{reference}` is not a field")))?;
        self.named(header, field)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unaligned_and_wide_fields_cross_the_wire_unchanged() {
        let mut used = 0;
        let places = [4, 200, 9, 64, 3].map(|bits| FieldRef::allot(&mut used, bits));
        let wire = WireFormat::new(places);
        let bytes: Vec<u8> =
            (0..35 + WireFormat::SLACK as u8).map(|byte| byte.wrapping_mul(37) ^ 0xA5).collect();
        let (mut words, mut out) = (vec![0; used], Vec::new());
        wire.read(&bytes, &mut words);
        assert_eq!(words[places[0].at], 0xA);
        assert_eq!(words[places[4].at], Word::from(bytes[34] & 7));
        wire.append(&words, &mut out);
        assert_eq!(out, bytes[..35]);
    }

    #[test]
    fn a_number_is_stored_only_if_it_fits() {
        let (place, mut words) = (FieldRef { at: 0, bits: 9 }, [0]);
        assert_eq!(place.set(&mut words, &[0, 0, 1, 255]), Some(()));
        assert_eq!(place.get(&words), [1, 255]);
        assert_eq!(place.set(&mut words, &[2, 0]), None);
        assert_eq!(place.set(&mut words, &[[1].as_slice(), &[0; 16]].concat()), None);
    }
}
