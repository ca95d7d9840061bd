//! The network as SVG.

use std::collections::HashMap;

use askama::Template;

use super::Report;
use super::layout::{Graph, Point};
use super::palette::Swatch;
use crate::policy::{Id, Level};

/// With more hosts than this, each switch shows a count of its hosts and they are not drawn.
const MAX_HOSTS: usize = 64;
const MAX_CAPTION: usize = 22;
/// A little above the mean width of a letter in a caption, in pixels.
const LETTER_WIDTH: f64 = 7.2;

pub struct Drawing {
    pub title: String,
    pub width: f64,
    pub height: f64,
    pub nodes: Vec<Node>,
    pub wires: Vec<Wire>,
    /// Where the cable of a port branches to the hosts that share it.
    pub junctions: Vec<Point>,
    /// Links are drawn fainter in a dense network, so that they do not hide the nodes.
    pub wire_opacity: f64,
    pub legend: Vec<(Glyph, String)>,
}

pub struct Node {
    /// `s` or `h` and its index, by which the page's script finds it.
    pub id: String,
    pub at: Point,
    pub glyph: Glyph,
    pub caption: String,
    /// The host count to show under a switch, when hosts are not drawn.
    pub hosts: usize,
    pub tooltip: String,
}

#[derive(Clone, Default)]
pub struct Glyph {
    /// The node's colours. `None` draws the legend's sample of a full link instead of a node.
    pub swatch: Option<Swatch>,
    pub is_host: bool,
    pub has_conflict: bool,
    pub has_upgrade: bool,
    pub is_quarantined: bool,
}

pub struct Wire {
    /// `l` and the index of a link between switches, or `a` and the index of an attached host.
    pub id: String,
    pub path: String,
    pub is_full: bool,
    pub tooltip: String,
}

impl Drawing {
    pub fn new(report: &Report) -> Self {
        let Report { policy, marks, .. } = report;
        let mut nodes = nodes(report);
        let switches = policy.switches.len();
        // In the layout, the junctions come after the nodes.
        let shared = if nodes.len() > switches { super::shared_ports(policy) } else { Vec::new() };
        let junctions: HashMap<_, _> = shared.into_iter().zip(nodes.len()..).collect();
        let links = policy.links.iter().map(|(id, link)| {
            let load = link
                .capacity
                .map_or(format!("{}", marks.loads[id]), |most| format!("{} of {most}", marks.loads[id]));
            let tooltip = format!("{}: {load}", policy.link_name(id));
            let ends = link.ends.map(|end| end.switch.index()).to_vec();
            (format!("l{}", id.index()), ends, marks.is_full[id], tooltip)
        });
        let attachments = policy.hosts.iter().take(nodes.len() - switches).map(|(id, host)| {
            let stops =
                [Some(host.at.switch.index()), junctions.get(&host.at).copied(), Some(switches + id.index())];
            (
                format!("a{}", id.index()),
                stops.into_iter().flatten().collect(),
                false,
                policy.port_name(host.at),
            )
        });
        let edges: Vec<(_, Vec<_>, _, _)> = links.chain(attachments).collect();

        let count = nodes.len() + junctions.len();
        let mut graph = Graph {
            neighbours: vec![Vec::new(); count],
            widths: nodes.iter().map(|node| text_width(&node.caption)).collect(),
            is_bottom: nodes.iter().map(|node| node.glyph.is_host || node.hosts > 0).collect(),
        };
        graph.widths.resize(count, 0.0);
        graph.is_bottom.resize(count, false);
        for &[a, b] in edges.iter().flat_map(|(_, stops, ..)| stops.array_windows()) {
            graph.neighbours[a].push(b);
            graph.neighbours[b].push(a);
        }
        let layout = graph.lay_out();
        let points: Vec<_> = layout.points.iter().map(|at| at.map(f64::round)).collect();
        nodes.iter_mut().zip(&points).for_each(|(node, &at)| node.at = at);

        let mut drawn = HashMap::new();
        let wires = edges.into_iter().map(|(id, stops, is_full, tooltip)| {
            let path = if let [a, b] = stops[..] {
                let ends = [a.min(b), a.max(b)];
                let earlier = drawn.entry(ends).and_modify(|count| *count += 1).or_insert(0);
                path(ends.map(|end| points[end]), *earlier)
            } else {
                stops.array_windows().map(|ends: &[_; 2]| path(ends.map(|end| points[end]), 0)).collect()
            };
            Wire { id, path, is_full, tooltip }
        });
        let mut wires: Vec<_> = wires.collect();
        wires.sort_by_key(|wire| wire.is_full);
        Self {
            title: report.title(),
            width: layout.size[0].ceil(),
            height: layout.size[1].ceil(),
            wire_opacity: (200 * nodes.len() / wires.len().max(1)).clamp(25, 100) as f64 / 100.0,
            legend: legend(report, &nodes, &wires),
            junctions: points[nodes.len()..].to_vec(),
            nodes,
            wires,
        }
    }
}

fn nodes(Report { policy, marks, .. }: &Report) -> Vec<Node> {
    let node = |id: String, name: &str, level: Level, glyph: Glyph| Node {
        id,
        at: [0.0; 2],
        glyph: Glyph { swatch: Some(Swatch::of(&policy.lattice, level)), ..glyph },
        caption: caption(name),
        hosts: 0,
        tooltip: format!("{name}: {}", policy.lattice.level_name(level)),
    };
    let switches = policy.switches.iter().map(|(id, switch)| {
        let (has_conflict, has_upgrade) = (marks.conflicts[id] > 0, marks.upgrades.contains_key(&id));
        let glyph =
            Glyph { has_conflict, has_upgrade, is_quarantined: switch.quarantined, ..Glyph::default() };
        node(format!("s{}", id.index()), &switch.name, switch.clearance.level, glyph)
    });
    let mut nodes: Vec<_> = switches.collect();
    for (id, host) in policy.hosts.iter() {
        if policy.hosts.len() > MAX_HOSTS {
            nodes[host.at.switch.index()].hosts += 1;
        } else {
            let glyph = Glyph { is_host: true, is_quarantined: host.quarantined, ..Glyph::default() };
            nodes.push(node(format!("h{}", id.index()), &host.name, host.label.level, glyph));
        }
    }
    nodes
}

/// Shortens a long name in the middle, since either end may be what distinguishes it.
fn caption(name: &str) -> String {
    let letters: Vec<_> = name.chars().collect();
    if letters.len() <= MAX_CAPTION {
        return name.to_owned();
    }
    letters[..MAX_CAPTION - 7].iter().chain(&['…']).chain(&letters[letters.len() - 6..]).collect()
}

fn text_width(text: &str) -> f64 {
    // Scripts from U+1100 (Hangul) upwards are mostly twice as wide.
    text.chars().map(|letter| if letter < '\u{1100}' { LETTER_WIDTH } else { 2.0 * LETTER_WIDTH }).sum()
}

/// The SVG path of a link. The first between two nodes is straight; later ones bend to alternate sides.
fn path([[x1, y1], [x2, y2]]: [Point; 2], earlier: u32) -> String {
    if earlier == 0 {
        return format!("M{x1} {y1}L{x2} {y2}");
    }
    let side = if earlier % 2 == 1 { 1.0 } else { -1.0 };
    let bend = side * 22.0 * f64::from(earlier.div_ceil(2)).sqrt() / (x2 - x1).hypot(y2 - y1).max(1.0);
    format!(
        "M{x1} {y1}Q{:.0} {:.0} {x2} {y2}",
        (x1 + x2) / 2.0 - bend * (y2 - y1),
        (y1 + y2) / 2.0 + bend * (x2 - x1)
    )
}

/// A legend entry for every level, and for each mark that appears in the drawing.
fn legend(Report { policy, .. }: &Report, nodes: &[Node], wires: &[Wire]) -> Vec<(Glyph, String)> {
    let level = |level| Glyph { swatch: Some(Swatch::of(&policy.lattice, Level(level))), ..Glyph::default() };
    let blank = || Glyph {
        swatch: Some(Swatch { rank: 0, fill: "#ffffff".to_owned(), ink: "none" }),
        ..Glyph::default()
    };
    let occurs = |has: fn(&Glyph) -> bool| nodes.iter().any(|node| has(&node.glyph));
    let marks = [
        (true, blank(), "switch"),
        (occurs(|glyph| glyph.is_host), Glyph { is_host: true, ..blank() }, "host"),
        (occurs(|glyph| glyph.has_conflict), Glyph { has_conflict: true, ..blank() }, "conflict"),
        (occurs(|glyph| glyph.has_upgrade), Glyph { has_upgrade: true, ..blank() }, "suggested upgrade"),
        (occurs(|glyph| glyph.is_quarantined), Glyph { is_quarantined: true, ..blank() }, "in quarantine"),
        (wires.iter().any(|wire| wire.is_full), Glyph::default(), "full link"),
    ];
    let levels =
        policy.lattice.levels.iter().zip(0..=u8::MAX).map(|(name, number)| (level(number), caption(name)));
    let marks =
        marks.into_iter().filter_map(|(occurs, glyph, text)| occurs.then(|| (glyph, text.to_owned())));
    levels.chain(marks).collect()
}

/// The drawing as a file of its own, with its legend below it.
#[derive(Template)]
#[template(path = "report/picture.svg")]
pub struct Picture {
    drawing: Drawing,
    size: Point,
    /// Where each entry of the legend goes, before the legend is scaled to suit the drawing.
    places: Vec<Point>,
    scale: f64,
}

impl Picture {
    pub fn new(report: &Report) -> Self {
        const ROW: f64 = 44.0;
        let drawing = Drawing::new(report);
        let width = drawing.width.max(520.0);
        let scale = (width / 1200.0).max(1.0);
        let [mut x, mut y] = [ROW, ROW / 2.0];
        let place = |(_, text): &(Glyph, String)| {
            let taken = text_width(text) + 64.0;
            if x > ROW && x + taken > width / scale {
                [x, y] = [ROW, y + ROW];
            }
            x += taken;
            [(x - taken).round(), y]
        };
        let places = drawing.legend.iter().map(place).collect();
        Self { size: [width, (drawing.height + (y + ROW) * scale).ceil()], drawing, places, scale }
    }
}
