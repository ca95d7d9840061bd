//! The gRPC messages and services, generated from `proto/`, and P4Runtime's byte strings.

#[allow(clippy::all, reason = "generated code")]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/proto.rs"));
}

pub use generated::google::rpc;
pub use generated::p4::{bm, config::v1 as info, v1 as p4};

/// The compiled form of `proto/`, for reading and writing protobuf's text format.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The shortest form of a big-endian number, in which zero is one byte.
pub fn canonical(bytes: &[u8]) -> &[u8] {
    match bytes.iter().position(|&byte| byte != 0) {
        Some(first) => &bytes[first..],
        None => &[0],
    }
}

/// A big-endian number as exactly `N` bytes, if it fits.
pub fn padded<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    let (bytes, mut padded) = (canonical(bytes), [0; N]);
    padded[N.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(padded)
}

/// Two lower-case digits for each byte.
pub fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
