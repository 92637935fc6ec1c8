//! The text of a dump, in which threads that are in the same place share one backtrace.

use std::collections::HashMap;
use std::fmt;

use super::dump::{Dump, ThreadInfo};
use super::frames::write_frames;

/// A dump of more threads than this lists only the first few of each group.
const MOST_LISTED: usize = 100;
const FEW: usize = 5;

impl fmt::Display for Dump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.threads().len();
        let is_brief = count > MOST_LISTED && !f.alternate();
        let most = if is_brief { FEW } else { usize::MAX };
        f.write_str(&self.preface)?;
        write!(
            f,
            "{count} live thread{}",
            if count == 1 { "" } else { "s" }
        )?;

        for group in groups(self.threads(), is_brief) {
            for thread in group.iter().take(most) {
                write!(f, "\n  {thread}")?;
            }
            if group.len() > most {
                write!(f, "\n  and {} more like those", group.len() - most)?;
            }
            if let Some(backtrace) = group[0].backtrace() {
                if group.len() > 1 {
                    write!(f, "\n    these {} have the same stack:", group.len())?;
                }
                write_frames(f, backtrace, self.unloads)?;
            }
        }
        for (title, threads) in [
            ("ready, in order", self.ready()),
            ("sleepers, soonest first", self.sleepers()),
        ] {
            if !threads.is_empty() {
                write!(f, "\n{title}:")?;
                write_ids(f, threads.iter().map(|thread| thread.id()), most)?;
            }
        }
        Ok(())
    }
}

fn write_ids(
    f: &mut fmt::Formatter<'_>,
    ids: impl ExactSizeIterator<Item: fmt::Display>,
    most: usize,
) -> fmt::Result {
    let rest = ids.len().saturating_sub(most);
    ids.take(most).try_for_each(|id| write!(f, " {id}"))?;
    if rest > 0 {
        write!(f, " and {rest} more")?;
    }
    Ok(())
}

/// Groups the threads that are in the same state and have the same stack, in the order of their first
/// members. Those with no backtrace go by their sites if `is_brief`, and otherwise stand alone.
fn groups(threads: &[ThreadInfo], is_brief: bool) -> Vec<Vec<&ThreadInfo>> {
    let (mut groups, mut places) = (Vec::<Vec<&ThreadInfo>>::new(), HashMap::new());
    for thread in threads {
        let stack = thread.backtrace().map(<[usize]>::as_ptr);
        let site = thread
            .spawn_site()
            .filter(|_| stack.is_none())
            .map(std::ptr::from_ref);
        let key = (
            stack,
            site,
            thread.state(),
            thread.waits_for().map(str::as_ptr),
        );
        let place = match stack.is_some() || is_brief {
            true => *places.entry(key).or_insert(groups.len()),
            false => groups.len(),
        };
        match groups.get_mut(place) {
            Some(group) => group.push(thread),
            None => groups.push(vec![thread]),
        }
    }
    groups
}
