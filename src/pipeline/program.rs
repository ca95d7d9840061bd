//! The P4 program, rendered for a policy, with what p4c makes of it.

use askama::Template;
use prost::Message;
use prost_reflect::text_format::FormatOptions;
use prost_reflect::{DescriptorPool, DynamicMessage};
use serde_json::Value;

use super::hash::Hasher;
use super::p4c::{self, P4cError};
use super::wire::{LABEL_ETHERTYPE, LabelHeader, PROBE_ETHERTYPE, PuntReason};
use super::{Codec, Entries, Reason, Table};
use crate::policy::{Category, Lattice, Port};
use crate::proto::info::P4Info;
use crate::proto::{DESCRIPTORS, p4};

const STOCK_JSON: &str = include_str!("../../p4/mlsnet.json");
const STOCK_P4INFO: &str = include_str!("../../p4/mlsnet.p4info.txtpb");

/// All that varies between the programs of two policies.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProgramParameters {
    /// The number of category bits in a label.
    pub width: usize,
    sizes: [usize; Table::ALL.len()],
}

impl ProgramParameters {
    /// The program in `p4/`. Its label has room for 67 categories besides the five built-in ones.
    pub const STOCK: Self = Self { width: 72, sizes: [1024; Table::ALL.len()] };

    pub const WIDEST: usize = 1032;

    /// Widths go up in large steps, because changing one interrupts traffic.
    pub fn width_for(lattice: &Lattice) -> usize {
        let steps = [Self::STOCK.width, 264, Self::WIDEST];
        steps.into_iter().find(|&width| width >= lattice.categories.len()).unwrap_or(Self::WIDEST)
    }

    /// Parameters with which each switch has room for twice its entries, since an update holds old
    /// and new ones.
    pub fn holding<'a>(lattice: &Lattice, switches: impl IntoIterator<Item = &'a Entries>) -> Self {
        let mut parameters = Self { width: Self::width_for(lattice), ..Self::STOCK };
        for entries in switches.into_iter().filter(|entries| 2 * entries.len() > Self::STOCK.sizes[0]) {
            Table::ALL
                .into_iter()
                .for_each(|table| parameters.make_room(table, 2 * table.entries(entries).count()));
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

    /// The P4 source.
    pub fn render(&self) -> String {
        let categories = [Category::IP, Category::TCP, Category::UDP];
        let source = Source {
            parameters: self,
            cpu_port: Port::CPU,
            label_ethertype: LABEL_ETHERTYPE,
            probe_ethertype: PROBE_ETHERTYPE,
            label_bytes: LabelHeader::size(self.width),
            categories: categories.map(|Category(bit)| (Category::BUILT_IN[usize::from(bit)], bit)),
            punt_reasons: PuntReason::ALL
                .map(|punt_reason| (format!("{punt_reason:?}").to_uppercase(), punt_reason as u8)),
            budgets: PuntReason::BUDGETS,
            reasons: Reason::ALL,
        };
        format!("{source}\n")
    }
}

#[derive(Template)]
#[template(path = "p4/mlsnet.p4", escape = "none")]
struct Source<'a> {
    parameters: &'a ProgramParameters,
    cpu_port: Port,
    label_ethertype: u16,
    probe_ethertype: u16,
    label_bytes: usize,
    categories: [(&'static str, u16); 3],
    punt_reasons: [(String, u8); 3],
    budgets: usize,
    reasons: &'static [Reason],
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
    /// The smallest program with a label wide enough.
    pub fn for_lattice(lattice: &Lattice) -> Result<Self, P4cError> {
        Self::new(ProgramParameters::holding(lattice, []))
    }

    /// Resizes the stock program, or runs p4c if the label is wider than that one's.
    pub fn new(parameters: ProgramParameters) -> Result<Self, P4cError> {
        if parameters.width != ProgramParameters::STOCK.width {
            return Self::with_p4c(parameters);
        }
        let p4info =
            p4info_message(|descriptor| DynamicMessage::parse_text_format(descriptor, STOCK_P4INFO))?;
        Self::assemble(parameters, STOCK_JSON, p4info.transcode_to().map_err(P4cError::output)?)
    }

    pub fn with_p4c(parameters: ProgramParameters) -> Result<Self, P4cError> {
        let (json, p4info) = p4c::run(&parameters.render(), parameters.width)?;
        Self::assemble(parameters, &json, p4info)
    }

    /// The same code with other table sizes.
    pub fn resized(&self, parameters: ProgramParameters) -> Result<Self, P4cError> {
        if parameters == self.parameters {
            Ok(self.clone())
        } else if parameters.width == self.parameters.width {
            Self::assemble(parameters, &self.json, self.p4info.clone())
        } else {
            Self::new(parameters)
        }
    }

    fn assemble(parameters: ProgramParameters, json: &str, mut p4info: P4Info) -> Result<Self, P4cError> {
        let mut json: Value = serde_json::from_str(json).map_err(P4cError::output)?;
        normalise(&mut json, &parameters);
        for table in &mut p4info.tables {
            if let Some(ours) = table.preamble.as_ref().and_then(|preamble| Table::named(&preamble.name)) {
                table.size = parameters.size(ours) as i64;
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

/// Sets the table sizes, and removes the source positions, which hold the paths of the machine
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
            members.values_mut().for_each(|member| normalise(member, parameters));
        }
        _ => {}
    }
}
