//! Runs the manual: README.md and each page under docs/.
//!
//! A page is run from top to bottom in a scratch folder that holds a copy of `examples/`.
//!
//! - A `toml` block with a line such as `version = 2` must pass `mlsnet check`.
//! - A block opened as `toml file=NAME` is saved as NAME, and one opened as `toml append=NAME` is
//!   added to it, for the commands further down. The file must then pass `mlsnet check`.
//! - A block opened as `csv file=NAME` is saved too, for a policy further down to include.
//! - In a `console` block, a line that starts with `$ mlsnet`, or with another of [`PROGRAMS`], is
//!   run by bash, so pipes, `> FILE` and a closing `\` work. It must exit with 0, or with N if it
//!   ends in `# exit N`. Commands that need root, live switches or outside files go in `sh` blocks.
//! - The lines shown after a command must be among those that it prints, in order. Spacing is
//!   ignored, and `...` stands for anything.
//! - Relative links must lead to a file, and to a heading in it if they name one.
//!
//! A page has a test of its links and a test of its examples, each only if there is something to check.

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
    for path in pages {
        let name = path.file_name().unwrap().display().to_string();
        let page = Page::parse(&fs::read_to_string(&path).unwrap());
        if page.links().next().is_some() {
            let page = page.clone();
            let test = move || assert_none(&page.broken_links(path.parent().unwrap()));
            suite.add(format!("the links of {name} lead somewhere"), &[], test);
        }
        if page.has_examples() {
            suite.add(format!("the examples of {name} work"), &[], move || {
                assert_none(&page.failed_examples())
            });
        }
    }
    suite.add("a page with nothing to check has no test", &[], a_page_with_nothing_to_check_has_no_test);
    suite.add("an untrue page is caught", &[], an_untrue_page_is_caught);
    suite.run()
}

fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}

fn a_page_with_nothing_to_check_has_no_test() {
    let page = Page::parse(
        "[a](https://example.org)\n```sh\nmlsnet lab\n```\n```console\n$ sudo mlsnet lab\n```\n```toml\nlevel = 1\n```",
    );
    assert!(page.links().next().is_none() && !page.has_examples());
    for example in ["```toml\nversion = 2\n```", "```console\n$ mlsnet schema\n```"] {
        assert!(Page::parse(example).has_examples(), "{example}");
    }
}

fn an_untrue_page_is_caught() {
    let faults = |text: &str| {
        let page = Page::parse(text);
        page.broken_links(&repository("")).len() + page.failed_examples().len()
    };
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

#[derive(Clone, Default)]
struct Page {
    /// What is outside the blocks.
    prose: String,
    blocks: Vec<Block>,
}

#[derive(Clone)]
struct Block {
    line: usize,
    info: String,
    text: String,
}

/// One thing that a block does in the scratch folder.
enum Step {
    Save { name: String, text: String },
    Append { name: String, text: String },
    Run { command: String, shown: Vec<String> },
}

impl Block {
    fn steps(&self) -> Vec<Step> {
        let save = |name: &str| Step::Save { name: name.to_owned(), text: self.text.clone() };
        let check = |name: &str| Step::Run { command: format!("mlsnet check {name}"), shown: Vec::new() };
        let is_whole_policy = self.text.lines().any(|line| line.trim_start().starts_with("version = "));
        match self.info.split_once('=') {
            Some(("toml file", name)) => vec![save(name), check(name)],
            Some(("csv file", name)) => vec![save(name)],
            Some(("toml append", name)) => {
                vec![Step::Append { name: name.to_owned(), text: self.text.clone() }, check(name)]
            }
            None if self.info == "toml" && is_whole_policy => vec![save("block.toml"), check("block.toml")],
            None if self.info == "console" => self.commands(),
            _ => Vec::new(),
        }
    }

    fn commands(&self) -> Vec<Step> {
        let text = self.text.replace("\\\n", "");
        let lines: Vec<_> = text.lines().map(|line| line.trim().to_owned()).collect();
        let step = |lines: &[String]| {
            let command = lines[0].strip_prefix("$ ")?;
            let is_runnable = PROGRAMS.contains(&command.split(' ').next()?);
            is_runnable.then(|| Step::Run { command: command.to_owned(), shown: lines[1..].to_vec() })
        };
        lines.chunk_by(|_, next| !next.starts_with("$ ")).filter_map(step).collect()
    }
}

impl Page {
    fn parse(text: &str) -> Self {
        let mut page = Self::default();
        let mut lines = text.lines().zip(1..);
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

    /// The targets of its relative links.
    fn links(&self) -> impl Iterator<Item = &str> {
        let targets = self.prose.split("](").skip(1).filter_map(|rest| rest.split([')', ' ']).next());
        targets.filter(|target| !target.contains(':'))
    }

    fn broken_links(&self, folder: &Path) -> Vec<String> {
        let broken = self.links().filter(|target| !self.leads_somewhere(folder, target));
        broken.map(|target| format!("the link to {target} leads nowhere")).collect()
    }

    fn has_examples(&self) -> bool {
        self.blocks.iter().flat_map(Block::steps).any(|step| matches!(step, Step::Run { .. }))
    }

    fn failed_examples(&self) -> Vec<String> {
        let scratch = Scratch::new();
        let fault = |block: &Block| {
            let fault = block.steps().iter().try_for_each(|step| scratch.take(step)).err()?;
            Some(format!("line {}: {fault}", block.line))
        };
        self.blocks.iter().filter_map(fault).collect()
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

    fn take(&self, step: &Step) -> Result<(), String> {
        let path = |name| self.0.path().join(name);
        match step {
            Step::Save { name, text } => {
                fs::write(path(name), text).map_err(|error| format!("{name}: {error}"))
            }
            Step::Append { name, text } => fs::read_to_string(path(name))
                .and_then(|so_far| fs::write(path(name), format!("{so_far}\n{text}")))
                .map_err(|error| format!("{name}: {error}")),
            Step::Run { command, shown } => self.run(command, shown),
        }
    }

    fn run(&self, command: &str, shown: &[String]) -> Result<(), String> {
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
        let mut shown = shown.iter().filter(|line| !matches!(line.as_str(), "" | "..."));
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
