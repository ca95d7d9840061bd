//! What every command owes its user: help, pipes, plain text on request, and whole files.

use std::fs::{self, File};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::{Need, Suite};
use crate::{Folder, example, parse, succeed, tests};

const TOPOLOGY: &str = include_str!("../input/fixtures/ring.gml");

pub fn add(suite: &mut Suite) {
    tests! { suite:
        init_writes_a_policy_whose_flows_are_all_routed [],
        init_replaces_a_file_only_by_force [],
        check_reads_standard_input_and_gives_its_errors_as_json [],
        import_draws_the_same_experiment_from_the_same_seed [],
        import_runs_no_command_in_a_file [],
        every_command_has_an_example_in_its_help [],
        a_closed_output_pipe_is_no_error [],
        compile_changes_no_file_unless_it_can_write_them_all [],
        a_replaced_file_keeps_its_link_and_its_permissions [],
        bash_completes_commands_and_flags [Need::Tool("bash")],
        a_terminal_gets_colour_unless_no_color_is_set [Need::Python("pty")],
    }
}

fn init_writes_a_policy_whose_flows_are_all_routed() {
    let folder = Folder::new();
    folder.run("init");
    assert_eq!(folder.run("init -"), folder.read("policy.toml"));
    assert_eq!(parse(&folder.run("check policy.toml --json"))["warnings"], json!([]));
    let plan = parse(&folder.run("plan policy.toml --strict --json"));
    assert_eq!(plan["flows"][0]["path"], json!(["desk", "s2", "s4", "s3", "vault"]));
}

fn init_replaces_a_file_only_by_force() {
    let folder = Folder::with_policy("mine");
    assert!(folder.refusal("init").contains("`policy.toml` exists already"));
    assert_eq!(
        (folder.read("policy.toml"), folder.list("")),
        ("mine".to_owned(), vec!["policy.toml".to_owned()])
    );
    folder.run("init --force");
    folder.run("check policy.toml");
}

fn check_reads_standard_input_and_gives_its_errors_as_json() {
    let folder = Folder::with_policy("version = 1\n[switches]\ns1.level = 'Secrt'");
    let output = folder
        .mlsnet("check - --json")
        .stdin(File::open(folder.path("policy.toml")).unwrap())
        .output()
        .unwrap();
    let error = json!({ "message": "unknown level `Secrt`", "line": 3, "text": "'Secrt'", "help": "did you mean `Secret`?" });
    assert_eq!(
        parse(str::from_utf8(&output.stdout).unwrap()),
        json!({ "valid": false, "errors": [error], "warnings": [] })
    );
    assert_eq!(output.status.code(), Some(2));
    assert!(folder.refusal("check none.toml").contains("cannot read `none.toml`"));
}

fn import_draws_the_same_experiment_from_the_same_seed() {
    let folder = Folder::new();
    folder.write("net", TOPOLOGY);
    let draw = |seed| folder.run(&format!("import net --hosts --levels 3 --flows 7 --seed {seed}"));
    let body = |seed| draw(seed).split_once("version").unwrap().1.to_owned();
    assert_eq!(draw(1), draw(1));
    assert_ne!(body(1), body(2));
    folder.write("policy.toml", draw(1));
    assert_eq!(
        folder.run("check policy.toml"),
        "policy.toml is valid: 5 switches, 5 hosts, 5 links, 7 flows\n"
    );
    assert!(folder.refusal("import net --flows 11").contains("5 hosts allow at most 10"));
    let notes = parse(&folder.run("import net --json"))["notes"].take();
    assert!(
        notes.as_array().unwrap().contains(&json!({ "what": "left out self-loops", "items": ["3 - 3"] }))
    );
}

fn import_runs_no_command_in_a_file() {
    let folder = Folder::new();
    let host = json!({ "ip": "10.0.0.1/24", "commands": ["touch ran", "route add default gw $(touch ran)"] });
    let topology = json!({ "hosts": { "h1": host }, "switches": ["s1"], "links": [["h1", "s1"]] });
    folder
        .write("net", json!({ "topology": topology, "exec_scripts": [{ "cmd": "touch ran" }] }).to_string());
    assert!(!folder.run("import net").contains("touch"));
    assert_eq!(folder.list(""), ["net"]);
}

fn every_command_has_an_example_in_its_help() {
    let folder = Folder::new();
    let help = folder.run("--help");
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    assert!(commands.contains(&"apply"));
    let lacks_example = |command: &&str| {
        let help = folder.run(&format!("{command} --help"));
        !help
            .split_once("Example")
            .is_some_and(|(_, examples)| examples.contains(&format!("mlsnet {command}")))
    };
    let lacking: Vec<_> =
        commands.into_iter().filter(|name| !matches!(*name, "" | "help")).filter(lacks_example).collect();
    assert!(lacking.is_empty(), "{lacking:?}");
}

fn a_closed_output_pipe_is_no_error() {
    let folder = Folder::with_policy(&example("corporate"));
    folder.write("net", TOPOLOGY);
    let commands = [
        ("--help", 0),
        ("init -", 0),
        ("schema", 0),
        ("completions zsh", 0),
        ("import net", 0),
        ("generate fat-tree --k 4", 0),
        ("check policy.toml", 0),
        ("check net --json", 2),
        ("plan policy.toml", 0),
        ("compile policy.toml -o build --json", 0),
        ("report policy.toml -o -", 0),
    ];
    for (arguments, status) in commands {
        let (_, closed) = std::io::pipe().unwrap();
        let ended =
            folder.mlsnet(arguments).stdout(closed.try_clone().unwrap()).stderr(closed).status().unwrap();
        assert_eq!(ended.code(), Some(status), "{arguments}");
    }
}

fn compile_changes_no_file_unless_it_can_write_them_all() {
    let folder = Folder::with_policy(&example("paper"));
    fs::create_dir_all(folder.path("build/s5-runtime.json")).unwrap();
    folder.write("build/plan.json", "old");
    assert!(folder.refusal("compile policy.toml -o build").contains("cannot write `build/s5-runtime.json`"));
    assert_eq!(folder.list("build"), ["plan.json", "s5-runtime.json"]);
    assert_eq!(folder.read("build/plan.json"), "old");
}

fn a_replaced_file_keeps_its_link_and_its_permissions() {
    let folder = Folder::with_policy(&example("paper"));
    folder.write("kept.dot", "old");
    fs::set_permissions(folder.path("kept.dot"), fs::Permissions::from_mode(0o600)).unwrap();
    symlink("kept.dot", folder.path("link.dot")).unwrap();
    let reader = File::open(folder.path("kept.dot")).unwrap();
    folder.run("report policy.toml -o link.dot");
    assert!(folder.read("kept.dot").starts_with("graph") && folder.path("link.dot").is_symlink());
    assert_eq!(fs::metadata(folder.path("kept.dot")).unwrap().permissions().mode() & 0o777, 0o600);
    // Whoever had the file open still has all of the old one.
    assert_eq!(std::io::read_to_string(reader).unwrap(), "old");
}

fn bash_completes_commands_and_flags() {
    let script = Folder::new().run("completions bash");
    let complete = |words: &[&str]| {
        let [.., before, last] = words else { unreachable!() };
        let ask = format!(
            "COMP_WORDS=({}); COMP_CWORD={}; _mlsnet mlsnet {last} {before}",
            words.join(" "),
            words.len() - 1
        );
        succeed(Command::new("bash").args(["-c", &format!("{script}\n{ask}; echo \"${{COMPREPLY[@]}}\"")]))
    };
    assert_eq!(complete(&["mlsnet", "imp"]), "import\n");
    assert_eq!(complete(&["mlsnet", "import", "--se"]), "--seed\n");
}

fn a_terminal_gets_colour_unless_no_color_is_set() {
    let folder = Folder::with_policy("version = 2");
    for arguments in [&["check", "policy.toml"][..], &["--help"]] {
        let is_coloured = |no_color| {
            let mut python = crate::support::python();
            python
                .args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])", env!("CARGO_BIN_EXE_mlsnet")])
                .args(arguments);
            python
                .current_dir(folder.path(""))
                .stdin(Stdio::null())
                .env("TERM", "xterm")
                .env("NO_COLOR", no_color);
            succeed(python.env_remove("CLICOLOR")).contains('\u{1b}')
        };
        assert_eq!([is_coloured(""), is_coloured("1")], [true, false], "{arguments:?}");
    }
    assert!(!folder.refusal("check policy.toml").contains('\u{1b}'));
}
