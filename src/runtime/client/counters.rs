//! Reading what a switch has counted.

use super::Client;
use crate::pipeline::{Codec, Key, Reason, Table};
use crate::proto::p4;
use crate::proto::p4::entity::Entity;
use crate::runtime::Fault;

/// Packets and bytes on a counter.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

impl From<Option<p4::CounterData>> for Traffic {
    fn from(data: Option<p4::CounterData>) -> Self {
        data.map_or_else(Self::default, |data| Self {
            packets: data.packet_count as u64,
            bytes: data.byte_count as u64,
        })
    }
}

impl std::ops::AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

/// What a switch has counted since its program was loaded.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Conversations {
    /// The conversations that its own hosts have opened.
    pub opened: u64,
    /// The attempts to open one that found their partition full, or came too fast.
    pub refused: u64,
    /// The packets that were over their pair's limit.
    pub policed: u64,
}

impl Client {
    /// The counter of each entry of the `deliver` table.
    pub async fn arrivals(&self, codec: &Codec) -> Result<Vec<(Key, Traffic)>, Fault> {
        let entries = self
            .table(p4::TableEntry {
                table_id: codec.id(Table::Deliver),
                counter_data: Some(Default::default()),
                ..Default::default()
            })
            .await?;
        entries.map(|entry| Ok((codec.decode(&entry)?.0, entry.counter_data.into()))).collect()
    }

    /// Each cell of a counter, by index.
    async fn counter(&self, counter_id: u32) -> Result<impl Iterator<Item = (u64, Traffic)>, Fault> {
        let cells =
            self.read(Entity::CounterEntry(p4::CounterEntry { counter_id, ..Default::default() })).await?;
        Ok(cells.filter_map(|entity| match entity {
            Entity::CounterEntry(cell) => {
                Some((cell.index.unwrap_or_default().index as u64, cell.data.into()))
            }
            _ => None,
        }))
    }

    /// The reasons for which the switch has dropped anything.
    pub async fn drops(&self, codec: &Codec) -> Result<Vec<(Reason, Traffic)>, Fault> {
        let counted = self.counter(codec.drops).await?.filter(|(_, traffic)| traffic.packets > 0);
        Ok(counted.filter_map(|(index, traffic)| Some((Reason::from_code(index)?, traffic))).collect())
    }

    pub async fn conversations(&self, codec: &Codec) -> Result<Conversations, Fault> {
        let mut counts = Conversations::default();
        if let Some(opened) = codec.opened {
            counts.opened = self.counter(opened).await?.map(|(_, traffic)| traffic.packets).sum();
        }
        for (reason, traffic) in self.drops(codec).await? {
            match reason {
                Reason::NoRoom | Reason::SynRate => counts.refused += traffic.packets,
                Reason::Policed => counts.policed += traffic.packets,
                _ => {}
            }
        }
        Ok(counts)
    }
}
