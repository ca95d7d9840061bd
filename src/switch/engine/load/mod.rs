//! From JSON to [`Code`]. A construct that would not run as it does on BMv2 is refused here, with
//! an error that names it. A program that loads can neither fail nor loop on a packet.

mod control;
mod parser;
mod steps;

use petgraph::graph::DiGraph;
use serde_json::Value;

use super::code::{ActionCode, Array, Checksum, Code, Standard};
use super::expression::{Expression, hexadecimal, spread};
use super::hash::Algorithm;
use super::layout::{FieldRef, Layout, WIDEST, WireFormat, Word};
use super::{LoadError, invalid, json, position, unsupported};

/// The parts of a program that must be empty, each with the name of one of its items.
const ABSENT: [(&str, &str); 7] = [
    ("header_stacks", "the header stack"),
    ("header_unions", "the header union"),
    ("header_union_stacks", "the header union stack"),
    ("parse_vsets", "the value set"),
    ("learn_lists", "the digest"),
    ("field_lists", "the field list"),
    ("extern_instances", "the extern"),
];

const LARGEST_ARRAY: usize = 1 << 24;

impl Code {
    pub fn load(json: &[u8]) -> Result<Self, LoadError> {
        let program: json::Program = serde_json::from_slice(json).map_err(invalid)?;
        for (part, kind) in ABSENT {
            if let Some(item) = program.other.get(part).and_then(|items| items.get(0)) {
                return unsupported(kind, item["name"].as_str().unwrap_or(part));
            }
        }
        if let Some(register) =
            program.register_arrays.iter().find(|register| !(1..=WIDEST).contains(&register.bitwidth))
        {
            return unsupported("the width of the register", &register.name);
        }
        let ([parser], [deparser]) = (&program.parsers[..], &program.deparsers[..]) else {
            return Err(invalid("it needs one parser and one deparser"));
        };
        if let Some(primitive) = deparser.primitives.first() {
            return unsupported("a deparser with the primitive", &primitive.op);
        }

        let (counters, meters) = (arrays(&program.counter_arrays)?, arrays(&program.meter_arrays)?);
        let (registers, layout) = (arrays(&program.register_arrays)?, Layout::new(&program)?);
        let scope = Scope {
            layout: &layout,
            counters: &counters,
            meters: &meters,
            registers: &registers,
            calculations: &program.calculations,
        };
        let actions = try_map(&program.actions, |action| scope.action(action))?;
        let (states, start) = scope.parser(parser)?;
        let controls = control::Controls::new(&program, &layout, &actions)?;
        let standard = |name| layout.named("standard_metadata", name).map(|(place, _)| place.at);
        let too_short = position(program.errors.iter().map(|(name, _)| name), "error", "PacketTooShort")?;
        Ok(Self {
            standard: Standard {
                ingress_port: standard("ingress_port")?,
                egress_spec: standard("egress_spec")?,
                egress_port: standard("egress_port")?,
                packet_length: standard("packet_length")?,
                parser_error: standard("parser_error")?,
                checksum_error: standard("checksum_error")?,
                timestamp: standard("ingress_global_timestamp")?,
            },
            checksums: try_map(&program.checksums, |checksum| scope.checksum(checksum))?,
            emitted: try_map(&deparser.order, |name| layout.header(name))?,
            too_short: program.errors[too_short].1.into(),
            ingress: controls.ingress,
            egress: controls.egress,
            nodes: controls.nodes,
            tables: controls.tables,
            actions,
            counters,
            meters,
            registers,
            layout,
            states,
            start,
        })
    }
}

/// The names that a statement can use.
struct Scope<'a> {
    layout: &'a Layout,
    counters: &'a [Array],
    meters: &'a [Array],
    registers: &'a [Array],
    calculations: &'a [json::Calculation],
}

impl Scope<'_> {
    fn action(&self, action: &json::Action) -> Result<ActionCode, LoadError> {
        let mut used = 0;
        let places = try_map(&action.runtime_data, |parameter| match parameter.bitwidth {
            bits @ 1..=WIDEST => Ok(FieldRef::allot(&mut used, bits)),
            _ => unsupported("the width of the parameter", &parameter.name),
        })?;
        let steps = try_map(action.primitives.iter().enumerate(), |(at, primitive)| {
            self.step(primitive, at, &places)
        })?;
        let parameters =
            action.runtime_data.iter().map(|parameter| parameter.name.clone()).zip(places).collect();
        Ok(ActionCode { name: action.name.clone(), parameters, steps })
    }

    fn calculation(&self, name: &str) -> Result<(Algorithm, WireFormat), LoadError> {
        let names = self.calculations.iter().map(|calculation| &calculation.name);
        let calculation = &self.calculations[position(names, "calculation", name)?];
        let mut fields = Vec::new();
        for input in &calculation.input {
            if json::operand(input).0 == "header" {
                fields
                    .extend(self.layout.headers[self.header(input)?].fields.iter().map(|&(_, place)| place));
            } else {
                fields.push(self.field(input)?);
            }
        }
        Ok((Algorithm::named(&calculation.algo)?, WireFormat::new(fields)))
    }

    fn checksum(&self, checksum: &json::Checksum) -> Result<Checksum, LoadError> {
        if checksum.kind != "generic" {
            return unsupported("the checksum type", &checksum.kind);
        }
        let (Algorithm::Csum16, input) = self.calculation(&checksum.calculation)? else {
            return unsupported("a checksum with the hash algorithm", "crc32");
        };
        let (target, valid) = self.layout.field(&checksum.target)?;
        let condition = Some(&checksum.if_cond).filter(|condition| !condition.is_null());
        Ok(Checksum {
            input,
            target: target.at,
            valid,
            condition: condition.map(|condition| Expression::new(condition, self.layout, &[])).transpose()?,
            verify: checksum.verify,
            update: checksum.update,
        })
    }

    fn field(&self, operand: &Value) -> Result<FieldRef, LoadError> {
        match json::operand(operand) {
            ("field", name) => Ok(self.layout.field(name)?.0),
            (kind, _) => unsupported("the operand type", kind),
        }
    }
}

/// The indexed counters, meters or registers. A direct counter or meter is part of its table instead.
fn arrays(arrays: &[json::Array]) -> Result<Vec<Array>, LoadError> {
    try_map(arrays.iter().filter(|array| !array.is_direct), |array| match array.size {
        size @ ..=LARGEST_ARRAY => Ok(Array {
            name: array.name.clone(),
            size,
            in_bytes: array.unit.as_deref() == Some("bytes"),
            bits: array.bitwidth,
        }),
        _ => unsupported("the size of the array", &array.name),
    })
}

fn try_map<T, U>(
    items: impl IntoIterator<Item = T>,
    convert: impl FnMut(T) -> Result<U, LoadError>,
) -> Result<Vec<U>, LoadError> {
    items.into_iter().map(convert).collect()
}

fn store(text: &str, place: FieldRef, words: &mut [Word]) -> Result<(), LoadError> {
    let number = hexadecimal(text)?;
    if number.is_negative() || number.bits() > place.bits {
        return Err(invalid(format_args!("`{text}` does not fit {} bits", place.bits)));
    }
    spread(number, &mut words[place.words()]);
    Ok(())
}

fn word(text: &str) -> Result<Word, LoadError> {
    let mut word = [0];
    store(text, FieldRef { at: 0, bits: Word::BITS as usize }, &mut word).map(|()| word[0])
}

/// A node on a cycle, if there is one.
fn cycle(edges: impl Iterator<Item = (usize, usize)>) -> Option<usize> {
    let graph = DiGraph::<(), (), usize>::from_edges(edges);
    petgraph::algo::toposort(&graph, None).err().map(|cycle| cycle.node_id().index())
}
