//! `[groups]`: defaults for the hosts and switches in them, and the hosts that `@name` selects.

use std::collections::BTreeMap;

use super::claims::Claims;
use super::document::Document;
use super::lattice::Names;
use super::reader::{Fields, Reader};
use super::value::Table;
use super::{addresses, attributes};
use crate::policy::spelling::node_name;
use crate::policy::{Categories, HostId, keys};

/// Each member reads the group's values again, so their length is limited. `categories` is read only once.
const LONGEST_VALUE: usize = 4096;

#[derive(Default)]
pub struct Group<'a> {
    /// `None` if the group has errors that leave it without usable keys.
    defaults: Option<&'a Table<'a>>,
    pub categories: Option<Categories>,
    pub hosts: Vec<HostId>,
}

pub struct Groups<'a>(BTreeMap<String, Group<'a>>);

impl<'a> Groups<'a> {
    pub fn read(reader: &mut Reader, top: &'a Document, names: &Names) -> Self {
        let (mut groups, mut taken) = (BTreeMap::new(), Claims::new());
        for (key, value) in top.named(reader, "groups") {
            let name = node_name(&key.name).into_owned();
            reader.name(key.span.clone(), &name);
            taken.claim(reader, name.clone(), key.span.clone(), || format!("the group name `{name}`"));
            let group = reader
                .fields(value, "a group", &keys::GROUP)
                .map(|fields| Group::read(reader, &fields, names));
            groups.entry(name).or_insert(group.unwrap_or_default());
        }
        Self(groups)
    }

    /// Finds the group that a host or switch names, and lets `fields` fall back on the group's keys.
    pub fn join<'f>(&mut self, reader: &mut Reader, fields: &mut Fields<'f>) -> Option<&mut Group<'a>>
    where
        'a: 'f,
    {
        let value = fields.get("group")?;
        fields.inherit(None);
        let name = node_name(reader.string(value)?);
        if !self.0.contains_key(&*name) {
            reader.unknown(value.span(), "group", &name, self.names());
        }
        self.0.get_mut(&*name).inspect(|group| fields.inherit(group.defaults))
    }

    pub fn get(&self, name: &str) -> Option<&Group<'a>> {
        self.0.get(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.keys().map(String::as_str)
    }
}

impl<'a> Group<'a> {
    /// Checks the values, so that a mistake is found even if no member takes that key from the group.
    fn read(reader: &mut Reader, fields: &Fields<'a>, names: &Names) -> Self {
        let mut values = fields.table.entries().iter().filter(|(key, _)| key.name != "categories");
        if let Some((key, _)) = values.find(|(_, value)| value.span.len() > LONGEST_VALUE) {
            reader.error(
                key.span.clone(),
                format!("a group's `{}` cannot be longer than {LONGEST_VALUE} bytes", key.name),
            );
            return Self::default();
        }
        if let Some(level) = fields.get("level") {
            names.level(reader, level);
        }
        for gateway in fields.items("gateway") {
            addresses::address(reader, &gateway, "a gateway's");
        }
        attributes::check_defaults(reader, fields);
        let categories = fields.get("categories").map(|value| names.categories(reader, value));
        Self { defaults: Some(fields.table), categories, hosts: Vec::new() }
    }
}
