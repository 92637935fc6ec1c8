//! The range arguments of the `par` functions.

use std::ops::Range;

use greenfork::par;
use greenfork_tests::*;

#[test]
fn every_loop_accepts_both_range_types() {
    fn check_loops(range: impl Into<Range<usize>> + Clone) {
        let (visit_count, add) = (Counter::new(), |a, b| a + b);
        par::for_each(range.clone(), |_| _ = visit_count.increment());
        assert_eq!(visit_count.get(), 3);
        assert_eq!(par::map(range.clone(), |i| i), [2, 3, 4]);
        assert_eq!(par::try_map(range.clone(), Ok::<_, !>), Ok(vec![2, 3, 4]));
        assert_eq!(par::try_for_each(range.clone(), Err), Err(2));
        assert_eq!(par::find_map(range.clone(), Some), Some(2));
        assert_eq!(par::map_reduce(range.clone(), || 0, |i| i, add), 9);
        assert_eq!(par::map_reduce_repeatable(range, || 0, |i| i, add), 9);
    }
    on_workers(2, |rt| {
        rt.run(|| check_loops(2..5));
        rt.run(|| check_loops(core::range::Range { start: 2, end: 5 }));
    });
}

#[test]
fn range_bounds_are_inferred_and_type_arguments_can_be_explicit() {
    on_sequential(|rt| {
        rt.run(|| {
            let (literal_end, parsed_end) = (3, "3".parse().unwrap());
            assert_eq!(par::map(0..literal_end, |i| i.pow(2)), [0, 1, 4]);
            assert_eq!(literal_end.pow(2), 9);
            assert_eq!(par::map::<usize, _>(0..parsed_end, |i| i), [0, 1, 2]);
            assert_eq!(par::find_map::<usize, _>(1..1 << 40, Some), Some(1));
            let for_each: fn(Range<usize>, fn(usize)) = par::for_each::<fn(usize)>;
            for_each(0..3, drop);
        });
    });
}
