//! The files in `p4/`, and labels that are wider than theirs.

use std::fs;
use std::path::PathBuf;

use mlsnet::unstable::pipeline::{Program, ProgramParameters, Table, Variant, export, p4c};
use mlsnet::unstable::proto::hexadecimal;
use sha2::{Digest, Sha256};

use crate::rig::{self, Kind, Ran, Rig, Site, syn};
use crate::support::{P4C, Suite, repository};

pub fn add(suite: &mut Suite) {
    suite.add(
        "the_stock_files_are_what_p4c_makes_of_the_template",
        &[P4C],
        the_stock_files_are_what_p4c_makes_of_the_template,
    );
    suite.add("stale_stock_files_are_noticed_without_p4c", &[], || {
        for variant in Variant::ALL {
            let stored = |name| fs::read_to_string(folder(variant).join(name)).unwrap();
            assert!(ProgramParameters::stock(variant).render() == stored(export::SOURCE_FILE), "{STALE}");
            assert_eq!(sums(variant), stored(SUMS_FILE), "{STALE}");
        }
    });
    suite.add("the_source_has_no_macro_and_silences_no_warning", &[], || {
        for source in Variant::ALL.map(|variant| ProgramParameters::stock(variant).render()) {
            let directives = Vec::from_iter(source.lines().filter(|line| line.trim_start().starts_with('#')));
            assert_eq!(directives, ["#include <core.p4>", "#include <v1model.p4>"]);
            assert!(!source.contains("@noWarn"));
        }
    });
    suite.add("only_a_wide_label_needs_p4c", &[], only_a_wide_label_needs_p4c);
    rig::tests!(suite, &[P4C], [the_last_of_a_thousand_categories_is_enforced]);
}

const STALE: &str =
    "p4/ is out of date: run `MLSNET_REGENERATE=1 cargo test --test switches the_stock_files`";

/// Written together with the files, so that it ties p4c's output to the source that it was made from.
const SUMS_FILE: &str = "SHA256SUMS";

fn folder(variant: Variant) -> PathBuf {
    repository(variant.stock().folder)
}

fn sums(variant: Variant) -> String {
    let line = |name| {
        let sum = Sha256::digest(fs::read(folder(variant).join(name)).unwrap());
        format!("{}  {name}\n", hexadecimal(&sum))
    };
    [export::SOURCE_FILE, export::JSON_FILE, export::P4INFO_FILE].map(line).concat()
}

fn compiled_without_warnings(parameters: ProgramParameters) -> Program {
    let output = p4c::run(&parameters.render(), parameters.width).unwrap_or_else(|error| panic!("{error}"));
    assert!(output.warnings.is_empty(), "{}", output.warnings);
    Program::from_output(parameters, output).unwrap()
}

fn the_stock_files_are_what_p4c_makes_of_the_template() {
    for variant in Variant::ALL {
        let mut parameters = ProgramParameters::stock(variant);
        if std::env::var_os("MLSNET_REGENERATE").is_some() {
            let write = |name, text| fs::write(folder(variant).join(name), text).unwrap();
            // The source goes first, so that p4c's errors can be looked up in it.
            write(export::SOURCE_FILE, parameters.render());
            let made = compiled_without_warnings(parameters);
            write(export::P4INFO_FILE, made.p4info_text().unwrap());
            write(export::JSON_FILE, made.json);
            write(SUMS_FILE, sums(variant));
            continue;
        }
        // With other sizes, which shows that resizing the stock files is as good as compiling.
        for table in Table::ALL {
            parameters.capacity.make_room(table, 50_000);
        }
        parameters.capacity.cells *= 3;
        let stock = Program::new(parameters.clone()).unwrap();
        let made = compiled_without_warnings(parameters);
        assert!(stock.json == made.json && stock.p4info == made.p4info, "{STALE}");
    }
}

fn with_categories(count: u16) -> String {
    let categories: String =
        (1..=count).map(|n| format!("C{n} = {{ protocol = \"tcp\", ports = [{n}] }}\n")).collect();
    let host = |name, at, n| {
        format!(
            "{name} = {{ at = \"{at}\", ip = \"10.0.0.{n}/24\", level = \"Public\", categories = [\"IP\", \"C{count}\"] }}\n"
        )
    };
    let network = "links = [{ between = [\"s1:2\", \"s2:2\"] }]\nflows = [{ subject = \"a\", object = \"b\" }]\n\
                   [switches]\ns1 = { level = \"Public\" }\ns2 = { level = \"Public\" }";
    format!(
        "version = 1\n{network}\n[hosts]\n{}{}[categories]\n{categories}",
        host("a", "s1:1", 1),
        host("b", "s2:1", 2)
    )
}

fn only_a_wide_label_needs_p4c() {
    let without_p4c =
        |count, command| Ran::of(Site::new(&with_categories(count)).command(command).env("PATH", ""));
    without_p4c(64, "test").exits(0);
    without_p4c(100, "compile -o build")
        .exits(3)
        .says("`p4c-bm2-ss`, and that is not on PATH")
        .says("install p4c");
}

fn the_last_of_a_thousand_categories_is_enforced(kind: Kind) {
    let mut rig = Rig::loaded(kind, &with_categories(3));
    rig.save(&with_categories(1000));
    assert_eq!(rig.json("apply --timeout 60s")["pipelines_loaded"], 2);
    assert_eq!(
        [3, 999, 1000, 1001].map(|port| rig.delivers("a", "b", syn(port))),
        [false, false, true, false]
    );
}
