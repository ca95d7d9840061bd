//! The tables and branches of ingress and egress.

use super::super::code::{ActionCode, DirectMeter, KeyField, MatchKind, Next, Node, TableCode};
use super::super::expression::Expression;
use super::super::layout::Layout;
use super::super::{Call, FieldRef, Key, LoadError, Word, invalid, json, position, unsupported};
use super::{cycle, store, try_map, word};

pub struct Controls {
    pub nodes: Vec<Node>,
    pub tables: Vec<TableCode>,
    pub ingress: Next,
    pub egress: Next,
}

impl Controls {
    pub fn new(program: &json::Program, layout: &Layout, actions: &[ActionCode]) -> Result<Self, LoadError> {
        let tables = || program.pipelines.iter().flat_map(|pipeline| &pipeline.tables);
        let branches = || program.pipelines.iter().flat_map(|pipeline| &pipeline.conditionals);
        let names: Vec<_> =
            tables().map(|table| &table.name).chain(branches().map(|branch| &branch.name)).collect();
        let next =
            |name: &Option<String>| name.as_ref().map(|name| position(&names, "node", name)).transpose();
        let start = |name| {
            let index = position(program.pipelines.iter().map(|pipeline| &pipeline.name), "pipeline", name)?;
            next(&program.pipelines[index].init_table)
        };
        let mut controls = Self {
            nodes: Vec::new(),
            tables: Vec::new(),
            ingress: start("ingress")?,
            egress: start("egress")?,
        };

        for table in tables() {
            let code = Loader { program, layout, actions, table }.table()?;
            let after = |outcome| {
                try_map(&code.actions, |&action| {
                    let named =
                        table.next_tables.get(outcome).or(table.next_tables.get(&actions[action].name));
                    next(named.unwrap_or(&table.base_default_next))
                })
            };
            let (after_hit, after_miss) = (after("__HIT__")?, after("__MISS__")?);
            if code.key.is_empty() && code.default_is_constant && table.name.starts_with("tbl_") {
                controls.nodes.push(Node::Run { next: after_miss[code.default.choice], call: code.default });
            } else {
                controls.nodes.push(Node::Apply { table: controls.tables.len(), after_hit, after_miss });
                controls.tables.push(code);
            }
        }
        for branch in branches() {
            let condition = Expression::new(&branch.expression, layout, &[])?;
            controls.nodes.push(Node::Branch {
                condition,
                yes: next(&branch.true_next)?,
                no: next(&branch.false_next)?,
            });
        }

        let edges = controls
            .nodes
            .iter()
            .enumerate()
            .flat_map(|(from, node)| node.successors().into_iter().flatten().map(move |to| (from, to)));
        match cycle(edges) {
            Some(node) => Err(invalid(format_args!("control loops through `{}`", names[node]))),
            None => Ok(controls),
        }
    }
}

struct Loader<'a> {
    program: &'a json::Program,
    layout: &'a Layout,
    actions: &'a [ActionCode],
    table: &'a json::Table,
}

impl Loader<'_> {
    fn table(&self) -> Result<TableCode, LoadError> {
        let table = self.table;
        let default = match &table.default_entry {
            _ if table.kind != "simple" => {
                return unsupported("the action profile of the table", &table.name);
            }
            _ if table.support_timeout => return unsupported("idle timeouts, as in the table", &table.name),
            None => return unsupported("the lack of a default action in the table", &table.name),
            Some(default) => default,
        };
        let mut used = [0, 0];
        let mut code = TableCode {
            name: table.name.clone(),
            key: try_map(&table.key, |field| self.key_field(field, &mut used))?,
            actions: try_map(&table.action_ids, |&id| self.action(id))?,
            size: table.max_size,
            counted: table.with_counters,
            meter: self.direct_meter()?,
            default: self.call(default)?,
            default_is_constant: default.action_const,
            entries: Vec::new(),
        };
        let count = |kind| code.key.iter().filter(|field| field.kind == kind).count();
        if count(MatchKind::Lpm) > 0 && count(MatchKind::Lpm) + count(MatchKind::Range) > 1 {
            return unsupported("a prefix beside a range or another prefix, as in the table", &table.name);
        }
        code.entries =
            try_map(&table.entries, |entry| Ok((key(&code, entry)?, self.call(&entry.action_entry)?)))?;
        Ok(code)
    }

    fn direct_meter(&self) -> Result<Option<DirectMeter>, LoadError> {
        let mut meters = self.program.meter_arrays.iter();
        let Some(meter) =
            meters.find(|meter| meter.is_direct && meter.binding.as_ref() == Some(&self.table.name))
        else {
            return Ok(None);
        };
        let (colour, _) = self.layout.field(&meter.result_target)?;
        Ok(Some(DirectMeter { in_bytes: meter.unit.as_deref() == Some("bytes"), colour }))
    }

    /// `used` counts the words of exact fields and of range fields.
    fn key_field(&self, field: &json::KeyField, used: &mut [usize; 2]) -> Result<KeyField, LoadError> {
        let kind = match field.match_type.as_str() {
            "exact" => MatchKind::Exact,
            "lpm" => MatchKind::Lpm,
            "range" => MatchKind::Range,
            kind => return unsupported("the match kind", kind),
        };
        let (source, valid) = self.layout.field(&field.target)?;
        let name = field.name.clone().unwrap_or_default();
        if source.words().len() > 1 && (kind != MatchKind::Exact || field.mask.is_some()) {
            return unsupported("a range, prefix or mask on over 128 bits, as on the field", &name);
        }
        let place = FieldRef::allot(&mut used[usize::from(kind == MatchKind::Range)], source.bits);
        let mask = field.mask.as_deref().map_or(Ok(Word::MAX), word)?;
        Ok(KeyField { name, kind, place, source, valid, mask })
    }

    fn action(&self, id: u32) -> Result<usize, LoadError> {
        let index = self.program.actions.iter().position(|action| action.id == id);
        index.ok_or_else(|| invalid(format_args!("there is no action {id}")))
    }

    fn call(&self, call: &json::Call) -> Result<Call, LoadError> {
        let action = self.action(call.action_id)?;
        let code = &self.actions[action];
        let choice = self.table.action_ids.iter().position(|&id| id == call.action_id);
        let choice = choice.filter(|_| call.action_data.len() == code.parameters.len());
        let choice =
            choice.ok_or_else(|| invalid(format_args!("`{}` misuses `{}`", self.table.name, code.name)))?;
        let mut arguments = code.blank_arguments();
        for (text, &(_, place)) in call.action_data.iter().zip(&code.parameters) {
            store(text, place, &mut arguments)?;
        }
        Ok(Call { choice, action, arguments })
    }
}

fn key(table: &TableCode, entry: &json::Entry) -> Result<Key, LoadError> {
    let mut key = table.blank_key();
    if !key.ranges.is_empty() {
        // In the JSON, the smallest priority wins.
        key.priority = i32::MAX.saturating_sub(entry.priority);
    }
    for (index, field) in table.key.iter().enumerate() {
        match entry.match_key.get(index) {
            Some(json::Match { key: Some(value), .. }) if field.kind == MatchKind::Exact => {
                store(value, field.place, &mut key.exact)?
            }
            Some(&json::Match { key: Some(ref value), prefix_length: Some(length), .. })
                if field.kind == MatchKind::Lpm =>
            {
                key.exact[field.place.at] = word(value)? & field.place.prefix_mask(length);
                key.prefix_len = Some(length);
            }
            Some(json::Match { start: Some(low), end: Some(high), .. }) if field.is_range() => {
                key.ranges[field.place.at] = [word(low)?, word(high)?];
            }
            _ => return Err(invalid(format_args!("an entry of `{}` does not match its key", table.name))),
        }
    }
    Ok(key)
}
