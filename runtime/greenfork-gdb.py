"""Shows gdb the green threads of a program that uses greenfork, in a live process or a core file.

    (gdb) source greenfork-gdb.py
    (gdb) greenfork threads
    (gdb) greenfork backtrace 1027

It only reads memory. The runtime says where things are, in `scheduler/inspect/debugger.rs`.
"""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gdb
import gdb.unwinder

VERSION: int = 1
WORD: int = 8
NO_WORKER: int = 0xFFFF
# The names of the program counter, the stack pointer and the frame pointer.
REGISTERS: dict[str, tuple[str, str, str]] = {
    "i386:x86-64": ("rip", "rsp", "rbp"),
    "aarch64": ("pc", "sp", "x29"),
}


class Registers(NamedTuple):
    pc: int
    sp: int
    fp: int


class FrameId(NamedTuple):
    sp: gdb.Value
    pc: gdb.Value


def read(address: int, size: int = WORD) -> int:
    return int.from_bytes(gdb.selected_inferior().read_memory(address, size), sys.byteorder)


def read_str(address: int) -> str | None:
    """The text of the `&str`, `Box<str>` or `Option` of one that is at `address`."""
    start: int = read(address)
    if not start:
        return None
    return bytes(gdb.selected_inferior().read_memory(start, read(address + WORD))).decode(errors="replace")


def read_c_string(address: int) -> bytes:
    text: bytes = b""
    while b"\0" not in text:
        # No chunk crosses into the next page, which may not be there.
        end: int = address + len(text)
        text += bytes(gdb.selected_inferior().read_memory(end, 4096 - end % 4096))
    return text.partition(b"\0")[0]


class Thread:
    """A record in the registry of `pool`."""

    def __init__(self, pool: Pool, record: int) -> None:
        self.pool: Pool = pool
        self.record: int = record
        self.id: int = self.field("id")

    def field(self, name: str, size: int = WORD) -> int:
        return read(self.record + self.pool.layout[name], size)

    def has(self, name: str, size: int, flag: str) -> bool:
        return bool(self.field(name, size) & self.pool.layout[flag])

    def is_live(self) -> bool:
        """Until it starts, and once it has finished, a branch is only a part of its parent."""
        is_part: bool = self.has("kind", 1, "BRANCH") and self.field("worker", 2) == NO_WORKER
        return not is_part and not self.has("life", WORD, "DONE")

    def state(self) -> str:
        if self.has("parker", 4, "PARKED"):
            holder: int = self.field("detail")
            reason: str = self.pool.description["reasons"][self.field("reason", 1)]
            return f"waiting for {reason}" + (f" (thread {holder})" if holder else "")
        if child := self.pool.children.get(self.record):
            return f"waiting for a thread to end (thread {child.id})"
        if self.record in self.pool.running:
            return "running"
        return "ready" if self.has("life", WORD, "STARTED") else "new"

    def __str__(self) -> str:
        is_branch: bool = self.has("kind", 1, "BRANCH")
        text: str = f"{'branch' if is_branch else 'thread'} {self.id}"
        if (name := read_str(self.record + self.pool.layout["name"])) is not None:
            text += " " + json.dumps(name, ensure_ascii=False)
        text += f": {self.state()}"
        if (worker := self.field("worker", 2)) != NO_WORKER:
            text += f", on worker {worker}"
        # The site of a C thread is in the runtime.
        if (site := self.field("site")) and not (read_str(site) or "").endswith("src/internals/c/mod.rs"):
            text += f", spawned at {read_str(site)}:{read(site + 2 * WORD, 4)}"
        if parent := self.field("parent"):
            text += f", {'forked by' if is_branch else 'child of'} thread {parent}"
        return text

    def stack(self) -> range:
        top: int = self.field("yielder")
        return range(top - self.field("stack_size", 4), top)

    def saved_registers(self) -> Registers | None:
        """Those of a thread that is not running. `inspect/capture.rs` finds them in the same way."""
        if child := self.pool.children.get(self.record):
            return self.pushed_at(read(child.field("yielder")), "resumer")
        if left_at := self.field("left_at"):
            return Registers(*(read(left_at + index * WORD) for index in range(3)))
        stack: range = self.stack()
        start: int = self.record + self.pool.layout["coroutine"]
        words: Iterator[int] = map(read, range(start, start + self.pool.layout["coroutine_size"], WORD))
        inside: set[int] = {word for word in words if word in stack}
        return self.pushed_at(min(inside), "body") if len(inside) > 1 else None

    def pushed_at(self, sp: int, side: str) -> Registers:
        words, pc, fp = self.pool.description[side]
        return Registers(read(sp + pc * WORD), sp + words * WORD, read(sp + fp * WORD))


class Pool:
    def __init__(self, description: dict[str, Any], addresses: dict[str, Any]) -> None:
        self.description: dict[str, Any] = description
        self.layout: dict[str, int] = description["layout"]
        self.workers: int = len(addresses["workers"])
        # For the record of each running thread, the id of its kernel thread.
        self.running: dict[int, int] = {read(current): read(lwp, 4) for current, lwp in addresses["workers"]}
        records: Iterator[Thread] = (thread for first in addresses["registries"] for thread in self.members(first))
        self.threads: list[Thread] = sorted(filter(Thread.is_live, records), key=lambda thread: thread.id)
        # For the record of each joiner that is running a child from its own stack, that child.
        self.children: dict[int, Thread] = {thread.field("runs_under"): thread for thread in self.threads}

    def members(self, first: int) -> Iterator[Thread]:
        # A crashed program's list may lead anywhere.
        seen: set[int] = {0}
        record: int = read(first)
        while record not in seen:
            seen.add(record)
            thread: Thread = Thread(self, record)
            yield thread
            record = thread.field("next")


def pools() -> list[Pool]:
    if not gdb.selected_inferior().threads():
        raise gdb.GdbError("There is no process or core file.")
    files: str = gdb.execute("info files", to_string=True)
    sections: list[tuple[str, str]] = re.findall(r"(0x\w+) - (0x\w+) is greenfork_debug\b", files)
    if not sections:
        raise gdb.GdbError("This program does not use greenfork.")
    found: list[Pool] = []
    for start, end in dict.fromkeys(sections):
        for text in filter(None, map(read, range(int(start, 16), int(end, 16), WORD))):
            description: dict[str, Any] = json.loads(read_c_string(text))
            if description["version"] != VERSION:
                raise gdb.GdbError("This script is for another version of greenfork.")
            found += (Pool(description, addresses) for addresses in description["pools"])
    return found


class Detour(gdb.unwinder.Unwinder):
    """Makes a suspended thread pass for the caller of the newest frame. A core's registers cannot be set."""

    def __init__(self) -> None:
        super().__init__("greenfork")
        self.names: tuple[str, ...] = ()
        self.origin: tuple[int, ...] = ()
        self.target: Registers | None = None

    def __call__(self, frame: gdb.PendingFrame) -> gdb.UnwindInfo | None:
        if self.target is None or self.place_of(frame) != self.origin:
            return None
        pc, sp, fp = (frame.read_register(name) for name in self.names)
        # gdb expects a frame to lie below its caller.
        info: gdb.UnwindInfo = frame.create_unwind_info(FrameId(gdb.Value(self.target.sp - WORD).cast(sp.type), pc))
        for name, like, value in zip(self.names, (pc, sp, fp), self.target):
            info.add_saved_register(name, gdb.Value(value).cast(like.type))
        return info

    def place_of(self, frame: gdb.Frame | gdb.PendingFrame) -> tuple[int, ...]:
        return tuple(int(frame.read_register(name)) for name in self.names[:2])

    @contextmanager
    def to(self, target: Registers) -> Iterator[gdb.Frame | None]:
        """Yields the frame that has these registers."""
        architecture: str = gdb.newest_frame().architecture().name()
        if architecture not in REGISTERS:
            raise gdb.GdbError(f"Suspended threads cannot be unwound on {architecture}.")
        self.names = REGISTERS[architecture]
        self.origin, self.target = self.place_of(gdb.newest_frame()), target
        gdb.invalidate_cached_frames()
        try:
            frame: gdb.Frame | None = gdb.newest_frame()
            while frame is not None and self.place_of(frame) == self.origin:
                frame = frame.older()
            yield frame
        finally:
            self.target = None
            gdb.invalidate_cached_frames()


DETOUR: Detour = Detour()


def own_frames(frame: gdb.Frame | None, stack: range) -> Iterator[gdb.Frame]:
    """Stops at the end of `stack`, beyond which gdb goes on to whoever last resumed the thread."""
    was_inside: bool = False
    while frame is not None:
        if not frame.pc():
            print("The stack is missing. A core from gcore has it only under GREENFORK_STACK_GUARD=mprotect.")
            return
        is_inside: bool = int(frame.read_register("sp")) in stack
        if was_inside and not is_inside:
            return
        yield frame
        frame, was_inside = frame.older(), is_inside


def print_frames(thread: Thread, innermost: gdb.Frame | None, is_full: bool) -> None:
    for number, frame in enumerate(own_frames(innermost, thread.stack())):
        name: str = frame.name() or ("<stack switch or signal>" if frame.type() == gdb.SIGTRAMP_FRAME else "??")
        line: gdb.Symtab_and_line = frame.find_sal()
        place: str = f" at {line.symtab.filename}:{line.line}" if line.symtab else ""
        print(f"#{number:<3}{frame.pc():#018x} in {name}{place}")
        if is_full and frame.function():
            frame.select()
            for command in ("info args", "info locals"):
                for variable in gdb.execute(command, to_string=True).splitlines():
                    if not variable.startswith("No "):
                        print(f"        {variable}")


def print_backtrace(thread: Thread, is_full: bool) -> None:
    print(thread)
    lwp: int | None = thread.pool.running.get(thread.record)
    if thread.state() == "new":
        print("It has not started.")
    elif workers := [worker for worker in gdb.selected_inferior().threads() if worker.ptid[1] == lwp]:
        workers[0].switch()
        print_frames(thread, gdb.newest_frame(), is_full)
    elif registers := thread.saved_registers():
        with DETOUR.to(registers) as frame:
            print_frames(thread, frame, is_full)
    else:
        print("It has no saved registers: it is starting, ending or switching.")


class Greenfork(gdb.Command):
    """Look at the green threads of greenfork."""

    def __init__(self) -> None:
        super().__init__("greenfork", gdb.COMMAND_STACK, prefix=True)


class Threads(gdb.Command):
    """List the green threads of every runtime.
    Usage: greenfork threads"""

    def __init__(self) -> None:
        super().__init__("greenfork threads", gdb.COMMAND_STACK)

    def invoke(self, _arguments: str, _from_tty: bool) -> None:
        found: list[Pool] = pools()
        if not found:
            print("No runtime is running.")
        for number, pool in enumerate(found, 1):
            print(f"runtime {number}, workers: {pool.workers}, live threads: {len(pool.threads)}")
            for thread in pool.threads:
                print(f"  {thread}")


class Backtrace(gdb.Command):
    """Print the backtrace of a green thread, or of all. With "full", print the variables too.
    Usage: greenfork backtrace ID|all [full]"""

    def __init__(self) -> None:
        super().__init__("greenfork backtrace", gdb.COMMAND_STACK)

    def invoke(self, arguments: str, _from_tty: bool) -> None:
        request: re.Match[str] | None = re.fullmatch(r"(\d+|all)( +full)?", arguments.strip())
        if not request:
            raise gdb.GdbError("Usage: greenfork backtrace ID|all [full]")
        threads: list[Thread] = [
            thread for pool in pools() for thread in pool.threads if request[1] in ("all", str(thread.id))
        ]
        if not threads and request[1] != "all":
            raise gdb.GdbError(f'There is no thread {request[1]}. "greenfork threads" lists them.')
        selected: gdb.InferiorThread = gdb.selected_thread()
        level: int = gdb.selected_frame().level()
        try:
            for thread in threads:
                try:
                    print_backtrace(thread, is_full=bool(request[2]))
                except gdb.MemoryError as error:
                    print(error)
                print()
        finally:
            selected.switch()
            gdb.execute(f"select-frame level {level}")


gdb.unwinder.register_unwinder(None, DETOUR, replace=True)
Greenfork()
Threads()
Backtrace()
