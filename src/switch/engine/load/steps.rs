//! The primitives of actions.

use serde_json::Value;

use super::super::code::{Array, Step};
use super::super::expression::Expression;
use super::super::{FieldRef, LoadError, invalid, json, position, unsupported};
use super::{Scope, word};

impl Scope<'_> {
    /// The step at position `at` of an action with these parameters.
    pub fn step(
        &self,
        primitive: &json::Primitive,
        at: usize,
        parameters: &[FieldRef],
    ) -> Result<Step, LoadError> {
        let value = |operand| Expression::new(operand, self.layout, parameters);
        let array = |arrays: &[Array], operand| {
            position(arrays.iter().map(|array| &array.name), "array", text(operand))
        };
        let later = |operand| match word(text(operand))? as usize {
            target if target > at => Ok(target),
            _ => unsupported("a backward", &primitive.op),
        };
        Ok(match (primitive.op.as_str(), &primitive.parameters[..]) {
            ("assign" | "set", [target, source]) => Step::Assign(self.field(target)?, value(source)?),
            ("_jump", [target]) => Step::Jump(later(target)?),
            ("_jump_if_zero", [condition, target]) => Step::JumpUnless(value(condition)?, later(target)?),
            ("add_header", [header]) => Step::AddHeader(self.header(header)?),
            ("remove_header", [header]) => Step::RemoveHeader(self.header(header)?),
            ("assign_header", [to, from]) => {
                let (to, from) = (self.header(to)?, self.header(from)?);
                let widths =
                    |header: usize| self.layout.headers[header].fields.iter().map(|(_, place)| place.bits);
                if !widths(to).eq(widths(from)) {
                    return Err(invalid("a header is assigned one of another type"));
                }
                Step::CopyHeader { to, from }
            }
            ("truncate", [length]) => Step::Truncate(value(length)?),
            ("count", [counter, index]) => {
                Step::Count { counter: array(self.counters, counter)?, index: value(index)? }
            }
            ("execute_meter", [meter, index, colour]) => Step::Meter {
                meter: array(self.meters, meter)?,
                index: value(index)?,
                colour: self.field(colour)?,
            },
            ("register_read", [into, register, index]) => Step::ReadRegister {
                register: array(self.registers, register)?,
                index: value(index)?,
                into: self.field(into)?,
            },
            ("register_write", [register, index, source]) => Step::WriteRegister {
                register: array(self.registers, register)?,
                index: value(index)?,
                value: value(source)?,
            },
            ("modify_field_with_hash_based_offset", [into, base, calculation, modulus]) => {
                let ((algorithm, input), into) = (self.calculation(text(calculation))?, self.field(into)?);
                if into.words().len() > 1 {
                    return unsupported("a hash of over 128 bits, as in", text(calculation));
                }
                Step::Hash { algorithm, input, base: value(base)?, modulus: value(modulus)?, into }
            }
            ("mark_to_drop", _) => Step::MarkToDrop,
            ("exit", []) => Step::Exit,
            (name, _) => return unsupported("the primitive", name),
        })
    }

    pub fn header(&self, operand: &Value) -> Result<usize, LoadError> {
        match json::operand(operand).0 {
            "header" | "regular" => self.layout.header(text(operand)),
            kind => unsupported("the operand type", kind),
        }
    }
}

fn text(operand: &Value) -> &str {
    operand["value"].as_str().unwrap_or_default()
}
