//! The environment variables that ask for reports.

use std::time::Duration;
use std::{env, io};

use crate::sys::listen::{SIGNALS, listen};

const DUMP_ON: &str = "GREENFORK_DUMP_ON";
const STALL_REPORT: &str = "GREENFORK_STALL_REPORT";
const DEFAULT_PATIENCE: Duration = Duration::from_secs(10);
const LEAST_PATIENCE: Duration = Duration::from_millis(1);

/// How long a stall lasts before it is reported, unless none is.
pub(crate) fn read_stall_timeout() -> io::Result<Option<Duration>> {
    let parse = |text: &str| match text {
        "off" => Some(None),
        _ => parse_time(text)
            .filter(|&time| time >= LEAST_PATIENCE)
            .map(Some),
    };
    let expected = "\"off\", or a time of at least 1ms with its unit, such as 500ms, 10s or 2m";
    Ok(variable(STALL_REPORT, expected, parse)?.unwrap_or(Some(DEFAULT_PATIENCE)))
}

fn parse_time(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let seconds = match unit {
        "ms" => 1e-3,
        "s" => 1.0,
        "m" => 60.0,
        "h" => 3600.0,
        _ => return None,
    };
    Duration::try_from_secs_f64(number.trim_end().parse::<f64>().ok()? * seconds).ok()
}

/// The signal that is to ask for a dump, if any.
pub(crate) fn dump_signal() -> io::Result<Option<i32>> {
    let parse = |text: &str| {
        let name = text.strip_prefix("sig").unwrap_or(text);
        let known = SIGNALS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name));
        known.map(|&(_, signal)| signal)
    };
    let expected = match SIGNALS {
        [] => "unset, as this system has no signals",
        _ => "SIGQUIT, SIGUSR1 or SIGUSR2",
    };
    variable(DUMP_ON, expected, parse)
}

/// Has `dump` called at each such signal.
pub(crate) fn listen_if_asked(dump: fn()) -> io::Result<()> {
    dump_signal()?.map_or(Ok(()), |signal| {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("could not set up {DUMP_ON}: {error}"))
        };
        listen(signal, dump).map_err(explain)
    })
}

/// Parses the variable `name`, in lower case, if it is set.
fn variable<T>(
    name: &str,
    expected: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> io::Result<Option<T>> {
    let Some(text) = env::var_os(name) else {
        return Ok(None);
    };
    match parse(&text.to_string_lossy().trim().to_lowercase()) {
        Some(value) => Ok(Some(value)),
        None => Err(io::Error::new(
            io::ErrorKind::InvalidInput,
            format!("{name} must be {expected}, not {text:?}"),
        )),
    }
}

#[cfg(all(test, not(greenfork_loom)))]
#[test]
fn a_time_needs_a_number_and_a_unit() {
    let times = ["1ms", "1.5 s", "2m", "1h"].map(|text| parse_time(text).unwrap().as_millis());
    assert_eq!(times, [1, 1_500, 120_000, 3_600_000]);
    for text in [
        "",
        "10",
        "s",
        "-1s",
        "1e3s",
        "infs",
        "10 sec",
        "99999999999999999999h",
    ] {
        assert_eq!(parse_time(text), None, "{text}");
    }
}
