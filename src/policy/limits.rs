//! How large a policy may be, so that reading any file takes bounded time and memory.

pub const MAX_NODES: usize = 100_000;
pub const MAX_FLOWS: usize = 2_000_000;
pub const MAX_LEVELS: usize = 256;
/// Besides the built-in ones.
pub const MAX_CATEGORIES: usize = 1024;
/// In characters.
pub const MAX_NAME: usize = 200;
/// For one host.
pub const MAX_CONNECTIONS: u32 = 1 << 18;
/// As many as one DHCP option holds.
pub const MAX_NAME_SERVERS: usize = 63;
/// The addresses and prefixes of all the hosts.
pub const MAX_ADDRESSES: usize = 1_000_000;
/// How many times a file may be named or matched by `include`.
pub const MAX_INCLUDES: usize = 1000;
/// How many includes may lie between the policy's own file and another.
pub const MAX_INCLUDE_DEPTH: usize = 16;
/// The keys that are in memory at once, which those of the flows and links never are. The most hosts, each
/// with all its keys, need most of this.
pub const MAX_KEYS: usize = 2_000_000;
/// Reading stops after this many errors.
pub const MAX_ERRORS: usize = 10_000;
/// Further warnings are only counted.
pub const MAX_WARNINGS: usize = 100_000;
