//! From TOML and CSV to a [`Policy`], reporting every error in one run.
//!
//! An invalid value is replaced by a placeholder, so that the names around it still resolve and one
//! mistake yields one message. No policy is returned if there was any error.

mod addresses;
mod attributes;
mod cabling;
mod claims;
pub(super) mod csv_file;
mod document;
mod flows;
mod globs;
mod groups;
mod include;
mod lattice;
mod lint;
mod lint_demand;
mod lint_hosts;
mod network;
mod problems;
mod reader;
mod selector;
pub(super) mod toml_file;
pub(super) mod value;

use std::path::Path;

use typed_arena::Arena;

use super::{Conflicts, Inputs, Policy, Problems, Routing, keys};
use crate::files::Text;
use document::Document;
use groups::Groups;
use include::{Edit, Loader};
use reader::Reader;
use value::Value;

/// The newest version. It differs from version 1 only in that `stateful` is true by default.
const VERSION: i64 = 2;

/// Reads the policy whose own file has this text and path, and notes in `inputs` what it includes.
pub(super) fn policy(
    text: Text,
    path: &Path,
    inputs: &mut Inputs,
    edit: Option<Edit>,
) -> Result<Policy, Problems> {
    let (mut reader, sources, file) = (Reader::new(), Arena::new(), text.name.clone());
    let Some(top) = Loader::new(&mut reader, inputs, edit, &sources).load(text, path) else {
        return Err(reader.into_errors());
    };
    top.check(&mut reader);
    let Some(version) = version(&mut reader, &top) else { return Err(reader.into_errors()) };
    let stateful = top.get("stateful").map(|value| reader.flag(value));
    let (lattice, names) = lattice::read(&mut reader, &top);
    let mut policy = Policy {
        file,
        included: reader.included(),
        stateful: stateful.unwrap_or(version >= 2),
        stateful_by_default: stateful.is_none(),
        lattice,
        routing: top.get("routing").and_then(|value| routing(&mut reader, value)).unwrap_or_default(),
        switches: Default::default(),
        hosts: Default::default(),
        links: Default::default(),
        specs: Default::default(),
        flows: Default::default(),
        pairs: Default::default(),
        refused_by_lattice: Vec::new(),
        tls: None,
        warnings: Problems::default(),
        index: Default::default(),
    };
    let mut groups = Groups::read(&mut reader, &top, &names);
    if network::read(&mut reader, &top, &names, &mut groups, &mut policy) {
        flows::read(&mut reader, &top, &names, &groups, &mut policy);
    }
    if !reader.has_errors() {
        lint::check(&mut reader, &policy);
    }
    policy.warnings = reader.finish()?;
    tracing::debug!(
        file = policy.file,
        hosts = policy.hosts.len(),
        flows = policy.flows.len(),
        "read the policy"
    );
    Ok(policy)
}

/// `None` if the file has a version that we do not know, in which case its other keys cannot be checked.
fn version(reader: &mut Reader, top: &Document) -> Option<i64> {
    let Some(value) = top.own("version") else {
        reader
            .error(0..0, "the policy has no `version`")
            .help(format!("start the file with `version = {VERSION}`"));
        return Some(VERSION);
    };
    let version = reader.integer(value, "a version", 0..=i64::MAX).unwrap_or(VERSION);
    if !(1..=VERSION).contains(&version) {
        let help = format!("this release of mlsnet reads versions 1 and {VERSION}");
        reader.error(value.span(), format!("unknown policy version `{version}`")).help(help);
        return None;
    }
    for other in top.all("version").skip(1) {
        if reader.integer::<i64>(other, "a version", 0..=i64::MAX).is_some_and(|other| other != version) {
            let help = format!(
                "it is {version} on {}; an included file needs none",
                reader.cite(&value.span, &other.span)
            );
            reader.error(other.span(), "this is not the version of the policy").help(help);
        }
    }
    Some(version)
}

fn routing(reader: &mut Reader, value: &Value) -> Option<Routing> {
    let fields = reader.fields(value, "`routing`", &keys::ROUTING)?;
    let conflicts = fields
        .get("conflicts")
        .and_then(|value| reader.choice(value, "way to treat conflicts", &Conflicts::NAMES));
    let gamma = fields.get("gamma").and_then(|value| {
        let gamma = reader.number(value).filter(|gamma| gamma.is_finite() && *gamma >= 1.0);
        gamma.or_else(|| reader.expected(value, "a number of at least 1"))
    });
    Some(Routing { conflicts: conflicts.unwrap_or_default(), gamma, police: fields.flag(reader, "police") })
}
