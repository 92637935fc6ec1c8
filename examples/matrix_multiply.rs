//! Branches that share their inputs and each write their own part of the output.

use std::process::ExitCode;

use greenfork_examples::{Comparison, Result, check, filled, timed};

/// Multiplies two square matrices in sequential mode and on every core, and prints the speedup.
#[derive(clap::Parser)]
struct Options {
    /// Rows and columns of each matrix
    #[arg(short, long, default_value_t = 1024, value_parser = clap::value_parser!(u16).range(1..))]
    size: u16,

    #[command(flatten)]
    comparison: Comparison,
}

/// Sets `product` to `left * right`. Matrices are stored by rows of `width` entries.
pub fn multiply(left: &[f64], right: &[f64], product: &mut [f64], width: usize) {
    let rows = left.len() / width;
    if rows == 1 {
        return multiply_row(left, right, product);
    }
    let (left_top, left_bottom) = left.split_at(rows / 2 * width);
    let (top, bottom) = product.split_at_mut(left_top.len());
    greenfork::join(
        || multiply(left_top, right, top, width),
        || multiply(left_bottom, right, bottom, width),
    );
}

/// Sets `product` to `row * matrix`, reading the matrix in the order in which it is stored.
pub fn multiply_row(row: &[f64], matrix: &[f64], product: &mut [f64]) {
    product.fill(0.0);
    for (factor, matrix_row) in row.iter().zip(matrix.chunks(row.len())) {
        for (sum, entry) in product.iter_mut().zip(matrix_row) {
            *sum += factor * entry;
        }
    }
}

fn apply(matrix: &[f64], vector: &[f64]) -> Vec<f64> {
    let dot = |row: &[f64]| {
        row.iter()
            .zip(vector)
            .map(|(entry, factor)| entry * factor)
            .sum()
    };
    matrix.chunks(vector.len()).map(dot).collect()
}

fn run(options: Options) -> Result {
    let width = usize::from(options.size);
    // Small whole numbers keep the arithmetic exact.
    let mut random = fastrand::Rng::with_seed(1);
    let mut digits = |count| filled(count, || f64::from(random.u8(1..10)));
    let (left, right, probe) = (
        digits(width * width)?,
        digits(width * width)?,
        digits(width)?,
    );
    let mut product = digits(width * width)?;
    // Freivalds' check: (left * right) * probe must equal left * (right * probe).
    let expected = apply(&left, &apply(&right, &probe));

    let title = format!("Product of two {width} x {width} matrices");
    options.comparison.report(&title, |runtime| {
        product.fill(f64::NAN);
        let ((), time) = timed(runtime, || multiply(&left, &right, &mut product, width));
        check(apply(&product, &probe) == expected, "the product is wrong")?;
        Ok(time)
    })
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
