//! The report's page on a small screen, and with very many flows.

use serde_json::json;

use crate::report::{CHROMIUM, DESKTOP, Screen, TROUBLED, browse, browse_on};
use crate::support::Suite;
use crate::{Folder, parse, tests};

const PHONE: Screen = [360, 640];

pub fn add(suite: &mut Suite) {
    tests! { suite:
        a_phone_shows_a_flow_its_details_and_its_path_without_scrolling [CHROMIUM],
        nothing_is_wider_than_a_phone [CHROMIUM],
        one_finger_pans_and_two_zoom [CHROMIUM],
        a_group_counts_its_flows_and_opens_to_them [CHROMIUM],
        a_hundred_thousand_flows_can_be_grouped_searched_and_picked [CHROMIUM],
    }
}

fn on_a_phone(policy: &str, steps: &str) -> serde_json::Value {
    let folder = Folder::with_policy(policy);
    browse_on(PHONE, &folder, &folder.run("report policy.toml -o -"), steps)
}

fn a_phone_shows_a_flow_its_details_and_its_path_without_scrolling() {
    let steps = r##"
        const tabs = inSight("[role=tab]");
        click("#tab-flows");
        click("#f1");
        const picked = [inSight("#f1 td"), inSight("#detail .hop"), inSight("#network .node .body").length];
        click("#tab-drawing");
        const drawn = [inSight("#network .node.on .rank").length, inSight("#detail .hop").length];
        click("#close");
        return [innerWidth, tabs, picked, drawn, inSight("#detail").length];"##;
    let expected = json!([
        PHONE[0],
        ["Network", "Flows", "Who reaches whom", "Findings (4)"],
        [["first", "a", "c", "3Secret", "10 Mbps", "✓ routed"], ["3a", "3west", "3south", "3c"], 0],
        [4, 4],
        0
    ]);
    assert_eq!(on_a_phone(TROUBLED, steps), expected);
}

fn nothing_is_wider_than_a_phone() {
    let steps = r##"
        const tooWide = [];
        const measure = () => tooWide.push(...all("html, #flows .scroll, #findings, #detail")
            .filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.id || box.tagName));
        for (const id of ["tab-flows", "f0", "f1", "s2", "l2", "tab-reach", "tab-findings", "tab-flows"]) measure(click(`#${id}`));
        measure(type("#grouping", "reason"));
        measure(click("#flow-table tbody tr"));
        return [tooWide, document.documentElement.scrollHeight];"##;
    let long_names = TROUBLED.replace("south", &"W".repeat(80)).replace("across", &"M".repeat(80));
    for policy in [TROUBLED, &long_names] {
        assert_eq!(on_a_phone(policy, steps), json!([[], PHONE[1]]));
    }
}

fn one_finger_pans_and_two_zoom() {
    let steps = r##"
        const box = () => document.querySelector("#s0 .rank").getScreenCTM();
        const start = box();
        touch("pointerdown", 1, 100, 300);
        touch("pointermove", 1, 130, 300);
        const panned = box();
        touch("pointerdown", 2, 180, 300);
        touch("pointermove", 2, 230, 300);
        return [panned.e - start.e, box().a / start.a].map(Math.round);"##;
    assert_eq!(on_a_phone(TROUBLED, steps), json!([30, 2]));
}

fn a_group_counts_its_flows_and_opens_to_them() {
    let steps = r##"
        type("#grouping", "subject");
        const groups = [column(0), column(1), column(2)[1]];
        click("#flow-table tbody tr");
        const opened = [column(0), texts("#shown")];
        click("#scope button");
        type("#search", "no capacity");
        return [groups, opened, column(1)];"##;
    let expected = json!([
        [["a", "c"], ["4", "1"], "1 ✓ routed"],
        [["across", "first", "second", "leak"], ["4 of 5 flows"]],
        ["1"]
    ]);
    assert_eq!(browse(&Folder::with_policy(TROUBLED), steps), expected);
}

fn a_hundred_thousand_flows_can_be_grouped_searched_and_picked() {
    let folder = Folder::new();
    folder.write("policy.toml", folder.run("generate fat-tree --k 16 --flows 100000 --levels 1"));
    let page = folder.run("report policy.toml -o -");
    assert!(page.len() < 7_000_000, "{} bytes", page.len());
    let steps = r##"
        click("#tab-flows");
        const rows = [column(0).length];
        click("#flow-table .more");
        rows.push(column(0).length);
        type("#grouping", "level");
        const groups = texts("#flow-table tbody td");
        click("#flow-table tbody tr");
        type("#search", "f99999");
        click("#flow-table tbody tr");
        const path = inSight("#detail .hop").map((hop) => hop.slice(1));
        click("#tab-reach");
        return [rows, groups, column(0), path, texts("#tags text").sort(), all("*").length < 15000];"##;
    let plan = folder.run("plan policy.toml --json");
    let last = plan.lines().find(|line| line.contains("\"f99999\"")).unwrap();
    let path = parse(last)["path"].take();
    let mut tags: Vec<_> = path.as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
    tags.sort_unstable();
    let expected =
        json!([[100, 200], ["Public", "100,000", "100,000 ✓ routed"], ["f99999"], path, tags, true]);
    for screen in [PHONE, DESKTOP] {
        assert_eq!(browse_on(screen, &folder, &page, steps), expected);
    }
}
