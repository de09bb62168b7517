//! Tracks imports of users, which go on after their request has been answered.
//!
//! The client polls for the result by the task's id. Tasks are not kept over a restart.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::crypto::random;
use crate::provision::users::user_file::CsvImportError;

/// How many of the latest tasks can still be asked about.
const MAX_KEPT_TASKS: usize = 64;

#[derive(Default)]
pub struct BackgroundTasks {
    newest_first: Mutex<VecDeque<Arc<BackgroundTask>>>,
}

pub struct BackgroundTask {
    pub id: String,
    total_rows: usize,
    pub rows_done: AtomicUsize,
    /// Set when the task ends.
    pub outcome: OnceLock<TaskOutcome>,
}

pub struct TaskOutcome {
    pub message: String,
    /// The task succeeded if this is empty.
    pub errors: Vec<CsvImportError>,
}

impl BackgroundTasks {
    /// Registers a new task. Returns `None` if another one is still running.
    pub fn try_start(&self, total_rows: usize) -> Option<Arc<BackgroundTask>> {
        let mut tasks = self.newest_first.lock();
        if tasks.front().is_some_and(|latest| latest.outcome.get().is_none()) {
            return None;
        }
        let task = Arc::new(BackgroundTask {
            id: data_encoding::HEXLOWER.encode(&random::bytes::<4>()),
            total_rows,
            rows_done: AtomicUsize::new(0),
            outcome: OnceLock::new(),
        });
        tasks.push_front(task.clone());
        tasks.truncate(MAX_KEPT_TASKS);
        Some(task)
    }

    /// Returns a task's progress or result as the API shows it, or `None` if `id` is unknown.
    pub fn status(&self, id: &str) -> Option<Value> {
        let task = self.newest_first.lock().iter().find(|task| task.id == id)?.clone();
        Some(task.to_json())
    }
}

impl BackgroundTask {
    fn to_json(&self) -> Value {
        let done = self.rows_done.load(Ordering::Relaxed);
        let total = self.total_rows;
        let mut status = "running";
        let mut message = format!("Prepared {done} of {total} rows.");
        let mut errors = Vec::new();
        if let Some(outcome) = self.outcome.get() {
            status = if outcome.errors.is_empty() { "completed" } else { "failed" };
            message.clone_from(&outcome.message);
            errors.extend(outcome.errors.iter().map(error_to_json));
        }
        json!({ "status": status, "message": message, "done": done, "total": total, "errors": errors })
    }
}

fn error_to_json(error: &CsvImportError) -> Value {
    json!({ "row": error.row, "column": error.column, "message": error.message })
}
