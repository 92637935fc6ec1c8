//! ndarray's parallel methods give the serial results, and run on the same greenfork as this program.

use greenfork::sync::Barrier;
use ndarray::parallel::prelude::*;
use ndarray::{Array1, Array2, Axis, Zip};

fn main() {
    let matrix = Array2::from_shape_fn((300, 200), |(row, column)| (row * 7 + column) as u64);

    let mut squares = matrix.clone();
    squares.par_mapv_inplace(|value| {
        assert!(greenfork::current_worker().is_some(), "not a green thread");
        value * value
    });
    assert_eq!(squares, &matrix * &matrix);

    let sums = Zip::from(&matrix)
        .and(&squares)
        .par_map_collect(|a, b| a + b);
    assert_eq!(sums, &matrix + &squares);

    let rows = matrix.axis_iter(Axis(0)).into_par_iter();
    let totals: Vec<u64> = rows.map(|row| row.sum()).collect();
    assert_eq!(Array1::from(totals), matrix.sum_axis(Axis(1)));

    // Every row waits for all the others, which two kernel threads could not do.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build();
    let barrier = Barrier::new(matrix.nrows());
    let leaders = pool.expect("a pool").install(|| {
        let rows = matrix.axis_iter(Axis(0)).into_par_iter().with_max_len(1);
        rows.filter(|_| barrier.wait().is_leader()).count()
    });
    assert_eq!(leaders, 1);
    println!("ndarray runs on greenfork");
}
