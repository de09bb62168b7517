//! Work that goes on after its request was answered. It is not kept over a restart.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::crypto::random;
use crate::provision::users::user_file::CsvImportError;

const MAX_KEPT: usize = 64;

#[derive(Default)]
pub struct BackgroundTasks(Mutex<VecDeque<Arc<BackgroundTask>>>);

pub struct BackgroundTask {
    pub id: String,
    total: usize,
    pub rows_done: AtomicUsize,
    /// The closing message, and any faults.
    pub outcome: OnceLock<(String, Vec<CsvImportError>)>,
}

impl BackgroundTasks {
    /// `None` while another is running.
    pub fn try_start(&self, total: usize) -> Option<Arc<BackgroundTask>> {
        let mut tasks = self.0.lock();
        if tasks.front().is_some_and(|last| last.outcome.get().is_none()) {
            return None;
        }
        let (id, (done, ended)) =
            (data_encoding::HEXLOWER.encode(&random::bytes::<4>()), Default::default());
        tasks.push_front(Arc::new(BackgroundTask { id, total, rows_done: done, outcome: ended }));
        tasks.truncate(MAX_KEPT);
        tasks.front().cloned()
    }

    pub fn status(&self, id: &str) -> Option<Value> {
        let task = self.0.lock().iter().find(|task| task.id == id)?.clone();
        let (done, total) = (task.rows_done.load(Ordering::Relaxed), task.total);
        let (status, message, faults) = match task.outcome.get() {
            None => ("running", format!("Prepared {done} of {total} rows."), &[][..]),
            Some((message, faults)) if faults.is_empty() => ("completed", message.clone(), &[][..]),
            Some((message, faults)) => ("failed", message.clone(), faults.as_slice()),
        };
        let show = |fault: &CsvImportError| json!({ "row": fault.row, "column": fault.column, "message": fault.message });
        let errors: Value = faults.iter().map(show).collect();
        Some(
            json!({ "status": status, "message": message, "done": done, "total": total, "errors": errors }),
        )
    }
}
