//! The parent and the site that a dump gives for a thread which the runtime makes on a caller's behalf.

use std::collections::HashSet;
use std::sync::OnceLock;
use std::time::Duration;

use greenfork::sync::Barrier;
use greenfork::{Handle, exclusive, par, thread, timeout};
use greenfork_tests::*;

const AN_HOUR: Duration = Duration::from_secs(3_600);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Origin {
    parent: Option<thread::ThreadId>,
    site: Option<(&'static str, u32)>,
}

impl Origin {
    /// That of the calling green thread.
    fn own() -> Self {
        let (dump, own) = (Handle::current().dump(), thread::current().id());
        let info = dump.threads().iter().find(|info| info.id() == own).unwrap();
        Self {
            parent: info.parent(),
            site: info.spawn_site().map(|site| (site.file(), site.line())),
        }
    }

    /// That of a thread which the caller makes at `line`.
    fn at(line: u32) -> Self {
        Self {
            parent: Some(thread::current().id()),
            site: Some((file!(), line)),
        }
    }
}

#[test]
fn the_thread_of_a_timeout_comes_from_its_caller() {
    let check = || {
        let (origin, line) = (timeout(AN_HOUR, Origin::own), line!());
        assert_eq!(origin, Ok(Origin::at(line)));
    };
    watchdog(check);
    on_each_runtime(|rt| {
        rt.run(check);
        rt.run(|| exclusive(check));
    });
}

#[test]
fn every_runner_of_a_pipeline_comes_from_its_caller() {
    const RUNNERS: usize = 4;
    let check = || {
        // Each item holds a runner, so all but the first are spawned by another.
        let barrier = Barrier::new(RUNNERS);
        let stage = |_| {
            barrier.wait();
            (thread::current().id(), Origin::own())
        };
        let pipeline = par::pipeline(0..RUNNERS).window(RUNNERS).map(stage);
        let (seen, line): (Vec<_>, _) = (pipeline.collect(), line!());
        let (runners, origins): (HashSet<_>, Vec<_>) = seen.into_iter().unzip();
        assert_eq!(runners.len(), RUNNERS);
        assert_eq!(origins, [Origin::at(line); RUNNERS]);
    };
    on_each_runtime(|rt| rt.run(check));
}

#[test]
fn a_pipeline_on_a_plain_thread_records_the_callers_site() {
    watchdog(|| {
        let pipeline = par::pipeline([()]).map(|()| Origin::own());
        let (origins, line): (Vec<_>, _) = (pipeline.collect(), line!());
        assert_eq!(origins[0].site, Origin::at(line).site);
        assert!(origins[0].parent.is_some());
    });
}

/// Notes the site of the first thread that calls it.
#[derive(Default)]
struct Probe(OnceLock<Origin>);

impl Probe {
    fn pass<T>(&self, value: T) -> T {
        if self.0.get().is_none() {
            let _ = self.0.set(Origin::own());
        }
        value
    }
}

/// Checks that the threads of `call` have the caller's line as their site.
#[track_caller]
fn assert_site<T>(call: impl FnOnce(&Probe, &mut [u32]) -> T) {
    let line = std::panic::Location::caller().line();
    // Long enough that a sort is shared out.
    let (probe, mut values) = (Probe::default(), Vec::from_iter(0..20_000));
    watchdog(|| call(&probe, &mut values));
    let origin = probe.0.get().unwrap();
    assert_eq!(origin.site, Origin::at(line).site);
}

#[test]
fn a_loop_on_a_plain_thread_records_the_callers_site() {
    let (zero, add) = (|| 0, |a: usize, b: usize| a + b);
    assert_site(|p, _| par::for_each(0..9, |_| p.pass(())));
    assert_site(|p, v| par::for_each_mut(v, |_| p.pass(())));
    assert_site(|p, v| par::for_each_chunk_mut(v, 9, |_, _| p.pass(())));
    assert_site(|p, _| par::map(0..9, |i| p.pass(i)));
    assert_site(|p, _| par::try_map(0..9, |i| p.pass(Ok::<_, ()>(i))));
    assert_site(|p, _| par::try_for_each(0..9, |i| p.pass(Err(i))));
    assert_site(|p, _| par::find_map(0..9, |i| p.pass(Some(i))));
    assert_site(|p, _| par::map_reduce(0..9, zero, |i| p.pass(i), add));
    assert_site(|p, _| par::map_reduce_repeatable(0..9, zero, |i| p.pass(i), add));
    assert_site(|p, v| par::scan(v, |a, b| p.pass(a ^ b)));
}

#[test]
fn a_sort_on_a_plain_thread_records_the_callers_site() {
    struct Probed<'a>(&'a Probe);

    impl Ord for Probed<'_> {
        fn cmp(&self, _: &Self) -> std::cmp::Ordering {
            self.0.pass(std::cmp::Ordering::Equal)
        }
    }

    impl PartialOrd for Probed<'_> {
        fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
            Some(self.cmp(other))
        }
    }

    impl PartialEq for Probed<'_> {
        fn eq(&self, other: &Self) -> bool {
            self.cmp(other).is_eq()
        }
    }

    impl Eq for Probed<'_> {}

    fn probed<'a>(probe: &'a Probe, values: &[u32]) -> Vec<Probed<'a>> {
        values.iter().map(|_| Probed(probe)).collect()
    }

    assert_site(|p, v| par::sort(&mut probed(p, v)));
    assert_site(|p, v| par::sort_by(v, |a, b| p.pass(a.cmp(b))));
    assert_site(|p, v| par::sort_by_key(v, |a| p.pass(*a)));
    assert_site(|p, v| par::sort_unstable(&mut probed(p, v)));
    assert_site(|p, v| par::sort_unstable_by(v, |a, b| p.pass(a.cmp(b))));
    assert_site(|p, v| par::sort_unstable_by_key(v, |a| p.pass(*a)));
}
