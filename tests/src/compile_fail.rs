//! Unsound programs that must not compile.
//!
//! Stable rustdoc does not check the error code, so each has a twin that compiles and differs only
//! in the offending words: a renamed function cannot make the pair pass.

/// An `Rc` cannot move into a spawned thread.
///
/// ```compile_fail,E0277
/// let shared = std::rc::Rc::new(1);
/// greenfork::spawn(move || *shared).join().unwrap();
/// ```
/// ```no_run
/// let shared = std::sync::Arc::new(1);
/// greenfork::spawn(move || *shared).join().unwrap();
/// ```
struct RcIntoSpawn;

/// An `Rc` cannot be a thread's result.
///
/// ```compile_fail,E0277
/// greenfork::spawn(|| std::rc::Rc::new(1)).join().unwrap();
/// ```
/// ```no_run
/// greenfork::spawn(|| std::sync::Arc::new(1)).join().unwrap();
/// ```
struct RcOutOfSpawn;

/// The first branch of a `join` cannot share an `Rc`.
///
/// ```compile_fail,E0277
/// let shared = std::rc::Rc::new(1);
/// greenfork::join(|| *shared.clone(), || ());
/// ```
/// ```no_run
/// let shared = std::sync::Arc::new(1);
/// greenfork::join(|| *shared.clone(), || ());
/// ```
struct RcIntoFirstBranch;

/// The second branch of a `join` cannot share an `Rc`.
///
/// ```compile_fail,E0277
/// let shared = std::rc::Rc::new(1);
/// greenfork::join(|| (), || *shared.clone());
/// ```
/// ```no_run
/// let shared = std::sync::Arc::new(1);
/// greenfork::join(|| (), || *shared.clone());
/// ```
struct RcIntoSecondBranch;

/// An `Rc` cannot be a branch's result.
///
/// ```compile_fail,E0277
/// greenfork::join(|| (), || std::rc::Rc::new(1));
/// ```
/// ```no_run
/// greenfork::join(|| (), || std::sync::Arc::new(1));
/// ```
struct RcOutOfBranch;

/// A scoped thread cannot share an `Rc`.
///
/// ```compile_fail,E0277
/// let shared = std::rc::Rc::new(1);
/// greenfork::scope(|scope| {
///     scope.spawn(|| *shared.clone());
/// });
/// ```
/// ```no_run
/// let shared = std::sync::Arc::new(1);
/// greenfork::scope(|scope| {
///     scope.spawn(|| *shared.clone());
/// });
/// ```
struct RcIntoScopedThread;

/// `run` moves its closure to a worker, so it cannot share an `Rc`.
///
/// ```compile_fail,E0277
/// let shared = std::rc::Rc::new(1);
/// greenfork::Runtime::sequential().unwrap().run(|| *shared.clone());
/// ```
/// ```no_run
/// let shared = std::sync::Arc::new(1);
/// greenfork::Runtime::sequential().unwrap().run(|| *shared.clone());
/// ```
struct RcIntoRun;

/// Two branches cannot change one variable.
///
/// ```compile_fail,E0499
/// let (mut left, mut right) = (0, 0);
/// greenfork::join(|| left += 1, || left += 1);
/// ```
/// ```no_run
/// let (mut left, mut right) = (0, 0);
/// greenfork::join(|| left += 1, || right += 1);
/// ```
struct BranchesShareMutableBorrow;

/// A thread that may outlive its spawner cannot borrow from it.
///
/// ```compile_fail,E0373
/// let values = vec![1];
/// greenfork::spawn(|| values.len()).join().unwrap();
/// ```
/// ```no_run
/// let values = vec![1];
/// greenfork::spawn(move || values.len()).join().unwrap();
/// ```
struct SpawnBorrows;

/// A scoped thread cannot borrow what the scope's body drops.
///
/// ```compile_fail,E0373
/// greenfork::scope(|scope| {
///     let values = vec![1];
///     scope.spawn(|| values.len());
/// });
/// ```
/// ```no_run
/// greenfork::scope(|scope| {
///     let values = vec![1];
///     scope.spawn(move || values.len());
/// });
/// ```
struct ScopedThreadBorrowsFromScopeBody;

/// A scoped handle cannot leave its scope.
///
/// ```compile_fail,E0521
/// let mut kept = None;
/// greenfork::scope(|scope| kept = Some(scope.spawn(|| 1)));
/// ```
/// ```no_run
/// let mut kept = None;
/// greenfork::scope(|scope| kept = Some(scope.spawn(|| 1).join()));
/// ```
struct HandleLeavesScope;

/// A scope cannot be used by a thread that may outlive it.
///
/// ```compile_fail,E0521
/// greenfork::scope(|scope| {
///     greenfork::spawn(move || drop(scope.spawn(|| ())));
/// });
/// ```
/// ```no_run
/// greenfork::scope(|scope| {
///     scope.spawn(move || drop(scope.spawn(|| ())));
/// });
/// ```
struct ScopeIntoUnscopedThread;

/// A scope cannot pass for a shorter one, whose threads could borrow values that die too soon.
///
/// ```compile_fail,E0597
/// fn spawn_reader<'scope>(scope: &'scope greenfork::Scope<'scope, '_>, value: &'scope u32) {
///     scope.spawn(move || *value);
/// }
/// let outer = 1;
/// greenfork::scope(|scope| {
///     let inner = 2;
///     spawn_reader(scope, &inner);
/// });
/// ```
/// ```no_run
/// fn spawn_reader<'scope>(scope: &'scope greenfork::Scope<'scope, '_>, value: &'scope u32) {
///     scope.spawn(move || *value);
/// }
/// let outer = 1;
/// greenfork::scope(|scope| {
///     let inner = 2;
///     spawn_reader(scope, &outer);
/// });
/// ```
struct ScopeIsInvariant;

/// A handle cannot lengthen the borrow in its result.
///
/// ```compile_fail,E0521
/// fn keep(_: greenfork::ScopedJoinHandle<'_, &'static u32>) {}
/// fn pass(handle: greenfork::ScopedJoinHandle<'_, &u32>) {
///     keep(handle);
/// }
/// ```
/// ```no_run
/// fn keep(_: greenfork::ScopedJoinHandle<'_, &u32>) {}
/// fn pass(handle: greenfork::ScopedJoinHandle<'_, &u32>) {
///     keep(handle);
/// }
/// ```
struct ResultCannotBeLengthened;

/// Migration cannot be turned on by safe code.
///
/// ```compile_fail,E0133
/// let builder = greenfork::Runtime::builder();
/// let builder = { builder.migrate_threads() };
/// ```
/// ```no_run
/// let builder = greenfork::Runtime::builder();
/// let builder = unsafe { builder.migrate_threads() };
/// ```
struct MigrationIsUnsafe;

/// A mutex's guard stays with the thread that locked it.
///
/// ```compile_fail,E0277
/// let mutex = greenfork::sync::Mutex::new(1);
/// let guard = mutex.lock();
/// let held = guard;
/// greenfork::join(|| (), move || drop(held));
/// ```
/// ```no_run
/// let mutex = greenfork::sync::Mutex::new(1);
/// let guard = mutex.lock();
/// let held = *guard;
/// greenfork::join(|| (), move || drop(held));
/// ```
struct MutexGuardIsNotSend;

/// A read guard stays with the thread that locked.
///
/// ```compile_fail,E0277
/// let lock = greenfork::sync::RwLock::new(1);
/// let guard = lock.read();
/// let held = guard;
/// greenfork::join(|| (), move || drop(held));
/// ```
/// ```no_run
/// let lock = greenfork::sync::RwLock::new(1);
/// let guard = lock.read();
/// let held = *guard;
/// greenfork::join(|| (), move || drop(held));
/// ```
struct ReadGuardIsNotSend;

/// A write guard stays with the thread that locked.
///
/// ```compile_fail,E0277
/// let lock = greenfork::sync::RwLock::new(1);
/// let guard = lock.write();
/// let held = guard;
/// greenfork::join(|| (), move || drop(held));
/// ```
/// ```no_run
/// let lock = greenfork::sync::RwLock::new(1);
/// let guard = lock.write();
/// let held = *guard;
/// greenfork::join(|| (), move || drop(held));
/// ```
struct WriteGuardIsNotSend;

/// `map` makes its values on other workers, so they cannot be `Rc`s.
///
/// ```compile_fail,E0277
/// greenfork::par::map(0..9, std::rc::Rc::new);
/// ```
/// ```no_run
/// greenfork::par::map(0..9, std::sync::Arc::new);
/// ```
struct RcOutOfMap;

/// Neither can those of `try_map`.
///
/// ```compile_fail,E0277
/// greenfork::par::try_map(0..9, |i| Ok::<_, ()>(std::rc::Rc::new(i)));
/// ```
/// ```no_run
/// greenfork::par::try_map(0..9, |i| Ok::<_, ()>(std::sync::Arc::new(i)));
/// ```
struct RcOutOfTryMap;

/// Several workers of a scan read one element at once, so it cannot be a `Cell`.
///
/// ```compile_fail,E0277
/// use std::cell::Cell as Shared;
/// greenfork::par::scan(&mut [Shared::new(1)], |_, _| Shared::new(2));
/// ```
/// ```no_run
/// use std::sync::Mutex as Shared;
/// greenfork::par::scan(&mut [Shared::new(1)], |_, _| Shared::new(2));
/// ```
struct CellInScan;
