//! Kathará's `lab.conf`. A line `DEVICE[N]=DOMAIN` puts the device's interface `ethN` in a collision domain,
//! and `DEVICE[OPTION]=VALUE` sets an option. The addresses are in `DEVICE.startup`, beside the file.

use std::collections::HashMap;
use std::path::Path;

use super::{Container, Hint, Interface, Lab, Segment};
use crate::files::Text;
use crate::import::raw::{Addresses, RawTopology};
use crate::import::{ReadError, data_port, lines, span_of};

/// The device, what is in the brackets, and the value without its quotes or a comment.
fn assignment(line: &str) -> Option<[&str; 3]> {
    let (key, value) = line.split_once('=')?;
    let (device, argument) = key.trim_end().strip_suffix(']')?.split_once('[')?;
    let value = value.trim_start();
    let (value, rest) = match value.chars().next()? {
        quote @ ('"' | '\'') => value[1..].split_once(quote)?,
        _ => value.split_at(value.find('#').unwrap_or(value.len())),
    };
    let is_whole = rest.is_empty() || rest.trim_start().starts_with('#');
    (is_name(device) && is_name(argument) && is_whole).then_some([device, argument, value.trim()])
}

/// A name cannot hold a `/` or a `.`, so a device's startup file is always in the lab's own folder.
fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'))
}

fn settings(text: &str) -> impl Iterator<Item = &str> {
    lines(text).filter(|line| !line.starts_with("LAB_"))
}

/// One valid line among the first five is enough, so that a bad first line still gets a precise error.
pub fn recognises(text: &str) -> bool {
    settings(text).take(5).any(|line| assignment(line).is_some())
}

/// Startup files are looked for in `folder`.
pub fn read(text: &str, folder: Option<&Path>) -> Result<RawTopology, ReadError> {
    let (mut lab, mut devices, mut domains) = (Lab::default(), HashMap::new(), HashMap::new());
    for line in settings(text) {
        let span = span_of(text, line);
        let [device, argument, value] = assignment(line)
            .ok_or_else(|| ReadError::new(span.clone(), "expected a line such as `pc1[0]=\"A\"`"))?;
        let index = *devices.entry(device).or_insert_with(|| {
            // Kathará turns on IP forwarding in every device.
            lab.containers.push(Container::new(device, span_of(text, device), Hint::Router));
            lab.containers.len() - 1
        });
        match (argument, argument.parse()) {
            (_, Ok(number)) => {
                let (domain, interface) = interface(text, number, value)?;
                let member = lab.plug(index, interface, span.clone())?;
                let segment = *domains.entry(domain).or_insert_with(|| {
                    lab.segments.push(Segment { name: domain.to_owned(), span, members: Vec::new() });
                    lab.segments.len() - 1
                });
                lab.segments[segment].members.push(member);
            }
            ("image", _) => lab.containers[index].hint = Hint::of_image(value).max(Hint::Router),
            ("exec", _) => {
                lab.containers[index].setup.read(value);
                lab.notes.add_once("did not run the commands of", device);
            }
            _ => lab.notes.ignore(argument),
        }
    }
    for container in &mut lab.containers {
        let path = folder.map(|folder| folder.join(format!("{}.startup", container.name)));
        let Some(path) = path.filter(|path| path.is_file()) else { continue };
        let script =
            Text::read(&path).map_err(|error| ReadError::new(container.span.clone(), error.to_string()))?;
        container.setup.read(&script.content);
        lab.notes.add_once("did not run the commands of", &container.name);
    }
    lab.finish()
}

/// Reads `DOMAIN` or `DOMAIN/MAC`. Interface `ethN` is port N + 1, as in Kathará's own P4 labs.
fn interface<'a>(text: &str, number: u32, value: &'a str) -> Result<(&'a str, Interface), ReadError> {
    let refuse = |part: &str, what| ReadError::new(span_of(text, part), format!("`{part}` is not {what}"));
    let (domain, mac) = value.split_once('/').map_or((value, None), |(domain, mac)| (domain, Some(mac)));
    if !is_name(domain) {
        return Err(refuse(domain, "the name of a collision domain").help("use letters, digits and `_`"));
    }
    let mac = mac.map(|mac| mac.parse().map_err(|help: &str| refuse(mac, "a host's MAC address").help(help)));
    let addresses = Addresses { mac: mac.transpose()?, ..Addresses::default() };
    let port = data_port(&number.saturating_add(1).to_string());
    Ok((domain, Interface { name: format!("eth{number}"), port, addresses }))
}
