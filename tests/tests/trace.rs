//! The timeline, as a JSON parser reads it.

use std::io::{self, ErrorKind};
use std::time::Duration;

use greenfork::trace::Trace;
use greenfork::{Runtime, current_worker, join, sleep, spawn, thread, yield_now};
use greenfork_tests::{Flag, fibonacci, on_runtime, park_forever};
use serde_json::Value;

/// Runs `test` on a traced runtime, and returns the trace once that has shut down.
fn traced(workers: usize, capacity: usize, test: impl FnOnce(&Runtime, &Trace)) -> Trace {
    let (runtime, trace) = Runtime::builder()
        .workers(workers)
        .build_traced(capacity)
        .unwrap();
    on_runtime("a traced runtime", Ok(runtime), |runtime| {
        test(runtime, &trace)
    });
    trace
}

fn text(trace: &Trace) -> String {
    let mut json = Vec::new();
    trace.write_json(&mut json).unwrap();
    String::from_utf8(json).unwrap()
}

fn parse(trace: &Trace) -> Value {
    serde_json::from_str(&text(trace)).unwrap()
}

fn events(trace: &Trace, phase: &str) -> Vec<Value> {
    let mut events = parse(trace)["traceEvents"].as_array().unwrap().clone();
    events.retain(|event| event["ph"] == phase);
    events
}

fn nanoseconds(microseconds: &Value) -> u64 {
    (microseconds.as_f64().unwrap() * 1e3).round() as u64
}

fn run_named<T: Send + 'static>(runtime: &Runtime, name: &str, body: fn() -> T) -> T {
    let builder = thread::Builder::new().name(name);
    let handle = runtime.handle().spawn_with(builder, body);
    handle.unwrap().join().unwrap()
}

#[test]
fn each_switch_and_steal_is_an_event_and_a_worker_runs_one_thread_at_a_time() {
    let mut handle = None;
    let trace = traced(4, 100_000, |runtime, _| {
        runtime.run(|| join(|| fibonacci(18), || spawn(|| fibonacci(18)).join().unwrap()));
        handle = Some(runtime.handle());
    });
    let (stats, runs) = (handle.unwrap().stats(), events(&trace, "X"));
    let ended = runs.iter().filter(|run| run["args"]["then"] == "ended");
    assert_eq!(ended.count() as u64, stats.finished);
    assert!(runs.len() as u64 >= stats.switches);
    assert_eq!(events(&trace, "i").len() as u64, stats.steals);
    for [earlier, later] in runs.array_windows() {
        let end = nanoseconds(&earlier["ts"]) + nanoseconds(&earlier["dur"]);
        assert!(earlier["tid"] != later["tid"] || end <= nanoseconds(&later["ts"]));
    }
    assert_eq!(trace.dropped(), 0);
}

#[test]
fn a_steal_names_the_victim_and_the_branch_runs_on_the_thief() {
    let mut workers = (None, None);
    let trace = traced(2, 1000, |runtime, _| {
        let taken = Flag::new();
        workers = runtime.run(|| {
            join(
                || (taken.spin_until_set(), current_worker()).1,
                || (taken.set(), current_worker()).1,
            )
        });
    });
    let (steals, runs) = (events(&trace, "i"), events(&trace, "X"));
    let steal = steals.last().unwrap();
    assert_eq!(steal["args"]["from_worker"], workers.0.unwrap());
    let branch = runs
        .iter()
        .find(|run| run["name"] == steal["args"]["thread"])
        .unwrap();
    assert_eq!(branch["args"]["worker"], workers.1.unwrap());
    assert_eq!(branch["tid"], steal["tid"]);
}

#[test]
fn a_wait_has_its_reason_and_lasts_until_the_thread_runs_again() {
    const NAP: Duration = Duration::from_millis(200);
    let trace = traced(1, 1000, |runtime, _| {
        run_named(runtime, "sleeper", || sleep(NAP))
    });
    let (begin, end) = (&events(&trace, "b")[0], &events(&trace, "e")[0]);
    assert_eq!(begin["name"], "waiting for a sleep to end");
    assert_eq!(begin["args"]["thread"], "sleeper");
    assert_eq!((&begin["id"], &begin["name"]), (&end["id"], &end["name"]));
    let runs = events(&trace, "X");
    assert_eq!(runs[0]["args"]["then"], "waited for a sleep to end");
    assert_eq!(end["ts"], runs[1]["ts"]);
    assert!(nanoseconds(&end["ts"]) - nanoseconds(&runs[0]["ts"]) >= NAP.as_nanos() as u64);
}

#[test]
fn the_waits_of_one_thread_have_an_id_for_each_reason() {
    let trace = traced(1, 1000, |runtime, _| {
        run_named(runtime, "waiter", || {
            let child = spawn(|| (0..3).for_each(|_| yield_now()));
            yield_now();
            child.join().unwrap();
            let waiter = thread::current();
            spawn(move || waiter.unpark());
            thread::park();
        })
    });
    let waits = events(&trace, "b");
    assert_eq!(waits.len(), 2);
    assert_ne!(waits[0]["name"], waits[1]["name"]);
    assert_ne!(waits[0]["id"], waits[1]["id"]);
}

#[test]
fn a_stuck_runtime_shows_who_is_running_and_who_waits() {
    traced(1, 1000, |runtime, trace| {
        let (spinning, released) = (Flag::new(), Flag::new());
        let parked = runtime.spawn(park_forever);
        greenfork_tests::yield_until(|| !events(trace, "b").is_empty());
        let flags = (spinning.clone(), released.clone());
        runtime.spawn(move || (flags.0.set(), flags.1.spin_until_set()));
        spinning.spin_until_set();
        let (runs, waits) = (events(trace, "X"), events(trace, "e"));
        released.set();
        parked.cancel();
        assert_eq!(runs.last().unwrap()["args"]["then"], "still running");
        assert_eq!(waits[0]["args"]["over"], false);
    });
}

#[test]
fn a_full_buffer_keeps_the_latest_events_and_says_how_many_it_dropped() {
    let trace = traced(1, 10, |runtime, _| {
        runtime.run(|| (0..1000).for_each(|_| yield_now()));
        run_named(runtime, "last", || ());
    });
    let runs = events(&trace, "X");
    assert_eq!((runs.len(), trace.dropped()), (10, 992));
    assert_eq!(runs[9]["name"], "last");
    assert_eq!(parse(&trace)["otherData"]["dropped_events"], 992);
    assert!(text(&trace).contains("worker 0 (992 earlier events dropped)"));
}

#[test]
fn thread_names_stay_text() {
    let names = [
        "\"},{\"ph\":\"X",
        "back\\",
        "\n\t\x1b[2J\x7f",
        "</script>&",
        "é\u{2028}🧵",
        "",
    ];
    let trace = traced(1, 1000, |runtime, _| {
        names
            .iter()
            .for_each(|name| run_named(runtime, name, || ()));
        run_named(runtime, &"€".repeat(1000), || ());
    });
    let runs = events(&trace, "X");
    let found = Vec::from_iter(runs.iter().map(|run| run["name"].as_str().unwrap()));
    assert_eq!(found[..names.len()], names);
    assert_eq!(found[names.len()..], ["€".repeat(42)]);
    assert!(text(&trace).contains(r#""name":"back\\""#));
    assert!(
        text(&trace)
            .bytes()
            .all(|byte| matches!(byte, b'\n' | b' '..=b'~') && byte != b'<')
    );
}

#[test]
fn no_capacity_and_a_full_writer_are_errors() {
    let error = Runtime::builder().build_traced(0).unwrap_err();
    assert!(error.to_string().contains("capacity must be at least 1"));
    let full = io::Cursor::new([0; 16]);
    let error = traced(1, 1, |_, _| ()).write_json(full).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WriteZero);
}
