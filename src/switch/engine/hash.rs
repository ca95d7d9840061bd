//! The hash algorithms of v1model that the engine has.

use super::{LoadError, Word, unsupported};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    /// The Internet checksum of RFC 1071.
    Csum16,
    /// The CRC of Ethernet.
    Crc32,
}

impl Algorithm {
    pub fn named(name: &str) -> Result<Self, LoadError> {
        match name {
            "csum16" => Ok(Self::Csum16),
            "crc32" => Ok(Self::Crc32),
            _ => unsupported("the hash algorithm", name),
        }
    }

    pub fn of(self, bytes: &[u8]) -> Word {
        match self {
            Self::Csum16 => {
                let pairs = bytes
                    .chunks(2)
                    .map(|pair| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
                let sum = pairs.fold(0, |sum: u16, pair| {
                    let (sum, carry) = sum.overflowing_add(pair);
                    sum + u16::from(carry)
                });
                (!sum).into()
            }
            Self::Crc32 => {
                let shift = |crc: u32, _| crc >> 1 ^ (0xEDB8_8320 * (crc & 1));
                (!bytes.iter().fold(u32::MAX, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift))).into()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_give_their_published_check_values() {
        assert_eq!(Algorithm::Crc32.of(b"123456789"), 0xCBF4_3926);
        assert_eq!(Algorithm::Csum16.of(&[0x00, 0x01, 0xF2, 0x03, 0xF4, 0xF5, 0xF6, 0xF7]), 0x220D);
    }
}
