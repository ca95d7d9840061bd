//! Random expressions on fields of every width give the same bytes in the kernel as in the engine.

use mlsnet::unstable::policy::{Policy, Port};
use mlsnet::unstable::proto::p4::p4_runtime_client::P4RuntimeClient;
use mlsnet::unstable::proto::p4::set_forwarding_pipeline_config_request::Action;
use mlsnet::unstable::proto::p4::{ForwardingPipelineConfig, SetForwardingPipelineConfigRequest};
use mlsnet::unstable::testbed::{Kind, Node};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::rig::{Lone, scaled};
use crate::support::{KERNEL, Suite};

const FIELDS: usize = 12;
/// The stock programs have no field wider than this, and each width up to it comes round in the thorough test.
const WIDEST: usize = 1152;

pub fn add(suite: &mut Suite) {
    suite.add("random_expressions_give_the_same_bytes", KERNEL, || {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let seeds = scaled(12, WIDEST / 4);
        let refused = Vec::from_iter((0..seeds).filter(|&seed| !runtime.block_on(compare(seed))));
        println!("too complex for the verifier: the seeds {refused:?}");
        assert!(refused.len() <= seeds / 20);
    });
}

fn field(header: &str, index: usize) -> Value {
    json!({ "type": "field", "value": [header, format!("f{index}")] })
}

fn number(value: impl std::fmt::LowerHex) -> Value {
    json!({ "type": "hexstr", "value": format!("{value:#x}") })
}

fn apply(left: Value, op: &str, right: Value) -> Value {
    json!({ "type": "expression", "value": { "op": op, "left": left, "right": right } })
}

/// An expression, and a bound on its bits. The engine takes none of over 2,175.
fn expression(rng: &mut ChaCha8Rng, widths: &[usize], depth: u32) -> (Value, usize) {
    if depth == 0 {
        let index = rng.random_range(..FIELDS);
        return match rng.random_range(0..5) {
            0 => (number(rng.random::<u128>() >> rng.random_range(0..128)), 128),
            _ => (field("h", index), widths[index]),
        };
    }
    let [(left, a), (right, b)] = [(); 2].map(|()| {
        let depth = rng.random_range(..depth);
        expression(rng, widths, depth)
    });
    let (by, mask) = (rng.random_range(..200usize), u128::MAX >> rng.random_range(0..128));
    let small = apply(right.clone(), "&", number(0x7F));
    match rng.random_range(0..12) {
        0..3 => (apply(left, ["+", "-", "&", "|", "^"].choose(rng).unwrap(), right), a.max(b) + 1),
        3 if a + b < 400 => (apply(left, "*", right), a + b),
        4 if a < 1800 => (apply(left, "<<", number(by)), a + by),
        5 if a < 300 => (apply(left, ["<<", ">>"].choose(rng).unwrap(), small), a + 128),
        6 => (apply(left, ">>", number(by)), a),
        7 => (apply(left, ["==", "!=", "<", "<=", ">", ">=", "and", "or"].choose(rng).unwrap(), right), 1),
        8 => (apply(Value::Null, ["~", "not", "d2b"].choose(rng).unwrap(), left), a + 2),
        9 => {
            let choice =
                json!({ "op": "?", "cond": expression(rng, widths, 1).0, "left": left, "right": right });
            (json!({ "type": "expression", "value": choice }), a.max(b))
        }
        10 => (apply(left, "-", right), a.max(b) + 1),
        _ => (apply(left, "&", number(mask)), 128),
    }
}

/// It reads one header, and assigns each field in turn. The last step is a hash of them all.
fn program(rng: &mut ChaCha8Rng, widths: &[usize]) -> Value {
    let padding = 64 - widths.iter().sum::<usize>() % 8;
    let fields =
        widths.iter().chain([&padding]).enumerate().map(|(index, bits)| json!([format!("f{index}"), bits]));
    let standard =
        ["ingress_port", "egress_spec", "egress_port", "packet_length", "parser_error", "checksum_error"];
    let standard = standard.iter().chain(&["ingress_global_timestamp"]).map(|name| json!([name, 48]));
    let assign = |index: usize| {
        let target = field(if index % 4 == 3 { "h" } else { "out" }, index);
        json!({ "op": "assign", "parameters": [target, expression(rng, widths, 3).0] })
    };
    let mut steps = vec![json!({ "op": "add_header", "parameters": [{ "type": "header", "value": "out" }] })];
    steps.extend((0..FIELDS).map(assign));
    let hash = [
        field("out", FIELDS),
        number(3),
        json!({ "value": "hash" }),
        number(rng.random_range(1..1u64 << 33)),
    ];
    steps.push(json!({ "op": "modify_field_with_hash_based_offset", "parameters": hash }));
    let algorithm = ["crc32", "csum16"].choose(rng);
    let hashed = Vec::from_iter((0..3).map(|_| field("h", rng.random_range(..FIELDS))));
    json!({
        "header_types": [
            { "name": "t", "fields": Vec::from_iter(fields) },
            { "name": "standard", "fields": Vec::from_iter(standard) },
        ],
        "headers": [
            { "name": "standard_metadata", "header_type": "standard", "metadata": true },
            { "name": "h", "header_type": "t", "metadata": false },
            { "name": "out", "header_type": "t", "metadata": false },
        ],
        "errors": [["PacketTooShort", 1]],
        "parsers": [{ "init_state": "start", "parse_states": [{
            "name": "start", "transition_key": [], "transitions": [],
            "parser_ops": [{ "op": "extract", "parameters": [{ "type": "regular", "value": "h" }] }],
        }] }],
        "deparsers": [{ "order": ["out", "h"] }],
        "calculations": [{ "name": "hash", "algo": algorithm, "input": hashed }],
        "actions": [{ "name": "all", "id": 0, "runtime_data": [], "primitives": steps }],
        "pipelines": [
            { "name": "ingress", "init_table": "table", "conditionals": [], "tables": [{
                "name": "table", "type": "simple", "key": [], "max_size": 1, "action_ids": [0],
                "next_tables": {}, "default_entry": { "action_id": 0 },
            }] },
            { "name": "egress", "tables": [], "conditionals": [] },
        ],
    })
}

/// `None` if the program has too many branches for the kernel's verifier.
async fn loaded(kind: Kind, program: &Value) -> Option<Node> {
    let policy = Policy::parse(Lone::POLICY).unwrap();
    let node = Node::start(kind, policy.switches.values().next().unwrap()).await.unwrap();
    let config = ForwardingPipelineConfig {
        p4info: Some(Default::default()),
        p4_device_config: program.to_string().into_bytes(),
        cookie: None,
    };
    let (device_id, action) = (node.device_id, Action::VerifyAndCommit.into());
    let request =
        SetForwardingPipelineConfigRequest { device_id, action, config: Some(config), election_id: None };
    let mut client = P4RuntimeClient::connect(format!("http://{}", node.grpc)).await.unwrap();
    match client.set_forwarding_pipeline_config(request).await {
        Err(status) if status.message().contains("program is too large") => None,
        answer => answer.map(|_| Some(node)).unwrap(),
    }
}

/// Says whether the kernel took the program.
async fn compare(seed: usize) -> bool {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed as u64);
    let width = |index: usize| match index % 3 {
        0 => (4 * seed + index / 3) * 97 % WIDEST + 1,
        1 => 64 * rng.random_range(1..3) + rng.random_range(0..3) - 1,
        _ => rng.random_range(1..64),
    };
    let widths = Vec::from_iter((0..FIELDS).map(width));
    let program = program(rng, &widths);
    // Runs of zeros and of ones make carries, borrows and equal limbs.
    let frame = |_| {
        let run = |_| {
            vec![[0, 0xFF, rng.random(), rng.random()][rng.random_range(..4usize)]; rng.random_range(1..20)]
        };
        (Port(1), Vec::from_iter((0..900).flat_map(run).take(900)))
    };
    let frames = Vec::from_iter((0..200).map(frame));
    let wanted = loaded(Kind::Embedded, &program).await.unwrap().exchange(&frames).await.unwrap();
    let Some(kernel) = loaded(Kind::Kernel, &program).await else { return false };
    let found = kernel.exchange(&frames).await.unwrap();
    assert_eq!([wanted.len(), found.len()], [frames.len(); 2]);
    for (wanted, found) in wanted.iter().zip(&found) {
        let first = wanted.2.iter().zip(&found.2).position(|(ours, theirs)| ours != theirs);
        assert!(
            wanted == found,
            "seed {seed}: frame {} differs at byte {first:?}; widths {widths:?}",
            wanted.0
        );
    }
    true
}
