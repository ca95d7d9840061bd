//! `mlsnet report`

use std::path::{Path, PathBuf};

use serde_json::json;

use super::plan::Planner;
use super::source::Source;
use super::{Exit, Failure, Outcome, output, progress};
use crate::files;
use crate::plan::Advice;
use crate::report::{Marks, Report};

/// Draw the network and its plan, as a page to explore or as a picture
///
/// The page is one HTML file that loads nothing else. It shows each flow's path, who reaches whom,
/// and the conflicts, full links and suggested upgrades.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  mlsnet report examples/corporate.toml -o report.html
  mlsnet report examples/paper.toml -o network.svg
  mlsnet report examples/paper.toml -o - --format dot | neato -Tpdf > network.pdf")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The file to write, or `-` for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// What to write [default: by the file's extension, and `html` for standard output]
    #[arg(long)]
    format: Option<Format>,
    /// How many switch upgrades to suggest at most
    #[arg(long, value_name = "N", default_value_t = 3)]
    budget: usize,
    #[command(flatten)]
    planner: Planner,
    /// Print what was written as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Html,
    Svg,
    Dot,
}

impl Format {
    fn of(file: &Path) -> Result<Self, Failure> {
        match file.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("html" | "htm") => Ok(Self::Html),
            Some("svg") => Ok(Self::Svg),
            Some("dot" | "gv") => Ok(Self::Dot),
            _ => {
                let message =
                    format!("end `{}` in `.html`, `.svg` or `.dot`, or give `--format`", file.display());
                Err(Failure::message(Exit::BadInput, message))
            }
        }
    }
}

pub fn run(args: &Args) -> Outcome {
    let is_piped = args.output == Path::new("-");
    if is_piped && args.json {
        return Err(Failure::message(Exit::BadInput, "`--json` and `-o -` cannot both have standard output"));
    }
    let format =
        args.format.or(is_piped.then_some(Format::Html)).map_or_else(|| Format::of(&args.output), Ok)?;
    let policy = args.source.load()?;
    let plan = args.planner.plan(&policy)?;
    let upgrades = Advice::new(&policy, args.budget, &progress::observer()).upgrades;
    let report = Report { policy: &policy, plan: &plan, marks: Marks::new(&policy, &plan, &upgrades) };
    let content = match format {
        Format::Html => report.html(),
        Format::Svg => report.svg(),
        Format::Dot => report.dot(),
    };
    if is_piped {
        output::with(|out| out.write_all(content.as_bytes()))?;
        return Ok(Exit::Done);
    }
    files::replace(&args.output, content.as_bytes())?;
    let file = args.output.display().to_string();
    if args.json {
        output::json(
            &json!({ "file": file, "format": format, "bytes": content.len(), "exceptions": policy.exceptions() }),
        )?;
    } else {
        output::line(format_args!("wrote {file}"))?;
        output::with(|out| output::lines(out, policy.exceptions()))?;
    }
    Ok(Exit::Done)
}
