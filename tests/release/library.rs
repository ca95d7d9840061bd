//! The library's interface, used as a program written for release 0.1.0 uses it.

use mlsnet::{Entry, Error, ErrorKind, Pipeline, Plan, Policy, Switch};

use crate::frozen;
use crate::support::Suite;

pub fn add(suite: &mut Suite) {
    suite.add("the_library_example_runs", &[], || the_library_example_runs().unwrap());
    suite.add("an_error_has_a_kind_and_diagnostics", &[], an_error_has_a_kind_and_diagnostics);
}

const POLICY: &str = r#"
    version = 1
    links = [{ between = ["s1:2", "s2:2"] }]
    flows = [{ subject = "desk", object = "feed", role = "provider" }]

    [switches]
    s1 = { level = "Secret" }
    s2 = { level = "Public" }

    [hosts]
    desk = { at = "s1:1", ip = "10.0.0.1/24", level = "Secret", categories = ["IP", "TCP"] }
    feed = { at = "s2:1", ip = "10.0.0.2/24", level = "Public", categories = ["IP", "TCP"] }
    "#;

fn the_library_example_runs() -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let policy = Policy::parse(POLICY)?;
    let plan: Plan = policy.plan();
    assert_eq!(plan.path("feed", "desk"), Some(vec!["s2", "s1"]));

    let pipeline: Pipeline = plan.compile()?;
    assert!(plan.to_json().contains("routed") && pipeline.p4_source().contains("V1Switch"));
    assert!(pipeline.bmv2_json().contains("pipelines") && pipeline.p4info().contains("tables"));
    for switch in pipeline.switches() {
        let admitted: Vec<Entry> =
            switch.entries().filter(|entry| entry.table().ends_with(".admit")).collect();
        assert_eq!(admitted.len(), 1);
        assert!(
            admitted[0].to_string().starts_with("admit[") && switch.runtime_json().contains("table_entries")
        );
    }
    assert_eq!(pipeline.switches().map(Switch::name).collect::<Vec<_>>(), ["s1", "s2"]);
    Policy::load(frozen("0.1.0/policies/paper.toml"))?;
    Ok(())
}

fn an_error_has_a_kind_and_diagnostics() {
    let error: Error = Policy::parse(&POLICY.replacen("Public", "Publik", 1)).unwrap_err();
    assert_eq!(
        (error.kind(), &*error.to_string()),
        (ErrorKind::InvalidPolicy, "line 8: unknown level `Publik`")
    );
    let [found] = error.diagnostics() else { panic!("{error}") };
    assert_eq!(
        (found.line, &*found.text, found.help.as_deref()),
        (8, "\"Publik\"", Some("did you mean `Public`?"))
    );

    assert_eq!(Policy::load(frozen("none")).unwrap_err().kind(), ErrorKind::Unreadable);
    let warnings = Policy::parse(&POLICY.replace("10.0.0.1/", "10.0.0.0/")).unwrap().warnings();
    assert_eq!(Vec::from_iter(warnings.iter().map(|warning| warning.line)), [11]);
}
