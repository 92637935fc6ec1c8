//! How long a message is held, and how much of the stack that takes.

use std::hint::black_box;

use greenfork::sync::channel::{bounded, select};
use greenfork_tests::{DropCounter, on_sequential};

#[test]
fn a_message_that_an_arm_ignores_lives_through_its_body() {
    let (values, (sender, receiver)) = (DropCounter::new(), bounded(1));
    assert!(sender.send(values.value()).is_ok());
    select! { recv(receiver) -> _ => assert_eq!(values.dropped(), 0) }
    assert_eq!(values.dropped(), 1);
}

#[test]
fn messages_of_64_kib_fit_the_default_stack() {
    on_sequential(|runtime| {
        runtime.run(|| {
            let (sender, receiver) = bounded::<[u8; 64 << 10]>(1);
            let producer = greenfork::spawn(move || {
                for byte in 0..4 {
                    assert!(sender.send(black_box([byte; 64 << 10])).is_ok());
                }
            });
            let mut seen = Vec::new();
            while let Ok(message) = &receiver.recv() {
                seen.push(message[1000]);
            }
            assert_eq!(seen, [0, 1, 2, 3]);
            producer.join().unwrap();
        });
    });
}
