//! Entries as people would write them. A field's name tells what kind of value it has.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::tables::owner;
use super::{Action, Key, Values};
use crate::proto::{hexadecimal, padded};
use crate::rules::{HostUid, Mac};

impl Key {
    /// For example `forward[route=0x1f3a…] -> pass_on(port=2, route=0)`.
    pub fn describe(&self, action: Option<&Action>) -> String {
        self.describe_naming(action, &|_| None)
    }

    /// The same, with the name of each host that `name_of` knows in place of its id.
    pub fn describe_naming<'a>(
        &self,
        action: Option<&Action>,
        name_of: &dyn Fn(HostUid) -> Option<&'a str>,
    ) -> String {
        let field = |name: &str, value: &[u8]| {
            let uid = padded(value)
                .filter(|_| name.ends_with("host") || name == "uid")
                .map(u64::from_be_bytes)
                .map(HostUid);
            uid.and_then(name_of).map_or_else(|| show(name, value), str::to_owned)
        };
        let list = |names: &[&str], values: &Values| {
            let mut text = String::new();
            for (index, value) in values.iter().enumerate() {
                text += &match names.get(index) {
                    Some(name) => {
                        format!("{}{name}={}", if index > 0 { ", " } else { "" }, field(name, value))
                    }
                    // The second value of a range.
                    None => format!("-{}", show("", value)),
                };
            }
            text
        };
        let prefix = self.table.has_lpm().then(|| self.of::<owner::Match>(self.table)?.addresses()).flatten();
        let fields = match prefix {
            Some(prefix) => format!("prefix={prefix}"),
            None => list(self.table.schema().key, &self.fields),
        };
        let key = format!("{}[{fields}]", self.table.short_name());
        match action {
            Some(Action { kind, params }) => {
                format!("{key} -> {}({})", kind.name(), list(kind.params(), params))
            }
            None => key,
        }
    }
}

/// A value as an address where the field's name says that it is one.
pub(super) fn address(field: &str, value: &[u8]) -> Option<String> {
    match field.rsplit('_').next()? {
        "ip" => Some(Ipv4Addr::from(padded(value)?).to_string()),
        "ipv6" if field != "ipv6" => Some(Ipv6Addr::from(padded(value)?).to_string()),
        "mac" => Some(Mac(padded(value)?).to_string()),
        _ => None,
    }
}

/// A value as people would write it: an address, a small number, or hexadecimal.
pub(super) fn show(field: &str, value: &[u8]) -> String {
    let hex = || format!("0x{}", hexadecimal(value));
    let is_quantity =
        matches!(field, "bytes_per_second" | "burst" | "connections" | "first_cell" | "syn_interval");
    address(field, value)
        .or_else(|| {
            padded(value).filter(|_| is_quantity).map(|number| u64::from_be_bytes(number).to_string())
        })
        .or_else(|| padded(value).map(|small| u16::from_be_bytes(small).to_string()))
        .unwrap_or_else(hex)
}
