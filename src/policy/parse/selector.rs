//! The hosts that a flow's `subject` or `object` selects.

use std::collections::{BTreeMap, HashMap};

use smallvec::SmallVec;

use super::globs::{BLOCK, Matches, NameIndex};
use super::groups::Groups;
use super::reader::{Fields, Reader};
use super::value::Value;
use crate::policy::spelling::node_name;
use crate::policy::{HostId, Policy};

/// The cache of globs is emptied when it has grown by this many blocks and bytes of globs.
const MOST_CACHED: usize = 1 << 22;

/// Hosts in order and without repeats. The flag is true if the host was named, and not just matched
/// by a glob or a group.
pub type Side = SmallVec<[(HostId, bool); 2]>;

/// What the names, globs and groups of one side stand for. It stays small, however many hosts they match.
#[derive(Default)]
pub struct Selection {
    named: Side,
    /// The union of the [`Matches`].
    matched: BTreeMap<usize, u64>,
}

impl Selection {
    pub fn is_empty(&self) -> bool {
        self.named.is_empty() && self.matched.is_empty()
    }
}

/// Turns names, globs and groups into hosts.
pub struct Selector<'a> {
    policy: &'a Policy,
    groups: &'a Groups<'a>,
    /// Sorted, as the index needs them.
    by_name: Vec<(&'a str, HostId)>,
    /// Made for the first glob.
    index: Option<NameIndex<'a>>,
    cache: HashMap<String, Matches>,
    cached: usize,
}

impl<'a> Selector<'a> {
    pub fn new(policy: &'a Policy, groups: &'a Groups<'a>) -> Self {
        let mut by_name: Vec<_> = policy.hosts.iter().map(|(id, host)| (host.name.as_str(), id)).collect();
        by_name.sort_unstable();
        Self { policy, groups, by_name, index: None, cache: HashMap::new(), cached: 0 }
    }

    pub fn select(&mut self, reader: &mut Reader, fields: &Fields, key: &str) -> Selection {
        let mut selection = Selection::default();
        let Some(value) = fields.require(reader, key) else { return selection };
        if value.is_empty_list() {
            reader.error(value.span(), format!("`{key}` names no host"));
        } else if let Some(phrase) = value.as_phrase().filter(|phrase| self.is_defined(phrase)) {
            if value.items().all(|word| word.as_str().is_some_and(|word| self.is_defined(word))) {
                reader
                    .error(value.span(), format!("`{phrase}` is both one name and a list of names"))
                    .help("write the list in another order, or rename the host");
            }
            self.add(reader, value, phrase, &mut selection);
        } else {
            for item in value.items() {
                if let Some(text) = reader.string(&item) {
                    self.add(reader, &item, text, &mut selection);
                }
            }
        }
        selection
    }

    pub fn hosts(&self, Selection { named: mut side, matched }: Selection) -> Side {
        for (block, mut names) in matched {
            while names != 0 {
                side.push((self.by_name[block * BLOCK + names.trailing_zeros() as usize].1, false));
                names &= names - 1;
            }
        }
        // A host that was both named and matched counts as named.
        side.sort_unstable_by_key(|&(host, named)| (host, !named));
        side.dedup_by_key(|&mut (host, _)| host);
        if side.spilled() {
            side.shrink_to_fit();
        }
        side
    }

    fn is_defined(&self, name: &str) -> bool {
        let is_group = |group| self.groups.get(&node_name(group)).is_some();
        self.policy.host_named(name).is_some() || name.strip_prefix('@').is_some_and(is_group)
    }

    fn add(&mut self, reader: &mut Reader, value: &Value, text: &str, selection: &mut Selection) {
        if let Some(host) = self.policy.host_named(text) {
            return selection.named.push((host, true));
        }
        let text = node_name(text);
        if !self.cache.contains_key(&*text) {
            let Some(matches) = self.look_up(reader, value, &text) else { return };
            self.cached += matches.len() + text.len();
            if self.cached > MOST_CACHED {
                (self.cache, self.cached) = Default::default();
            }
            self.cache.insert(text.to_string(), matches);
        }
        for &(block, names) in &self.cache[&*text] {
            *selection.matched.entry(block).or_default() |= names;
        }
    }

    /// The hosts of a group or a glob. `None` if there are none, which is an error.
    fn look_up(&mut self, reader: &mut Reader, value: &Value, text: &str) -> Option<Matches> {
        let group_name = text.strip_prefix('@').map(str::trim);
        let (matches, if_empty) = if let Some(group) = group_name.and_then(|name| self.groups.get(name)) {
            (self.places_of(&group.hosts), format!("the group `{}` has no host", &text[1..]))
        } else if text.contains(['*', '?', '[']) {
            let pattern = (text.len() <= 1000).then(|| glob::Pattern::new(text).ok()).flatten();
            let pattern =
                pattern.or_else(|| reader.expected(value, "a glob made of `*`, `?` and `[a-z]`"))?;
            let names = || NameIndex::new(self.by_name.iter().map(|&(name, _)| name).collect());
            (
                self.index.get_or_insert_with(names).matches(&pattern),
                format!("the glob `{text}` matches no host"),
            )
        } else if self.policy.switch_named(text).is_some() {
            (Matches::new(), format!("`{text}` is a switch, and flows are between hosts"))
        } else {
            self.report_unknown(reader, value, text);
            return None;
        };
        if matches.is_empty() {
            reader.error(value.span(), if_empty);
        }
        Some(matches).filter(|matches| !matches.is_empty())
    }

    fn places_of(&self, hosts: &[HostId]) -> Matches {
        let mut blocks = BTreeMap::new();
        for &host in hosts {
            let place = self.by_name.partition_point(|&other| other < (&self.policy.hosts[host].name, host));
            *blocks.entry(place / BLOCK).or_default() |= 1 << (place % BLOCK);
        }
        blocks.into_iter().collect()
    }

    fn report_unknown(&self, reader: &mut Reader, value: &Value, text: &str) {
        match text.strip_prefix('@') {
            Some(group) => reader.unknown(value.span(), "group", group, self.groups.names()),
            None if self.groups.get(text).is_some() => reader
                .error(value.span(), format!("unknown host `{text}`"))
                .help(format!("write `@{text}` for the hosts of that group")),
            None => reader.unknown(value.span(), "host", text, self.by_name.iter().map(|&(name, _)| name)),
        }
    }
}
