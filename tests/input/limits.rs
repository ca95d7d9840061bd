//! Each limit holds exactly, and is refused by name beyond it.

use std::fmt::Write;

use mlsnet::unstable::files::Text;

use crate::{SMALL, brief, errors, import_errors, imported, valid, with};

const TOO_DEEP: &str = "this is nested deeper than the limit of 64";

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn messages(text: &str) -> Vec<String> {
    errors(text).into_iter().map(|problem| problem.message).collect()
}

#[test]
fn a_file_may_have_64_mib() {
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
