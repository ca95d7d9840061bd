//! Our two schemas against their authorities: the policy's against the parser, and `proto/` against
//! the published P4Runtime.

use std::collections::BTreeSet;

use mlsnet::unstable::policy::{Policy, schema};
use mlsnet::unstable::proto::DESCRIPTORS;

use crate::support::{Need, Suite, python, repository};
use crate::{Folder, example, parse, succeed, tests};

const EVERY_KEY: &str = include_str!("../input/fixtures/version-1.toml");

pub fn add(suite: &mut Suite) {
    tests! { suite:
        the_schema_has_the_keys_that_the_parser_knows [],
        the_schema_agrees_with_check [Need::Python("jsonschema"), Need::Python("tomllib")],
        every_field_in_proto_is_as_published [Need::Python("p4.v1")],
    }
}

fn the_schema_has_the_keys_that_the_parser_knows() {
    let schema = schema();
    let tables = [
        ("", "version = 1\n"),
        ("category", "SSH     = { "),
        ("routing", "[routing]\n"),
        ("tls", "[tls]\n"),
        ("group", "[groups.staff]\n"),
        ("switch", "s10 = { "),
        ("host", "desk1 = { "),
        ("link", "[[links]]\n"),
        ("flow", "[[flows]]\n"),
        ("declassify", "declassify = { "),
    ];
    let every_key = format!("{EVERY_KEY}[groups.staff]\n");
    for (name, start) in tables {
        // The parser lists the keys that it knows when it meets one that resembles none of them.
        let stranger = format!("{start}qqqqqq = 1{}", if start.ends_with('\n') { "\n" } else { ", " });
        let help =
            Policy::parse(&every_key.replacen(start, &stranger, 1)).unwrap_err().0.remove(0).help.unwrap();
        let known: BTreeSet<_> = help.split('`').skip(1).step_by(2).collect();
        let table = if name.is_empty() { &schema } else { &schema["definitions"][name] };
        assert_eq!(
            known,
            table["properties"].as_object().unwrap().keys().map(String::as_str).collect(),
            "{name}"
        );
    }
}

fn the_schema_agrees_with_check() {
    let folder = Folder::new();
    folder.write("schema.json", folder.run("schema"));
    let altered = |(old, new)| {
        assert!(EVERY_KEY.contains(old));
        EVERY_KEY.replacen(old, new, 1)
    };
    let good =
        [("\"provider\"", "\" Provider\""), ("\"tcp\"", "\"TCP\""), ("47", "\"47\""), ("2_500_000", "2.5e6")];
    let bad = [
        ("gamma", "gama"),
        ("\"provider\"", "\"server\""),
        ("[22]", "[65536]"),
        ("\"s1:3\", ", ""),
        ("s2:1", "s2"),
        ("cert =", "#"),
        ("[routing]", "[groups.staff]\nip = '10.0.0.9'\n[routing]"),
        ("version = 1", "version = 1\ninclude = 7"),
    ];
    let good = good.map(altered).into_iter().chain([
        EVERY_KEY.to_owned(),
        example("paper"),
        example("corporate"),
        example("office"),
        folder.run("init -"),
    ]);
    let mut validator = python();
    validator.current_dir(folder.path("")).arg("-c").arg(
        "import json, jsonschema, sys, tomllib\n\
         schema = json.load(open('schema.json', 'rb'))\n\
         jsonschema.Draft7Validator.check_schema(schema)\n\
         print(json.dumps([jsonschema.Draft7Validator(schema).is_valid(tomllib.loads(text)) for text in sys.argv[1:]]))",
    );
    let mut verdicts = Vec::new();
    for (text, is_valid) in good.map(|text| (text, true)).chain(bad.map(|change| (altered(change), false))) {
        assert_eq!(Policy::parse(&text).is_ok(), is_valid, "{text}");
        validator.arg(text);
        verdicts.push(is_valid);
    }
    assert_eq!(parse(&succeed(&mut validator)), serde_json::json!(verdicts));
}

fn every_field_in_proto_is_as_published() {
    let folder = Folder::new();
    folder.write("ours.bin", DESCRIPTORS);
    let mut compare = python();
    compare.arg(repository("tests/ecosystem/descriptors.py")).arg(folder.path("ours.bin"));
    // The package's generated code is too old for protobuf's native implementation.
    let verdict = parse(&succeed(compare.env("PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION", "python")));
    assert_eq!(verdict["differing"], serde_json::json!([]));
    assert!(verdict["compared"].as_u64().unwrap() > 150, "{verdict}");
}
