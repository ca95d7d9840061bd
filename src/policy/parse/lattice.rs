//! `levels` and `[categories]`.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::document::Document;
use super::reader::{Fields, Reader};
use super::value::{Span, Value};
use crate::policy::limits::{MAX_CATEGORIES, MAX_LEVELS};
use crate::policy::spelling::{fold, node_name};
use crate::policy::traffic::{Clash, Definition, ECHO_TYPES, is_link_local_icmpv6};
use crate::policy::{Categories, Category, Lattice, Level, Protocol, Traffic, keys};

/// Finds levels and categories however their names are spelt.
#[derive(Default)]
pub struct Names {
    levels: Vocabulary,
    categories: Vocabulary,
}

#[derive(Default)]
struct Vocabulary {
    names: Vec<String>,
    /// Where each name is defined, unless it is built in.
    spans: Vec<Option<Span>>,
    by_folded: FxHashMap<String, usize>,
    /// Most uses spell a name as it is defined, and then need not fold it.
    by_name: FxHashMap<String, usize>,
}

impl Vocabulary {
    fn of(names: &[&str]) -> Self {
        let mut vocabulary = Self::default();
        for name in names {
            vocabulary.add(name, None);
        }
        vocabulary
    }

    fn add(&mut self, name: &str, span: Option<Span>) -> usize {
        let index = self.names.len();
        self.by_folded.insert(fold(name), index);
        self.by_name.insert(name.to_owned(), index);
        self.names.push(name.to_owned());
        self.spans.push(span);
        index
    }

    fn define(&mut self, reader: &mut Reader, span: Span, kind: &str, written: &str) -> Option<usize> {
        let name = node_name(written);
        reader.name(span.clone(), &name);
        if let Some(&earlier) = self.by_folded.get(&fold(&name)) {
            let place =
                self.spans[earlier].as_ref().map(|first| format!(", on {}", reader.cite(first, &span)));
            let help = format!(
                "`{}` exists already{}; letter case, spaces, `-` and `_` do not tell names apart",
                self.names[earlier],
                place.unwrap_or_default()
            );
            reader.error(span, format!("{kind} `{name}` is defined twice")).help(help);
            return None;
        }
        Some(self.add(&name, Some(span)))
    }

    fn find(&self, reader: &mut Reader, value: &Value, kind: &str) -> Option<usize> {
        let written = reader.string(value)?;
        self.by_name.get(written).or_else(|| self.by_folded.get(&fold(written))).copied().or_else(|| {
            reader.unknown(value.span(), kind, written, self.names.iter().map(String::as_str));
            None
        })
    }
}

impl Names {
    pub fn level(&self, reader: &mut Reader, value: &Value) -> Option<Level> {
        self.levels.find(reader, value, "level").map(|index| Level(index as u8))
    }

    pub fn category(&self, reader: &mut Reader, value: &Value) -> Option<Category> {
        self.categories.find(reader, value, "category").map(|index| Category(index as u16))
    }

    pub fn categories(&self, reader: &mut Reader, value: &Value) -> Categories {
        value.items().filter_map(|item| self.category(reader, &item)).collect()
    }
}

pub fn read(reader: &mut Reader, top: &Document) -> (Lattice, Names) {
    let levels = top
        .get("levels")
        .and_then(|value| levels(reader, value))
        .unwrap_or_else(|| Vocabulary::of(keys::DEFAULT_LEVELS));
    let mut names = Names { levels, categories: Vocabulary::of(&Category::BUILT_IN) };

    let mut written = top.named(reader, "categories");
    if let Some((key, _)) = written.get(MAX_CATEGORIES) {
        reader.error(
            key.span.clone(),
            format!("{} categories are more than the limit of {MAX_CATEGORIES}", written.len()),
        );
        written.truncate(MAX_CATEGORIES);
    }
    written.sort_by_cached_key(|(key, _)| fold(&key.name));
    let mut definitions: Vec<Definition> = Vec::new();
    for (key, value) in written {
        let Some(index) = names.categories.define(reader, key.span.clone(), "category", &key.name) else {
            continue;
        };
        let Some(new) = definitions_of(reader, Category(index as u16), value) else { continue };
        let Some((earlier, clash)) = definitions
            .iter()
            .find_map(|earlier| Some((earlier, new.iter().find_map(|new| earlier.clash(new))?)))
        else {
            definitions.extend(new);
            continue;
        };
        let (this, that) =
            (&names.categories.names[index], &names.categories.names[usize::from(earlier.category.0)]);
        let how = match clash {
            Clash::Same => "cover the same packets",
            Clash::Partial => "overlap in part",
        };
        reader
            .error(key.span.clone(), format!("categories `{that}` and `{this}` {how}"))
            .help("a packet needs one most specific category: keep the two apart, or put one wholly inside the other");
    }
    let lines = names.categories.spans.iter().map(|span| span.as_ref().map(|span| reader.line(span)));
    let categories = names.categories.names.iter().cloned().zip(lines).collect();
    (Lattice { levels: names.levels.names.clone(), categories, traffic: Traffic::new(definitions) }, names)
}

fn levels(reader: &mut Reader, value: &Value) -> Option<Vocabulary> {
    if !value.is_list() || value.is_empty_list() {
        return reader.expected(value, "a list of at least one level, lowest first");
    }
    if let Some(excess) = value.items().nth(MAX_LEVELS) {
        let count = value.items().count();
        reader.error(excess.span(), format!("{count} levels are more than the limit of {MAX_LEVELS}"));
    }
    let mut levels = Vocabulary::default();
    for item in value.items().take(MAX_LEVELS) {
        if let Some(name) = reader.string(&item) {
            levels.define(reader, item.span(), "level", name);
        }
    }
    Some(levels).filter(|levels| !levels.names.is_empty())
}

/// The packets that a category covers, for each of its protocols. `None` for a compartment.
fn definitions_of(reader: &mut Reader, category: Category, value: &Value) -> Option<Vec<Definition>> {
    let fields = reader.fields(value, "a category with ports, a type or a code", &keys::CATEGORY)?;
    if keys::CATEGORY.keys().all(|key| fields.get(key.name).is_none()) {
        return None;
    }
    let list = fields.require(reader, "protocol")?;
    if list.is_empty_list() {
        return reader.expected(list, "at least one protocol");
    }
    let (mut definitions, errors) = (Vec::<Definition>::new(), reader.errors());
    let mut protocols = Vec::new();
    for item in list.items() {
        let protocol = protocol(reader, &item, fields.get("type").is_some())?;
        if protocols.contains(&protocol) {
            continue;
        }
        protocols.push(protocol);
        let definition = definition(reader, category, protocol, &fields)?;
        if definitions.iter().all(|known| known.protocol != definition.protocol) {
            definitions.push(definition);
        }
        // The protocols share their ports, so a wrong port is reported for the first one only.
        if reader.errors() > errors {
            break;
        }
    }
    Some(definitions)
}

fn protocol(reader: &mut Reader, value: &Value, has_type: bool) -> Option<Protocol> {
    match value.as_str() {
        Some(name) if name.trim().parse::<i64>().is_err() => {
            reader.choice(value, "protocol", &Protocol::NAMES)
        }
        _ => match reader.integer::<u8>(value, "a protocol's name, or its number", 0..=255)? {
            number if has_type && number == Protocol::ICMPV6.number() => Some(Protocol::ICMPV6),
            number => Some(Protocol(number.into())),
        },
    }
}

fn definition(
    reader: &mut Reader,
    category: Category,
    protocol: Protocol,
    fields: &Fields,
) -> Option<Definition> {
    let applicable: &[&str] = match protocol {
        Protocol::TCP | Protocol::UDP => &["ports"],
        Protocol::ICMP | Protocol::ICMPV6 => &["type", "code"],
        _ => &[],
    };
    for key in ["ports", "type", "code"].into_iter().filter(|key| !applicable.contains(key)) {
        if let Some(value) = fields.get(key) {
            reader.error(value.span(), format!("`{key}` does not apply to {protocol}"));
            return None;
        }
    }
    if let Some(key) = applicable.first().filter(|key| fields.get(key).is_none()) {
        let built_in = Category::BUILT_IN[usize::from(protocol.plain_category()?.0)];
        let help = format!("all of {protocol} is the built-in category `{built_in}`");
        reader.error(fields.span.clone(), format!("a category of {protocol} needs `{key}`")).help(help);
        return None;
    }
    let ranges = if let Some(ports) = fields.get("ports") {
        if ports.is_empty_list() {
            return reader.expected(ports, "at least one port");
        }
        ports.items().filter_map(|item| port_range(reader, &item)).collect()
    } else if let Some(value) = fields.get("type") {
        let kind = reader.integer(value, "an ICMP type", 0..=255)?;
        let code = fields.get("code").and_then(|code| reader.integer(code, "an ICMP code", 0..=255));
        let (protocol, kind) = icmp_type(reader, value, protocol, kind);
        let [low, high] = [0, 255].map(|default| u16::from_be_bytes([kind, code.unwrap_or(default)]));
        return Some(Definition::new(category, protocol, vec![low..=high]));
    } else {
        vec![0..=u16::MAX]
    };
    (!ranges.is_empty()).then(|| Definition::new(category, protocol, ranges))
}

/// Echo is always defined by its IPv4 type, since one category covers it in both families.
fn icmp_type(reader: &mut Reader, value: &Value, protocol: Protocol, kind: u8) -> (Protocol, u8) {
    if protocol != Protocol::ICMPV6 {
        return (protocol, kind);
    }
    if let Some(&(ipv4, _)) = ECHO_TYPES.iter().find(|&&(_, ipv6)| ipv6 == kind) {
        reader
            .warning(value.span(), "a category for echo covers IPv4 as well as IPv6")
            .help(format!("write `protocol = \"icmp\", type = {ipv4}`"));
        return (Protocol::ICMP, ipv4);
    }
    if is_link_local_icmpv6(kind) {
        reader
            .warning(value.span(), format!("ICMPv6 type {kind} never leaves its first switch"))
            .help("the category `ARP` covers neighbour discovery");
    }
    (protocol, kind)
}

fn port_range(reader: &mut Reader, value: &Value) -> Option<RangeInclusive<u16>> {
    let Some((low, high)) = value.as_str().and_then(|text| text.split_once(['-', '–'])) else {
        return reader.integer(value, "a port", 0..=65535).map(|port| port..=port);
    };
    match (low.trim().parse(), high.trim().parse()) {
        (Ok(low), Ok(high)) if low <= high => Some(low..=high),
        _ => reader.expected(value, "a rising range of ports such as `8000-8099`"),
    }
}
