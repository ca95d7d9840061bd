//! The P4 program, rendered for a policy, with what p4c makes of it.

use prost::Message;
use prost_reflect::text_format::FormatOptions;
use prost_reflect::{DescriptorPool, DynamicMessage};
use serde_json::Value;

use super::hash::Hasher;
use super::p4c::{self, P4cError};
use super::{Capacity, Codec, Stock, Table, Variant};
use crate::proto::info::P4Info;
use crate::proto::{DESCRIPTORS, p4};
use crate::rules::{Lattice, Scheme};

/// All that varies between the programs of two policies.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProgramParameters {
    pub variant: Variant,
    /// The number of category bits in a label.
    pub width: usize,
    pub capacity: Capacity,
}

impl ProgramParameters {
    /// The label of the programs in `p4/` has room for 67 categories besides the five built-in ones.
    pub const STOCK_WIDTH: usize = 72;
    pub const WIDEST: usize = 1032;

    /// The program in `p4/`.
    pub fn stock(variant: Variant) -> Self {
        Self { variant, width: Self::STOCK_WIDTH, capacity: Capacity::NONE.with_headroom() }
    }

    /// The program for a network with these needs.
    pub fn new(scheme: Scheme, needs: &Capacity) -> Self {
        let variant = Variant::new(scheme.stateful);
        Self { variant, width: Self::width_for(scheme.lattice), capacity: needs.with_headroom() }
    }

    /// Widths go up in large steps, because changing one interrupts traffic.
    pub fn width_for(lattice: &Lattice) -> usize {
        let steps = [Self::STOCK_WIDTH, 264, Self::WIDEST];
        steps.into_iter().find(|&width| width >= lattice.categories.len()).unwrap_or(Self::WIDEST)
    }

    pub fn size(&self, table: Table) -> usize {
        self.capacity.size(table)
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
    /// The smallest program of a scheme.
    pub fn smallest(scheme: Scheme) -> Result<Self, P4cError> {
        Self::new(ProgramParameters::new(scheme, &Capacity::NONE))
    }

    /// Resizes the stock program, or runs p4c if the label is wider than that one's.
    pub fn new(parameters: ProgramParameters) -> Result<Self, P4cError> {
        if parameters.width != ProgramParameters::STOCK_WIDTH {
            return Self::with_p4c(parameters);
        }
        let Stock { json, p4info, .. } = parameters.variant.stock();
        let p4info = p4info_message(|descriptor| DynamicMessage::parse_text_format(descriptor, p4info))?;
        Self::assemble(parameters, json, p4info.transcode_to().map_err(P4cError::output)?)
    }

    pub fn with_p4c(parameters: ProgramParameters) -> Result<Self, P4cError> {
        let source = parameters.render();
        Self::from_source(parameters, &source)
    }

    pub fn from_source(parameters: ProgramParameters, source: &str) -> Result<Self, P4cError> {
        let output = p4c::run(source, parameters.width)?;
        Self::from_output(parameters, output)
    }

    pub fn from_output(parameters: ProgramParameters, output: p4c::Output) -> Result<Self, P4cError> {
        Self::assemble(parameters, &output.json, output.p4info)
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
        if parameters.capacity.cells > Capacity::MOST_CELLS {
            return Err(P4cError::TooManyConnections);
        }
        let variant = parameters.variant;
        let json = if json == variant.stock().json && parameters == ProgramParameters::stock(variant) {
            json.to_owned()
        } else {
            let mut json: Value = serde_json::from_str(json).map_err(P4cError::output)?;
            normalise(&mut json, &parameters.capacity);
            format!("{json}\n")
        };
        for table in &mut p4info.tables {
            if let Some(ours) = table.preamble.as_ref().and_then(|preamble| Table::named(&preamble.name)) {
                table.size = parameters.size(ours) as i64;
            }
        }
        for register in &mut p4info.registers {
            let name = register.preamble.as_ref().map_or("", |preamble| &preamble.name);
            if let Some(size) = parameters.capacity.register_size(name) {
                register.size = size as i32;
            }
        }
        let codec = Codec::new(&p4info).map_err(P4cError::output)?;
        Ok(Self { parameters, json, p4info, codec })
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
                    normalise(&mut json, &self.parameters.capacity);
                    format!("{json}\n") == self.json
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

/// Sets the sizes of the tables, their meters and the registers, and removes the source positions, which hold the paths of
/// the machine that compiled the program.
fn normalise(json: &mut Value, capacity: &Capacity) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(|item| normalise(item, capacity)),
        Value::Object(members) => {
            members.retain(|key, _| key != "source_info" && key != "program");
            let name = members.get("name").and_then(Value::as_str).unwrap_or_default();
            let table_size = |name| Table::named(name).map(|table| capacity.size(table));
            // A direct meter has the size of the table that it is bound to.
            let binding = members.get("binding").and_then(Value::as_str).unwrap_or_default();
            let sizes = [
                ("max_size", table_size(name)),
                ("size", capacity.register_size(name).or(table_size(binding))),
            ];
            for (member, size) in sizes {
                if let (Some(old), Some(size)) = (members.get_mut(member), size) {
                    *old = size.into();
                }
            }
            members.values_mut().for_each(|member| normalise(member, capacity));
        }
        _ => {}
    }
}
