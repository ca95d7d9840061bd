//! What a release's `compile` wrote for a policy, read back without any of today's tables.

use std::collections::BTreeMap;
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;

use mlsnet::unstable::policy::{IdVec, Mac, Policy, SwitchId};
use mlsnet::unstable::proto::info::{P4Info, Preamble};
use mlsnet::unstable::proto::p4::field_match::{Exact, FieldMatchType, Lpm, Range};
use mlsnet::unstable::proto::{DESCRIPTORS, canonical, p4};
use prost_reflect::{DescriptorPool, DynamicMessage};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::frozen;

pub struct Compiled {
    /// The text of the policy.
    pub text: String,
    pub policy: Policy,
    pub json: String,
    pub p4info: P4Info,
    pub entries: IdVec<SwitchId, Vec<p4::TableEntry>>,
}

/// Numbers are left as text, since some have 128 bits.
type Members = BTreeMap<String, Box<RawValue>>;

#[derive(Deserialize)]
struct RuntimeFile {
    table_entries: Vec<RuntimeEntry>,
}

#[derive(Deserialize)]
struct RuntimeEntry {
    table: String,
    r#match: Members,
    #[serde(default)]
    priority: i32,
    action_name: String,
    action_params: Members,
}

impl Compiled {
    pub fn by_0_1_0() -> Self {
        let folder = frozen("0.1.0/compiled");
        Self::read(&frozen("0.1.0/policies/paper.toml"), &folder, &folder)
    }

    /// The names of the policies that release 0.2.0 compiled. Each is the name of its program, and a number.
    pub fn names_of_0_2_0() -> Vec<String> {
        let folders = fs::read_dir(frozen("0.2.0/compiled")).unwrap();
        let mut names =
            Vec::from_iter(folders.map(|folder| folder.unwrap().file_name().into_string().unwrap()));
        names.sort();
        names
    }

    pub fn by_0_2_0(name: &str) -> Self {
        let (program, _) = name.rsplit_once('-').unwrap();
        Self::read(
            &frozen(&format!("0.2.0/policies/{name}.toml")),
            &frozen(&format!("0.2.0/programs/{program}")),
            &frozen(&format!("0.2.0/compiled/{name}")),
        )
    }

    fn read(policy: &Path, program: &Path, runtime_files: &Path) -> Self {
        let read = |path: &Path| fs::read_to_string(path).unwrap();
        let text = read(policy);
        let policy = Policy::parse(&text).unwrap();
        let descriptor =
            DescriptorPool::decode(DESCRIPTORS).unwrap().get_message_by_name("p4.config.v1.P4Info");
        let p4info = DynamicMessage::parse_text_format(
            descriptor.unwrap(),
            &read(&program.join("mlsnet.p4info.txtpb")),
        );
        let p4info: P4Info = p4info.unwrap().transcode_to().unwrap();
        let entries = policy.switches.map(|switch| {
            let file = read(&runtime_files.join(format!("{}-runtime.json", switch.name)));
            let file: RuntimeFile = serde_json::from_str(&file).unwrap();
            file.table_entries.iter().map(|entry| entry.encode(&p4info)).collect()
        });
        Self { text, policy, json: read(&program.join("mlsnet.json")), p4info, entries }
    }
}

fn bytes(value: &RawValue) -> Vec<u8> {
    let text = value.get().trim_matches('"');
    let bytes = if text.contains(':') {
        text.parse::<Mac>().unwrap().0.to_vec()
    } else if text.contains('.') {
        text.parse::<Ipv4Addr>().unwrap().octets().to_vec()
    } else {
        text.parse::<u128>().unwrap().to_be_bytes().to_vec()
    };
    canonical(&bytes).to_vec()
}

fn field_match(name: &str, value: &RawValue) -> FieldMatchType {
    let Ok([first, second]) = serde_json::from_str::<[&RawValue; 2]>(value.get()) else {
        return FieldMatchType::Exact(Exact { value: bytes(value) });
    };
    let number = |value: &RawValue| value.get().parse::<u16>().unwrap();
    if name == "prefix" {
        return FieldMatchType::Lpm(Lpm { value: bytes(first), prefix_len: number(second).into() });
    }
    let [low, high] = [first, second].map(|bound| number(bound).to_be_bytes().to_vec());
    FieldMatchType::Range(Range { low, high })
}

impl RuntimeEntry {
    fn encode(&self, p4info: &P4Info) -> p4::TableEntry {
        let id_if = |preamble: &Option<Preamble>, name: &str| {
            preamble.as_ref().filter(|it| it.name == name).map(|it| it.id)
        };
        let (table_id, table) = p4info
            .tables
            .iter()
            .find_map(|table| Some((id_if(&table.preamble, &self.table)?, table)))
            .unwrap();
        let (action_id, action) = (p4info.actions.iter())
            .find_map(|action| Some((id_if(&action.preamble, &self.action_name)?, action)))
            .unwrap();
        let fields = table.match_fields.iter().filter_map(|field| {
            let field_match_type = Some(field_match(&field.name, self.r#match.get(&field.name)?));
            Some(p4::FieldMatch { field_id: field.id, field_match_type })
        });
        let params = (action.params.iter()).map(|param| p4::action::Param {
            param_id: param.id,
            value: bytes(&self.action_params[&param.name]),
        });
        let action = p4::table_action::Type::Action(p4::Action { action_id, params: params.collect() });
        p4::TableEntry {
            table_id,
            r#match: fields.collect(),
            action: Some(p4::TableAction { r#type: Some(action) }),
            priority: self.priority,
            ..Default::default()
        }
    }
}
