//! A short run of the stress program. `scripts/soak` makes a long one.

use greenfork_tests::command_for;

#[test]
fn random_programs_keep_every_invariant() {
    let output = command_for(env!("CARGO_BIN_EXE_stress"))
        .args(["--seconds", "10", "--announce"])
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    let last_seed = report.lines().rfind(|line| line.starts_with("seed "));
    let last_seed = last_seed.expect("no program ran");
    assert!(
        output.status.success(),
        "{} at {last_seed}\n{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
}
