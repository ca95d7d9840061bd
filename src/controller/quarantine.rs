//! Setting and clearing `quarantine` in the text of a policy, leaving every other byte as it is.

use std::ops::Range;

use toml::de::DeTable;

use crate::policy::Policy;

const ENTRY: &str = "quarantine = true";

/// A host or a switch of a policy.
#[derive(Debug, Clone, Copy)]
pub struct Node<'a> {
    section: &'static str,
    pub name: &'a str,
    pub is_quarantined: bool,
}

impl<'a> Node<'a> {
    pub fn find(policy: &'a Policy, name: &str) -> Option<Self> {
        let host = policy.host_named(name).map(|host| &policy.hosts[host]);
        let switch = policy.switch_named(name).map(|switch| &policy.switches[switch]);
        (host.map(|host| Self { section: "hosts", name: &host.name, is_quarantined: host.quarantined })).or(
            switch.map(|switch| Self {
                section: "switches",
                name: &switch.name,
                is_quarantined: switch.quarantined,
            }),
        )
    }
}

/// The text of `policy` with the node's quarantine turned over.
pub fn toggle(text: &str, policy: &Policy, node: Node) -> Option<String> {
    let document = DeTable::parse(text).ok()?;
    let section = document.get_ref().get(node.section)?.get_ref().as_table()?;
    let (_, value) = section
        .iter()
        .find(|(key, _)| Node::find(policy, key.get_ref()).is_some_and(|found| found.name == node.name))?;
    let (fields, is_inline) = (value.get_ref().as_table()?, text[value.span()].starts_with('{'));
    let line_of = |span: Range<usize>| {
        let start = text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
        start..text[span.end..].find('\n').map_or(text.len(), |newline| span.end + newline + 1)
    };

    let (span, replacement) = match fields.get_key_value("quarantine") {
        Some((_, value)) if !node.is_quarantined => (value.span(), "true".to_owned()),
        // An entry that stands as we would have written it is removed, and any other is set to false.
        Some((key, value)) => {
            let (entry, line) =
                (key.span().start..value.span().end, line_of(key.span().start..value.span().end));
            if is_inline && text[..entry.start].ends_with(", ") {
                (entry.start - 2..entry.end, String::new())
            } else if !is_inline && text[entry.end..line.end].trim().is_empty() {
                let newline_before = if text[..line.end].ends_with('\n') {
                    0
                } else {
                    line.start - text[..line.start].trim_end_matches(['\r', '\n']).len()
                };
                (line.start - newline_before..line.end, String::new())
            } else {
                (value.span(), "false".to_owned())
            }
        }
        None if is_inline => {
            let end = fields.values().map(|value| value.span().end).max()?;
            (end..end, format!(", {ENTRY}"))
        }
        // Under `level`, which every node has, with the same indent and any dotted prefix.
        None => {
            let (key, value) = fields.get_key_value("level")?;
            let line = line_of(key.span().start..value.span().end);
            let (prefix, newline) =
                (&text[line.start..key.span().start], if text.contains("\r\n") { "\r\n" } else { "\n" });
            let entry = if text[..line.end].ends_with('\n') {
                format!("{prefix}{ENTRY}{newline}")
            } else {
                format!("{newline}{prefix}{ENTRY}")
            };
            (line.end..line.end, entry)
        }
    };
    Some(format!("{}{replacement}{}", &text[..span.start], &text[span.end..]))
}
