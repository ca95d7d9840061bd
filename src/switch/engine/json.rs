//! The syntax of BMv2's JSON, as far as it takes to run a construct or to refuse it by name.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::Value;

#[derive(Deserialize)]
pub struct Program {
    pub header_types: Vec<HeaderType>,
    pub headers: Vec<Header>,
    pub errors: Vec<(String, u32)>,
    pub parsers: Vec<Parser>,
    pub deparsers: Vec<Deparser>,
    pub actions: Vec<Action>,
    pub pipelines: Vec<Pipeline>,
    #[serde(default)]
    pub counter_arrays: Vec<Array>,
    #[serde(default)]
    pub meter_arrays: Vec<Array>,
    #[serde(default)]
    pub register_arrays: Vec<Array>,
    #[serde(default)]
    pub calculations: Vec<Calculation>,
    #[serde(default)]
    pub checksums: Vec<Checksum>,
    #[serde(flatten)]
    pub other: serde_json::Map<String, Value>,
}

#[derive(Deserialize)]
pub struct HeaderType {
    pub name: String,
    /// Each is a name, a width and, usually, whether it is signed.
    pub fields: Vec<Vec<Value>>,
}

#[derive(Deserialize)]
pub struct Header {
    pub name: String,
    pub header_type: String,
    pub metadata: bool,
}

#[derive(Deserialize)]
pub struct Parser {
    pub init_state: String,
    pub parse_states: Vec<State>,
}

#[derive(Deserialize)]
pub struct State {
    pub name: String,
    pub parser_ops: Vec<Primitive>,
    pub transition_key: Vec<Value>,
    pub transitions: Vec<Transition>,
}

#[derive(Deserialize)]
pub struct Transition {
    #[serde(rename = "type")]
    pub kind: String,
    pub value: Option<String>,
    pub mask: Option<String>,
    pub next_state: Option<String>,
}

#[derive(Deserialize)]
pub struct Deparser {
    pub order: Vec<String>,
    #[serde(default)]
    pub primitives: Vec<Primitive>,
}

#[derive(Deserialize)]
pub struct Primitive {
    pub op: String,
    pub parameters: Vec<Value>,
}

#[derive(Deserialize)]
pub struct Action {
    pub name: String,
    pub id: u32,
    pub runtime_data: Vec<Parameter>,
    pub primitives: Vec<Primitive>,
}

#[derive(Deserialize)]
pub struct Parameter {
    pub name: String,
    pub bitwidth: usize,
}

#[derive(Deserialize)]
pub struct Pipeline {
    pub name: String,
    pub init_table: Option<String>,
    pub tables: Vec<Table>,
    pub conditionals: Vec<Conditional>,
}

#[derive(Deserialize)]
pub struct Table {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub key: Vec<KeyField>,
    pub max_size: usize,
    #[serde(default)]
    pub with_counters: bool,
    #[serde(default)]
    pub support_timeout: bool,
    pub action_ids: Vec<u32>,
    pub base_default_next: Option<String>,
    pub next_tables: HashMap<String, Option<String>>,
    pub default_entry: Option<Call>,
    #[serde(default)]
    pub entries: Vec<Entry>,
}

#[derive(Deserialize)]
pub struct KeyField {
    pub match_type: String,
    pub name: Option<String>,
    pub target: Value,
    pub mask: Option<String>,
}

#[derive(Deserialize)]
pub struct Call {
    pub action_id: u32,
    #[serde(default)]
    pub action_const: bool,
    #[serde(default)]
    pub action_data: Vec<String>,
}

#[derive(Deserialize)]
pub struct Entry {
    pub match_key: Vec<Match>,
    pub action_entry: Call,
    #[serde(default)]
    pub priority: i32,
}

#[derive(Deserialize)]
pub struct Match {
    pub key: Option<String>,
    pub prefix_length: Option<usize>,
    pub start: Option<String>,
    pub end: Option<String>,
}

#[derive(Deserialize)]
pub struct Conditional {
    pub name: String,
    pub expression: Value,
    pub true_next: Option<String>,
    pub false_next: Option<String>,
}

/// An array of counters, meters or register cells.
#[derive(Deserialize)]
pub struct Array {
    pub name: String,
    #[serde(default)]
    pub is_direct: bool,
    #[serde(default)]
    pub size: usize,
    #[serde(rename = "type")]
    pub unit: Option<String>,
    #[serde(default)]
    pub bitwidth: usize,
    /// The table of a direct meter, and the field that gets its colour.
    pub binding: Option<String>,
    #[serde(default)]
    pub result_target: Value,
}

#[derive(Deserialize)]
pub struct Calculation {
    pub name: String,
    pub algo: String,
    pub input: Vec<Value>,
}

#[derive(Deserialize)]
pub struct Checksum {
    pub target: Value,
    #[serde(rename = "type")]
    pub kind: String,
    pub calculation: String,
    pub verify: bool,
    pub update: bool,
    #[serde(default)]
    pub if_cond: Value,
}

/// The two members of an operand: its type and its value.
pub fn operand(operand: &Value) -> (&str, &Value) {
    (operand["type"].as_str().unwrap_or_default(), &operand["value"])
}
