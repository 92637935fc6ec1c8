//! The Chrome trace format: a track for each worker, and the waits as asynchronous spans.

use std::fmt::{self, Display, Formatter};
use std::io::{self, BufWriter, Write};
use std::time::Duration;

use super::recorder::{Entry, Stop, Timeline, Track, Wait, What};

pub(super) fn write(timeline: &Timeline, writer: impl Write) -> io::Result<()> {
    let mut out = BufWriter::new(writer);
    let dropped: u64 = timeline.tracks.iter().map(|track| track.dropped).sum();
    write!(
        out,
        r#"{{"displayTimeUnit":"ns","otherData":{{"dropped_events":{dropped}}},"traceEvents":[
{{"ph":"M","pid":1,"name":"process_name","args":{{"name":"greenfork"}}}}"#
    )?;
    for (worker, track) in timeline.tracks.iter().enumerate() {
        write_track(&mut out, timeline, worker, track)?;
    }
    for wait in timeline.waits() {
        write_wait(&mut out, timeline, &wait)?;
    }
    writeln!(out, "\n]}}")?;
    out.flush()
}

fn write_event(out: &mut impl Write, fields: fmt::Arguments<'_>) -> io::Result<()> {
    write!(out, ",\n{{\"pid\":1,{fields}}}")
}

fn write_track(
    out: &mut impl Write,
    timeline: &Timeline,
    worker: usize,
    track: &Track,
) -> io::Result<()> {
    // Viewers give thread 0 to the kernel's idle task, and take thread 1 for the process itself.
    let tid = worker + 2;
    let title = match track.dropped {
        0 => format!("worker {worker}"),
        dropped => format!("worker {worker} ({dropped} earlier events dropped)"),
    };
    write_event(
        out,
        format_args!(r#""ph":"M","tid":{tid},"name":"thread_name","args":{{"name":"{title}"}}"#),
    )?;
    for entry in &track.entries {
        let (ts, id, name) = (
            micros(timeline.offset(entry.start)),
            entry.thread,
            label(entry),
        );
        match entry.what {
            What::Stolen { from } => write_event(
                out,
                format_args!(
                    r#""ph":"i","s":"t","cat":"steal","tid":{tid},"ts":{ts},"name":"steal","args":{{"thread":{name},"id":{id},"from_worker":{from}}}"#
                ),
            )?,
            What::Ran(stop) => {
                let (end, then) = match stop {
                    Stop::NotYet => (timeline.now, "still running".to_owned()),
                    Stop::GaveWay => (entry.end, "gave way".to_owned()),
                    Stop::Waited(reason) => {
                        (entry.end, format!("waited for {}", reason.describe()))
                    }
                    Stop::Ended => (entry.end, "ended".to_owned()),
                };
                let dur = micros(end.since(entry.start));
                write_event(
                    out,
                    format_args!(
                        r#""ph":"X","cat":"run","tid":{tid},"ts":{ts},"dur":{dur},"name":{name},"args":{{"id":{id},"worker":{worker},"then":"{then}"}}"#
                    ),
                )?;
            }
        }
    }
    Ok(())
}

fn write_wait(out: &mut impl Write, timeline: &Timeline, wait: &Wait<'_>) -> io::Result<()> {
    let (id, name, what) = (wait.after.thread, label(wait.after), wait.reason.describe());
    let over = wait.until.is_some();
    // Perfetto puts the spans with one id on one track, which it names after the first.
    let span: u64 = id << u8::BITS | wait.reason as u64;
    for (phase, moment) in [
        ('b', wait.after.end),
        ('e', wait.until.unwrap_or(timeline.now)),
    ] {
        let ts = micros(timeline.offset(moment));
        write_event(
            out,
            format_args!(
                r#""ph":"{phase}","cat":"wait","tid":1,"id":"{span:#x}","ts":{ts},"name":"waiting for {what}","args":{{"thread":{name},"id":{id},"over":{over}}}"#
            ),
        )?;
    }
    Ok(())
}

/// The format counts in microseconds.
fn micros(time: Duration) -> impl Display {
    fmt::from_fn(move |f| write!(f, "{}.{:03}", time.as_micros(), time.subsec_nanos() % 1000))
}

/// The thread's name, or else its number, as a JSON string.
fn label(entry: &Entry) -> impl Display {
    fmt::from_fn(move |f| match &entry.name {
        Some(name) => write_string(f, name),
        None if entry.is_branch => write!(f, "\"branch {}\"", entry.thread),
        None => write!(f, "\"thread {}\"", entry.thread),
    })
}

/// Escapes all but harmless ASCII, so that the text is inert in a terminal and in HTML too.
fn write_string(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    f.write_str("\"")?;
    for unit in text.encode_utf16() {
        match u8::try_from(unit) {
            // Perfetto shows a long escape as it is written, so these two get short ones.
            Ok(byte @ (b'"' | b'\\')) => write!(f, "\\{}", char::from(byte))?,
            Ok(byte @ b' '..=b'~') if !b"<>&".contains(&byte) => {
                write!(f, "{}", char::from(byte))?;
            }
            _ => write!(f, "\\u{unit:04x}")?,
        }
    }
    f.write_str("\"")
}
