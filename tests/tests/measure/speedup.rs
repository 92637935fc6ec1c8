use std::io::ErrorKind;
use std::time::Duration;

use greenfork::measure::{self, Mode, Speedup, SpeedupReport, Timing};
use greenfork::{current_worker, join, worker_count};
use greenfork_tests::{
    ChildProcess, Counter, Flag, Log, OnDrop, fail, on_workers, panic_message_of, watchdog,
};

fn modes(report: &SpeedupReport) -> Vec<Mode> {
    report.timings().iter().map(Timing::mode).collect()
}

#[test]
fn the_default_is_sequential_mode_and_then_every_worker_count() {
    let child = ChildProcess::new().env("GREENFORK_WORKERS", "3");
    child
        .run(|| {
            let report = measure::speedup(|| ());
            let workers = [1, 2, 3].map(Mode::Workers);
            assert_eq!(modes(&report), [&[Mode::Sequential], &workers[..]].concat());
            assert!(report.timings().iter().all(|row| row.times().len() == 5));
            assert_eq!(report.timings()[0].speedup(), 1.0);
            println!("{report}");
        })
        .assert_success()
        .assert_printed("3 workers");
}

#[test]
fn each_mode_is_warmed_up_and_then_they_take_turns() {
    let log = Log::new();
    let settings = Speedup::new().workers([3, 2, 3]).warm_ups(1).repeats(3);
    let report = watchdog(|| settings.run(|| log.push(worker_count()))).unwrap();
    assert_eq!(log.entries(), [1, 1, 2, 2, 3, 3, 1, 2, 3, 1, 2, 3]);
    assert!(report.timings().iter().all(|row| row.times().len() == 3));
}

#[test]
fn the_serial_function_runs_with_no_runtime() {
    let report = watchdog(|| {
        Speedup::new().workers([2]).run_beside_serial(
            || (),
            |()| assert_eq!(current_worker(), None),
            |()| assert!(current_worker().is_some()),
        )
    });
    let expected = [Mode::Serial, Mode::Sequential, Mode::Workers(2)];
    assert_eq!(modes(&report.unwrap()), expected);
}

#[test]
fn only_the_job_is_timed() {
    const PAUSE: Duration = Duration::from_millis(100);
    const JOB: Duration = Duration::from_millis(1);
    let settings = Speedup::new().workers([1]).warm_ups(0).repeats(5);
    let report = watchdog(|| {
        settings.run_with(
            || std::thread::sleep(PAUSE),
            |()| {
                std::thread::sleep(JOB);
                OnDrop::new(|| std::thread::sleep(PAUSE))
            },
        )
    });
    let report = report.unwrap();
    let times = report.timings().iter().flat_map(Timing::times);
    assert!((JOB..PAUSE).contains(times.min().unwrap()), "{report}");
}

#[test]
fn steals_are_counted_for_each_run() {
    let job = || {
        let taken = Flag::new();
        if worker_count() > 1 {
            join(|| taken.spin_until_set(), || taken.set());
        }
    };
    let report = watchdog(|| Speedup::new().workers([2]).run(job)).unwrap();
    let steals: Vec<u64> = report.timings().iter().map(Timing::steals).collect();
    assert_eq!(steals, [0, 1]);
}

#[test]
fn bad_settings_are_refused_before_anything_runs() {
    let runs = Counter::new();
    for (settings, expected) in [
        (Speedup::new().repeats(0), "repeats must be at least 1"),
        (Speedup::new().workers([]), "workers must list"),
        (Speedup::new().workers([1, 0]), "from 1 to 1024, not 0"),
        (Speedup::new().workers([1025]), "from 1 to 1024, not 1025"),
    ] {
        let error = settings.run(|| _ = runs.increment()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().contains(expected), "{error}");
    }
    assert_eq!(runs.get(), 0);
}

#[test]
fn a_name_stays_text_in_the_table_and_in_csv() {
    for (name, shown, cell) in [
        ("tri fusion é", "tri fusion é", "\"tri fusion é\""),
        ("a,\"b\"", "a,\"b\"", "\"a,\"\"b\"\"\""),
        ("=1+1", "=1+1", "\"'=1+1\""),
        (" @SUM(A1)", " @SUM(A1)", "\"' @SUM(A1)\""),
        ("\t-1\r\n", r"\t-1\r\n", r#""\t-1\r\n""#),
        (
            "\x1b[2J\u{202e}",
            r"\u{1b}[2J\u{202e}",
            r#""\u{1b}[2J\u{202e}""#,
        ),
    ] {
        let settings = Speedup::new().name(name).workers([1]).repeats(1);
        let report = watchdog(|| settings.run(|| ())).unwrap();
        assert_eq!(report.name(), name);
        assert_eq!(report.to_string().lines().next(), Some(shown));
        let csv = report.to_csv();
        let rows: Vec<&str> = csv.lines().skip(1).collect();
        assert_eq!(rows.len(), 2);
        assert!(
            rows[0].starts_with(&format!("{cell},sequential,1,1,")),
            "{csv}"
        );
    }
}

#[test]
fn a_panic_in_the_job_reaches_the_caller() {
    let message = watchdog(|| panic_message_of(|| measure::speedup(|| fail("job"))));
    assert_eq!(message, "job");
}

#[test]
fn a_green_thread_can_measure() {
    on_workers(1, |runtime| {
        let report = runtime.run(|| Speedup::new().workers([2]).run(|| ()));
        assert_eq!(
            modes(&report.unwrap()),
            [Mode::Sequential, Mode::Workers(2)]
        );
    });
}
