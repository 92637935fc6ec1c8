//! A select whose operations are listed in the source.

/// Waits on several channels, sends or receives on exactly one, and evaluates its arm.
///
/// | Arm | Runs when |
/// |---|---|
/// | `recv(receiver) -> result => body` | it has a message (`Ok`), or is disconnected (`Err`) |
/// | `send(sender, message) -> result => body` | it has room or a waiting receiver (`Ok`), or is disconnected (`Err`) |
/// | `default => body` | no channel is ready at once |
/// | `default(timeout) => body` | no channel is ready within the `Duration` |
///
/// Of several ready arms, each is as likely to be chosen. The choices are the same in every run
/// in [sequential mode](crate::Runtime::sequential), and follow the seed in a [simulation](crate::sim).
///
/// A `message` is evaluated only if its arm is chosen, so several arms may name the same value. In a
/// rendezvous its receiver waits meanwhile, even in `try_recv`, so it should be quick to make. The
/// receiver also waits for the select's worker to run it, but gives up on that after some milliseconds.
///
/// A body may `break`, `continue`, `return` and replace the receivers, as with
/// [`never`](crate::sync::channel::never).
///
/// ```
/// use std::time::Duration;
/// use greenfork::sync::channel::{select, unbounded};
///
/// let (_numbers_in, numbers) = unbounded::<u32>();
/// let (words_in, words) = unbounded();
/// greenfork::spawn(move || words_in.send("hello"));
///
/// let heard = select! {
///     recv(numbers) -> number => number.unwrap().to_string(),
///     recv(words) -> word => word.unwrap().to_owned(),
///     default(Duration::from_secs(60)) => "nothing".to_owned(),
/// };
/// assert_eq!(heard, "hello");
/// ```
#[macro_export]
macro_rules! select {
    ($($arms:tt)*) => { $crate::__select!(@parse Fair [] [] $($arms)*) };
}

/// As [`select!`], but prefers, of several ready arms, the one that is listed first.
#[macro_export]
macro_rules! select_biased {
    ($($arms:tt)*) => { $crate::__select!(@parse AsListed [] [] $($arms)*) };
}

/// Gathers the `recv` and `send` arms in the first list and the `default` arm in the second. Each step of the
/// recursion makes a `case` variable of its own.
#[doc(hidden)]
#[macro_export]
macro_rules! __select {
    (@parse $order:ident $cases:tt $default:tt recv($receiver:expr $(,)?) -> $result:pat => $($rest:tt)+) => {
        $crate::__select!(@body $order $cases $default (case case, Receiver, Case, $receiver, $result, case.finish()) $($rest)+)
    };
    (@parse $order:ident $cases:tt $default:tt send($sender:expr, $message:expr $(,)?) -> $result:pat => $($rest:tt)+) => {
        $crate::__select!(@body $order $cases $default (case case, Sender, SendCase, $sender, $result, case.finish().send($message)) $($rest)+)
    };
    (@parse $order:ident $cases:tt [] default $(())? => $($rest:tt)+) => {
        $crate::__select!(@body $order $cases [] (default None) $($rest)+)
    };
    (@parse $order:ident $cases:tt [] default($timeout:expr $(,)?) => $($rest:tt)+) => {
        $crate::__select!(@body $order $cases [] (default For($timeout)) $($rest)+)
    };
    (@parse $order:ident [$($cases:tt)+] []) => {
        $crate::__select!(@parse $order [$($cases)+] [(Endless) ::core::unreachable!()])
    };
    (@parse $order:ident
        [$(($case:ident, $End:ident, $Case:ident, $end:expr, $result:pat, $finish:expr, $body:expr))*]
        [($($patience:tt)+) $otherwise:expr]
    ) => {{
        $(
            let $case: &$crate::sync::channel::$End<_> = &$end;
            let mut $case = $crate::sync::channel::__private::$Case::new($case);
        )*
        $crate::sync::channel::__private::choose(
            &mut [$($case.erase()),*],
            $crate::sync::channel::__private::Order::$order,
            $crate::sync::channel::__private::Patience::$($patience)+,
        );
        $(
            if $case.is_chosen() {
                // It lives through the body, even if the pattern is `_`.
                let outcome = $finish;
                let $result = outcome;
                $body
            } else
        )* {
            $otherwise
        }
    }};
    (@parse $($unknown:tt)*) => {
        ::core::compile_error!(
            "select! takes `recv(receiver) -> result => body` arms, \
             `send(sender, message) -> result => body` arms, \
             and at most one `default => body` or `default(timeout) => body`"
        )
    };

    (@body $order:ident $cases:tt $default:tt $head:tt $body:expr $(, $($rest:tt)*)?) => {
        $crate::__select!(@add $order $cases $default $head ($body) $($($rest)*)?)
    };
    (@body $order:ident $cases:tt $default:tt $head:tt $body:block $($rest:tt)*) => {
        $crate::__select!(@add $order $cases $default $head ($body) $($rest)*)
    };

    (@add $order:ident [$($cases:tt)*] $default:tt (case $($case:tt)+) ($body:expr) $($rest:tt)*) => {
        $crate::__select!(@parse $order [$($cases)* ($($case)+, $body)] $default $($rest)*)
    };
    (@add $order:ident $cases:tt [] (default $($patience:tt)+) ($body:expr) $($rest:tt)*) => {
        $crate::__select!(@parse $order $cases [($($patience)+) $body] $($rest)*)
    };
}
