//! Producers and consumers, over one channel or a select of two.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;

use greenfork::sync::channel::{self, Receiver, Select, Sender, select};

use super::meeting::{Actor, Role};
use crate::ledger::Ticket;
use crate::program::Patience;
use crate::verdict::check;

struct Message {
    producer: usize,
    channel: usize,
    round: usize,
    ticket: Ticket,
}

/// Checks, when the last party has gone, that no message was lost.
#[derive(Default)]
struct Tally {
    sent: AtomicUsize,
    received: AtomicUsize,
    /// Whether some consumer saw every channel end, rather than being cancelled.
    was_drained: AtomicBool,
}

impl Drop for Tally {
    fn drop(&mut self) {
        let (sent, received) = (*self.sent.get_mut(), *self.received.get_mut());
        check!(
            received == sent || received < sent && !*self.was_drained.get_mut(),
            "{sent} messages were sent, and {received} received"
        );
    }
}

pub(super) fn roles(
    producers: usize,
    count: usize,
    capacities: &[Option<usize>],
    are_work_queues: bool,
    may_be_cancelled: bool,
) -> Vec<Role> {
    let (senders, receivers): (Vec<_>, Vec<_>) = capacities
        .iter()
        .map(|&capacity| match capacity {
            None => channel::unbounded(),
            Some(capacity) if are_work_queues => channel::work_queue(capacity),
            Some(capacity) => channel::bounded(capacity),
        })
        .unzip();
    let tally = Arc::new(Tally::default());
    let role = |index| -> Role {
        let tally = tally.clone();
        if index < producers {
            let senders = senders.clone();
            Box::new(move |actor| produce(actor, index, &senders, &tally, may_be_cancelled))
        } else {
            let receivers = receivers.clone();
            Box::new(move |actor| consume(actor, producers, receivers, &tally))
        }
    };
    (0..count).map(role).collect()
}

fn produce(
    actor: &Actor,
    producer: usize,
    senders: &[Sender<Message>],
    tally: &Tally,
    may_be_cancelled: bool,
) {
    for round in 0..actor.rounds {
        actor.interlude(round);
        let channel = (producer + round / 2) % senders.len();
        let message = Message {
            producer,
            channel,
            round,
            ticket: Ticket::issue(may_be_cancelled),
        };
        let sender = &senders[channel];
        let attempt = match actor.party.patience {
            Patience::Wait => Err(message),
            Patience::Try => sender.try_send(message).map_err(|error| error.into_inner()),
            Patience::For(time) => {
                (sender.send_timeout(message, time)).map_err(|error| error.into_inner())
            }
            Patience::Until(time) => (sender.send_deadline(message, Instant::now() + time))
                .map_err(|error| error.into_inner()),
        };
        let send = |message: Message| match round % 3 {
            0 => select! { send(sender, message) -> result => result },
            _ => sender.send(message),
        };
        if attempt.or_else(send).is_ok() {
            tally.sent.fetch_add(1, Relaxed);
        }
    }
}

fn consume(actor: &Actor, producers: usize, mut open: Vec<Receiver<Message>>, tally: &Tally) {
    let mut latest = vec![vec![None; open.len()]; producers];
    let mut round = 0;
    while !open.is_empty() {
        let (index, message) = match &open[..] {
            [only] => (0, receive(only, actor.party.patience)),
            both => choose(both, actor.party.patience),
        };
        let Some(message) = message else {
            open.remove(index);
            continue;
        };
        message.ticket.punch();
        tally.received.fetch_add(1, Relaxed);
        let previous = latest[message.producer][message.channel].replace(message.round);
        check!(previous < Some(message.round), "messages changed order");
        actor.interlude(round);
        round += 1;
    }
    tally.was_drained.store(true, Relaxed);
}

/// The next message, unless the channel has ended.
fn receive(receiver: &Receiver<Message>, patience: Patience) -> Option<Message> {
    let attempt = match patience {
        Patience::Wait => None,
        Patience::Try => receiver.try_recv().ok(),
        Patience::For(time) => receiver.recv_timeout(time).ok(),
        Patience::Until(time) => receiver.recv_deadline(Instant::now() + time).ok(),
    };
    attempt.or_else(|| receiver.recv().ok())
}

/// Which of two channels was ready, and its message unless it has ended.
fn choose(both: &[Receiver<Message>], patience: Patience) -> (usize, Option<Message>) {
    let mut list = Select::new();
    for receiver in both {
        list.recv(receiver);
    }
    let attempt = match patience {
        Patience::Wait => Some(list.select()),
        Patience::Try => list.try_select().ok(),
        Patience::For(time) => list.select_timeout(time).ok(),
        Patience::Until(time) => list.select_deadline(Instant::now() + time).ok(),
    };
    match attempt {
        Some(chosen) => {
            let index = chosen.index();
            (index, chosen.recv(&both[index]).ok())
        }
        None => select! {
            recv(both[0]) -> message => (0, message.ok()),
            recv(both[1]) -> message => (1, message.ok()),
        },
    }
}
