//! A switch's entries in the runtime format of p4lang/tutorials, and the names of the program's files.

use std::fmt::Write;

use super::describe::address;
use super::tables::category::{self, ANY_PORT};
use super::tables::owner;
use super::{Codec, Entries};

pub const SOURCE_FILE: &str = "mlsnet.p4";
pub const JSON_FILE: &str = "mlsnet.json";
pub const P4INFO_FILE: &str = "mlsnet.p4info.txtpb";

/// How every runtime file begins.
pub fn runtime_preamble() -> String {
    format!(
        "{{\n  \"target\": \"bmv2\",\n  \"p4info\": \"{P4INFO_FILE}\",\n  \"bmv2_json\": \"{JSON_FILE}\",\n  \"table_entries\": ["
    )
}

/// One switch's `SWITCH-runtime.json`, an entry to a line. It is written as text because a set of
/// categories is an integer of any size; every string in it is an identifier or an address.
pub fn runtime(codec: &Codec, entries: &Entries) -> String {
    let mut text = runtime_preamble();
    for (index, (key, action)) in entries.iter().enumerate() {
        let schema = key.table.schema();
        let exact = &schema.key[..key.table.exact_fields()];
        let _ = write!(
            text,
            "{}\n    {{\"table\": \"{}\", \"match\": {{",
            if index > 0 { "," } else { "" },
            schema.name
        );
        members(&mut text, exact, key.fields.iter());
        if let Some(owner::Match { prefix, .. }) = key.table.has_lpm().then(|| key.of(key.table)).flatten()
            && prefix.prefix_len() > 0
        {
            let _ = write!(text, ", \"prefix\": [{}, {}]", prefix.addr().to_bits(), prefix.prefix_len());
        }
        let ports =
            key.table.has_range().then(|| key.of::<category::Match>(key.table)).flatten().map(|key| key.port);
        let _ = match ports {
            None => write!(text, "}}"),
            Some(ports) if ports == ANY_PORT => write!(text, "}}, \"priority\": {}", key.priority),
            Some(ports) => write!(
                text,
                ", \"port\": [{}, {}]}}, \"priority\": {}",
                ports.start(),
                ports.end(),
                key.priority
            ),
        };
        let _ = write!(
            text,
            ", \"action_name\": \"{}\", \"action_params\": {{",
            codec.action_name(key.table, action)
        );
        members(&mut text, action.kind.params(), action.params.iter());
        text.push_str("}}");
    }
    text + "\n  ]\n}\n"
}

fn members<'a>(text: &mut String, names: &[&str], values: impl Iterator<Item = &'a [u8]>) {
    for (index, (name, value)) in names.iter().zip(values).enumerate() {
        let comma = if index > 0 { ", " } else { "" };
        // The tutorials' controller reads an IPv6 address only as a number.
        let _ = match address(name, value).filter(|_| !name.ends_with("ipv6")) {
            Some(address) => write!(text, "{comma}\"{name}\": \"{address}\""),
            None => write!(text, "{comma}\"{name}\": {}", Decimal(value)),
        };
    }
}

/// A big-endian number of any length.
struct Decimal<'a>(&'a [u8]);

impl std::fmt::Display for Decimal<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(bytes) = crate::proto::padded(self.0) {
            return u64::from_be_bytes(bytes).fmt(f);
        }
        let mut remainder = 0;
        let divide = |&byte: &u8| {
            let dividend = remainder << 8 | u32::from(byte);
            remainder = dividend % 10;
            (dividend / 10) as u8
        };
        let tens: Vec<u8> = self.0.iter().map(divide).collect();
        write!(f, "{}{remainder}", Decimal(&tens))
    }
}
