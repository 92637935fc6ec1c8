//! The bar chart of speedups over serial code.

use greenfork_benches::benchmark::{GO, OPENMP};
use greenfork_benches::contenders::{GREENFORK, RAYON, SERIAL};
use greenfork_benches::rounds::Estimate;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Outcome;
use crate::contest::Contest;

/// With colours that readers with colour blindness can tell apart.
const COLUMNS: [(&str, RGBColor); 4] = [
    (GREENFORK.column, RGBColor(0, 158, 115)),
    (RAYON.column, RGBColor(230, 159, 0)),
    (OPENMP, RGBColor(86, 180, 233)),
    (GO, RGBColor(204, 121, 167)),
];
const GREY: RGBColor = RGBColor(90, 90, 90);

// In pixels.
const WIDTH: i32 = 800;
const HEADING: i32 = 64;
const ROW: i32 = 18;
const AXIS: i32 = 340;
const MARGIN: i32 = 60;

struct Bar {
    column: &'static str,
    colour: RGBColor,
    speedup: Estimate,
}

impl Bar {
    fn spread(&self) -> (f64, f64) {
        let median: f64 = self.speedup.median;
        self.speedup.spread.unwrap_or((median, median))
    }
}

/// SVG text for the contests on the most workers, or `None` if none has a serial column to compare with.
pub fn speedups(contests: &[Contest<'_>]) -> Outcome<Option<String>> {
    let workers: usize = contests.iter().fold(0, |most, c| most.max(c.workers));
    let groups: Vec<(&str, Vec<Bar>)> = (contests.iter())
        .filter(|contest| contest.workers == workers)
        .map(|contest| (contest.benchmark.rows[0].title.as_str(), bars(contest)))
        .filter(|(_, bars)| !bars.is_empty())
        .collect();
    if groups.is_empty() {
        return Ok(None);
    }
    let rows: usize = groups.iter().map(|(_, bars)| bars.len() + 1).sum();
    let mut svg: String = String::new();
    let size: (u32, u32) = (WIDTH as u32, (HEADING + ROW * rows as i32) as u32);
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    draw(&area, &groups, workers)?;
    area.present()?;
    drop(area);
    Ok(Some(svg))
}

fn bars(contest: &Contest<'_>) -> Vec<Bar> {
    let bar = |(column, colour): (&'static str, RGBColor)| {
        Some(Bar {
            column,
            colour,
            speedup: contest.speedup(0, column, SERIAL.column)?,
        })
    };
    COLUMNS.into_iter().filter_map(bar).collect()
}

fn draw(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    groups: &[(&str, Vec<Bar>)],
    workers: usize,
) -> Outcome {
    let text = |text: &str, at: (i32, i32), size: u32, side: HPos| {
        let style: TextStyle<'_> = ("sans-serif", size).into_font().color(&BLACK);
        area.draw_text(text, &style.pos(Pos::new(side, VPos::Center)), at)
    };
    let line = |from: (i32, i32), to: (i32, i32), colour: RGBColor| {
        area.draw(&PathElement::new([from, to], colour))
    };
    let most: f64 = (groups.iter().flat_map(|(_, bars)| bars))
        .fold(workers as f64, |most, bar| most.max(bar.spread().1));
    let x = |speedup: f64| AXIS + (speedup / most * f64::from(WIDTH - AXIS - MARGIN)) as i32;

    area.fill(&WHITE)?;
    let title: String =
        format!("Times as fast as serial Rust, on {workers} cores (longer is better)");
    text(&title, (WIDTH / 2, ROW), 21, HPos::Center)?;
    let bottom: i32 = area.dim_in_pixel().1 as i32 - ROW;
    let every_core: String = format!("{workers} ×");
    for (speedup, label) in [(1.0, "serial"), (workers as f64, &every_core)] {
        let top: i32 = HEADING - ROW / 2;
        line(
            (x(speedup), top),
            (x(speedup), bottom),
            RGBColor(190, 190, 190),
        )?;
        text(label, (x(speedup), top - ROW / 2), 15, HPos::Center)?;
    }

    let mut y: i32 = HEADING + ROW / 2;
    for (title, bars) in groups {
        text(title, (12, y), 17, HPos::Left)?;
        for bar in bars {
            let (median, (low, high)) = (bar.speedup.median, bar.spread());
            let corners: [(i32, i32); 2] = [(AXIS, y - 7), (x(median), y + 7)];
            area.draw(&Rectangle::new(corners, bar.colour.filled()))?;
            line((x(low), y), (x(high), y), GREY)?;
            for end in [x(low), x(high)] {
                line((end, y - 4), (end, y + 4), GREY)?;
            }
            text(bar.column, (AXIS - 8, y), 15, HPos::Right)?;
            text(&format!("{median:.2}"), (WIDTH - 12, y), 15, HPos::Right)?;
            y += ROW;
        }
        y += ROW;
    }
    Ok(())
}
