//! The report as SVG and DOT, and as a page in headless Chromium.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Need, Suite};
use crate::{Folder, example, parse, succeed, tests};

pub const CHROMIUM: Need = Need::Tool("chromium");
pub const DOT: Need = Need::Tool("dot");

/// `low` is the only way to `east`, and the link to `south` has room for one of its two flows.
pub const TROUBLED: &str = r#"version = 1
routing.conflicts = "minimize"
links = [
  { between = ["west:9", "low:1"] },
  { between = ["low:2", "east:9"] },
  { between = ["west:8", "south:9"], capacity = "15M" },
]
flows = [
  { name = "across", subject = "a", object = "b" },
  { name = "first", subject = "a", object = "c", demand = "10M" },
  { name = "second", subject = "a", object = "d", demand = "20M" },
  { name = "leak", subject = "a", object = "e", role = "receiver" },
  { name = "read", subject = "c", object = "e", role = "provider", back_channel = "open" },
]
[switches]
west.level = "Secret"
low.level = "Public"
east.level = "Secret"
south.level = "Secret"
[hosts]
a = { at = "west:1", ip = "10.0.0.1", level = "Secret", categories = ["IP", "TCP"] }
b = { at = "east:1", ip = "10.0.0.2", level = "Secret", categories = ["IP", "TCP"] }
c = { at = "south:1", ip = "10.0.0.3", level = "Secret", categories = ["IP", "TCP"] }
d = { at = "south:2", ip = "10.0.0.4", level = "Secret", categories = ["IP", "TCP"] }
e = { at = "low:3", ip = "10.0.0.5", level = "Public", categories = ["IP", "TCP"] }
"#;

/// `vm1` and `vm2` share a port.
const ENDPOINTS: &str = r#"version = 2
flows = [{ subject = "vm1", object = "uplink" }, { subject = "vm1", object = "vm2" }]
switches.s1.level = "Public"
[hosts]
uplink = { at = "s1:1", ip = "10.0.0.254", prefixes = ["192.0.2.0/24", "::/0"], level = "Public", categories = ["IP"] }
vm1 = { at = "s1:2", vlan = 10, dhcp = true, ip = ["10.0.0.1", "2001:db8::1"], level = "Public", categories = ["ARP", "IP"] }
vm2 = { at = "s1:2", vlan = 20, ip = "10.0.0.2", level = "Public", categories = ["ARP", "IP"] }
"#;

pub fn add(suite: &mut Suite) {
    tests! { suite:
        the_format_follows_the_file_name [],
        the_drawing_marks_conflicts_full_links_and_upgrades [],
        nodes_keep_apart_and_on_the_page [],
        graphviz_draws_every_node_and_link [DOT],
        hosts_on_one_port_branch_from_one_cable [],
        the_page_shows_each_hosts_addresses_and_port [CHROMIUM],
        the_page_cites_included_files [CHROMIUM],
        picking_a_flow_shows_its_path [CHROMIUM],
        the_page_shows_who_reaches_whom [CHROMIUM],
        the_page_explains_what_went_wrong [CHROMIUM],
        a_policy_without_hosts_has_a_page [CHROMIUM],
    }
}

/// The size of a window, in CSS pixels.
pub type Screen = [u32; 2];
pub const DESKTOP: Screen = [1400, 900];

/// Opens the report of the folder's policy, and returns what the JavaScript in `steps` returns.
pub fn browse(folder: &Folder, steps: &str) -> Value {
    browse_on(DESKTOP, folder, &folder.run("report policy.toml -o -"), steps)
}

/// The page is shown in a frame, since Chromium's window cannot be as narrow as a phone.
pub fn browse_on([width, height]: Screen, folder: &Folder, page: &str, steps: &str) -> Value {
    const WATCH: &str = "<head><script>const faults = []; onerror = (message) => faults.push(message);\
        addEventListener('securitypolicyviolation', (event) => faults.push(event.blockedURI));</script>";
    let page = page.replacen("<head>", WATCH, 1);
    folder.write(
        "page.html",
        format!("{page}<script>{}probe(() => {{{steps}}});</script>", include_str!("probe.js")),
    );
    folder.write("frame.html", format!("<iframe src=page.html width={width} height={height}></iframe>"));
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    chromium.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--allow-file-access-from-files",
    ]);
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", folder.path("profile").display()));
    let dump = succeed(chromium.arg("--dump-dom").arg(folder.path("frame.html")));
    let result =
        dump.split_once("<body>RESULT ").expect("the steps threw an error").1.split(' ').next().unwrap();
    let mut escapes = result.split('%');
    let mut bytes = escapes.next().unwrap().as_bytes().to_vec();
    for escape in escapes {
        bytes.push(u8::from_str_radix(&escape[..2], 16).unwrap());
        bytes.extend(&escape.as_bytes()[2..]);
    }
    let mut result = parse(str::from_utf8(&bytes).unwrap());
    assert_eq!(result["faults"], json!([]));
    result["seen"].take()
}

fn xml(svg: &str) -> roxmltree::Document<'_> {
    roxmltree::Document::parse_with_options(
        svg,
        roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() },
    )
    .unwrap()
}

/// What is written on a drawing.
pub fn texts(svg: &str) -> Vec<String> {
    let document = xml(svg);
    document
        .descendants()
        .filter(|node| node.has_tag_name("text"))
        .filter_map(|node| Some(node.text()?.to_owned()))
        .collect()
}

fn the_format_follows_the_file_name() {
    let folder = Folder::with_policy(TROUBLED);
    for (name, start) in
        [("a.html", "<!doctype html>"), ("a.SVG", "<svg "), ("a.dot", "graph "), ("a.gv", "graph ")]
    {
        folder.run(&format!("report policy.toml -o {name}"));
        assert!(folder.read(name).starts_with(start), "{name}");
    }
    assert_eq!(folder.run("report policy.toml -o -"), folder.read("a.html"));
    assert!(folder.refusal("report policy.toml -o policy.toml").contains("`.html`, `.svg` or `.dot`"));
    assert_eq!(folder.read("policy.toml"), TROUBLED);
}

fn the_drawing_marks_conflicts_full_links_and_upgrades() {
    let svg = Folder::with_policy(TROUBLED).run("report policy.toml -o - --format svg");
    let document = xml(&svg);
    let marked = |class| {
        let marks = document.descendants().filter(|node| node.attribute("class") == Some(class));
        let title = |node: roxmltree::Node| {
            Some(node.first_child().filter(|it| it.has_tag_name("title"))?.text()?.to_owned())
        };
        marks.filter_map(|mark| title(mark).or_else(|| title(mark.parent()?))).collect::<Vec<_>>()
    };
    assert_eq!(marked("conflict"), ["low: Public"]);
    assert_eq!(marked("upgrade"), ["low: Public"]);
    assert_eq!(marked("wire full"), ["west:8 - south:9: 10Mbps of 15Mbps"]);
    let legend =
        "1 Public 2 Confidential 3 Secret 4 TopSecret switch host conflict suggested upgrade full link";
    assert!(texts(&svg).join(" ").ends_with(legend));
}

fn nodes_keep_apart_and_on_the_page() {
    let folder = Folder::new();
    folder.write("ring", include_str!("../input/fixtures/ring.gml"));
    let trees = [4, 12].map(|k| folder.run(&format!("generate fat-tree --k {k}")));
    for policy in trees.into_iter().chain([example("corporate"), folder.run("import ring --hosts")]) {
        let svg = Folder::with_policy(&policy).run("report policy.toml -o - --format svg --budget 0");
        let document = xml(&svg);
        let size = ["width", "height"]
            .map(|side| document.root_element().attribute(side).unwrap().parse::<f64>().unwrap());
        let nodes = document.descendants().filter(|node| node.attribute("class") == Some("node"));
        let places = nodes.map(|node| {
            let numbers = node.attribute("transform").unwrap().split(['(', ' ', ')']);
            numbers.filter_map(|number| number.parse().ok()).collect()
        });
        let places: Vec<Vec<f64>> = places.collect();
        assert!(places.len() >= 10);
        for (index, at) in places.iter().enumerate() {
            assert!((0..2).all(|axis| (20.0..size[axis] - 20.0).contains(&at[axis])), "{at:?} in {size:?}");
            assert!(
                places[..index].iter().all(|other| (at[0] - other[0]).hypot(at[1] - other[1]) > 45.0),
                "{at:?}"
            );
        }
    }
}

fn graphviz_draws_every_node_and_link() {
    let folder = Folder::with_policy(TROUBLED);
    folder.run("report policy.toml -o net.dot");
    let drawn = succeed(Command::new("dot").arg("-Tsvg").arg(folder.path("net.dot")));
    assert_eq!(
        ["class=\"node\"", "class=\"edge\""].map(|class| drawn.matches(class).count()),
        [4 + 5, 3 + 5]
    );
    let written = texts(&drawn).join("|");
    assert!(
        written.contains("low|Public|conflicts: 1|upgrade to Secret")
            && written.contains("full: 10Mbps of 15Mbps")
    );
}

fn hosts_on_one_port_branch_from_one_cable() {
    let folder = Folder::with_policy(ENDPOINTS);
    let svg = folder.run("report policy.toml -o - --format svg");
    let document = xml(&svg);
    let find = |key, value| document.descendants().find(|node| node.attribute(key) == Some(value)).unwrap();
    let [x, y] = ["cx", "cy"].map(|axis| find("class", "junction").attribute(axis).unwrap());
    let passes_it = |wire| find("id", wire).attribute("d").unwrap().contains(&format!("L{x} {y}M{x} {y}L"));
    assert_eq!(["a0", "a1", "a2"].map(passes_it), [false, true, true]);

    let dot = folder.run("report policy.toml -o - --format dot");
    let edges: Vec<_> = dot.lines().map(str::trim).filter(|line| line.contains(" -- ")).collect();
    assert_eq!(edges, ["s0 -- j0;", "s0 -- h0;", "j0 -- h1;", "j0 -- h2;"]);
}

fn the_page_shows_each_hosts_addresses_and_port() {
    let steps = r##"
        type("#search", "192.0.2. 2001:db8::1");
        const found = column(2);
        click("#h0");
        const uplink = texts("#detail p").slice(0, 2);
        click("#h1");
        return [found, uplink, texts("#detail p").slice(0, 3)];"##;
    let expected = json!([
        ["uplink"],
        ["10.0.0.254/24, on port 1 of 1s1", "It also sends and receives for 192.0.2.0/24, ::/0."],
        [
            "10.0.0.1/24, 2001:db8::1/64, on port 2 of 1s1 in VLAN 10",
            "It gets its IPv4 address by DHCP.",
            "It shares the port with 1vm2"
        ],
    ]);
    assert_eq!(browse(&Folder::with_policy(ENDPOINTS), steps), expected);
}

fn the_page_cites_included_files() {
    let folder = Folder::with_policy(&format!("include = 'more.csv'\n{ENDPOINTS}"));
    folder.write("more.csv", "subject,object\nvm2,uplink\n");
    assert_eq!(browse(&folder, "return column(0).sort()"), json!(["line 3", "line 3", "row 2 of more.csv"]));
}

fn picking_a_flow_shows_its_path() {
    let steps = r##"
        type("#search", "ARCHIVE secret->");
        const found = [texts("#shown"), column(1), column(2)];
        click("#flow-table tbody tr");
        const shown = [lit(), texts("#detail .hop"), all("#route path").length];
        type("#search", "");
        click("#s0");
        const through = column(1);
        const address = location.hash;
        click("#scope button");
        location.hash = address;
        dispatchEvent(new Event("hashchange"));
        return [found, shown, through, lit()];"##;
    let lit = ["archive", "s2", "s3", "s4", "s5", "secret"];
    let hops = ["3secret", "3s2", "3s3", "3s4", "3s5", "3archive"];
    let through_s1 = ["adversary", "public"];
    let expected = json!([[["1 of 7 flows"], ["secret"], ["archive"]], [lit, hops, 5], through_s1, ["s1"]]);
    assert_eq!(browse(&Folder::with_policy(&example("paper")), steps), expected);
}

fn the_page_shows_who_reaches_whom() {
    let steps =
        r##"click("#tab-reach"); return all("#host-matrix td button").map((cell) => cell.title).sort();"##;
    let expected = [
        "adversary sends data to public",
        "analyst sends data to confidential",
        "archive sends data to secret",
        "confidential sends data to analyst",
        "confidential sends data to secret",
        "public sends data to adversary",
        "secret sends data to archive",
        "secret sends only TCP segments without payload to confidential",
    ];
    assert_eq!(browse(&Folder::with_policy(&example("paper")), steps), json!(expected));
}

fn the_page_explains_what_went_wrong() {
    let steps = r##"
        const tiles = texts("#statuses button");
        click("#f0");
        const low = texts("#detail .hop.low");
        click("#statuses [value=denied]");
        click("#flow-table tbody tr");
        const denied = [column(0), texts("#detail p")[1]];
        click("#tab-reach");
        click("#tab-findings");
        return [tiles, low, denied, texts("#reach .down"), texts("#reach td.unrouted").length, texts("#findings tbody td")];"##;
    let expected = json!([
        ["2✓ routed", "1! conflict", "1× no capacity", "1× denied"],
        ["1low !"],
        [["leak"], "Information may not flow from a to e: Public is below Secret."],
        ["↓ 1"],
        2,
        [
            "13",
            "the open back channel of flow read lets c write down to e, from Secret to Public",
            "low",
            "1Public",
            "3Secret",
            "low",
            "1Public",
            "1",
            "west:8 - south:9",
            "10 Mbps",
            "15 Mbps"
        ],
    ]);
    assert_eq!(browse(&Folder::with_policy(TROUBLED), steps), expected);
}

fn a_policy_without_hosts_has_a_page() {
    let steps =
        r##"for (const id of ["tab-reach", "tab-findings", "s0"]) click(`#${id}`); return texts("#sizes");"##;
    let seen = browse(&Folder::with_policy("version = 1\nswitches.s1.level = 'Public'"), steps);
    assert_eq!(seen, json!(["1 switch · 0 hosts · 0 links · 0 flows"]));
}
