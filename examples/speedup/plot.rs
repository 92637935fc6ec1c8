//! The plots, as SVG text.

use std::ops::Range;
use std::time::Duration;

use greenfork::measure::{Mode, SpeedupReport, Timing};
use greenfork_examples::Result;
use plotters::chart::SeriesAnno;
use plotters::coord::Shift;
use plotters::coord::ranged1d::ValueFormatter;
use plotters::prelude::*;

use crate::threads::{COUNTS, Curve};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b, X, Y> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<X, Y>>;

trait Axis: Ranged<ValueType = f64> + ValueFormatter<f64> {}

impl<T: Ranged<ValueType = f64> + ValueFormatter<f64>> Axis for T {}

const FONT: &str = "sans-serif";
/// Colours that readers with colour blindness can tell apart.
const COLOURS: [RGBColor; 4] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
];
const GREY: RGBColor = RGBColor(110, 110, 110);
const GRID: RGBColor = RGBColor(230, 230, 230);

/// Speedup against workers, for every job.
pub fn speedup(reports: &[SpeedupReport], workers: usize) -> Result<String> {
    render((760, 480), "Speedup over sequential mode", |area| {
        let speedups = reports.iter().flat_map(on_workers).map(Timing::speedup);
        let most = workers as f64;
        let top = speedups.fold(most, f64::max) * 1.15;
        let mut chart = frame(area).build_cartesian_2d(worker_axis(workers), 0.0..top)?;
        draw_axes(&mut chart, "workers", "speedup (times as fast)")?;
        draw_ideal(&mut chart, [(1.0, 1.0), (most, most)])?;
        for (report, colour) in reports.iter().zip(COLOURS) {
            draw_line(
                &mut chart,
                report.name(),
                colour,
                points(report, Timing::speedup),
            )?;
        }
        draw_legend(&mut chart, SeriesLabelPosition::UpperLeft)
    })
}

/// For each job, time against workers, beside the serial function and sequential mode.
pub fn times(reports: &[SpeedupReport]) -> Result<String> {
    render((1000, 760), "Time against workers", |area| {
        let time = |timing: &Timing| milliseconds(timing.median());
        for (report, panel) in reports.iter().zip(area.split_evenly((2, 2))) {
            let measured = points(report, time);
            let top = report.timings().iter().map(time).fold(0.0, f64::max) * 1.7;
            let mut chart = frame(&panel)
                .caption(report.name(), (FONT, 19))
                .build_cartesian_2d(worker_axis(measured.len()), 0.0..top)?;
            draw_axes(&mut chart, "workers", "median time (ms)")?;
            let time_of = |mode| report.timing(mode).map(time).ok_or("a mode is missing");
            let sequential = time_of(Mode::Sequential)?;
            draw_ideal(
                &mut chart,
                measured.iter().map(|&(x, _)| (x, sequential / x)),
            )?;
            for (label, time, colour) in [
                ("serial function", time_of(Mode::Serial)?, COLOURS[1]),
                ("sequential mode", sequential, COLOURS[2]),
            ] {
                let level = [chart.x_range().start, chart.x_range().end].map(|x| (x, time));
                let line = LineSeries::new(level, colour.stroke_width(2));
                add_to_legend(chart.draw_series(line)?, label, colour);
            }
            draw_line(&mut chart, "on workers", COLOURS[0], measured)?;
            draw_legend(&mut chart, SeriesLabelPosition::UpperRight)?;
        }
        Ok(())
    })
}

/// For each activity, time against number of threads.
pub fn threads(curves: &[Curve], workers: usize) -> Result<String> {
    let title = format!(
        "Green threads on {} beside OS threads",
        Mode::Workers(workers)
    );
    render((1260, 460), &title, |area| {
        let times = curves
            .iter()
            .flat_map(|curve| curve.green.iter().chain(&curve.os));
        let (Some(&least), Some(&most)) = (times.clone().min(), times.max()) else {
            return Err("nothing was measured".into());
        };
        let counts = COUNTS.map(|count| count as f64);
        for (curve, panel) in curves.iter().zip(area.split_evenly((1, curves.len()))) {
            let x = counts[0] / 1.3..counts[counts.len() - 1] * 1.3;
            let y = milliseconds(least).max(1e-6) / 2.0..milliseconds(most) * 3.0;
            let mut chart = frame(&panel)
                .caption(curve.title, (FONT, 19))
                .build_cartesian_2d(x.log_scale(), y.log_scale())?;
            draw_axes(&mut chart, "threads", "median time, spawn to join (ms)")?;
            for (label, times, colour) in [
                ("OS threads", &curve.os, COLOURS[1]),
                ("green threads", &curve.green, COLOURS[0]),
            ] {
                let points = counts
                    .into_iter()
                    .zip(times.iter().copied().map(milliseconds));
                draw_line(&mut chart, label, colour, points.collect())?;
            }
            draw_legend(&mut chart, SeriesLabelPosition::LowerRight)?;
        }
        Ok(())
    })
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

fn on_workers(report: &SpeedupReport) -> impl Iterator<Item = &Timing> {
    let is_on_workers = |timing: &&Timing| matches!(timing.mode(), Mode::Workers(_));
    report.timings().iter().filter(is_on_workers)
}

fn points(report: &SpeedupReport, value: impl Fn(&Timing) -> f64) -> Vec<(f64, f64)> {
    let point = |timing: &Timing| (timing.mode().workers() as f64, value(timing));
    on_workers(report).map(point).collect()
}

fn worker_axis(workers: usize) -> Range<f64> {
    0.9..workers as f64 + 0.1
}

fn render(size: (u32, u32), title: &str, draw: impl FnOnce(&Area<'_>) -> Result) -> Result<String> {
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        draw(&page.margin(10, 0, 0, 0).titled(title, (FONT, 24))?)?;
        page.present()?;
    }
    Ok(svg)
}

fn frame<'a, 'b, 'c>(area: &'a Area<'c>) -> ChartBuilder<'a, 'b, SVGBackend<'c>> {
    let mut builder = ChartBuilder::on(area);
    builder
        .margin(14)
        .x_label_area_size(48)
        .y_label_area_size(72);
    builder
}

fn draw_axes<X: Axis, Y: Axis>(
    chart: &mut Chart<'_, '_, X, Y>,
    x_title: &str,
    y_title: &str,
) -> Result {
    // Ticks come with rounding errors, which the narrower type drops.
    let label = |value: &f64| (*value as f32).to_string();
    // Across are workers or threads, so there must be no more ticks than whole numbers.
    let counts = chart.x_range().end as usize;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(x_title)
        .x_labels(counts.min(10))
        .x_label_formatter(&label);
    mesh.y_desc(y_title).y_label_formatter(&label);
    mesh.max_light_lines(0)
        .light_line_style(TRANSPARENT)
        .bold_line_style(GRID);
    Ok(mesh
        .label_style((FONT, 16))
        .axis_desc_style((FONT, 18))
        .draw()?)
}

fn draw_ideal<X: Axis, Y: Axis>(
    chart: &mut Chart<'_, '_, X, Y>,
    points: impl IntoIterator<Item = (f64, f64)>,
) -> Result {
    let line = DashedLineSeries::new(Vec::from_iter(points), 6, 5, GREY.stroke_width(2));
    add_to_legend(chart.draw_series(line)?, "ideal", GREY);
    Ok(())
}

fn draw_line<X: Axis, Y: Axis>(
    chart: &mut Chart<'_, '_, X, Y>,
    label: &str,
    colour: RGBColor,
    points: Vec<(f64, f64)>,
) -> Result {
    let line = LineSeries::new(points, colour.filled().stroke_width(2)).point_size(3);
    add_to_legend(chart.draw_series(line)?, label, colour);
    Ok(())
}

fn add_to_legend(series: &mut SeriesAnno<'_, SVGBackend<'_>>, label: &str, colour: RGBColor) {
    let sample = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2));
    series.label(label).legend(sample);
}

fn draw_legend<'a, X: Axis, Y: Axis>(
    chart: &mut Chart<'a, 'a, X, Y>,
    position: SeriesLabelPosition,
) -> Result {
    let mut legend = chart.configure_series_labels();
    legend.position(position).label_font((FONT, 16));
    Ok(legend
        .background_style(WHITE.mix(0.9))
        .border_style(GRID)
        .draw()?)
}
