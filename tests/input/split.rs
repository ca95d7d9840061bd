//! A policy with groups and includes gives the same plan and entries as the same policy written out.

use std::collections::{BTreeMap, BTreeSet};

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::site::{Site, compiled};

const LEVELS: [&str; 3] = ["Public", "Confidential", "Secret"];
const GROUPS: [&str; 3] = ["red", "green", "blue"];

/// The keys of a host, switch, link, flow or category, with `name` among them.
type Entry = BTreeMap<&'static str, Value>;

/// Each section, as it is written with groups and as it is written out.
type Sections = Vec<(&'static str, Vec<Entry>, Vec<Entry>)>;

/// Leaves out each key with the given chance.
fn some(rng: &mut ChaCha8Rng, chance: f64, keys: impl IntoIterator<Item = (&'static str, Value)>) -> Entry {
    keys.into_iter().filter(|_| !rng.random_bool(chance)).collect()
}

fn label(rng: &mut ChaCha8Rng) -> Entry {
    let extra = rng.random_range(0..3);
    let categories = ["ARP", "IP", "TCP"].iter().chain(["UDP", "Web", "SSH"].choose_multiple(rng, extra));
    Entry::from([("categories", categories.copied().collect()), ("level", json!(LEVELS.choose(rng)))])
}

fn host_defaults(rng: &mut ChaCha8Rng) -> Entry {
    let keys = [
        ("role", json!(["provider", "receiver", "both"].choose(rng))),
        ("connections", json!(rng.random_range(1..100))),
        ("gateway", json!(format!("10.0.0.{}", rng.random_range(200..250)))),
        ("vlan", json!(rng.random_range(1..9))),
        ("quarantine", json!(rng.random_bool(0.2))),
    ];
    some(rng, 0.6, keys)
}

fn flow(rng: &mut ChaCha8Rng, name: usize, members: &[Vec<String>; 3]) -> (Entry, Entry) {
    let keys = [
        ("name", json!(format!("flow {name}"))),
        ("role", json!(["provider", "receiver"].choose(rng))),
        ("demand", json!(format!("{}Mbps", rng.random_range(1..5)))),
        ("except", json!(["SSH", "UDP"])),
        ("back_channel", json!(["open", "none"].choose(rng))),
    ];
    let mut short = some(rng, 0.5, keys);
    if rng.random_bool(0.2) {
        short.extend([
            ("declassify.to", json!("Public")),
            ("declassify.reason", json!("TLS; \"end\", to end")),
        ]);
    }
    let mut long = short.clone();
    for side in ["subject", "object"] {
        let group = rng.random_range(0..GROUPS.len());
        let named = members.choose(rng).unwrap().choose(rng).unwrap();
        // A group counts as a glob, so each member is written out as a glob that matches it alone.
        let globs = members[group].iter().map(|host| host.replace('h', "[h]"));
        short.insert(side, json!([format!("@{}", GROUPS[group]), named]));
        long.insert(side, globs.chain([named.clone()]).collect());
    }
    (short, long)
}

fn draw(rng: &mut ChaCha8Rng) -> Sections {
    let named = |name: &str, keys: Entry| Entry::from_iter(keys.into_iter().chain([("name", json!(name))]));
    let groups = GROUPS.map(|name| named(name, label(rng).into_iter().chain(host_defaults(rng)).collect()));
    let join = |own: Entry, group: usize, keys: &[&str]| {
        let defaults = groups[group].clone().into_iter().filter(|(key, _)| keys.contains(key));
        let long = defaults.chain(own.clone()).collect();
        (own.into_iter().chain([("group", json!(GROUPS[group]))]).collect::<Entry>(), long)
    };
    let switches = (0..4).map(|n| {
        let own = some(
            rng,
            0.3,
            [("level", json!("Secret")), ("categories", json!(["ARP", "IP", "TCP", "UDP", "Web", "SSH"]))],
        );
        join(named(&format!("s{n}"), own), rng.random_range(0..3), &["level", "categories", "quarantine"])
    });
    let switches: (Vec<_>, Vec<_>) = switches.unzip();
    let mut members: [Vec<String>; 3] = Default::default();
    let hosts = (1..=9).map(|n| {
        let (label, name) = (label(rng), format!("h{n}"));
        let mut own = named(&name, some(rng, 0.8, label).into_iter().chain(host_defaults(rng)).collect());
        own.extend([
            ("at", json!(format!("s{}:{n}", rng.random_range(0..4)))),
            ("ip", json!(format!("10.0.0.{n}"))),
        ]);
        members[n % 3].push(name);
        join(own, n % 3, &["level", "categories", "role", "connections", "gateway", "vlan", "quarantine"])
    });
    let hosts: (Vec<_>, Vec<_>) = hosts.unzip();
    let links = Vec::from_iter((0..6).map(|n| {
        let ends = [n % 4, (n + 1 + n / 4) % 4].map(|switch| format!("s{switch}:{}", 20 + n));
        Entry::from([("between", json!(ends)), ("capacity", json!(["unlimited", "1Gbps"].choose(rng)))])
    }));
    let flows: (Vec<_>, Vec<_>) = (0..5).map(|n| flow(rng, n, &members)).unzip();
    let category = |name, ports| named(name, Entry::from([("protocol", json!("tcp")), ("ports", ports)]));
    let categories = vec![category("Web", json!(["80", "8000-8099"])), category("SSH", json!([22]))];
    vec![
        ("groups", groups.to_vec(), Vec::new()),
        ("categories", categories.clone(), categories),
        ("switches", switches.0, switches.1),
        ("hosts", hosts.0, hosts.1),
        ("links", links.clone(), links),
        ("flows", flows.0, flows.1),
    ]
}

fn toml(section: &str, entries: &[Entry]) -> String {
    let is_list = matches!(section, "links" | "flows");
    let table = |entry: &Entry| {
        let header =
            if is_list { format!("[[{section}]]\n") } else { format!("[{section}.{}]\n", entry["name"]) };
        let keys = entry.iter().filter(|(key, _)| is_list || **key != "name");
        header + &String::from_iter(keys.map(|(key, value)| format!("{key} = {value}\n")))
    };
    entries.iter().map(table).collect()
}

fn csv(rng: &mut ChaCha8Rng, entries: &[Entry]) -> Vec<u8> {
    fn cell(value: &Value, between: &str) -> String {
        match value {
            Value::String(text) => text.clone(),
            Value::Array(items) => Vec::from_iter(items.iter().map(|item| cell(item, between))).join(between),
            other => other.to_string(),
        }
    }
    let mut entries = entries.to_vec();
    for entry in &mut entries {
        if let Some(ends) = entry.remove("between") {
            entry.extend([("from", ends[0].clone()), ("to", ends[1].clone())]);
        }
    }
    let mut keys = Vec::from_iter(BTreeSet::from_iter(entries.iter().flat_map(Entry::keys)));
    keys.shuffle(rng);
    let mut writer =
        csv::WriterBuilder::new().delimiter(*b",;\t".choose(rng).unwrap()).from_writer(Vec::new());
    writer.write_record(&keys).unwrap();
    for entry in &entries {
        let between = [" ", ",", "; ", "\n"].choose(rng).unwrap();
        writer
            .write_record(
                keys.iter().map(|key| entry.get(*key).map(|value| cell(value, between)).unwrap_or_default()),
            )
            .unwrap();
    }
    writer.into_inner().unwrap()
}

/// Keeps the first entries of each section in the policy's own file, and spreads the rest over other files.
fn split(rng: &mut ChaCha8Rng, start: &str, sections: &Sections) -> Site {
    let (site, mut own, mut includes) = (Site::new(&[]), String::new(), Vec::new());
    for (section, entries, _) in sections {
        let (kept, moved) = entries.split_at(rng.random_range(0..entries.len()));
        own += &toml(section, kept);
        for (number, part) in moved.chunks(rng.random_range(1..4)).enumerate() {
            if *section == "groups" || rng.random_bool(0.4) {
                site.write(&format!("{section}/{number}.toml"), toml(section, part));
            } else {
                site.write(&format!("{section}/{number}.csv"), csv(rng, part));
            }
        }
        site.write(&format!("{section}/all.toml"), "include = '[0-9].*'");
        includes.push(format!("{section}/{}", ["all.toml", "?.*"].choose(rng).unwrap()));
    }
    includes.shuffle(rng);
    site.write("policy.toml", format!("{start}include = {includes:?}\n{own}"));
    site
}

#[test]
fn groups_and_includes_change_neither_the_plan_nor_the_entries() {
    let (seeds, mut routed) = (if std::env::var_os("MLSNET_THOROUGH").is_some() { 2000 } else { 60 }, 0);
    for seed in 0..seeds {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let start = format!(
            "version = {}\nrouting.conflicts = '{}'\n",
            1 + seed % 2,
            ["deny", "minimize"].choose(rng).unwrap()
        );
        let sections = draw(rng);
        let whole = start.clone()
            + &String::from_iter(sections.iter().map(|(section, _, entries)| toml(section, entries)));
        let expected = compiled(&Site::new(&[("policy.toml", &whole)]));
        assert_eq!(compiled(&split(rng, &start, &sections)), expected, "seed {seed}:\n{whole}");
        routed += expected.0["summary"]["routed"].as_u64().unwrap();
    }
    assert!(routed > 3 * seeds, "only {routed} flows were routed");
}
