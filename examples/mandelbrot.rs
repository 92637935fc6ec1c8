//! A picture, filled row by row. Some rows cost a hundred times more than others.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::value_parser;
use greenfork::par;
use greenfork_examples::{Result, Workers, filled, timed};

/// Draws the Mandelbrot set, and writes it as a PNG file.
#[derive(clap::Parser)]
struct Options {
    /// The file to write
    #[arg(short, long, default_value = "mandelbrot.png")]
    output: PathBuf,

    /// The width in pixels. The height is three quarters of it
    #[arg(short, long, default_value_t = 1600, value_parser = value_parser!(u16).range(4..))]
    size: u16,

    #[command(flatten)]
    workers: Workers,
}

const MOST_STEPS: u32 = 1000;

fn draw(pixels: &mut [[u8; 3]], width: usize) {
    let scale = 3.2 / width as f64;
    par::for_each_chunk_mut(pixels, width, |y, row| {
        for (x, pixel) in row.iter_mut().enumerate() {
            let time = escape_time(x as f64 * scale - 2.3, 1.2 - y as f64 * scale);
            *pixel = time.map_or([0; 3], colour);
        }
    });
}

/// The steps until the point's orbit escapes, with a fraction that hides the bands between them.
fn escape_time(re: f64, im: f64) -> Option<f64> {
    let (mut x, mut y) = (0.0, 0.0);
    (0..MOST_STEPS).find_map(|step| {
        (x, y) = (x * x - y * y + re, 2.0 * x * y + im);
        let square: f64 = x * x + y * y;
        (square > 1e6).then(|| f64::from(step) + 5.0 - square.log2().log2())
    })
}

/// From dark blue far outside the set, through white, to gold at its edge.
fn colour(time: f64) -> [u8; 3] {
    let phase = time.max(1.0).ln() * 1.1;
    [-0.9, -0.4, 0.3].map(|shift: f64| (127.5 - 127.5 * (phase + shift).cos()) as u8)
}

fn save(path: &Path, pixels: &[[u8; 3]], width: usize) -> Result {
    let file = BufWriter::new(File::create(path)?);
    let mut encoder = png::Encoder::new(file, width as u32, (pixels.len() / width) as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels.as_flattened())?;
    Ok(writer.finish()?)
}

fn run(options: Options) -> Result {
    let (width, path) = (usize::from(options.size), options.output.display());
    let height = width * 3 / 4;
    let mut pixels = filled(width * height, || [0; 3])?;
    let ((), time) = timed(&options.workers.runtime()?, || draw(&mut pixels, width));
    save(&options.output, &pixels, width)
        .map_err(|error| format!("cannot write {path}: {error}"))?;
    println!("Drew {width} x {height} pixels in {time:.0?}, and wrote {path}.");
    Ok(())
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}
