#[path = "../support/mod.rs"]
mod support;

fn main() -> std::process::ExitCode {
    support::Suite::default().run()
}
