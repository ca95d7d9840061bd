//! A CSV file means the same however a spreadsheet saved it, and a cell that it mangled is refused.

use mlsnet::unstable::policy::Rate;

use crate::site::{FILES, Site, compiled};

/// Changes the cells of a row, given its number from 0.
type RowChange = fn(usize, Vec<String>) -> Vec<String>;

/// Writes the fixture's CSV files again, with each row and then each whole text changed.
fn saved(builder: &csv::WriterBuilder, row: RowChange, file: impl Fn(String) -> Vec<u8>) -> Site {
    let site = Site::new(FILES);
    for (name, text) in FILES.iter().filter(|(name, _)| name.ends_with(".csv")) {
        let mut writer = builder.from_writer(Vec::new());
        let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
        for (number, record) in reader.records().enumerate() {
            writer.write_record(row(number, record.unwrap().iter().map(str::to_owned).collect())).unwrap();
        }
        site.write(name, file(String::from_utf8(writer.into_inner().unwrap()).unwrap()));
    }
    site
}

#[test]
fn the_cells_of_a_row_become_the_keys_of_an_entry() {
    let policy = Site::new(FILES).valid();
    let host = |name| &policy.hosts[policy.host_named(name).unwrap()];
    assert_eq!(policy.lattice.describe(&host("front café").label), "Public [ARP, IP, TCP, Web]");
    assert_eq!((host("desk1").dhcp, host("desk2").dhcp, host("desk2").addresses.len()), (true, false, 2));
    assert_eq!(Vec::from_iter(policy.switches.values().map(|switch| switch.device_id)), [0, 7, 2]);
    assert_eq!(
        Vec::from_iter(policy.links.values().map(|link| link.capacity)),
        [Some(Rate(100_000_000)), None]
    );
    let reasons = policy.specs.values().filter_map(|spec| Some(&*spec.declassify.as_ref()?.reason));
    assert_eq!(Vec::from_iter(reasons), [r#"SSH, with "strong" keys"#]);
    let names: Vec<_> = policy.flows.values().map(|flow| policy.flow_name(flow)).collect();
    assert_eq!(names, ["work", "work", "menu", "menu", "backup", "vault->desk1"]);
}

#[test]
fn every_way_of_saving_gives_the_same_plan_and_entries() {
    let rows: [RowChange; 6] = [
        |_, cells| cells,
        |row, cells| {
            cells
                .iter()
                .map(
                    |cell| if row == 0 { cell.to_uppercase().replace(['_', '.'], " ") } else { cell.clone() },
                )
                .collect()
        },
        |_, cells| cells.iter().map(|cell| cell.replace("true", "TRUE").replace("false", "FALSCH")).collect(),
        |_, cells| cells.iter().map(|cell| format!("\u{a0}{} ", cell.replace(' ', "\u{a0}"))).collect(),
        |_, cells| cells.into_iter().flat_map(|cell| [String::new(), cell]).chain([String::new()]).collect(),
        |_, cells| cells.into_iter().rev().collect(),
    ];
    let files: [fn(String, char) -> Vec<u8>; 8] = [
        |text, _| text.trim_end_matches('\n').into(),
        |text, _| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text, _| text.replace('\n', "\r").into(),
        |text, _| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text, _| encoding_rs::WINDOWS_1252.encode(&text).0.into(),
        |text, separator| format!("sep={separator}\n{text}").into(),
        |text, separator| {
            format!("\"Table 1: name, level; and more\"{separator}{separator}\n\n{text}").into()
        },
        |text, separator| text.replace('\n', &format!("\n\n{separator}{separator}\n")).into(),
    ];
    let clean = compiled(&Site::new(FILES));
    for (way, (row, file)) in
        rows.iter().flat_map(|row| files.iter().map(move |file| (row, file))).enumerate()
    {
        let separator = [b',', b';', b'\t'][way % 3];
        let quotes = if way % 5 == 0 { csv::QuoteStyle::Always } else { csv::QuoteStyle::Necessary };
        let site = saved(csv::WriterBuilder::new().delimiter(separator).quote_style(quotes), *row, |text| {
            file(text, separator.into())
        });
        assert_eq!(compiled(&site), clean, "way {way}");
    }
}

#[test]
fn a_mangled_cell_is_named_with_its_row_and_cause() {
    let ports = |cell, cause| ("categories.csv", "22", cell, 3, "ports", cause);
    let cases = [
        ports("05-Jan", "looks like a date"),
        ports("Jan-05", "looks like a date"),
        ports("1/5/2026", "looks like a date"),
        ports("05.01.2026", "looks like a date"),
        ports("2026-01-05 00:00:00", "looks like a date"),
        ports("22.8", "looks like a decimal"),
        ports("2.28044E+11", "is in scientific notation, which may have lost digits"),
        ports("8,080", "could be a list of ports or one number"),
        ports("2,280,443", "could be a list of ports or one number"),
        ("hosts.csv", "desk2", "1-Mar", 3, "name", "looks like a date"),
        ("hosts.csv", "s2:1", "02:01:00", 4, "at", "looks like a time of day"),
        ("hosts.csv", "10.0.0.3/24", "10,100,200,103", 4, "ip", "looks like a number, not an address"),
        (
            "links.csv",
            "100 Mbps",
            "1E+09",
            2,
            "capacity",
            "is in scientific notation, which may have lost digits",
        ),
        ("links.csv", "100 Mbps", "100.000", 2, "capacity", "looks like a decimal"),
        ("flows.csv", "@staff", "#NAME?", 2, "subject", "is a spreadsheet's error value"),
    ];
    for (file, old, cell, row, column, cause) in cases {
        let site = Site::with(file, old, &format!("\"{cell}\""));
        assert_eq!(site.errors(), [format!("row {row} of {file}: `{cell}` under `{column}` {cause}")]);
        assert_eq!(site.advice()[0], cell);
    }
    let site = Site::including("more.csv", "name;protocol;ports\nWeb;tcp;80,81");
    assert_eq!(
        site.errors(),
        ["row 2 of more.csv: `80,81` under `ports` could be a list of ports or one number"]
    );
    site.write("more.csv", "name,protocol,ports\nWeb,tcp,\"80,443\"");
    site.valid();
}

#[test]
fn a_layout_that_could_lose_a_cell_is_refused() {
    let cases = [
        ("", 1, "the file has no header row"),
        ("desk,feed", 1, "the file has no header row"),
        ("subject,object,onyl\ndesk,feed,SSH", 1, "unknown column `onyl`"),
        ("subject,object,only,ONLY\ndesk,feed,SSH,TCP", 1, "the column `only` is there twice"),
        ("subject,role\ndesk,both", 1, "a file of flows needs the column `object`"),
        ("subject,object,except\ndesk,feed,TCP,SSH", 2, "`SSH` is in a column without a heading"),
        (
            "subject,object,except\ndesk,feed,\"TCP",
            2,
            "this cell starts with a quote, and does not end with one",
        ),
        ("subject,object\n\"desk\"x,feed", 2, "this cell starts with a quote, and does not end with one"),
        ("desk,feed\nsubject,object", 1, "this row is above the header, but looks like an entry"),
        ("name,level\n\n,Public", 3, "the row needs `name`"),
        ("name,protocol\nFinance,\n```", 3, "this row is not CSV"),
        ("from,to\ns1:5", 2, "the row needs `to`"),
        ("name,level,tls,tls.ca\ns3,Public,false,ca.pem", 2, "the row has both `tls` and a key within it"),
        ("subject,object,on demand\ndesk,feed,maybe", 2, "expected `true` or `false`, found `maybe`"),
        ("subject,object,only\ndesk,feed,\"SSH\nTCP\"\ndesk,fed", 3, "unknown host `fed`"),
        ("subject,object,only\ndesk,feed,\"SSH\nTPC\"", 2, "unknown category `TPC`"),
    ];
    for (text, row, message) in cases {
        assert_eq!(Site::including("more.csv", text).errors(), [format!("row {row} of more.csv: {message}")]);
    }
    assert_eq!(
        Site::with("hosts.csv", "categories", "Catagories").advice(),
        ["Catagories", "did you mean `categories`?"]
    );
}

#[test]
fn a_cell_that_is_both_a_name_and_a_list_is_refused() {
    let site = Site::with(
        "policy.toml",
        "[hosts]",
        "[hosts]\n'desk1 desk2' = { at = 's1:8', ip = '10.0.0.8', group = 'staff' }",
    );
    assert_eq!(site.errors(), ["row 3 of flows.csv: `desk1 desk2` is both one name and a list of names"]);
}
