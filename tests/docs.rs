//! Runs the manual: README.md and each page under docs/.
//!
//! A page is run from top to bottom in a scratch folder that holds a copy of `examples/`.
//!
//! - A `toml` block with the line `version = 1` must pass `mlsnet check`.
//! - A block opened as `toml file=NAME` is saved as NAME, and one opened as `toml append=NAME` is
//!   added to it, for the commands further down. The file must then pass `mlsnet check`.
//! - A block opened as `csv file=NAME` is saved too, for a policy further down to include.
//! - In a `console` block, a line that starts with `$ mlsnet`, or with another of [`PROGRAMS`], is
//!   run by bash, so pipes, `> FILE` and a closing `\` work. It must exit with 0, or with N if it
//!   ends in `# exit N`. Commands that need root, live switches or outside files go in `sh` blocks.
//! - The lines shown after a command must be among those that it prints, in order. Spacing is
//!   ignored, and `...` stands for anything.
//! - Relative links must lead to a file, and to a heading in it if they name one.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "these are tests and their helpers"
)]

mod support;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use support::{Suite, repository};

const PROGRAMS: [&str; 7] = ["mlsnet", "cat", "echo", "grep", "head", "ls", "sed"];

fn main() -> ExitCode {
    let mut suite = Suite::default();
    let docs = fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut pages: Vec<_> = docs.filter(|path| path.extension().is_some_and(|end| end == "md")).collect();
    pages.extend(["README.md", "CONTRIBUTING.md", "CHANGELOG.md"].map(repository));
    pages.sort();
    for page in pages {
        let name = page.file_name().unwrap().display().to_string();
        suite.add(format!("{name} is true"), &[], move || {
            let faults = Page::parse(&fs::read_to_string(&page).unwrap()).faults(page.parent().unwrap());
            assert!(faults.is_empty(), "{}", faults.join("\n\n"));
        });
    }
    suite.add("an untrue page is caught", &[], an_untrue_page_is_caught);
    suite.run()
}

fn an_untrue_page_is_caught() {
    let faults = |text: &str| Page::parse(text).faults(&repository("")).len();
    let true_page = "# A `title`\n[a](examples/paper.toml) [b](#a-title)\n\
        ```toml file=p.toml\nversion = 1\nswitches.s1.level = 'Public'\n```\n\
        ```console\n$ mlsnet check p.toml > out\n$ cat out\np.toml is valid: ... 0 flows\n$ mlsnet check none  # exit 2\n```";
    assert_eq!(faults(true_page), 0);
    for (old, new) in
        [("paper", "none"), ("#a-title", "#b"), ("0 flows", "1 flow"), ("# exit 2", ""), ("Public", "None")]
    {
        assert_ne!(faults(&true_page.replace(old, new)), 0, "{old}");
    }
}

#[derive(Default)]
struct Page {
    /// What is outside the blocks.
    prose: String,
    blocks: Vec<Block>,
}

struct Block {
    line: usize,
    info: String,
    text: String,
}

impl Page {
    fn parse(text: &str) -> Self {
        let (mut page, mut lines) = (Self::default(), text.lines().zip(1..));
        while let Some((line, number)) = lines.next() {
            if let Some(info) = line.trim_start().strip_prefix("```") {
                let inside = lines.by_ref().take_while(|(line, _)| line.trim() != "```");
                let text = inside.map(|(line, _)| format!("{line}\n")).collect();
                page.blocks.push(Block { line: number, info: info.trim().to_owned(), text });
            } else {
                page.prose.extend([line, "\n"]);
            }
        }
        page
    }

    /// As GitHub makes them of headings.
    fn anchors(&self) -> impl Iterator<Item = String> {
        self.prose.lines().filter(|line| line.starts_with('#')).map(|line| {
            let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            title.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
        })
    }

    fn faults(&self, folder: &Path) -> Vec<String> {
        let targets = self.prose.split("](").skip(1).filter_map(|rest| rest.split([')', ' ']).next());
        let broken = targets.filter(|target| !target.contains(':') && !self.leads_somewhere(folder, target));
        let mut faults: Vec<_> = broken.map(|target| format!("the link to {target} leads nowhere")).collect();
        let scratch = Scratch::new();
        for block in &self.blocks {
            faults.extend(scratch.follow(block).err().map(|fault| format!("line {}: {fault}", block.line)));
        }
        faults
    }

    fn leads_somewhere(&self, folder: &Path, target: &str) -> bool {
        match target.split_once('#') {
            None => folder.join(target).exists(),
            Some(("", anchor)) => self.anchors().any(|known| known == anchor),
            Some((file, anchor)) => fs::read_to_string(folder.join(file))
                .is_ok_and(|text| Self::parse(&text).anchors().any(|known| known == anchor)),
        }
    }
}

struct Scratch(tempfile::TempDir);

impl Scratch {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        assert!(
            Command::new("cp")
                .arg("-R")
                .arg(repository("examples"))
                .arg(folder.path())
                .status()
                .unwrap()
                .success()
        );
        Self(folder)
    }

    fn follow(&self, Block { info, text, .. }: &Block) -> Result<(), String> {
        let save = |name: &str, text: &str| {
            fs::write(self.0.path().join(name), text).unwrap();
            self.run(&format!("mlsnet check {name}"), &[])
        };
        if let Some(name) = info.strip_prefix("toml file=") {
            save(name, text)
        } else if let Some(name) = info.strip_prefix("csv file=") {
            fs::write(self.0.path().join(name), text).map_err(|error| format!("{name}: {error}"))
        } else if let Some(name) = info.strip_prefix("toml append=") {
            let so_far =
                fs::read_to_string(self.0.path().join(name)).map_err(|error| format!("{name}: {error}"))?;
            save(name, &format!("{so_far}\n{text}"))
        } else if info == "toml" && text.lines().any(|line| line.trim_start().starts_with("version = 1")) {
            save("block.toml", text)
        } else if info == "console" {
            let text = text.replace("\\\n", "");
            let lines: Vec<_> = text.lines().map(str::trim).collect();
            lines.chunk_by(|_, next| !next.starts_with("$ ")).try_for_each(|lines| {
                match lines[0].strip_prefix("$ ") {
                    Some(command) if PROGRAMS.contains(&command.split(' ').next().unwrap()) => {
                        self.run(command, &lines[1..])
                    }
                    _ => Ok(()),
                }
            })
        } else {
            Ok(())
        }
    }

    fn run(&self, command: &str, shown: &[&str]) -> Result<(), String> {
        let ours = Path::new(env!("CARGO_BIN_EXE_mlsnet")).parent().map(PathBuf::from);
        let path = std::env::var_os("PATH").unwrap_or_default();
        let output = Command::new("bash")
            .args(["-o", "pipefail", "-c", &format!("exec 2>&1\n{command}")])
            .env("PATH", std::env::join_paths(ours.into_iter().chain(std::env::split_paths(&path))).unwrap())
            .current_dir(self.0.path())
            .stdin(Stdio::null())
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        let wanted = command.rsplit_once("# exit ").map_or(0, |(_, status)| status.trim().parse().unwrap());
        if output.status.code() != Some(wanted) {
            return Err(format!("`{command}` ended with {}:\n{printed}", output.status));
        }
        let mut lines = printed.lines();
        let mut shown = shown.iter().filter(|line| !matches!(**line, "" | "..."));
        match shown.find(|shown| !lines.any(|line| shows(shown, line))) {
            Some(missing) => Err(format!("`{command}` does not print `{missing}` there:\n{printed}")),
            None => Ok(()),
        }
    }
}

fn shows(shown: &str, line: &str) -> bool {
    let [shown, line] = [shown, line].map(|text| text.split_whitespace().collect::<String>());
    let pattern = shown.split("...").map(glob::Pattern::escape).collect::<Vec<_>>().join("*");
    glob::Pattern::new(&pattern).is_ok_and(|pattern| pattern.matches(&line))
}
