//! tokio does the I/O, on a single thread, and greenfork does the computing.
//!
//! A request is a line with a number, and its reply is the count of primes below that number.

use std::mem::DropGuard;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use greenfork::{Handle, Thread, block_on};
use greenfork_examples::{Result, Workers, check};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;

/// Counting up to here would take days, so such a job ends only by being cancelled.
const ENDLESS: u64 = 1 << 36;
const SHORT: u64 = 10_000;
const PRIMES_BELOW_SHORT: u64 = 1_229;
const LONGEST_LINE: u64 = 32;
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Serves prime counts on a loopback port, plays its own clients, and stops.
#[derive(clap::Parser)]
struct Options {
    /// Clients that ask for an endless job, and later leave
    #[arg(short, long, default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=64))]
    load: u32,

    /// Short requests to make under that load
    #[arg(short, long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=100))]
    requests: u32,

    #[command(flatten)]
    workers: Workers,
}

fn is_prime(number: u64) -> bool {
    number > 1 && !(2..=number.isqrt()).any(|divisor| number.is_multiple_of(divisor))
}

/// The leaves are short, since a job gives way to others, or is cancelled, only at a runtime call.
fn count_primes(range: Range<u64>) -> u64 {
    if range.end - range.start <= 16 {
        return range.filter(|&number| is_prime(number)).count() as u64;
    }
    let middle = range.start.midpoint(range.end);
    let (low, high) = greenfork::join(
        || count_primes(range.start..middle),
        || count_primes(middle..range.end),
    );
    low + high
}

/// What the server tells the demonstration about its endless jobs.
#[derive(Debug, PartialEq)]
enum Event {
    Accepted,
    Cancelled,
}

async fn serve(listener: TcpListener, compute: Handle, events: UnboundedSender<Event>) -> Result {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => {
                connections.spawn(answer(accepted?.0, compute.clone(), events.clone()));
            }
            Some(ended) = connections.join_next() => {
                if let Err(error) = ended? {
                    eprintln!("a request failed: {error}");
                }
            }
        }
    }
}

async fn answer(stream: TcpStream, compute: Handle, events: UnboundedSender<Event>) -> Result {
    let mut stream = BufReader::new(stream);
    let limit = read_number(&mut stream).await?;
    let job = compute.spawn(move || count_primes(0..limit));
    // Dropping a join handle only detaches its thread, so this guard ties the job to its request.
    let cancel: DropGuard<Thread, _> =
        DropGuard::new(job.thread().clone(), |thread| thread.cancel());
    if limit == ENDLESS {
        events.send(Event::Accepted)?;
    }
    let mut job = job.into_future();
    tokio::select! {
        count = &mut job => write_number(&mut stream, count?).await,
        // The client has nothing more to say, so this ends when it leaves.
        _ = stream.read_u8() => {
            drop(cancel);
            if job.await.is_err_and(|error| error.is_cancelled()) {
                events.send(Event::Cancelled)?;
            }
            Ok(())
        }
    }
}

type Connection = BufReader<TcpStream>;

async fn read_number(stream: &mut Connection) -> Result<u64> {
    let mut line = String::new();
    stream.take(LONGEST_LINE).read_line(&mut line).await?;
    Ok(line.trim().parse()?)
}

async fn write_number(stream: &mut Connection, number: u64) -> Result {
    Ok(stream.write_all(format!("{number}\n").as_bytes()).await?)
}

async fn request(server: SocketAddr, limit: u64) -> Result<Connection> {
    let mut stream = BufReader::new(TcpStream::connect(server).await?);
    write_number(&mut stream, limit).await?;
    Ok(stream)
}

/// A client in plain blocking style, for a green thread. Its worker computes while it waits.
fn request_from_green_thread(tokio: &tokio::runtime::Handle, server: SocketAddr) -> Result<u64> {
    // A socket has to be made on tokio's runtime. After that it works from any thread.
    let mut stream = BufReader::new(block_on(tokio.spawn(TcpStream::connect(server)))??);
    block_on(write_number(&mut stream, SHORT))?;
    block_on(read_number(&mut stream))
}

async fn expect(events: &mut UnboundedReceiver<Event>, event: Event, times: u32) -> Result {
    for _ in 0..times {
        let is_expected = events.recv().await.as_ref() == Some(&event);
        check(is_expected, &format!("a job should have been {event:?}"))?;
    }
    Ok(())
}

async fn play_clients(
    options: &Options,
    server: SocketAddr,
    compute: Handle,
    mut events: UnboundedReceiver<Event>,
) -> Result {
    let mut waiting = Vec::new();
    for _ in 0..options.load {
        waiting.push(request(server, ENDLESS).await?);
    }
    expect(&mut events, Event::Accepted, options.load).await?;
    println!("{} endless jobs keep every worker busy.", options.load);

    let mut times = Vec::new();
    for _ in 0..options.requests {
        let start = Instant::now();
        let count = read_number(&mut request(server, SHORT).await?).await?;
        check(count == PRIMES_BELOW_SHORT, "a reply is wrong")?;
        times.push(start.elapsed());
    }
    times.sort();
    let (median, slowest) = (times[times.len() / 2], times[times.len() - 1]);
    println!(
        "{} short requests were answered meanwhile: median {median:.1?}, slowest {slowest:.1?}.",
        options.requests
    );

    let tokio = tokio::runtime::Handle::current();
    let client = compute.spawn(move || request_from_green_thread(&tokio, server));
    check(client.await?? == PRIMES_BELOW_SHORT, "a reply is wrong")?;
    println!("A green thread made a request of its own, through block_on.");

    let start = Instant::now();
    drop(waiting);
    expect(&mut events, Event::Cancelled, options.load).await?;
    let elapsed = start.elapsed();
    println!("The clients left, and their jobs had stopped {elapsed:.1?} later.");
    Ok(())
}

fn run(options: Options) -> Result {
    let compute = options.workers.runtime()?;
    let tokio = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    tokio.block_on(async {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        println!("Serving on {address}.");
        let (report, events) = unbounded_channel();
        tokio::select! {
            failure = serve(listener, compute.handle(), report) => failure,
            outcome = play_clients(&options, address, compute.handle(), events) => outcome,
            () = tokio::time::sleep(TIME_LIMIT) => Err(format!("not done after {TIME_LIMIT:?}").into()),
        }
    })?;
    // tokio goes first: dropping its tasks cancels their jobs, for which the shutdown would wait.
    drop(tokio);
    compute.shutdown()?;
    println!("Every result is correct.");
    Ok(())
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
