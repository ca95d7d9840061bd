//! What the engine refuses to load, and that nothing it loads can crash it.

use mlsnet::unstable::switch::engine::{Code, Externs, LoadError, Machine, Registers};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::support::{P4C, Suite, mlsnet, repository};

pub fn add(suite: &mut Suite) {
    suite.add("loading::unsupported_constructs_are_refused_by_name", &[], unsupported_constructs);
    suite.add("loading::a_damaged_program_is_refused_or_runs_to_its_end", &[], damaged_programs);
    suite.add("loading::the_widest_label_is_checked_to_its_last_bit", &[P4C], widest_label);
}

/// The short way lacks only the last of 1,000 compartments.
fn widest_label() {
    let compartments: String = (0..1000).map(|number| format!("categories.C{number:03} = {{}}\n")).collect();
    let policy = r#"
        switches.s1 = { level = "Secret" }
        switches.s2 = { level = "Secret" }
        switches.long1 = { level = "Secret" }
        switches.long2 = { level = "Secret" }
        switches.short = { level = "Secret", categories = ["IP", "UDP", "C500"] }
        hosts.a = { at = "s1:1", ip = "10.0.0.1/24", level = "Secret", categories = ["IP", "UDP", "C500", "C999"] }
        hosts.b = { at = "s2:1", ip = "10.0.0.2/24", level = "Secret", categories = ["IP", "UDP", "C500", "C999"] }
        links = [
            { between = ["s1:2", "short:1"] }, { between = ["short:2", "s2:2"] },
            { between = ["s1:3", "long1:1"] }, { between = ["long1:2", "long2:1"] }, { between = ["long2:2", "s2:3"] },
        ]
        flows = [{ subject = "a", object = "b" }]"#;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("version = 1\n{compartments}{policy}")).unwrap();
    let output = mlsnet().args(["verify", "--json"]).arg(file.path()).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(report["verified"] == true && report["pairs"] == 1, "{report:#}");
}

fn stock() -> Value {
    serde_json::from_slice(&std::fs::read(repository("p4/stateful/mlsnet.json")).unwrap()).unwrap()
}

fn load(program: &Value) -> Result<Code, LoadError> {
    Code::load(&serde_json::to_vec(program).unwrap())
}

fn unsupported_constructs() {
    let stock = stock();
    load(&stock).unwrap();
    let tables = stock["pipelines"][0]["tables"].as_array().unwrap();
    let keyed = tables.iter().position(|table| table["key"][0].is_object()).unwrap();
    let table = |rest: &str| format!("/pipelines/0/tables/{keyed}/{rest}");
    let condition = || "/pipelines/0/conditionals/0/expression".to_owned();
    let one = json!({ "type": "hexstr", "value": "0x1" });
    let state = |rest: &str| format!("/parsers/0/parse_states/0/{rest}");
    let cases = [
        ("/register_arrays".into(), json!([{ "name": "flows", "bitwidth": 9999 }]), "the register `flows`"),
        ("/header_stacks".into(), json!([{ "name": "mpls" }]), "the header stack `mpls`"),
        ("/learn_lists".into(), json!([{ "name": "macs" }]), "the digest `macs`"),
        ("/calculations/0/algo".into(), json!("crc16"), "the hash algorithm `crc16`"),
        ("/header_types/0/fields/0".into(), json!(["delta", 8, true]), "the signed field `delta`"),
        ("/header_types/0/fields/0".into(), json!(["options", "*"]), "the field `options`"),
        (
            "/actions/0/primitives".into(),
            json!([{ "op": "resubmit", "parameters": [] }]),
            "the primitive `resubmit`",
        ),
        (table("key/0/match_type"), json!("ternary"), "the match kind `ternary`"),
        (table("type"), json!("indirect_ws"), "the action profile"),
        (table("support_timeout"), json!(true), "idle timeouts"),
        (
            state("parser_ops"),
            json!([{ "op": "advance", "parameters": [one] }]),
            "the parser operation `advance`",
        ),
        (state("transition_key"), json!([{ "type": "lookahead", "value": [0, 4] }]), "`lookahead`"),
        (state("transitions/0/next_state"), json!("start"), "a loop through the state `start`"),
        (condition(), json!({ "type": "field", "value": ["standard_metadata", "mcast_grp"] }), "`mcast_grp`"),
        (
            condition(),
            json!({ "type": "expression", "value": { "op": "sat_cast", "left": one, "right": one } }),
            "the operator `sat_cast`",
        ),
    ];
    for (pointer, construct, name) in cases {
        let mut program = stock.clone();
        *program.pointer_mut(&pointer).unwrap() = construct;
        let error = load(&program).unwrap_err();
        assert!(
            matches!(error, LoadError::Unsupported(_)) && error.to_string().contains(name),
            "{name}: {error}"
        );
    }
}

#[derive(Default)]
struct Bare(Registers);

impl Externs for Bare {
    fn registers(&mut self) -> &mut Registers {
        &mut self.0
    }

    fn now(&self) -> u64 {
        0
    }
}

fn leaves(value: &Value, pointer: String, found: &mut Vec<String>) {
    match value {
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(at, item)| leaves(item, format!("{pointer}/{at}"), found))
        }
        Value::Object(members) => {
            members.iter().for_each(|(key, item)| leaves(item, format!("{pointer}/{key}"), found))
        }
        _ => found.push(pointer),
    }
}

fn damaged_programs() {
    let (mut program, mut pointers, mut random) =
        (stock(), Vec::new(), rand_chacha::ChaCha8Rng::seed_from_u64(3));
    leaves(&program, String::new(), &mut pointers);
    let (mut refused, mut ran) = (0, 0);
    for _ in 0..150 {
        let donor = program.pointer(pointers.choose(&mut random).unwrap()).unwrap().clone();
        let pointer = pointers.choose(&mut random).unwrap();
        let original = std::mem::replace(program.pointer_mut(pointer).unwrap(), donor);
        match load(&program) {
            Err(_) => refused += 1,
            Ok(code) => {
                let (tables, mut machine) = (code.fresh_tables(), Machine::new(&code, Machine::DROP_PORT));
                for ethertype in [[0x08, 0x00], [0x08, 0x06], [0x88, 0xB5]] {
                    let rest: Vec<u8> = (0..random.random_range(0..90)).map(|_| random.random()).collect();
                    machine.run(
                        &code,
                        &tables,
                        1,
                        &[&[0; 12], &ethertype[..], &rest].concat(),
                        &mut Bare::default(),
                    );
                }
                ran += 1;
            }
        }
        *program.pointer_mut(pointer).unwrap() = original;
    }
    assert!(refused > 0 && ran > 0, "{refused} refused, {ran} ran");
}
