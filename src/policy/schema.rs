//! The JSON Schema of a policy file, made from the list of its keys.

use serde_json::{Map, Value, json};

use super::key::{Key, Kind, Literal, Section};
use super::limits::MAX_LEVELS;
use super::{BackChannel, Conflicts, Protocol, Role, keys};

/// The parser also takes a number that is written as a string.
const DIGITS: &str = r"^\s*[0-9]+\s*$";

/// The schema, for editors.
pub fn schema() -> Value {
    let mut definitions = Map::new();
    define_within(&keys::POLICY, &mut definitions);
    definitions.extend(shared_values().map(|(name, schema)| (name.to_owned(), schema)));
    let mut schema = json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": "mlsnet policy"});
    append(&mut schema, table(&keys::POLICY));
    schema["definitions"] = definitions.into();
    schema
}

fn append(schema: &mut Value, more: Value) {
    if let (Value::Object(members), Value::Object(more)) = (schema, more) {
        members.extend(more);
    }
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/definitions/{name}")})
}

/// Defines each kind of table that lies within `section`, at any depth.
fn define_within(section: &Section, definitions: &mut Map<String, Value>) {
    for inner in section.keys().filter_map(|key| key.kind.section()) {
        definitions.insert(inner.name.to_owned(), table(inner));
        define_within(inner, definitions);
    }
}

fn table(section: &Section) -> Value {
    let mut schema = json!({"description": section.description, "type": "object"});
    let mut required = Vec::new();
    let mut required_without_group = Vec::new();
    let mut properties = Map::new();
    for key in section.keys() {
        if let Some(heir) = section.heir(key.name) {
            properties
                .insert(key.name.to_owned(), reference(&format!("{}/properties/{}", heir.name, key.name)));
            continue;
        }
        properties.insert(key.name.to_owned(), property(key));
        if key.is_required && key.is_inherited {
            required_without_group.push(key.name);
        } else if key.is_required {
            required.push(key.name);
        }
        if let Some(companion) = key.companion {
            schema["dependencies"][key.name] = json!([companion]);
        }
    }
    if !required.is_empty() {
        schema["required"] = required.into();
    }
    if !required_without_group.is_empty() {
        schema["anyOf"] = json!([{"required": required_without_group}, {"required": ["group"]}]);
    }
    schema["additionalProperties"] = false.into();
    schema["properties"] = properties.into();
    schema
}

fn property(key: &Key) -> Value {
    if let Kind::Table(section) = key.kind {
        return reference(section.name);
    }
    let mut schema = json!({"description": key.description});
    append(&mut schema, value(key.kind));
    if let Some(default) = key.default {
        schema["default"] = match default {
            Literal::False => false.into(),
            Literal::Integer(integer) => integer.into(),
            Literal::Word(word) => word.into(),
            Literal::Words(words) => words.into(),
        };
    }
    schema
}

fn value(kind: Kind) -> Value {
    // Draft 7 ignores whatever stands beside a `$ref`, such as a description.
    let shared = |name| json!({"allOf": [reference(name)]});
    match kind {
        Kind::Flag => json!({"type": "boolean"}),
        Kind::Name | Kind::Text => json!({"type": "string"}),
        Kind::Names => shared("names"),
        Kind::Reason => json!({"type": "string", "pattern": r"\S"}),
        Kind::Byte => shared("byte"),
        Kind::Unsigned => json!({"type": ["integer", "string"], "minimum": 0, "pattern": DIGITS}),
        Kind::Integer { least, most } => {
            json!({"type": ["integer", "string"], "minimum": least, "maximum": most})
        }
        Kind::Number { least } => json!({"type": ["number", "string"], "minimum": least}),
        Kind::Rate => shared("rate"),
        Kind::Addresses { least, most } => one_or_list("address", least, most),
        Kind::Server => json!({"type": "string", "pattern": r":[0-9]+\s*$"}),
        Kind::SwitchPort => shared("port"),
        Kind::Ends => list("port", Some(2), Some(2)),
        Kind::Protocols => one_or_list("protocol", Some(1), None),
        Kind::Ports => one_or_list("ports", Some(1), None),
        Kind::Version => json!({"enum": [1, 2, "1", "2"]}),
        Kind::Levels => json!({
            "type": "array",
            "items": {"type": "string"},
            "minItems": 1,
            "maxItems": MAX_LEVELS,
            "uniqueItems": true,
        }),
        Kind::Role => shared("role"),
        Kind::BackChannel => {
            json!({"anyOf": keywords(&BackChannel::ALL.map(|channel| (channel.name(), channel)))})
        }
        Kind::Conflicts => json!({"anyOf": keywords(&Conflicts::NAMES)}),
        Kind::Table(section) => shared(section.name),
        Kind::TableOrFalse(section) => json!({"anyOf": [reference(section.name), {"const": false}]}),
        Kind::Named { entry, most } => {
            let mut schema = json!({"type": "object", "additionalProperties": reference(entry.name)});
            if let Some(most) = most {
                schema["maxProperties"] = most.into();
            }
            schema
        }
        Kind::List(section) => list(section.name, None, None),
    }
}

fn list(item: &str, least: Option<usize>, most: Option<usize>) -> Value {
    let mut schema = json!({"type": "array", "items": reference(item)});
    if let Some(least) = least {
        schema["minItems"] = least.into();
    }
    if let Some(most) = most {
        schema["maxItems"] = most.into();
    }
    schema
}

fn one_or_list(item: &str, least: Option<usize>, most: Option<usize>) -> Value {
    json!({"anyOf": [reference(item), list(item, least, most)]})
}

/// Two alternatives: one spelling of each choice, for an editor to offer, and every spelling in any letter case.
fn keywords<T: PartialEq>(choices: &[(&str, T)]) -> Vec<Value> {
    let offered = choices.chunk_by(|one, next| one.1 == next.1).map(|spellings| spellings[0].0);
    let in_any_case = |c: char| match c {
        'a'..='z' => format!("[{}{c}]", c.to_ascii_uppercase()),
        _ => c.to_string(),
    };
    let patterns: Vec<String> =
        choices.iter().map(|(name, _)| name.chars().map(in_any_case).collect()).collect();
    vec![
        json!({"enum": Vec::from_iter(offered)}),
        json!({"type": "string", "pattern": format!(r"^\s*({})\s*$", patterns.join("|"))}),
    ]
}

/// The values that several keys refer to.
fn shared_values() -> [(&'static str, Value); 8] {
    let mut protocol = keywords(&Protocol::NAMES);
    protocol.push(reference("byte"));
    let port_range = r"^\s*[0-9]+\s*([-–]\s*[0-9]+\s*)?$";
    let address = r"^\s*([0-9]+(\.[0-9]+){3}|[0-9A-Fa-f]*:[0-9A-Fa-f:.]+)\s*(/\s*[0-9]+\s*)?$";
    [
        ("protocol", json!({"anyOf": protocol})),
        ("role", json!({"anyOf": keywords(&Role::ALL.map(|role| (role.name(), role)))})),
        ("names", json!({"type": ["string", "array"], "items": {"type": "string"}})),
        ("port", json!({"type": "string", "pattern": r":\s*[0-9]+\s*$"})),
        (
            "ports",
            json!({"type": ["integer", "string"], "minimum": 0, "maximum": 65535, "pattern": port_range}),
        ),
        ("byte", json!({"type": ["integer", "string"], "minimum": 0, "maximum": 255, "pattern": DIGITS})),
        ("address", json!({"type": "string", "pattern": address})),
        ("rate", json!({"type": ["number", "string"], "minimum": 0})),
    ]
}
