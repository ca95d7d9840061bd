//! Runs the commands of `docs/linux.md` as they stand, on a machine of their own.

use std::process::Command;

use crate::rig::Ran;
use crate::support::{Need, Suite, mlsnet, repository};

pub fn add(suite: &mut Suite) {
    let needs = [&crate::needs()[..], &[Need::Tool("perl")]].concat();
    suite.add("the_page_about_linux_machines_works", &needs, the_page_about_linux_machines_works);
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

fn the_page_about_linux_machines_works() {
    let page = std::fs::read_to_string(repository("docs/linux.md")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("machine.toml"), blocks(&page, "toml").next().unwrap()).unwrap();
    let commands = String::from_iter(blocks(&page, "sh"));

    // The unit must start the same switch as the commands do.
    let unit = blocks(&page, "ini").next().unwrap();
    let start = unit.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/local/bin/")).unwrap();
    assert!(commands.contains(&format!("{start} &")), "{start}");

    // When the first process of its namespace ends, so do all the others.
    let mut shell = Command::new("unshare");
    shell.args(["--net", "--mount", "--pid", "--fork", "--mount-proc", "bash", "-ec"]);
    shell.arg(format!("mount -t tmpfs none /run; ip link set lo up\n{commands}")).current_dir(folder.path());
    let binaries = std::path::Path::new(mlsnet().get_program()).parent().unwrap().display().to_string();
    let ran = Ran::of(shell.env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()))).exits(0);
    for line in blocks(&page, "text").flat_map(str::lines) {
        assert!(ran.out.contains(line) || ran.err.contains(line), "no `{line}` in:\n{}{}", ran.out, ran.err);
    }
    assert!(!ran.out.contains("secret plan"), "{}", ran.out);
}
