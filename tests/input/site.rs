//! A folder with a policy and the files that it includes.

use std::fs;
use std::path::PathBuf;

use mlsnet::unstable::policy::{Policy, PolicyError, quarantine};
use tempfile::TempDir;

use crate::{SMALL, with};

macro_rules! fixtures {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("fixtures/site/", $name)))),*] };
}

/// A policy with groups, an included TOML file, and a CSV file of each kind.
pub const FILES: &[(&str, &str)] = fixtures![
    "policy.toml",
    "categories.csv",
    "switches.csv",
    "hosts.csv",
    "links.csv",
    "flows.csv",
    "sites/annex.toml"
];

pub struct Site(TempDir);

impl Site {
    pub fn new(files: &[(&str, &str)]) -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| site.write(name, text));
        site
    }

    /// The small policy, after a first line that includes one file.
    pub fn including(name: &str, text: &str) -> Self {
        Self::new(&[("policy.toml", &format!("include = '{name}'\n{SMALL}")), (name, text)])
    }

    /// The fixture, with the first `old` in one of its files replaced.
    #[track_caller]
    pub fn with(name: &str, old: &str, new: &str) -> Self {
        let site = Self::new(FILES);
        site.write(name, with(&site.read(name), old, new));
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        // On some file systems, overwriting a file in place waits for the disk.
        let _ = fs::remove_file(self.path(name));
        fs::write(self.path(name), content).unwrap();
    }

    pub fn load(&self) -> Result<Policy, PolicyError> {
        Policy::load(&self.path("policy.toml"))
    }

    #[track_caller]
    pub fn valid(&self) -> Policy {
        self.load().unwrap_or_else(|error| panic!("{:#?}", error.lines()))
    }

    /// Each error with its place, and with paths relative to the folder.
    #[track_caller]
    pub fn errors(&self) -> Vec<String> {
        self.load()
            .map(drop)
            .expect_err("the policy was accepted")
            .lines()
            .iter()
            .map(|line| self.relative(line))
            .collect()
    }

    /// The underlined text and the help of the first error.
    #[track_caller]
    pub fn advice(&self) -> [String; 2] {
        let Err(PolicyError::Invalid(problems)) = self.load() else { panic!("the policy has no problems") };
        [problems.0[0].text.clone(), self.relative(problems.0[0].help.as_ref().unwrap())]
    }

    fn relative(&self, text: &str) -> String {
        text.replace(self.path("").to_str().unwrap(), "")
    }

    /// Sets a node's `quarantine`, and checks that the files on disk then say so.
    #[track_caller]
    pub fn quarantine(&self, name: &str, is_on: bool) {
        quarantine::set(&self.path("policy.toml"), name, is_on).unwrap();
        assert_eq!(quarantine::Node::find(&self.valid(), name).unwrap().is_quarantined, is_on);
    }

    /// Runs `mlsnet` in the folder, and returns its exit status, standard output and standard error.
    pub fn run(&self, line: &str, input: &str) -> (i32, String, String) {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_mlsnet"));
        let ran =
            command.current_dir(self.path("")).args(line.split(' ')).write_stdin(input).output().unwrap();
        let [out, errors] = [ran.stdout, ran.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        (ran.status.code().unwrap(), out, errors)
    }
}

/// The plan and every entry of a policy, without the places that its exceptions cite.
pub fn compiled(site: &Site) -> (serde_json::Value, Vec<String>) {
    site.valid();
    let policy = mlsnet::Policy::load(site.path("policy.toml")).unwrap();
    let plan = policy.plan();
    let mut json: serde_json::Value = serde_json::from_str(&plan.to_json()).unwrap();
    for exception in json["exceptions"].as_array_mut().unwrap() {
        exception.as_object_mut().unwrap().retain(|key, _| key != "file" && key != "line");
    }
    let pipeline = plan.compile().unwrap();
    let entries = pipeline
        .switches()
        .flat_map(|switch| switch.entries().map(move |entry| format!("{}: {entry}", switch.name())));
    (json, entries.collect())
}
