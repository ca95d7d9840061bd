//! The P4 program, rendered for a policy, with what p4c makes of it.

use prost::Message;
use prost_reflect::text_format::FormatOptions;
use prost_reflect::{DescriptorPool, DynamicMessage};
use serde_json::Value;

use super::hash::Hasher;
use super::p4c::{self, P4cError};
use super::tables::room;
use super::wire::CELLS;
use super::{Codec, Entries, Table, Variant};
use crate::policy::{Lattice, Policy};
use crate::proto::info::P4Info;
use crate::proto::{DESCRIPTORS, p4};

/// The register of conversations grows in steps of this many cells.
const CELL_STEP: usize = 1 << 15;
/// BMv2 allocates every cell when it loads a program, and this many take gigabytes.
const MOST_CELLS: usize = 1 << 24;

/// All that varies between the programs of two policies.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProgramParameters {
    pub variant: Variant,
    /// The number of category bits in a label.
    pub width: usize,
    /// The size of the register of conversations.
    pub cells: usize,
    sizes: [usize; Table::ALL.len()],
}

impl ProgramParameters {
    /// The program in `p4/`. Its label has room for 67 categories besides the five built-in ones.
    pub const STOCK: Self =
        Self { variant: Variant::Stateless, width: 72, cells: CELL_STEP, sizes: [1024; Table::ALL.len()] };

    pub const WIDEST: usize = 1032;

    pub fn stock(variant: Variant) -> Self {
        Self { variant, ..Self::STOCK }
    }

    /// A register with half as much again as is needed, since growing it empties it.
    pub fn cells_for(needed: usize) -> usize {
        (needed + needed / 2).max(1).next_multiple_of(CELL_STEP)
    }

    /// Widths go up in large steps, because changing one interrupts traffic.
    pub fn width_for(lattice: &Lattice) -> usize {
        let steps = [Self::STOCK.width, 264, Self::WIDEST];
        steps.into_iter().find(|&width| width >= lattice.categories.len()).unwrap_or(Self::WIDEST)
    }

    /// Parameters with which each switch has room for twice its entries, since an update holds old
    /// and new ones.
    pub fn holding<'a>(policy: &Policy, switches: impl IntoIterator<Item = &'a Entries>) -> Self {
        let mut parameters =
            Self { width: Self::width_for(&policy.lattice), ..Self::stock(Variant::of(policy)) };
        for entries in switches {
            parameters.cells = parameters.cells.max(Self::cells_for(room::cells_needed(entries)));
            for table in Table::ALL.into_iter().filter(|_| 2 * entries.len() > Self::STOCK.sizes[0]) {
                parameters.make_room(table, 2 * table.entries(entries).count());
            }
        }
        parameters
    }

    pub fn size(&self, table: Table) -> usize {
        self.sizes[table as usize]
    }

    /// Doubles the table until it holds `entries`.
    pub fn make_room(&mut self, table: Table, entries: usize) {
        let size = self.size(table).max(entries.next_power_of_two());
        Table::ALL
            .into_iter()
            .filter(|other| other.shares_size_with(table))
            .for_each(|table| self.sizes[table as usize] = size);
    }
}

/// A compiled program.
#[derive(Debug, Clone)]
pub struct Program {
    pub parameters: ProgramParameters,
    /// BMv2's JSON.
    pub json: String,
    pub p4info: P4Info,
    pub codec: Codec,
}

impl Program {
    /// The smallest program with the policy's features and a label wide enough.
    pub fn for_policy(policy: &Policy) -> Result<Self, P4cError> {
        Self::new(ProgramParameters::holding(policy, []))
    }

    /// Resizes the stock program, or runs p4c if the label is wider than that one's.
    pub fn new(parameters: ProgramParameters) -> Result<Self, P4cError> {
        if parameters.width != ProgramParameters::STOCK.width {
            return Self::with_p4c(parameters);
        }
        let (_, json, p4info) = parameters.variant.stock();
        let p4info = p4info_message(|descriptor| DynamicMessage::parse_text_format(descriptor, p4info))?;
        Self::assemble(parameters, json, p4info.transcode_to().map_err(P4cError::output)?)
    }

    pub fn with_p4c(parameters: ProgramParameters) -> Result<Self, P4cError> {
        let source = parameters.render();
        Self::from_source(parameters, &source)
    }

    pub fn from_source(parameters: ProgramParameters, source: &str) -> Result<Self, P4cError> {
        let (json, p4info) = p4c::run(source, parameters.width)?;
        Self::assemble(parameters, &json, p4info)
    }

    /// The same code with other table sizes.
    pub fn resized(&self, parameters: ProgramParameters) -> Result<Self, P4cError> {
        if parameters == self.parameters {
            Ok(self.clone())
        } else if (parameters.variant, parameters.width) == (self.parameters.variant, self.parameters.width) {
            Self::assemble(parameters, &self.json, self.p4info.clone())
        } else {
            Self::new(parameters)
        }
    }

    fn assemble(parameters: ProgramParameters, json: &str, mut p4info: P4Info) -> Result<Self, P4cError> {
        if parameters.cells > MOST_CELLS {
            return Err(P4cError::TooManyConnections);
        }
        let mut json: Value = serde_json::from_str(json).map_err(P4cError::output)?;
        normalise(&mut json, &parameters);
        for table in &mut p4info.tables {
            if let Some(ours) = table.preamble.as_ref().and_then(|preamble| Table::named(&preamble.name)) {
                table.size = parameters.size(ours) as i64;
            }
        }
        for register in &mut p4info.registers {
            if register.preamble.as_ref().is_some_and(|preamble| preamble.name == CELLS) {
                register.size = parameters.cells as i32;
            }
        }
        let codec = Codec::new(&p4info).map_err(P4cError::output)?;
        Ok(Self { parameters, json: format!("{json:#}\n"), p4info, codec })
    }

    pub fn p4info_text(&self) -> Result<String, P4cError> {
        let message =
            p4info_message(|descriptor| DynamicMessage::decode(descriptor, &*self.p4info.encode_to_vec()))?;
        Ok(message.to_text_format_with_options(&FormatOptions::new().pretty(true)) + "\n")
    }

    pub fn config(&self) -> p4::ForwardingPipelineConfig {
        p4::ForwardingPipelineConfig {
            p4info: Some(self.p4info.clone()),
            p4_device_config: self.json.clone().into_bytes(),
            cookie: Some(p4::forwarding_pipeline_config::Cookie {
                cookie: Hasher::default().bytes(&self.json).finish(),
            }),
        }
    }

    /// Whether a switch's device config is this program, whatever the sizes of its tables.
    pub fn is_same_code(&self, device_config: &[u8]) -> bool {
        // Some clients send the JSON as the last field of a protobuf wrapper.
        let json = device_config
            .windows(2)
            .position(|start| matches!(start, b"{\n" | b"{\""))
            .map(|start| &device_config[start..]);
        json.is_some_and(|json| {
            json == self.json.as_bytes()
                || serde_json::from_slice(json).is_ok_and(|mut json| {
                    normalise(&mut json, &self.parameters);
                    format!("{json:#}\n") == self.json
                })
        })
    }
}

fn p4info_message<E: ToString>(
    read: impl FnOnce(prost_reflect::MessageDescriptor) -> Result<DynamicMessage, E>,
) -> Result<DynamicMessage, P4cError> {
    let pool = DescriptorPool::decode(DESCRIPTORS).map_err(P4cError::output)?;
    let descriptor = pool
        .get_message_by_name("p4.config.v1.P4Info")
        .ok_or_else(|| P4cError::output("P4Info has no descriptor"))?;
    read(descriptor).map_err(P4cError::output)
}

/// Sets the sizes of the tables and the register, and removes the source positions, which hold the paths of the machine
/// that compiled the program.
fn normalise(json: &mut Value, parameters: &ProgramParameters) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(|item| normalise(item, parameters)),
        Value::Object(members) => {
            members.retain(|key, _| key != "source_info" && key != "program");
            let table = members.get("name").and_then(Value::as_str).and_then(Table::named);
            if let (Some(table), Some(size)) = (table, members.get_mut("max_size")) {
                *size = parameters.size(table).into();
            }
            if members.get("name").is_some_and(|name| name == CELLS) && members.contains_key("size") {
                members.insert("size".to_owned(), parameters.cells.into());
            }
            members.values_mut().for_each(|member| normalise(member, parameters));
        }
        _ => {}
    }
}
