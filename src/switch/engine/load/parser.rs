//! The parser's states.

use serde::Deserialize;

use super::super::code::{Case, ParserStep, State};
use super::super::expression::Expression;
use super::super::{LoadError, Word, invalid, json, position, unsupported};
use super::{Scope, cycle, try_map, word};

impl Scope<'_> {
    /// The states, and the one to start in.
    pub fn parser(&self, parser: &json::Parser) -> Result<(Vec<State>, usize), LoadError> {
        let index = |name: &str| position(parser.parse_states.iter().map(|state| &state.name), "state", name);
        let case = |transition: &json::Transition| {
            let (value, mask) = match (transition.kind.as_str(), &transition.value) {
                ("default", _) => (0, 0),
                ("hexstr", Some(value)) => {
                    (word(value)?, transition.mask.as_deref().map_or(Ok(Word::MAX), word)?)
                }
                (kind, _) => return unsupported("the transition type", kind),
            };
            Ok(Case {
                value: value & mask,
                mask,
                next: transition.next_state.as_deref().map(index).transpose()?,
            })
        };
        let states = try_map(&parser.parse_states, |state| {
            let key = try_map(&state.transition_key, |field| self.field(field))?;
            if key.iter().map(|field| field.bits.next_multiple_of(8)).sum::<usize>() > Word::BITS as usize {
                return unsupported("a select on over 128 bits, as in the state", &state.name);
            }
            let steps = try_map(&state.parser_ops, |primitive| self.parser_step(primitive))?;
            Ok(State { steps, key, cases: try_map(&state.transitions, case)? })
        })?;
        let edges = (0..states.len())
            .flat_map(|from| states[from].cases.iter().filter_map(move |case| Some((from, case.next?))));
        match cycle(edges) {
            Some(state) => unsupported("a loop through the state", &parser.parse_states[state].name),
            None => Ok((states, index(&parser.init_state)?)),
        }
    }

    fn parser_step(&self, primitive: &json::Primitive) -> Result<ParserStep, LoadError> {
        let value = |operand| Expression::new(operand, self.layout, &[]);
        Ok(match (primitive.op.as_str(), &primitive.parameters[..]) {
            ("extract", [header]) => ParserStep::Extract(self.header(header)?),
            ("verify", [condition, error]) => {
                ParserStep::Verify { condition: value(condition)?, error: value(error)? }
            }
            ("set", [target, source]) if json::operand(source).0 == "lookahead" => {
                let into = self.field(target)?;
                let is_next_bytes =
                    source["value"] == serde_json::json!([0, into.bits]) && into.bits.is_multiple_of(8);
                if !is_next_bytes || into.words().len() > 1 {
                    return unsupported(
                        "a lookahead at anything but the next whole bytes, such as",
                        &source["value"].to_string(),
                    );
                }
                ParserStep::LookAhead(into)
            }
            ("set", _) => ParserStep::Other(self.step(primitive, 0, &[])?),
            ("primitive", [inner]) => ParserStep::Other(self.step(
                &json::Primitive::deserialize(inner).map_err(invalid)?,
                0,
                &[],
            )?),
            (name, _) => return unsupported("the parser operation", name),
        })
    }
}
