//! Each limit holds exactly, and is refused by name beyond it.

use std::fmt::Write;

use mlsnet::unstable::files::Text;

use crate::site::Site;
use crate::{SMALL, brief, errors, import_errors, imported, valid, with};

const TOO_DEEP: &str = "this is nested deeper than the limit of 64";

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn messages(text: &str) -> Vec<String> {
    errors(text).into_iter().map(|problem| problem.message).collect()
}

#[test]
fn a_topology_may_have_64_mib() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, vec![b'#'; 64 << 20]).unwrap();
    assert_eq!(Text::read(file.path()).unwrap().content.len(), 64 << 20);
    file.as_file().set_len((64 << 20) + 1).unwrap();
    for endless in [file.path(), "/dev/zero".as_ref()] {
        assert!(Text::read(endless).unwrap_err().to_string().ends_with("is larger than the limit of 64 MiB"));
    }
}

#[test]
fn a_policy_may_nest_64_deep() {
    let shapes: [fn(usize) -> String; 4] = [
        |depth| format!("x = {}{}", "[".repeat(depth), "]".repeat(depth)),
        |depth| format!("x = {}1{}", "{ x = ".repeat(depth), " }".repeat(depth)),
        |depth| format!("{}x = 1", "x.".repeat(depth)),
        |depth| format!("[{}x]", "x.".repeat(depth - 1)),
    ];
    for nested in shapes {
        assert!(!messages(&nested(64)).contains(&TOO_DEEP.to_owned()));
        for depth in [65, 100, 50_000] {
            assert_eq!(messages(&nested(depth)), [TOO_DEEP], "{}", nested(2));
        }
    }
    let dotted = format!("{{ {}x = ", "x.".repeat(78));
    assert_eq!(messages(&format!("x = {}1{}", dotted.repeat(79), " }".repeat(79))), [TOO_DEEP]);
}

#[test]
fn a_topology_may_nest_64_deep() {
    let shapes: [fn(usize) -> String; 3] = [
        |depth| format!(r#"{{"switches": ["s1"], "x": {}{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1)),
        |depth| format!("graph [ node [ id 1 ] {} {}", "x [ ".repeat(depth - 1), "]".repeat(depth)),
        |depth| {
            let (open, close) = ("<x a='/>'><!-- </x> -->".repeat(depth - 1), "</x>".repeat(depth - 1));
            format!("<graphml><graph><node id='1'/></graph>{open}{close}</graphml>")
        },
    ];
    for nested in shapes {
        assert_eq!(imported(&nested(64)).topology.switches.len(), 1);
        for depth in [65, 50_000] {
            assert_eq!(import_errors(&nested(depth))[0].message, TOO_DEEP);
        }
    }
}

#[test]
fn a_policy_may_have_100_000_nodes() {
    let policy =
        |count| format!("version = 1\n[switches]\n{}", lines(count, |n| format!("s{n}.level = 'Public'")));
    assert_eq!(valid(&policy(100_000)).switches.len(), 100_000);
    let refusal = (100_003, "s100000", "100001 hosts and switches are more than the limit of 100000");
    assert_eq!(brief(&errors(&policy(100_001))), [refusal]);
}

#[test]
fn a_topology_may_have_100_000_nodes() {
    let problems = import_errors(&lines(50_001, |n| format!("a{n} b{n} 1")));
    assert_eq!(brief(&problems), [(50_001, "a50000", "the file has more nodes than the limit of 100000")]);
}

#[test]
fn flows_beyond_2_000_000_are_refused_before_they_are_expanded() {
    let mut policy =
        format!("version = 1\n[switches]\n{}[hosts]\n", lines(40, |n| format!("s{n}.level = 'Public'")));
    for n in 0..20_000 {
        let (at, ip) = (format!("s{}:{}", n / 500, n % 500 + 1), format!("10.0.{}.{}", n / 250, n % 250 + 1));
        writeln!(policy, "h{n} = {{ at = '{at}', ip = '{ip}', level = 'Public' }}").unwrap();
    }
    // Expanding these would take gigabytes.
    let problems = errors(&(policy + "[[flows]]\nsubject = '*'\nobject = '*'"));
    let message = "the flows up to here expand to 399980000, more than the limit of 2000000";
    assert_eq!(brief(&problems), [(20_044, "[[flows]]", message)]);
}

#[test]
fn a_policy_may_have_256_levels() {
    let policy = |count: usize| {
        let levels = lines(count - 3, |n| format!("'L{n}',"));
        with(SMALL, "\n", &format!("\nlevels = ['Public', 'Secret', 'TopSecret',\n{levels}]"))
    };
    assert_eq!(valid(&policy(256)).lattice.levels.len(), 256);
    assert_eq!(brief(&errors(&policy(257))), [(256, "'L253'", "257 levels are more than the limit of 256")]);
}

#[test]
fn a_policy_may_define_1024_categories() {
    let policy = |count: usize| {
        with(SMALL, "[22] }\n", &format!("[22] }}\n{}", lines(count - 1, |n| format!("C{n} = {{}}"))))
    };
    assert_eq!(valid(&policy(1024)).lattice.categories.len(), 1024 + 5);
    assert_eq!(
        brief(&errors(&policy(1025))),
        [(1028, "C1023", "1025 categories are more than the limit of 1024")]
    );
}

#[test]
fn a_policy_may_have_128_mib_with_all_that_it_includes() {
    let site = Site::new(&[("policy.toml", &format!("include = 'more.toml'\n{SMALL}")), ("more.toml", "")]);
    let room = (128 << 20) - site.read("policy.toml").len();
    site.write("more.toml", "#".repeat(room));
    assert_eq!(site.valid().hosts.len(), 2);
    let resize = |name, size| std::fs::File::create(site.path(name)).unwrap().set_len(size).unwrap();
    resize("more.toml", room as u64 + 1);
    assert_eq!(site.errors(), ["line 1: with `more.toml`, the policy is larger than the limit of 128 MiB"]);
    resize("policy.toml", (128 << 20) + 1);
    assert_eq!(site.errors(), ["`policy.toml` is larger than the limit of 128 MiB"]);
}

#[test]
fn includes_may_nest_16_deep() {
    let site = Site::new(&[("policy.toml", &format!("include = '1.toml'\n{SMALL}")), ("17.toml", "")]);
    (1..16).for_each(|n| site.write(&format!("{n}.toml"), format!("include = '{}.toml'", n + 1)));
    site.write("16.toml", "");
    site.valid();
    site.write("16.toml", "include = '17.toml'");
    assert_eq!(site.errors(), ["line 1 of 16.toml: includes are nested deeper than the limit of 16"]);
}

#[test]
fn a_policy_may_include_1000_files() {
    let site = Site::new(&[("policy.toml", &format!("include = 'a/*'\n{SMALL}"))]);
    (0..1000).for_each(|n| site.write(&format!("a/{n}.toml"), ""));
    site.valid();
    site.write("a/0.toml", "include = '1.toml'");
    assert_eq!(site.errors(), ["line 1: the policy includes more files than the limit of 1000"]);
    site.write("a/1000.toml", "");
    assert_eq!(
        site.errors(),
        ["line 1: the pattern `a/*` matches more than the limit of 1000 files or folders"]
    );
}

#[test]
fn a_row_may_have_1_mib() {
    let row = |length: usize| format!("subject,object\ndesk,feed{}\n", ",".repeat(length - 10));
    let site = Site::including("flows.csv", &row(1 << 20));
    assert_eq!(site.valid().flows.len(), 2);
    site.write("flows.csv", row((1 << 20) + 1));
    assert_eq!(site.errors(), ["row 2 of flows.csv: the row is longer than the limit of 1 MiB"]);
}

#[test]
fn keys_outside_lists_are_limited_to_2_000_000() {
    let keys = lines(31_251, |n| format!("k{n}{} = 1", ".x".repeat(63)));
    assert_eq!(
        brief(&errors(&keys)),
        [(31_251, "k31250", "the keys outside lists are more than the limit of 2000000")]
    );
}

#[test]
fn reading_stops_after_10_000_errors() {
    let problems = errors(&format!("{SMALL}{}", "[[links]]\n".repeat(50_000)));
    assert_eq!(problems.len(), 10_001);
    assert_eq!(problems[10_000].message, "there are more than 10000 errors, so the rest are not listed");
}

#[test]
fn warnings_beyond_100_000_are_counted() {
    let warnings =
        valid(&format!("{SMALL}{}", "[[flows]]\nsubject = 'desk'\nobject = 'feed'\n".repeat(100_007)))
            .warnings;
    assert_eq!(warnings.0[100_000].message, "7 more warnings are not listed");
    assert!(warnings.to_string().contains("has 100007 warnings"));
}

#[test]
fn a_syntax_error_far_into_a_large_file_is_explained() {
    let flows = "[[flows]]\nsubject = 'desk'\nobject = 'feed'\n".repeat(40_000);
    let problems = errors(&format!("{SMALL}{flows}role = “both”\n{flows}[[flows]\n{flows}"));
    assert_eq!((problems[0].line, problems[0].help.as_deref()), (120_022, Some("use straight quotes")));
    assert!(problems.iter().all(|problem| [120_022, 240_023].contains(&problem.line)));
    let array = "{ subject = 'desk', object = 'feed' },\n".repeat(40_000);
    let problems = errors(&format!("flows = [\n{array}= ]"));
    assert_eq!(brief(&problems), [(40_002, "", "not valid TOML: unexpected text")]);
}

#[test]
fn the_hosts_may_have_1_000_000_addresses_and_prefixes() {
    let policy =
        |count: usize| with(SMALL, "at =", &format!("prefixes = [{}], at =", "'x',".repeat(count - 2)));
    let limit = "the addresses and prefixes are more than the limit of 1000000";
    assert_eq!(messages(&policy(1_000_003)), [limit]);
    assert_eq!(messages(&policy(1_000_000))[0], "`x` is not a prefix");
}
