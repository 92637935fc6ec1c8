//! How a process starts and ends.

use std::process::Command;

use crate::fixture::{Link, Program, REDIRECT, output, source, succeed, text};

/// `main` and a thread that never ends, around `ending`.
fn program(ending: &str, flags: &str, link: Link) -> Program {
    let text = format!(
        "#include <pthread.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <unistd.h>\n\
         void *spin(void *unused) {{ for (;;) usleep(1000); return unused; }}\n\
         void *quit(void *unused) {{ exit(4); return unused; }}\n\
         int main(void) {{ pthread_t thread; pthread_create(&thread, NULL, spin, NULL);\n\
         printf(\"unflushed\"); {ending} }}\n"
    );
    Program::build(&source("c", &text), &format!("{REDIRECT} {flags}"), link)
}

#[test]
fn returning_from_main_or_calling_exit_ends_the_process_with_stdio_flushed() {
    let from_thread = "pthread_create(&thread, NULL, quit, NULL); pthread_exit(NULL);";
    for (ending, status) in [("return 3;", 3), (from_thread, 4)] {
        let program = program(ending, "", Link::Shared);
        for workers in [1, 4] {
            let ended = output(&mut program.command(workers));
            assert_eq!(
                (ended.status.code(), text(&ended).as_str()),
                (Some(status), "unflushed")
            );
        }
    }
}

#[test]
fn a_bad_setting_is_named_and_a_good_one_accepted() {
    let program = program("", "", Link::Shared);
    for (variable, good, bad) in [
        ("GREENFORK_WORKERS", "3", ["0", "many"]),
        ("GREENFORK_POLICY", "Round_Robin", ["", "fifo"]),
        ("GREENFORK_TIME_SLICE", "1.5ms", ["0ms", "soon"]),
        ("GREENFORK_STACK_SIZE", "256K", ["2G", "-1"]),
        ("GREENFORK_THREADS", "Kernel", ["", "system"]),
        ("GREENFORK_EXPLAIN", "1", ["2", "please"]),
        ("GREENFORK_DUMP_ON", "SIGUSR2", ["SIGKILL", "3"]),
        ("GREENFORK_STALL_REPORT", "off", ["10", "0s"]),
    ] {
        succeed(program.command(1).env(variable, good));
        for value in bad {
            let ended = output(program.command(1).env(variable, value));
            assert_eq!(ended.status.code(), Some(1));
            assert!(text(&ended).contains(variable), "{}", text(&ended));
        }
    }
}

#[test]
fn a_deadlock_on_a_normal_mutex_is_reported() {
    let ending = "static pthread_mutex_t mutex; alarm(1); pthread_mutex_lock(&mutex); pthread_mutex_lock(&mutex);";
    let ended = output(&mut program(ending, "", Link::Shared).command(1));
    assert!(
        !ended.status.success() && text(&ended).contains("greenfork: deadlock"),
        "{}",
        text(&ended)
    );
}

#[test]
fn a_stack_is_as_large_as_the_systems_and_a_frame_past_it_aborts() {
    let code = "#include <pthread.h>\n#include <stdlib.h>\n#include <string.h>\n\
        static pthread_barrier_t barrier;\n\
        static void *use(void *bytes) { pthread_barrier_wait(&barrier);\n\
        volatile char frame[(size_t)bytes]; frame[0] = 1; return (void *)(size_t)frame[0]; }\n\
        int main(int count, char **words) { pthread_t threads[9]; pthread_barrier_init(&barrier, NULL, 9);\n\
        for (int at = 0; at < 9; at++)\n\
        pthread_create(&threads[at], NULL, use, (void *)(at == 4 ? atol(words[count - 1]) << 20 : 1));\n\
        for (int at = 0; at < 9; at++) pthread_join(threads[at], NULL); }\n";
    let flags = format!("{REDIRECT} -fno-stack-clash-protection");
    let program = Program::build(&source("c", code), &flags, Link::Shared);
    let run = |mebibytes: &str| {
        let inner = program.command(2);
        let mut shell = Command::new("sh");
        shell.args(["-c", "ulimit -Ss 6144 && exec \"$@\"", "sh"]);
        shell
            .arg(inner.get_program())
            .args(inner.get_args())
            .arg(mebibytes);
        output(
            shell
                .env_remove("LD_LIBRARY_PATH")
                .env_remove("GREENFORK_STACK_SIZE"),
        )
    };
    assert!(run("5").status.success());
    for mebibytes in ["7", "20", "200"] {
        let ended = run(mebibytes);
        assert!(!ended.status.success());
        assert!(
            text(&ended).contains("overflowed its stack of 6144 KiB"),
            "{}",
            text(&ended)
        );
    }
}
