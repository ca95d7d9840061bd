//! Random damage to one entry, and how it is written to a switch.

use mlsnet::unstable::pipeline::{Action, Codec, Entries, Key, Table, Values};
use mlsnet::unstable::policy::{IdVec, SwitchId};
use mlsnet::unstable::proto::p4::{self, entity::Entity, update::Type};
use mlsnet::unstable::runtime::{Client, Fault};
use rand::Rng;
use rand::seq::IteratorRandom;

pub type Entry = (Key, Action);

/// An entry to remove, an entry to add, or both.
pub struct Corruption {
    pub switch: SwitchId,
    pub old: Option<Entry>,
    pub new: Option<Entry>,
}

impl Corruption {
    pub fn of(table: Table, entries: &IdVec<SwitchId, Entries>, random: &mut impl Rng) -> Self {
        let rows = || {
            entries
                .iter()
                .flat_map(|(switch, entries)| table.entries(entries).map(move |entry| (switch, entry)))
        };
        assert!(rows().next().is_some(), "the policy needs no entry in `{}`", table.name());
        loop {
            let (switch, (key, action)) = rows().choose(random).unwrap();
            let (_, (other_key, other_action)) = rows().choose(random).unwrap();
            let old = Some((key.clone(), action.clone()));
            let moved = Key { fields: altered(&key.fields, &other_key.fields, random), ..key.clone() };
            let (old, new) = match random.random_range(0..8) {
                0 => (old, None),
                1 => (old, Some((key.clone(), other_action.clone()))),
                2 => (None, Some((other_key.clone(), other_action.clone()))),
                3 => (None, Some((moved, action.clone()))),
                4 => (old, Some((moved, action.clone()))),
                _ => (
                    old,
                    Some((
                        key.clone(),
                        Action { params: altered(&action.params, &other_action.params, random), ..*action },
                    )),
                ),
            };
            let is_taken = |(new, _): &Entry| {
                entries[switch].contains_key(new) && old.as_ref().is_none_or(|(old, _)| old != new)
            };
            if old != new && !new.as_ref().is_some_and(is_taken) {
                return Self { switch, old, new };
            }
        }
    }

    pub fn undone(&self) -> Self {
        Self { switch: self.switch, old: self.new.clone(), new: self.old.clone() }
    }

    /// False, with nothing changed, if the switch refuses the new entry.
    pub async fn write(&self, client: &Client, codec: &Codec) -> bool {
        let write = async |kind: Type, (key, action): &Entry| {
            let entity = Entity::TableEntry(codec.encode(key, Some(action)));
            let update =
                p4::Update { r#type: kind.into(), entity: Some(p4::Entity { entity: Some(entity) }) };
            match client.write(&["a corruption"], |_| update.clone(), |_| ()).await {
                Ok(()) => true,
                Err(Fault::Rejected(_)) => false,
                Err(fault) => panic!("{fault}"),
            }
        };
        match (&self.old, &self.new) {
            (Some(old), Some(new)) if old.0 == new.0 => write(Type::Modify, new).await,
            (_, Some(new)) if !write(Type::Insert, new).await => false,
            (Some(old), _) => write(Type::Delete, old).await,
            (None, _) => true,
        }
    }
}

/// One value is replaced by another entry's, or has one of its low bits flipped.
fn altered(values: &Values, other: &Values, random: &mut impl Rng) -> Values {
    let mut values: Vec<_> = values.iter().map(<[u8]>::to_vec).collect();
    if let Some((at, value)) = values.iter_mut().enumerate().choose(random) {
        match other.iter().nth(at).filter(|other| other != value && random.random()) {
            Some(other) => *value = other.to_vec(),
            None => {
                *value.last_mut().unwrap() ^= 1 << random.random_range(0..3).max(random.random_range(-6..7))
            }
        }
    }
    values.into_iter().collect()
}
