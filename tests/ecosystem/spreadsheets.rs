//! `plan --csv` and `test --csv`.

use crate::report::TROUBLED;
use crate::support::Suite;
use crate::{Folder, tests};

pub fn add(suite: &mut Suite) {
    tests! { suite:
        a_plan_has_a_row_for_each_flow [],
        the_matrix_has_a_row_and_a_column_for_each_host [],
        a_name_is_never_a_formula_a_number_or_a_date [],
    }
}

fn rows(text: &str) -> Vec<Vec<String>> {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
    reader.deserialize().map(Result::unwrap).collect()
}

fn lines(text: &str) -> Vec<String> {
    rows(text).iter().map(|row| row.join("|")).collect()
}

fn a_plan_has_a_row_for_each_flow() {
    let folder = Folder::with_policy(TROUBLED);
    let output = folder.mlsnet("plan policy.toml --csv --strict").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let [table, messages] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    let lines = lines(&table);
    assert_eq!(lines.len(), 1 + 5);
    assert_eq!(
        lines[0],
        "name|subject|object|role|level|declassified_to|demand_bps|status|path|conflicts|reason"
    );
    assert!(lines[1].starts_with("across|a|b|both|Secret||0|conflict|a > west > low > east > b|low|"));
    assert_eq!(lines[2], "first|a|c|both|Secret||10000000|routed|a > west > south > c||");
    assert!(lines[4].ends_with("|denied|||information may not flow from `a` to `e`: Public is below Secret"));
    assert!(table.starts_with("\"name\"") && table.contains(",10000000,"));
    assert!(messages.contains("lets `c` write down to `e`"), "{messages}");
    assert!(folder.refusal("plan policy.toml --csv --json").contains("cannot be used with"));
}

/// The first host is Secret and reads from the others, which are Public. Each flow is named after its object.
fn star(names: &[&str]) -> Folder {
    let mut policy = "version = 1\nswitches.s1.level = 'Secret'\n".to_owned();
    for (port, name) in (1..).zip(names) {
        let level = if port == 1 { "Secret" } else { "Public" };
        let label = format!("level = '{level}', categories = ['IP', 'TCP']");
        policy += &format!("hosts.{name:?} = {{ at = 's1:{port}', ip = '10.0.0.{port}', {label} }}\n");
    }
    for name in &names[1..] {
        policy += &format!(
            "[[flows]]\nname = {name:?}\nsubject = {:?}\nobject = {name:?}\nrole = 'provider'\n",
            names[0]
        );
    }
    Folder::with_policy(&policy)
}

fn the_matrix_has_a_row_and_a_column_for_each_host() {
    let expected = [
        "from|level|'=high|feed|news",
        "'=high|Secret||control|control",
        "feed|Public|data||nothing",
        "news|Public|data|nothing|",
    ];
    assert_eq!(
        lines(&star(&["=high", "feed", "news"]).run("test policy.toml --csv --switch embedded")),
        expected
    );
}

fn a_name_is_never_a_formula_a_number_or_a_date() {
    let cases = [
        ("=SUM(A1)", "'=SUM(A1)"),
        ("+1+1", "'+1+1"),
        ("-2+3", "'-2+3"),
        ("@cmd", "'@cmd"),
        ("＝1", "'＝1"),
        ("a;=1+1", "a;'=1+1"),
        ("007", "'007"),
        ("1-2", "'1-2"),
        ("Sept2", "'Sept2"),
        ("true", "'true"),
        ("'quoted", "''quoted"),
        ("a,\"=b", "a,\"=b"),
        ("market1", "market1"),
        ("Zürich", "Zürich"),
    ];
    let names: Vec<_> = std::iter::once("desk").chain(cases.map(|(name, _)| name)).collect();
    let table = star(&names).run("plan policy.toml --csv");
    assert!(table.starts_with('\u{feff}'));
    let cells: Vec<_> = rows(&table)[1..].iter().map(|row| [row[0].clone(), row[2].clone()]).collect();
    assert_eq!(cells, cases.map(|(_, cell)| [cell; 2]));
}
