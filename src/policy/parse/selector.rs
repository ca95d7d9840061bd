//! The hosts that a flow's `subject` or `object` selects.

use std::collections::HashMap;
use std::rc::Rc;

use super::node_name;
use super::reader::{Fields, Reader, Value};
use crate::policy::{HostId, Policy};

/// Hosts in order and without repeats. The flag is true if the host was named, and not just matched
/// by a glob.
pub type Side = Vec<(HostId, bool)>;

/// What each name and glob stands for. It is cheap to make, however many hosts the globs match.
#[derive(Default)]
pub struct Selection {
    named: Side,
    matched: Vec<Rc<[HostId]>>,
}

impl Selection {
    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.matched.is_empty()
    }

    pub fn hosts(mut self) -> Side {
        // A glob that is written twice shares its hosts.
        self.matched.sort_unstable_by_key(|hosts| hosts.as_ptr());
        self.matched.dedup_by_key(|hosts| hosts.as_ptr());
        let (mut side, mut tidied) = (self.named, 0);
        for hosts in self.matched {
            if side.len() > 2 * tidied {
                tidy(&mut side);
                tidied = side.len();
            }
            side.extend(hosts.iter().map(|&host| (host, false)));
        }
        tidy(&mut side);
        side
    }
}

/// Turns names and globs into hosts.
pub struct Selector<'a> {
    policy: &'a Policy,
    /// Sorted, so that a glob is tried only on names that start as it does.
    by_name: Vec<(&'a str, HostId)>,
    globs: HashMap<String, Rc<[HostId]>>,
}

impl<'a> Selector<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        let mut by_name: Vec<_> = policy.hosts.iter().map(|(id, host)| (host.name.as_str(), id)).collect();
        by_name.sort_unstable();
        Self { policy, by_name, globs: HashMap::new() }
    }

    pub fn select(&mut self, reader: &mut Reader, fields: &Fields, key: &str) -> Selection {
        let mut selection = Selection::default();
        let Some(value) = fields.require(reader, key) else { return selection };
        let items = Reader::one_or_many(value);
        if items.is_empty() {
            reader.error(value.span(), format!("`{key}` names no host"));
        }
        for item in items {
            let Some(text) = reader.string(item) else { continue };
            match self.policy.host_named(text) {
                Some(host) => selection.named.push((host, true)),
                None => selection
                    .matched
                    .extend(Some(self.glob(reader, item, text)).filter(|hosts| !hosts.is_empty())),
            }
        }
        selection
    }

    fn glob(&mut self, reader: &mut Reader, value: &Value, text: &str) -> Rc<[HostId]> {
        let text = node_name(text);
        let Some(wildcard) = text.find(['*', '?', '[']) else {
            if self.policy.switch_named(&text).is_some() {
                reader.error(value.span(), format!("`{text}` is a switch, and flows are between hosts"));
            } else {
                reader.unknown(value.span(), "host", &text, self.by_name.iter().map(|&(name, _)| name));
            }
            return Rc::default();
        };
        let pattern = match glob::Pattern::new(&text) {
            Ok(pattern) if text.len() <= 1000 => pattern,
            _ => return reader.expected(value, "a glob made of `*`, `?` and `[a-z]`").unwrap_or_default(),
        };
        let hosts = self.globs.entry(text.to_string()).or_insert_with(|| {
            let prefix = &text[..wildcard];
            let candidates = &self.by_name[self.by_name.partition_point(|&(name, _)| name < prefix)..];
            let candidates = candidates.iter().take_while(|(name, _)| name.starts_with(prefix));
            candidates.filter(|(name, _)| pattern.matches(name)).map(|&(_, host)| host).collect()
        });
        if hosts.is_empty() {
            reader.error(value.span(), format!("the glob `{text}` matches no host"));
        }
        hosts.clone()
    }
}

/// Sorts and removes repeats. A host that was both named and matched by a glob counts as named.
fn tidy(side: &mut Side) {
    side.sort_unstable_by_key(|&(host, named)| (host, !named));
    side.dedup_by_key(|&mut (host, _)| host);
}
