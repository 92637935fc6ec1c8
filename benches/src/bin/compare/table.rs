//! Results as Markdown.

use std::fmt;

use greenfork_benches::benchmark::Workers;
use greenfork_benches::rounds::Decision;

use crate::contest::Contest;

/// One section's table.
pub struct Table {
    /// The heading, then the body.
    lines: Vec<Vec<String>>,
    /// For each target, the decision, unless a missing figure could change it.
    pub verdicts: Vec<Option<Decision>>,
}

impl Table {
    pub fn new(contests: &[&Contest<'_>]) -> Self {
        let mut columns = Vec::new();
        for record in contests.iter().flat_map(|contest| &contest.records) {
            if !columns.contains(&record.entry.column) {
                columns.push(record.entry.column);
            }
        }
        let heading = [
            &["Work", "Workers"],
            &columns[..],
            &["Ratio", "Target", "Result"],
        ]
        .concat();
        let mut table = Self {
            lines: vec![heading.into_iter().map(String::from).collect()],
            verdicts: Vec::new(),
        };
        for contest in contests {
            (0..contest.benchmark.rows.len()).for_each(|row| table.add_row(contest, row, &columns));
        }
        table
    }

    /// The same table with figures alone.
    pub fn without_targets(&self) -> Self {
        let mut lines: Vec<Vec<String>> = self.lines.clone();
        lines.retain(|line| !line[0].is_empty());
        for line in &mut lines[1..] {
            line.iter_mut().rev().take(3).for_each(String::clear);
        }
        Self {
            lines,
            verdicts: Vec::new(),
        }
    }

    /// Adds a line of figures, and one more line for each target after the first.
    fn add_row(&mut self, contest: &Contest<'_>, index: usize, columns: &[&str]) {
        let row = &contest.benchmark.rows[index];
        let workers = match contest.benchmark.workers {
            Workers::ByColumn => String::new(),
            _ => contest.workers.to_string(),
        };
        let cell = |column: &&str| match (contest.figure(index, column), contest.record(column)) {
            (Some(figure), _) => figure.with_margin(|figure| row.unit.format(figure)),
            (None, Some(_)) => "**failed**".to_owned(),
            (None, None) => String::new(),
        };
        let mut line = vec![row.title.clone() + contest.rounds.mark(), workers];
        line.extend(columns.iter().map(cell));

        let mut targets = row
            .targets
            .iter()
            .filter(|target| target.applies_to(contest.workers))
            .peekable();
        if targets.peek().is_none() {
            line.resize(self.lines[0].len(), String::new());
            return self.lines.push(line);
        }
        for target in targets {
            let (ratio, decision) = contest.judge(index, target);
            line.extend([
                ratio.map_or(String::new(), |ratio| ratio.to_string()),
                target.describe(row.unit),
                decision.map_or("not judged".to_owned(), |decision| decision.to_string()),
            ]);
            self.lines.push(line);
            self.verdicts.push(decision);
            line = vec![String::new(); 2 + columns.len()];
        }
    }
}

impl fmt::Display for Table {
    /// Pads the cells, so that the table also reads well in a terminal.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.lines[0].len();
        let is_number = |column: usize| (1..count - 2).contains(&column);
        let width_of = |column: usize| {
            self.lines
                .iter()
                .map(|line| line[column].chars().count())
                .fold(0, usize::max)
        };
        // A column with nothing under its heading is left out.
        let widths: Vec<(usize, usize)> = (0..count)
            .filter(|&column| self.lines[1..].iter().any(|line| !line[column].is_empty()))
            .map(|column| (column, width_of(column)))
            .collect();

        for (index, line) in self.lines.iter().enumerate() {
            for &(column, width) in &widths {
                if is_number(column) {
                    write!(formatter, "| {:>width$} ", line[column])?;
                } else {
                    write!(formatter, "| {:<width$} ", line[column])?;
                }
            }
            writeln!(formatter, "|")?;
            if index == 0 {
                for &(column, width) in &widths {
                    let end = if is_number(column) { ':' } else { '-' };
                    write!(formatter, "|{}{end}", "-".repeat(width + 1))?;
                }
                writeln!(formatter, "|")?;
            }
        }
        Ok(())
    }
}
