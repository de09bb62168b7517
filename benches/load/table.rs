//! Collects each server's throughput over several rounds, and prints the medians as Markdown.

use crate::measure::Throughput;

/// A table with a row for each server. Workloads let the servers take turns within each round, so
/// that a slow minute on the machine affects them all.
#[derive(Default)]
pub struct Table {
    rows: Vec<Row>,
}

struct Row {
    name: &'static str,
    rounds: Vec<Throughput>,
}

impl Row {
    /// Returns the round whose rate per CPU-second is the median.
    fn median(&self) -> Throughput {
        let mut rounds = self.rounds.clone();
        rounds.sort_by(|left, right| left.per_cpu_second.total_cmp(&right.per_cpu_second));
        rounds[rounds.len() / 2]
    }
}

impl Table {
    /// Adds one round to the row called `name`, and reports it on standard error.
    pub fn add(&mut self, name: &'static str, rate: Throughput) {
        eprintln!("  {name}: {:.0} per CPU-second", rate.per_cpu_second);
        match self.rows.iter_mut().find(|row| row.name == name) {
            Some(row) => row.rounds.push(rate),
            None => self.rows.push(Row { name, rounds: vec![rate] }),
        }
    }

    /// Prints the table. Each row named in `references` also gets a column, which holds every row's
    /// rate per CPU-second as a multiple of that row's.
    pub fn print(self, title: &str, references: &[&str]) {
        print!("\n| {title} | per CPU-second | per second |");
        for reference in references {
            print!(" against {reference} |");
        }
        println!("\n|---|{}", "--:|".repeat(2 + references.len()));

        for row in &self.rows {
            let median = row.median();
            print!("| {} | {:.0} | {:.0} |", row.name, median.per_cpu_second, median.per_second);
            for reference in references {
                let ratio = median.per_cpu_second / self.row(reference).median().per_cpu_second;
                print!(" {ratio:.2} |");
            }
            println!();
        }
    }

    fn row(&self, name: &str) -> &Row {
        self.rows.iter().find(|row| row.name == name).expect("a reference must be a row")
    }
}
