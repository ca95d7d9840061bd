//! From a loaded program to C that clang makes into eBPF. It does what the engine's `Machine` does.
//!
//! Only numbers pass from the program into the C. No name or string of the JSON does.

mod control;
mod expression;
mod limb;
mod steps;
mod wire;
mod writer;

use std::fmt::Write;

use petgraph::graph::{DiGraph, NodeIndex};

use super::shape::Shape;
use crate::switch::engine::{Code, Layout, LoadError, Next};
use limb::{Limb, code};
use writer::{Label, Writer, word};

/// How much of a frame's start is passed to a test run, and how much of its headers comes back. It must fit a page.
pub const MOST_HEADER_BYTES: usize = 3000;
/// An Ethernet header and a tag.
const LEAST_HEADER_BYTES: usize = 18;

/// A label for each node of a graph, and one for its end.
struct Labels {
    nodes: Vec<Label>,
    end: Label,
}

impl Labels {
    fn new(writer: &mut Writer, nodes: usize) -> Self {
        Self { nodes: (0..nodes).map(|_| writer.new_label()).collect(), end: writer.new_label() }
    }

    fn of(&self, next: Next) -> Label {
        next.map_or(self.end, |node| self.nodes[node])
    }
}

/// The nodes of a graph, each after all that lead to it. A loaded program has no loops.
fn in_order(successors: impl ExactSizeIterator<Item = Vec<Next>>) -> Vec<usize> {
    let mut graph = DiGraph::<(), (), usize>::default();
    (0..successors.len()).for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(
        successors.enumerate().flat_map(|(from, all)| all.into_iter().flatten().map(move |to| (from, to))),
    );
    petgraph::algo::toposort(&graph, None).into_iter().flatten().map(NodeIndex::index).collect()
}

/// The program of a switch that has none. It drops everything.
pub fn blank() -> String {
    assemble([1, 1, LEAST_HEADER_BYTES, LEAST_HEADER_BYTES, 0], "", &[], "return 0;")
}

pub fn translate(code: &Code, shapes: &[Shape]) -> Result<String, LoadError> {
    let (mut writer, standard) = (Writer::new(code), &code.standard);
    let timestamp = writer.limbs_of(word(standard.timestamp)).start;
    writer.assign(word(standard.ingress_port), vec![code!("(s->frame.port & 0x1FF)")]);
    writer.assign(word(standard.packet_length), vec![code!("s->frame.length")]);
    writer.parser();
    writer.verify_checksums();
    writer.control(code.ingress, shapes);
    let port = writer.read_word(standard.egress_spec);
    writer.jump_if(format_args!("(s->frame.port = {port}) == s->drop_port"), Label::LOST);
    if code.egress.is_some() {
        egress(&mut writer, shapes);
    }
    writer.deparser();
    writer.line("return 1;");
    writer.place(Label::LOST);
    writer.line("return 0;");

    let [parsed, emitted] =
        [wire::most_parsed(code), wire::most_emitted(code)].map(|it| it.max(LEAST_HEADER_BYTES));
    if parsed.max(emitted + 16) > MOST_HEADER_BYTES {
        writer.refuse("headers of over 3,000 bytes");
    }
    if let Some(refusal) = writer.refusal {
        return Err(refusal);
    }
    let cleared = String::from_iter(writer.uncleared.iter().map(|limb| format!("s->f[{limb}] = 0;\n")));
    let (maps, unread) = maps(code, shapes);
    let sizes = [writer.field_limbs, writer.spare_limbs, parsed, emitted, timestamp];
    Ok(assemble(sizes, &maps, &unread, &(cleared + &writer.text)))
}

fn egress(writer: &mut Writer, shapes: &[Shape]) {
    let (code, standard) = (writer.code, &writer.code.standard);
    let mut length = code!("((u64) s->frame.length - s->frame.parsed)");
    for header in code.layout.headers.iter().filter(|header| header.valid != Layout::ALWAYS) {
        length = code!("({length} + {} * {})", writer.read_word(header.valid), header.wire.bytes());
    }
    writer.assign(word(standard.packet_length), vec![length]);
    writer.assign(word(standard.egress_port), vec![code!("s->frame.port")]);
    writer.assign(word(standard.egress_spec), vec![Limb::Known(0)]);
    writer.line("s->has_exited = 0;");
    writer.control(code.egress, shapes);
    let port = writer.read_word(standard.egress_spec);
    writer.jump_if(format_args!("{port} == s->drop_port"), Label::LOST);
}

/// The definitions of the maps of the tables and the registers, and their names.
fn maps(code: &Code, shapes: &[Shape]) -> (String, Vec<String>) {
    let mut maps = Vec::new();
    for (index, shape) in shapes.iter().enumerate() {
        maps.push((format!("t{index}"), "HASH", 8 * shape.key_words, 8 * shape.value_words));
        maps.extend(
            shape.trie.map(|words| (format!("p{index}"), "LPM_TRIE", 4 + 8 * words, 8 * shape.value_words)),
        );
    }
    let registers = code.registers.iter().enumerate();
    maps.extend(
        registers.map(|(index, array)| (format!("r{index}"), "ARRAY", 4, 8 * array.bits.div_ceil(64))),
    );
    let define = |(name, kind, key, value): &(String, &str, usize, usize)| {
        format!("MAP({name}, {kind}, {key}, {value}, 1);\n")
    };
    (maps.iter().map(define).collect(), maps.into_iter().map(|(name, ..)| name).collect())
}

fn assemble(sizes: [usize; 5], definitions: &str, maps: &[String], body: &str) -> String {
    let names = ["FIELD_WORDS", "SPARE_WORDS", "MOST_PARSED", "MOST_EMITTED", "TIMESTAMP"];
    let mut source =
        String::from_iter(names.iter().zip(sizes).map(|(name, size)| format!("#define {name} {size}\n")));
    let _ = writeln!(source, "#define CRC_TABLE {}\n{}{definitions}", crc_table(), include_str!("prelude.c"));

    // A map lives as long as a program mentions it, and a new process finds it through that program.
    source += "INLINE int keep_maps(struct scratch *s) {\nringbuf_output(&punts, s, 1, 0);\n";
    for map in ["config", "defaults", "rates", "ports", "counters"]
        .into_iter()
        .chain(maps.iter().map(String::as_str))
    {
        let _ = writeln!(source, "map_lookup_elem(&{map}, &s->prefix_length);");
    }
    let _ = writeln!(source, "return 2;\n}}\nINLINE int run(struct scratch *s) {{\n{body}\n}}");
    source + include_str!("filter.c")
}

fn crc_table() -> String {
    let shift = |crc: u32, _| crc >> 1 ^ (0xEDB8_8320 * (crc & 1));
    let row =
        |bytes: u32| String::from_iter((0..256).map(|byte| format!("{},", (0..8 * bytes).fold(byte, shift))));
    format!("{{{}}}", String::from_iter((1..=4).map(|bytes| format!("{{{}}},", row(bytes)))))
}
